package query

import (
	"context"
	"encoding/json"
	"maps"
	"net/url"

	"github.com/tallystick-log/tallystick/internal/engine"
	"github.com/tallystick-log/tallystick/internal/event"
	"github.com/tallystick-log/tallystick/internal/event/jsonscan"
	"github.com/tallystick-log/tallystick/internal/problem"
	"github.com/tallystick-log/tallystick/internal/search/index"
	"github.com/tallystick-log/tallystick/tree"
)

func (j *job) oneRun(view *engine.View, name string) (*Run, error) {
	state := &runState{}
	if err := j.gather(view, view.Size(), map[string]*runState{name: state}, nil); err != nil {
		return nil, err
	}
	if state.steps == 0 {
		return nil, problem.New(problem.NotFound, "run_not_found", "no event belongs to the run %.100q", name)
	}
	return new(state.run(name, &view.Control().Profile.Spec)), nil
}

// Steps appends to out a run's own members and a page of its steps, as a JSON list.
func (s *Searcher) Steps(ctx context.Context, out []byte, view *engine.View, name string, params url.Values) ([]byte, error) {
	ofRun := url.Values{"run": {name}, "order": {"asc"}}
	maps.Copy(ofRun, params)
	l, err := parseListing("steps", ofRun, "time")
	if err != nil {
		return nil, err
	}
	err = s.run(ctx, view.Log().Name(), func(j *job) error {
		run, err := j.oneRun(view, name)
		if err != nil {
			return err
		}
		out = run.appendJSON(out)
		out[len(out)-1] = ','
		out, err = l.list(j, out, view)
		return err
	})
	return append(out, "}\n"...), err
}

// Explanation is why an entry came out as it did.
type Explanation struct {
	Entry        engine.Entry    `json:"entry"`
	Decision     json.RawMessage `json:"decision"` // its roles
	Run          *Run            `json:"run"`
	DecidingStep *engine.Entry   `json:"deciding_step"`
}

// Explain gathers an entry's decision, and what decided its run.
func (s *Searcher) Explain(ctx context.Context, view *engine.View, at uint64) (e Explanation, err error) {
	err = s.run(ctx, view.Log().Name(), func(j *job) (err error) {
		rows := index.NewRowReader(view.Reader(j.ctx))
		if e.Entry, err = rows.Entry(at); err != nil {
			return err
		}
		// The entry keeps its block, and each of its roles can be as large as it is.
		if err := j.charge(2 * len(e.Entry.Body.Body)); err != nil {
			return err
		}
		row, err := rows.Row(at)
		if err != nil {
			return err
		}
		e.Decision = []byte{'{'}
		for role := range event.RoleCount {
			e.Decision = appendValue(append(jsonscan.AppendString(comma(e.Decision), role.String()), ':'), row, fieldName{slot: index.Slot(role)})
			if err := j.ticket.Need(3 * len(e.Decision)); err != nil {
				return err
			}
		}
		if e.Decision = append(e.Decision, '}'); row.Event == nil || !row.Event.Has(event.Run) || e.Entry.Kind != tree.KindEvent {
			return nil
		}
		if e.Run, err = j.oneRun(view, string(row.Event.Text(event.Run))); err != nil || e.Run.DecidedBy == nil {
			return err
		}
		deciding, err := rows.Entry(*e.Run.DecidedBy)
		e.DecidingStep = &deciding
		return err
	})
	return e, err
}
