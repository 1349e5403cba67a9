// Package replay sends recorded events to an evaluator again, and compares its
// outcomes with the recorded ones. Only an event whose receipt verifies is sent.
package replay

import (
	"bytes"
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"

	"github.com/tallystick-log/tallystick/internal/budget"
	"github.com/tallystick-log/tallystick/internal/event"
	"github.com/tallystick-log/tallystick/internal/event/jsonscan"
	"github.com/tallystick-log/tallystick/internal/problem"
	"github.com/tallystick-log/tallystick/internal/text"
	"github.com/tallystick-log/tallystick/tree"
	"github.com/tallystick-log/tallystick/verify"
)

// MaxSteps is the most entries that one replay takes.
const MaxSteps = 1000

// Question is what an evaluator gets for each step.
type Question struct {
	Log   string          `json:"log"`
	Index uint64          `json:"index"`
	Event json.RawMessage `json:"event"`
	// Earlier has the replayed outcomes of the steps of the same run before it.
	Earlier []string `json:"earlier"`
}

// Evaluator answers a Question, in JSON, with {"outcome", "reason"}.
type Evaluator func(ctx context.Context, question []byte) (answer []byte, err error)

// Step is the replay of one entry. Match is nil, and Skipped or Error says why,
// if there was nothing to compare.
type Step struct {
	Index           uint64  `json:"index"`
	Verified        bool    `json:"verified"`
	OriginalOutcome *string `json:"original_outcome"`
	ReplayedOutcome *string `json:"replayed_outcome"`
	Reason          string  `json:"reason,omitempty"` // the evaluator's
	Match           *bool   `json:"match"`
	Skipped         string  `json:"skipped,omitempty"`
	Error           string  `json:"error,omitempty"`
}

// Report is a whole replay.
type Report struct {
	// Match is true if at least one step was compared, all of those matched, and none failed.
	Match      bool   `json:"match"`
	Matched    int    `json:"matched"`
	Mismatched int    `json:"mismatched"`
	Skipped    int    `json:"skipped"`
	Failed     int    `json:"failed"`
	Steps      []Step `json:"steps"`
}

// source is a log to replay from.
type source struct {
	Log     string
	Profile *event.Profile
	// Receipt returns an entry's receipt once it has verified it. An error that
	// wraps errUnverified fails that step; any other ends the replay.
	Receipt func(index uint64) (*verify.Receipt, error)
}

// errUnverified marks evidence that is wrong.
var errUnverified = errors.New("the recorded evidence does not verify")

// run replays entries in the given order.
func run(ctx context.Context, source source, indexes []uint64, evaluate Evaluator) (*Report, error) {
	const failuresInARow = 3
	report, parser, earlier, failures := &Report{Steps: []Step{}}, source.Profile.NewParser(), map[string][]string{}, 0
	for _, index := range indexes {
		step := Step{Index: index}
		var e event.Event
		receipt, err := source.Receipt(index)
		step.Verified = err == nil
		switch {
		case errors.Is(err, errUnverified):
			step.Error = err.Error()
		case err != nil:
			return nil, err
		case receipt.Content == nil:
			step.Skipped = "its body has been removed"
		case receipt.Leaf.Kind != tree.KindEvent || parser.Parse(&e, receipt.Content.Body) != nil || len(e.Text(event.Outcome)) == 0:
			step.Skipped = "it records no outcome"
		default:
			name := sha256.Sum256(e.Text(event.Run)) // It can be as large as the event.
			run := string(name[:])
			step.OriginalOutcome = new(string(e.Text(event.Outcome)))
			question := Question{source.Log, index, e.Body, append([]string{}, earlier[run]...)}
			if err := step.ask(ctx, evaluate, question); err != nil {
				step.Error = err.Error()
				failures++
				if failures == min(failuresInARow, len(indexes)) || ctx.Err() != nil {
					return nil, problem.New(problem.Halted, "evaluator_failed", "the replay stopped at entry %d: %w", index, err)
				}
			} else {
				failures = 0
				if len(e.Text(event.Run)) > 0 {
					earlier[run] = append(earlier[run], *step.ReplayedOutcome)
				}
			}
		}
		report.add(step)
		if err := budget.Of(ctx).Take(3 * step.size()); err != nil {
			return nil, err
		}
	}
	report.Match = report.Matched > 0 && report.Mismatched+report.Failed == 0
	return report, nil
}

// size is about the bytes of the step's JSON.
func (s *Step) size() int {
	return 200 + len(*cmp.Or(s.OriginalOutcome, new(""))) + len(*cmp.Or(s.ReplayedOutcome, new(""))) + len(s.Reason)
}

func (r *Report) add(step Step) {
	r.Steps = append(r.Steps, step)
	switch {
	case step.Error != "":
		r.Failed++
	case step.Match == nil:
		r.Skipped++
	case *step.Match:
		r.Matched++
	default:
		r.Mismatched++
	}
}

func (s *Step) ask(ctx context.Context, evaluate Evaluator, question Question) error {
	var asked bytes.Buffer
	encoder := json.NewEncoder(&asked)
	encoder.SetEscapeHTML(false) // The event goes as it was stored.
	if err := encoder.Encode(question); err != nil {
		return err
	}
	budget.Of(ctx).Pause()
	raw, err := evaluate(ctx, asked.Bytes())
	if err != nil {
		return err
	}
	var answer struct {
		Outcome json.RawMessage
		Reason  string
	}
	err = json.Unmarshal(text.Decode(raw), &answer)
	outcome, ok := jsonscan.Text(answer.Outcome)
	if err != nil || !ok {
		return fmt.Errorf(`the evaluator must answer like {"outcome": "deny"}, but said %.100q`, raw)
	}
	s.ReplayedOutcome, s.Reason, s.Match = new(string(outcome)), answer.Reason, new(string(outcome) == *s.OriginalOutcome)
	return nil
}
