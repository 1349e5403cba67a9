package control

import (
	"encoding/json"
	"math"
	"slices"
	"time"

	"github.com/tallystick-log/tallystick/internal/event"
	"github.com/tallystick-log/tallystick/internal/problem"
)

// With maxRuleFilter, these keep a log's past floors under 700 KB.
const maxPastFloors, maxFloorRoles = 128, 4096

// Floor keeps the bodies that a rule's filter matches from being removed for some
// days after they were logged. It outlives its rule, for the entries that it bound.
type Floor struct {
	Rule   string `json:"rule"`
	Filter string `json:"filter"`
	Days   int    `json:"days"`
	// Roles is the profile under which the filter is read, as JSON. It is empty if leaves decide the filter.
	Roles string `json:"roles"`
	// A past floor binds the entries before the control entry that ended it. Ended is zero for any other.
	Before uint64    `json:"before"`
	Ended  time.Time `json:"ended"`
}

// Lapses returns the time after which a past floor binds no entry.
func (f *Floor) Lapses() time.Time { return f.Ended.AddDate(0, 0, f.Days) }

// Lapsed reports whether the floor binds no entry at a time, or ever after.
func (f *Floor) Lapsed(now time.Time) bool { return !f.Ended.IsZero() && now.After(f.Lapses()) }

// covers reports whether f binds all that another floor does, for at least as long.
func (f *Floor) covers(other *Floor) bool {
	return f.Filter == other.Filter && f.Roles == other.Roles && f.Days >= other.Days && f.Before >= other.Before
}

// Floors returns the past floors, oldest first, and then those of the rules in force.
func (s *State) Floors() []Floor {
	return slices.Concat(s.pastFloors, s.Settings.RetentionRules.floors(s.Profile))
}

// floors returns the rules' floors under a profile. An auditor, who cannot read removed bodies, gives nil.
func (rules RetentionRules) floors(profile *event.Profile) (floors []Floor) {
	var roles string
	for _, rule := range rules {
		if rule.Floor() == 0 {
			continue
		}
		floor := Floor{Rule: rule.Name, Filter: rule.Filter, Days: rule.Floor(), Before: math.MaxUint64}
		if profile != nil && rule.readsBodies() {
			if roles == "" {
				roles = RolesOf(profile)
			}
			floor.Roles = roles
		}
		floors = append(floors, floor)
	}
	return floors
}

// RolesOf returns, as JSON, a profile that has the roles of this one and nothing else.
func RolesOf(profile *event.Profile) string {
	spec := profile.Spec
	text, _ := json.Marshal(map[string]any{"base": spec.Base, "roles": spec.Roles, "defaults": spec.Defaults}) // Strings cannot fail.
	return string(text)
}

// carryFloors returns the past floors after the control entry with this index and time
// has replaced the floors before by those in force. It changes no list that it is given.
func carryFloors(before, inForce []Floor, index uint64, logged time.Time) (past []Floor, err error) {
	for _, floor := range inForce {
		if len(floor.Roles) > maxFloorRoles {
			return nil, invalidSettings("rule %s has a floor, so the profile's roles and defaults are kept with it, "+
				"but they take %d bytes and the most is %d", floor.Rule, len(floor.Roles), maxFloorRoles)
		}
	}
	for _, floor := range before {
		if floor.Ended.IsZero() {
			floor.Before, floor.Ended = index, logged
		}
		coversIt := func(other Floor) bool { return other.covers(&floor) }
		if floor.Lapsed(logged) || slices.ContainsFunc(inForce, coversIt) || slices.ContainsFunc(past, coversIt) {
			continue
		}
		past = append(slices.DeleteFunc(past, func(older Floor) bool { return floor.covers(&older) }), floor)
	}
	if len(past) > maxPastFloors {
		first := slices.MinFunc(past, func(a, b Floor) int { return a.Lapses().Compare(b.Lapses()) })
		return nil, problem.New(problem.Conflict, "too_many_floors",
			"this would leave %d floors that still bind older entries, and the most is %d: the first lapses on %s; "+
				"until then, rules can be added and floors raised", len(past), maxPastFloors, first.Lapses().UTC().Format(time.DateOnly))
	}
	return past, nil
}
