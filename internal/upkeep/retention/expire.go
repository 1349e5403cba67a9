package retention

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"math"
	"slices"
	"time"

	"github.com/tallystick-log/tallystick/internal/engine"
	"github.com/tallystick-log/tallystick/internal/engine/control"
	"github.com/tallystick-log/tallystick/internal/problem"
	"github.com/tallystick-log/tallystick/internal/search/query"
	"github.com/tallystick-log/tallystick/internal/storage/records"
	"github.com/tallystick-log/tallystick/internal/upkeep/schedule"
	"github.com/tallystick-log/tallystick/tree"
)

// Expiry asks for an expiry now. A dry run may try out other settings.
type Expiry struct {
	DryRun         bool                   `json:"dry_run"`
	RetainDays     *int                   `json:"retain_days"`
	RetentionRules control.RetentionRules `json:"retention_rules"`
}

// Expire removes the bodies that are past their days and are not held. Unlike the
// daily pass, it looks at every old entry that is left.
func (s *Service) Expire(ctx context.Context, l *engine.Log, writer tree.Writer, request Expiry) (*Outcome, error) {
	if days := request.RetainDays; days != nil && (!request.DryRun || *days < 1) {
		return nil, problem.New(problem.Invalid, "invalid_request",
			"retain_days goes with a dry run, and is 1 or more; for a real run, change the setting")
	}
	if request.RetentionRules != nil && !request.DryRun {
		return nil, problem.New(problem.Invalid, "invalid_request", "retention_rules go with a dry run; for a real run, change the setting")
	}
	if err := CheckRules(request.RetentionRules); err != nil {
		return nil, err
	}
	defer s.lock(ctx, l)()
	e := &expiry{Service: s, Expiry: request, writer: writer, now: s.Set.Now()}
	if err := e.run(ctx, l); err != nil {
		return nil, err
	}
	return &e.outcome, nil
}

// lastPass is the last daily pass, and the holds for which it may have left bodies.
type lastPass struct {
	schedule.Pass
	Holds []uint64 `json:"holds"`
}

var (
	passSlot = records.ProgressSlot("expired")
	goneSlot = records.ProgressSlot("gone") // an index before which no body is left to remove
)

// daily completes the last removal, and expires what was due at the last midnight.
// The pass is saved last, so after a crash it is only made again.
func (s *Service) daily(ctx context.Context, view *engine.View) error {
	if view.Control().Removal.Index == 0 && schedule.ForExpiry(view.Control()).Never() {
		return nil
	}
	defer s.lock(ctx, view.Log())()
	view, err := view.Latest(ctx)
	if err != nil {
		return err
	}
	var last lastPass
	if _, err := s.finish(ctx, view); err != nil {
		return err
	}
	if err := view.Slots().Load(ctx, passSlot, &last); err != nil {
		return err
	}
	e := &expiry{Service: s, now: view.Period().OpenDate(), isDaily: true}
	pass := schedule.ForExpiry(view.Control()).PassAt(e.now)
	for _, hold := range view.Control().ActiveHolds(s.Set.Now()) {
		e.holds = append(e.holds, hold.ID)
	}
	if !slices.ContainsFunc(last.Holds, func(id uint64) bool { return !slices.Contains(e.holds, id) }) {
		e.since = pass.Since(last.Pass)
	}
	if e.since.Equal(e.now) {
		return nil
	}
	if err := e.run(ctx, view.Log()); errors.Is(err, errNotToday) {
		return nil
	} else if err != nil {
		return err
	}
	return view.Log().Save(ctx, passSlot, lastPass{pass, e.holds})
}

var errNotToday = errors.New("the settings or holds have changed since midnight")

// expiry is one run, under the log's lock.
type expiry struct {
	*Service
	Expiry
	writer     tree.Writer
	now, since time.Time // it takes what became due between the two
	isDaily    bool
	holds      []uint64 // all that it has met
	outcome    Outcome
}

func (e *expiry) run(ctx context.Context, l *engine.Log) error {
	e.outcome = Outcome{DryRun: e.DryRun, Ranges: spans{}, Complete: true}
	for from := uint64(0); ; {
		view, err := l.View(ctx)
		if err == nil && !e.DryRun {
			e.outcome.Unreached, err = e.finish(ctx, view)
		}
		if err != nil {
			return err
		}
		// A change takes effect at the next midnight, so that a mistake can be undone.
		if e.isDaily && !view.Control().Loosened.Before(e.now) {
			return errNotToday
		}
		next, err := e.plan(ctx, view, from)
		if err != nil || next == nil {
			return err
		}
		if len(next.free) > 0 && !e.DryRun {
			entry := control.Entry{Type: control.BodiesExpired, Ranges: next.free}
			if settings := view.Control().Settings; len(settings.RetentionRules) == 0 {
				entry.RetainDays = *settings.RetainDays
			}
			if view, err = record(ctx, view, e.writer, entry); errors.Is(err, errChanged) {
				continue
			} else if err != nil {
				return err
			}
			e.outcome.Index = new(view.Size() - 1)
		}
		e.outcome.Count, e.outcome.Held = e.outcome.Count+next.free.Count(), e.outcome.Held+next.held
		e.outcome.Ranges = append(e.outcome.Ranges, next.free[:min(len(next.free), maxRanges-len(e.outcome.Ranges))]...)
		from = next.end
	}
}

// batch is what one control entry will name.
type batch struct {
	free spans
	held uint64
	end  uint64 // all before it has been looked at
}

// plan returns the next batch from an index on, or nil if nothing is left. A batch
// keeps to one window, since clearing it out rewrites all files between its ends.
func (e *expiry) plan(ctx context.Context, view *engine.View, from uint64) (*batch, error) {
	policy, err := e.policy(view)
	if err != nil || policy.Never() {
		return nil, err
	}
	due, err := policy.At(ctx, schedule.Finder{Searcher: e.searcher, View: view}, e.now)
	if err != nil {
		return nil, err
	}
	if from == 0 {
		if from, err = e.firstLeft(ctx, due); err != nil {
			return nil, err
		}
	}
	windows, err := due.Windows(ctx, e.since)
	if windows = windows.Within(from, math.MaxUint64); err != nil || len(windows) == 0 {
		return nil, err
	}
	ids, holds, err := holdsAt(view, e.Set.Now())
	if err != nil {
		return nil, err
	}
	e.holds = slices.Compact(slices.Sorted(slices.Values(append(e.holds, ids...))))
	b, end := &batch{end: windows[0][0]}, windows[0][1]
	for b.end < end && len(b.free) <= maxRanges {
		to := min(end, b.end+schedule.Stride)
		old, err := due.Due(ctx, b.end, to)
		if err != nil {
			return nil, err
		}
		free, _, err := due.Unkept(ctx, old, holds)
		if err != nil {
			return nil, err
		}
		for _, span := range free {
			b.free.Extend(span[0], span[1])
		}
		if len(b.free) > maxRanges {
			to = b.free[maxRanges][0]
		}
		b.held, b.end = b.held+old.Without(free).Within(b.end, to).Count(), to
	}
	b.free = b.free[:min(len(b.free), maxRanges)]
	return b, nil
}

// policy returns the log's policy, with what a dry run tries out.
func (e *expiry) policy(view *engine.View) (schedule.Policy, error) {
	state := view.Control()
	if e.RetentionRules != nil { // As a change of the settings, so that the floors it would leave count.
		change, err := json.Marshal(map[string]any{
			"type": control.SettingsChanged, "settings": map[string]any{"retention_rules": e.RetentionRules},
		})
		state = state.Clone()
		if err = cmp.Or(err, state.Apply(view.Size(), e.now, change)); err != nil {
			return schedule.Policy{}, err
		}
	}
	policy := schedule.ForExpiry(state)
	policy.Days = cmp.Or(e.RetainDays, policy.Days)
	return policy, nil
}

// firstLeft returns an index before which every body that can go has gone for good.
func (e *expiry) firstLeft(ctx context.Context, due *schedule.Schedule) (gone uint64, err error) {
	if err := due.View.Slots().Load(ctx, goneSlot, &gone); err != nil || e.DryRun {
		return gone, err
	}
	_, first, err := due.Find(ctx, query.Everything(gone, due.End()), 0)
	if err != nil || first <= gone {
		return gone, err
	}
	return first, due.View.Log().Save(ctx, goneSlot, first)
}
