package retention

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"net/url"
	"regexp"
	"slices"
	"strings"

	"github.com/tallystick-log/tallystick/internal/engine"
	"github.com/tallystick-log/tallystick/internal/engine/control"
	"github.com/tallystick-log/tallystick/internal/problem"
	"github.com/tallystick-log/tallystick/internal/search/query"
	"github.com/tallystick-log/tallystick/internal/upkeep/schedule"
	"github.com/tallystick-log/tallystick/tree"
)

// Erasure asks for bodies to be erased: those at Indexes, or those that Filter matches.
type Erasure struct {
	Reason  string   `json:"reason"`
	Indexes []uint64 `json:"indexes"`
	Filter  string   `json:"filter"`
	DryRun  bool     `json:"dry_run"`
}

// Erase erases all of the bodies or none. It passes over those that are gone already.
func (s *Service) Erase(ctx context.Context, l *engine.Log, writer tree.Writer, request Erasure) (*Outcome, error) {
	if (len(request.Indexes) == 0) == (request.Filter == "") {
		return nil, problem.New(problem.Invalid, "invalid_request", "give either indexes or a filter")
	}
	if err := control.CheckReason(request.Reason); err != nil {
		return nil, err
	}
	defer s.lock(ctx, l)()
	for {
		outcome, err := s.tryErase(ctx, l, writer, request)
		if !errors.Is(err, errChanged) {
			return outcome, err
		}
	}
}

func (s *Service) tryErase(ctx context.Context, l *engine.Log, writer tree.Writer, request Erasure) (*Outcome, error) {
	view, err := l.View(ctx)
	if err != nil {
		return nil, err
	}
	if !view.Control().Settings.AllowErasure {
		return nil, conflict("erasure_off", "erasure is off for this log: an admin can turn on the setting allow_erasure")
	}
	targets, err := s.targets(ctx, view, request)
	if err == nil && len(targets) > 0 {
		err = s.checkErasable(ctx, view, targets)
	}
	outcome := &Outcome{DryRun: request.DryRun, Count: targets.Count(), Ranges: append(spans{}, targets...), Complete: true}
	if err == nil && !request.DryRun {
		_, err = s.finish(ctx, view)
	}
	if err != nil || request.DryRun || len(targets) == 0 {
		return outcome, err
	}
	if view, err = record(ctx, view, writer, control.Entry{Type: control.BodiesErased, Reason: request.Reason, Ranges: targets}); err != nil {
		return nil, err
	}
	outcome.Index = new(view.Size() - 1)
	if outcome.Unreached, err = s.finish(ctx, view); err != nil {
		outcome.Complete = false
		slog.Warn("an erasure is logged but not complete, and will be taken up again", "log", l.Name(), "error", err, "cause", problem.Cause(err))
	}
	return outcome, nil
}

func (s *Service) targets(ctx context.Context, view *engine.View, request Erasure) (targets spans, err error) {
	if request.Filter != "" {
		filter, err := query.ParseFilterText(request.Filter)
		if err != nil {
			return nil, err
		}
		// An unset variable in a script must not erase a log, or all that lacks a role.
		if hasEmptyValue(request.Filter) {
			return nil, problem.New(problem.Invalid, "invalid_request", "a filter for an erasure has no empty values")
		}
		finder := schedule.Finder{Searcher: s.searcher, View: view}
		targets, next, err := finder.Find(ctx, filter, maxRanges)
		if next != 0 {
			return nil, problem.New(problem.TooLarge, "too_many_entries", "the filter matches more than %d separate ranges: narrow it with from and to", maxRanges)
		}
		return targets, cmp.Or(err, finder.Confirm(ctx, targets, schedule.Selection{Filter: filter}))
	}
	reader := view.Reader(ctx)
	for _, index := range slices.Compact(slices.Sorted(slices.Values(request.Indexes))) {
		entry, err := reader.Entry(index)
		switch {
		case err != nil:
			return nil, err
		case entry.Kind == tree.KindSeal || entry.Kind == tree.KindControl:
			return nil, conflict("not_erasable", "entry %d is a %s entry, and those keep their bodies forever", index, entry.Kind)
		case entry.RemovedBy == 0:
			targets.Add(index)
		}
	}
	return targets, nil
}

func hasEmptyValue(filter string) bool {
	params, _ := url.ParseQuery(strings.TrimPrefix(filter, "?")) // It has been read as a filter.
	for name, values := range params {
		for _, value := range values {
			if value = strings.TrimSpace(value); value == "" || name == "where" && emptyOperand.MatchString(value) {
				return true
			}
		}
	}
	return len(params) == 0
}

var emptyOperand = regexp.MustCompile(`^([^"=<>~]|"(\\.|[^"\\])*")*(==?|[<>]=?|~)\s*("")?$`)

func (s *Service) checkErasable(ctx context.Context, view *engine.View, targets spans) error {
	now := s.Set.Now()
	ids, holds, err := holdsAt(view, now)
	if err != nil {
		return err
	}
	free, holding, err := schedule.Finder{Searcher: s.searcher, View: view}.Unkept(ctx, targets, holds)
	if err != nil {
		return err
	}
	if held := targets.Without(free); len(held) > 0 {
		return conflict("held", "%d of the entries, the first being %d, are under a hold, such as hold %d",
			held.Count(), held[0][0], ids[holding]).With("hold", ids[holding])
	}
	return checkFloors(ctx, view, targets, now)
}
