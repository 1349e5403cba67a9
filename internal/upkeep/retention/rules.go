package retention

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/tallystick-log/tallystick/internal/engine"
	"github.com/tallystick-log/tallystick/internal/engine/control"
	"github.com/tallystick-log/tallystick/internal/problem"
	"github.com/tallystick-log/tallystick/internal/search/query"
	"github.com/tallystick-log/tallystick/internal/upkeep/schedule"
)

// CheckRules returns nil if the filters of these rules may go into a log's settings.
// The settings check all else, but cannot read a filter.
func CheckRules(rules control.RetentionRules) error {
	for _, rule := range rules {
		if err := checkRuleFilter(rule.Filter); err != nil {
			return problem.New(problem.Invalid, "invalid_settings", "the filter of retention rule %s: %w", rule.Name, err)
		}
	}
	return nil
}

func checkRuleFilter(text string) error {
	params, _ := url.ParseQuery(strings.TrimPrefix(text, "?")) // The search reports an error.
	filter, err := query.ParseFilterText(text)
	for _, name := range []string{"since", "until"} {
		if _, bad := query.ParseFilter(url.Values{name: {params.Get(name)}}); bad != nil && params.Has(name) {
			return fmt.Errorf("%w; a rule cannot count from now, since its days do that", bad)
		}
	}
	switch {
	case err != nil:
		return err
	case hasEmptyValue(text): // as an unset variable in a script leaves it
		return errors.New("it has an empty value, which would match more than it seems to")
	case slices.Contains(params["kind"], "seal") || slices.Contains(params["kind"], "control"):
		return errors.New("seals and control entries are never removed, and need no rule")
	case filter.From >= filter.To:
		return errors.New("no index is at least from and below to")
	}
	return nil
}

// floored is an entry that a floor binds until a time.
type floored struct {
	index uint64
	floor control.Floor // its Rule is empty for the log's own
	until time.Time
}

// checkFloors refuses an erasure that a floor forbids. It names the floor that ends last.
func checkFloors(ctx context.Context, view *engine.View, targets spans, now time.Time) error {
	matcher := schedule.NewMatcher(ctx, view)
	var last floored
	consider := func(at uint64, floor control.Floor) error {
		leaf, _, err := matcher.Leaf(at)
		if err != nil {
			return err
		}
		if until := leaf.Time().AddDate(0, 0, floor.Days); !until.Before(now) && !until.Before(last.until) {
			last = floored{at, floor, until}
		}
		return nil
	}
	if _, end := targets.Bounds(); view.Control().Settings.Floor() > 0 {
		if err := consider(end-1, control.Floor{Days: view.Control().Settings.Floor()}); err != nil {
			return err
		}
	}
	// With the longest first, an entry's first match is the floor that binds it longest.
	floors := view.Control().Floors()
	slices.SortStableFunc(floors, func(a, b control.Floor) int { return cmp.Compare(b.Days, a.Days) })
	kept, err := schedule.FloorSelections(ctx, view, floors, now)
	for _, span := range targets {
		for at := span[0]; at < span[1] && len(floors) > 0 && err == nil; at++ {
			var found int
			if found, err = matcher.First(at, kept); found >= 0 && err == nil {
				err = consider(at, floors[found])
			}
		}
	}
	if last.until.IsZero() {
		return err
	}
	return last.refusal()
}

func (f *floored) refusal() error {
	until := f.until.UTC().Format(time.RFC3339)
	if f.floor.Rule == "" {
		return conflict("retention_floor", "entry %d was logged within min_retain_days, which is %d, and must be kept until %s",
			f.index, f.floor.Days, until).With("until", f.until)
	}
	has := "has"
	if !f.floor.Ended.IsZero() {
		has = fmt.Sprintf("had, before entry %d changed the settings,", f.floor.Before)
	}
	return conflict("retention_floor", "entry %d must be kept until %s, because retention rule %s %s a floor of %d days",
		f.index, until, f.floor.Rule, has, f.floor.Days).With("rule", f.floor.Rule).With("until", f.until)
}
