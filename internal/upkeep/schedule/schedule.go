// Package schedule says which entries are past their days: those for expiry, or
// those for the archive. It changes nothing.
//
// An entry has the longest days of the rules that match it, or else the log's. So it
// can become due only when its age passes one of a few numbers, and a daily pass
// looks only at the entries whose age has just done so.
package schedule

import (
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/tallystick-log/tallystick/internal/engine"
	"github.com/tallystick-log/tallystick/internal/engine/control"
	"github.com/tallystick-log/tallystick/internal/event"
	"github.com/tallystick-log/tallystick/internal/search/query"
)

// Stride is how many entries to ask a Schedule about at once. It bounds the memory of an answer.
const Stride = 1 << 16

// Policy is all that decides when an entry is due. Days that are nil never end.
type Policy struct {
	Days   *int // of what no rule matches
	Rules  []Rule
	Roles  string          // under which the rules are read
	Floors []control.Floor // past ones, which may outlast every rule
}

// Rule is a filter and its days.
type Rule struct {
	Filter string
	Days   *int
}

// ForExpiry returns the policy of retain_days.
func ForExpiry(state *control.State) Policy {
	p := policyOf(state, state.Settings.RetainDays, func(rule control.RetentionRule) *int { return rule.RetainDays })
	// A floor in force needs no mention, since its rule's retain_days are no shorter.
	p.Floors = slices.DeleteFunc(state.Floors(), func(floor control.Floor) bool { return floor.Ended.IsZero() })
	return p
}

// ForArchive returns the policy of hot_days. It has no rules if they make no difference.
func ForArchive(state *control.State) Policy {
	days := state.Settings.HotDays
	if !slices.ContainsFunc(state.Settings.RetentionRules, func(rule control.RetentionRule) bool { return rule.HotDays != nil }) {
		return Policy{Days: days}
	}
	return policyOf(state, days, func(rule control.RetentionRule) *int { return cmp.Or(rule.HotDays, days) })
}

func policyOf(state *control.State, days *int, daysOf func(control.RetentionRule) *int) Policy {
	p := Policy{Days: days}
	for _, rule := range state.Settings.RetentionRules {
		p.Rules = append(p.Rules, Rule{rule.Filter, daysOf(rule)})
	}
	if p.Rules != nil {
		p.Roles = control.RolesOf(state.Profile)
	}
	return p
}

// Never reports whether no entry is ever due.
func (p Policy) Never() bool {
	return p.Days == nil && !slices.ContainsFunc(p.Rules, func(rule Rule) bool { return rule.Days != nil })
}

// Pass is a daily pass that was completed: all that was due at Midnight was dealt with.
type Pass struct {
	Midnight time.Time `json:"midnight"`
	Policy   string    `json:"policy"` // a digest
}

// PassAt returns the record of a pass under the policy.
func (p Policy) PassAt(midnight time.Time) Pass {
	text, _ := json.Marshal(p) // It is plain data.
	return Pass{midnight, fmt.Sprintf("%x", sha256.Sum256(text))}
}

// Since returns the time up to which the last pass spares this one its work. It is zero if it spares none.
func (p Pass) Since(last Pass) time.Time {
	if last.Policy != p.Policy {
		return time.Time{}
	}
	return last.Midnight
}

// Schedule is a policy applied to a view at one time.
type Schedule struct {
	Finder
	now time.Time
	// young has, for each number of days in the policy, the first entry that is not older.
	young map[int]uint64
	// Entries below unmatched are past the log's days, and those below All are past every rule's too.
	unmatched, All uint64
	// Each rule is in both lists: for its entries that are past its days, and for those that are not.
	past, kept []Selection
}

// At returns the schedule at a time.
func (p Policy) At(ctx context.Context, finder Finder, now time.Time) (s *Schedule, err error) {
	s = &Schedule{Finder: finder, now: now, young: map[int]uint64{}}
	if s.unmatched, err = s.firstYoung(ctx, p.Days); err != nil {
		return nil, err
	}
	s.All = s.unmatched
	for _, rule := range p.Rules {
		filter, errFilter := query.ParseFilterText(rule.Filter)
		young, err := s.firstYoung(ctx, rule.Days)
		if err = cmp.Or(errFilter, err); err != nil {
			return nil, err
		}
		s.past = append(s.past, Selection{Filter: filter.Within(0, young)})
		s.kept = append(s.kept, Selection{Filter: filter.Within(young, math.MaxUint64)})
		s.All = min(s.All, young)
	}
	floors, err := FloorSelections(ctx, finder.View, p.Floors, now)
	if err != nil {
		return nil, err
	}
	for i, selection := range floors {
		young, err := s.firstYoung(ctx, &p.Floors[i].Days)
		if err != nil {
			return nil, err
		}
		s.kept, s.All = append(s.kept, selection), min(s.All, young)
	}
	return s, nil
}

func (s *Schedule) firstYoung(ctx context.Context, days *int) (young uint64, err error) {
	if days == nil {
		return 0, nil
	}
	young, known := s.young[*days]
	if !known {
		young, err = s.View.IndexAt(ctx, s.now.AddDate(0, 0, -*days))
		s.young[*days] = young
	}
	return young, err
}

// FloorSelections returns, for each floor, the entries that it binds at a time.
func FloorSelections(ctx context.Context, view *engine.View, floors []control.Floor, now time.Time) ([]Selection, error) {
	kept := make([]Selection, len(floors))
	profiles := map[string]*event.Profile{"": nil, control.RolesOf(view.Control().Profile): nil}
	for i, floor := range floors {
		var errRoles error
		if _, known := profiles[floor.Roles]; !known {
			profiles[floor.Roles], errRoles = event.ParseProfile([]byte(floor.Roles))
		}
		filter, errFilter := query.ParseFilterText(floor.Filter)
		young, err := view.IndexAt(ctx, now.AddDate(0, 0, -floor.Days))
		if err = cmp.Or(errRoles, errFilter, err); err != nil {
			return nil, err
		}
		kept[i] = Selection{filter.Within(young, floor.Before), profiles[floor.Roles]}
	}
	return kept, nil
}

// Windows returns the entries that may have become due since a time. For the zero time, those are all that may be due.
func (s *Schedule) Windows(ctx context.Context, since time.Time) (Spans, error) {
	var windows Spans
	for days, young := range s.young {
		var from uint64
		if !since.IsZero() {
			var err error
			if from, err = s.View.IndexAt(ctx, since.AddDate(0, 0, -days)); err != nil {
				return nil, err
			}
		}
		windows = append(windows, [2]uint64{from, young})
	}
	return Union(windows).Within(0, s.End()), nil
}

// End returns an index from which on no entry is due.
func (s *Schedule) End() uint64 {
	end := s.unmatched
	for _, rule := range s.past {
		end = max(end, rule.To)
	}
	return end
}

// Due returns the entries of [from, to) that have a body and are past their days.
// Each one's own body has confirmed that, wherever a filter has a say.
func (s *Schedule) Due(ctx context.Context, from, to uint64) (Spans, error) {
	due, err := s.pastSomeDays(ctx, from, to)
	if err == nil && len(s.kept) > 0 {
		due, _, err = s.Unkept(ctx, due, s.kept)
	}
	if err != nil {
		return nil, err
	}
	return due, s.Confirm(ctx, due.Within(s.unmatched, to), s.past...)
}

// NotDue returns the entries of [from, to) that have a body and are not past their days.
// It takes the index's word, so it will not do for a removal.
func (s *Schedule) NotDue(ctx context.Context, from, to uint64) (Spans, error) {
	due, err := s.pastSomeDays(ctx, from, to)
	if err == nil {
		due, _, err = s.withoutIndexed(ctx, due, s.kept)
	}
	if err != nil {
		return nil, err
	}
	all, _, err := s.Find(ctx, query.Everything(from, to), math.MaxInt)
	return all.Without(due), err
}

// pastSomeDays returns the entries that are past the log's days, or those of a rule that the index matches them to.
func (s *Schedule) pastSomeDays(ctx context.Context, from, to uint64) (Spans, error) {
	found, _, err := s.Find(ctx, query.Everything(from, min(to, s.unmatched)), math.MaxInt)
	for i := 0; i < len(s.past) && err == nil; i++ {
		var matched Spans
		matched, _, err = s.Find(ctx, s.past[i].Within(max(from, s.unmatched), to), math.MaxInt)
		found = Union(found, matched)
	}
	return found, err
}
