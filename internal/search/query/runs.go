package query

import (
	"cmp"
	"maps"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/tallystick-log/tallystick/internal/engine"
	"github.com/tallystick-log/tallystick/internal/event"
	"github.com/tallystick-log/tallystick/internal/search/index"
)

// The parameters of Runs besides a filter's, and those of Steps.
const (
	RunsParams  = "status limit cursor"
	StepsParams = "fields* limit cursor"
)

// Run is the events that share a value of the role run. Its steps are in order of
// their time, and then of their index.
type Run struct {
	Name       string     `json:"run"`
	Status     string     `json:"status"` // "open" or "closed"
	StartedAt  time.Time  `json:"started_at"`
	FinishedAt *time.Time `json:"finished_at"`
	Steps      uint64     `json:"steps"`
	Actor      *string    `json:"actor"`   // of the first step that has one
	Outcome    *string    `json:"outcome"` // the closing step's, or else that of the last step with one
	DecidedBy  *uint64    `json:"decided_by"`
}

// step is one event of a run, with a text that goes with it. The zero value is none.
type step struct {
	micros int64
	index  uint64 // never 0, which is genesis
	text   string
}

func (s step) compare(other step) int {
	return cmp.Or(cmp.Compare(s.micros, other.micros), cmp.Compare(s.index, other.index))
}

func (s *step) keepEarlier(other step) {
	if s.index == 0 || other.compare(*s) < 0 {
		*s = other
	}
}

func (s *step) keepLater(other step) {
	if s.index == 0 || other.compare(*s) > 0 {
		*s = other
	}
}

// runState is what has been gathered of a run. It does not grow with the steps.
type runState struct {
	steps                            uint64
	first, actor                     step
	closing, closingOutcome, outcome step
	byOutcome                        map[string]*[2]step // the first and last step, other than closing ones
	newestMatch                      uint64              // of the listing's filter
}

// final returns the step that gives the run its outcome.
func (r *runState) final() step { return cmp.Or(r.closingOutcome, r.outcome) }

func (r *runState) run(name string, spec *event.Spec) Run {
	run := Run{Name: name, Status: "open", StartedAt: time.UnixMicro(r.first.micros).UTC(), Steps: r.steps}
	if r.closing.index != 0 {
		run.Status, run.FinishedAt = "closed", new(time.UnixMicro(r.closing.micros).UTC())
	}
	if r.actor.index != 0 {
		run.Actor = new(r.actor.text)
	}
	if final := r.final(); final.index != 0 {
		run.Outcome, run.DecidedBy = &final.text, &final.index
		// A refusal is decided where it first appears, and a pass by the last step to agree.
		if alike := r.byOutcome[final.text]; alike != nil && (slices.Contains(spec.Denied, final.text) || slices.Contains(spec.Escalated, final.text)) {
			run.DecidedBy = new(alike[0].index)
		} else if alike != nil {
			run.DecidedBy = new(alike[1].index)
		}
	}
	return run
}

// gather reads every step of the runs, in one pass over the first size entries.
// filter, if not nil, is applied to the steps for their newestMatch.
func (j *job) gather(view *engine.View, size uint64, runs map[string]*runState, filter *Filter) error {
	names := slices.Collect(maps.Keys(runs))
	ofRuns, err := ParseFilter(url.Values{"run": names})
	if err != nil {
		return err
	}
	s, err := j.newScan(view, ofRuns.Within(0, size))
	if err != nil {
		return err
	}
	var matches *scan
	if filter != nil {
		if matches, err = j.newScan(view, filter.Within(0, size)); err != nil {
			return err
		}
	}
	closers := view.Control().Profile.Spec.RunEnds
	return s.each(false, func(segment *index.Segment, rows []uint16) (bool, error) {
		return true, j.compute(func() error {
			c, err := s.columns(segment, rows, index.Role(event.Run), index.Role(event.Time), index.Role(event.Type), index.Role(event.Actor), index.Role(event.Outcome))
			if err != nil {
				return err
			}
			text := func(column int, row uint16) string { return c[column].Dict[c[column].Codes[row]] }
			bytes := 0
			for _, row := range rows {
				at := step{micros: c[1].Digits[row], index: segment.First + uint64(row)}
				bytes += runs[text(0, row)].add(at, slices.Contains(closers, text(2, row)), text(3, row), text(4, row))
			}
			if rows, err = matches.among(segment.First/index.Rows, rows); err != nil {
				return err
			}
			for _, row := range rows {
				runs[text(0, row)].newestMatch = segment.First + uint64(row)
			}
			return j.charge(bytes)
		})
	})
}

// among returns those of a segment's rows that match; none for a nil scan.
func (s *scan) among(number uint64, rows []uint16) ([]uint16, error) {
	if s == nil {
		return nil, nil
	}
	if first, end := s.numbers(); number < first || number >= end {
		return nil, nil
	}
	segment, err := s.segment(number)
	if segment == nil {
		return nil, err
	}
	candidates, undecided, err := s.candidates(segment)
	if err != nil {
		return nil, err
	}
	return s.confirm(segment, slices.DeleteFunc(candidates, func(row uint16) bool {
		_, found := slices.BinarySearch(rows, row)
		return !found
	}), undecided)
}

// add takes in a step, and returns how many bytes more the state now keeps.
func (r *runState) add(at step, closes bool, actor, outcome string) (bytes int) {
	r.steps++
	if r.first.keepEarlier(at); closes {
		r.closing.keepLater(at)
	}
	if actor != "" && (r.actor.index == 0 || at.compare(r.actor) < 0) {
		r.actor, bytes = step{at.micros, at.index, strings.Clone(actor)}, len(actor)-len(r.actor.text)
	}
	if at.text = strings.Clone(outcome); outcome == "" {
		return bytes
	}
	if closes {
		r.closingOutcome.keepLater(at)
		return bytes + len(outcome)
	}
	r.outcome.keepLater(at)
	if r.byOutcome[outcome] == nil {
		if r.byOutcome == nil {
			r.byOutcome = map[string]*[2]step{}
		}
		r.byOutcome[at.text], bytes = &[2]step{}, bytes+3*len(outcome)+200
	}
	r.byOutcome[outcome][0].keepEarlier(at)
	r.byOutcome[outcome][1].keepLater(at)
	return bytes
}
