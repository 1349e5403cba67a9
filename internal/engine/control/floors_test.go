package control

import (
	"encoding/json"
	"fmt"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/tallystick-log/tallystick/internal/problem"
)

const floorFormat = `{"type":"settings.changed","settings":{"retention_rules":[` +
	`{"name":"r","filter":"type=%v","retain_days":null,"min_retain_days":%d}]}}`

func withFloor(filter any, days int) string { return fmt.Sprintf(floorFormat, filter, days) }

func TestOnlyFloorsThatStillAddSomethingAreKept(t *testing.T) {
	none := settings(`{"retention_rules":[]}`)
	otherRoles := strings.Replace(withFloor("a", 9), `{"retention`, `{"profile":"kubernetes","retention`, 1)
	for want, bodies := range map[string][]string{
		"a9<2":      {withFloor("a", 9), none},
		"a10":       {withFloor("a", 9), withFloor("a", 10), settings(`{"private":true}`)},
		"a9<2 a8":   {withFloor("a", 9), withFloor("a", 8)},
		"a9<2 a8<3": {withFloor("a", 9), withFloor("a", 8), none},
		"a9<4":      {withFloor("a", 9), none, withFloor("a", 9), none},
		"a9<2 b9":   {withFloor("a", 9), withFloor("b", 9)},
		"a9<2 a9":   {withFloor("a", 9), otherRoles},
		"a1<2":      append([]string{withFloor("a", 1)}, slices.Repeat([]string{none}, 25)...),
		"":          append([]string{withFloor("a", 1)}, slices.Repeat([]string{none}, 26)...),
	} {
		var found []string
		for _, floor := range replay(t, bodies...).Floors() {
			text := fmt.Sprint(strings.TrimPrefix(floor.Filter, "type="), floor.Days)
			if !floor.Ended.IsZero() {
				text += fmt.Sprint("<", floor.Before)
			}
			found = append(found, text)
		}
		if got := strings.Join(found, " "); got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}

func TestPastFloorsHaveALimit(t *testing.T) {
	var bodies []string
	for i := range maxPastFloors + 1 {
		bodies = append(bodies, withFloor(i, 30))
	}
	full, soon := replay(t, bodies...), logged.AddDate(0, 0, 6)
	for _, c := range []struct {
		body string
		at   time.Time
		code string
	}{
		{withFloor("new", 30), soon, "too_many_floors"},
		{settings(`{"retention_rules":null}`), soon, "too_many_floors"},
		{withFloor(maxPastFloors, 31), soon, ""},
		{settings(`{"retain_days":5}`), soon, ""},
		{withFloor("new", 30), logged.AddDate(0, 0, 31), ""},
	} {
		if err := full.Clone().Apply(999, c.at, []byte(c.body)); problem.Code(err) != c.code {
			t.Errorf("%s: got %v, want %q", c.body, err, c.code)
		}
	}
	if !reflect.DeepEqual(full.Floors(), replay(t, bodies...).Floors()) {
		t.Error("a clone changed the floors that it shares")
	}
	huge := settings(`{"profile":{"defaults":{"type":"` + strings.Repeat("x", maxFloorRoles) + `"}}}`)
	if err := replay(t, huge).Apply(2, logged, []byte(withFloor("a", 1))); problem.Code(err) != "invalid_settings" {
		t.Errorf("a floor took huge roles along: %v", err)
	}
}

func TestARuleTakesNothingFromTheOneThatHadItsPlace(t *testing.T) {
	state := replay(t, withFloor("a", 9), settings(`{"retention_rules":[{"name":"s","filter":"type=b","retain_days":1}]}`))
	if rule := state.Settings.RetentionRules[0]; rule.MinRetainDays != nil {
		t.Errorf("%+v", rule)
	}
}

// The first release refuses a setting that it does not know, even an empty one.
func TestASuccessorWithoutRulesDoesNotNameThem(t *testing.T) {
	state := replay(t, settings(`{"retention_rules":[]}`))
	if text, err := json.Marshal(state.Settings.ForSuccessor(5)); err != nil || strings.Contains(string(text), "retention_rules") {
		t.Errorf("%s, %v", text, err)
	}
}

// An auditor must take whatever a server takes, and read the same rules from it.
func FuzzRetentionRules(f *testing.F) {
	f.Add(`{"retention_rules":[{"name":"a","filter":"from=7&kind=all","retain_days":9,"min_retain_days":2,"hot_days":1}]}`)
	f.Add(`{"RETENTION_RULES":[{"name":"a","filter":"q=x","Retain_Days":null}],"profile":"kubernetes"}`)
	f.Fuzz(func(t *testing.T, patch string) {
		state, rules := NewState(), &Rules{}
		for index, body := range []string{withFloor("a", 9), settings(patch)} {
			if state.Apply(uint64(index+1), logged, []byte(body)) != nil || CheckNames([]byte(body)) != nil {
				return
			}
			if err := rules.Apply(uint64(index+1), logged, []byte(body)); err != nil {
				t.Fatal(err)
			}
		}
		if !reflect.DeepEqual(rules.ByFilter, state.Settings.RetentionRules) {
			t.Errorf("the auditor has %+v, and the server %+v", rules.ByFilter, state.Settings.RetentionRules)
		}
		for _, floors := range [][]Floor{state.Floors(), rules.Floors()} {
			if !slices.ContainsFunc(floors, func(f Floor) bool { return f.Filter == "type=a" && f.Days >= 9 && f.Before >= 2 }) {
				t.Errorf("the floor is lost from %+v", floors)
			}
		}
	})
}
