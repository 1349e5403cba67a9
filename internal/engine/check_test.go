package engine

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/tallystick-log/tallystick/internal/storage/records"
	"github.com/tallystick-log/tallystick/tree"
)

// setCheck gives a space this choice in records.Spaces until the test ends.
func setCheck(t *testing.T, space records.Space, choice records.OnCheck) {
	table := records.Spaces
	t.Cleanup(func() { records.Spaces = table })
	row := space.Handling()
	row.Check = choice
	others := slices.DeleteFunc(slices.Clone(table), func(other records.Handling) bool { return other.Space == space })
	records.Spaces = append(others, row)
}

func TestEachCheckIsOneThatTheTableAsksFor(t *testing.T) {
	must(CheckOptions{WithoutKey: true}.plan())
	if plan := must(CheckOptions{}.plan()); len(plan) != len(spaceChecks) {
		t.Errorf("%d of %d checks run: say in records.Spaces that each one's space is verified", len(plan), len(spaceChecks))
	}
	for _, check := range spaceChecks {
		if check.beforeTile == nil && check.eachEntry == nil && check.afterTile == nil && check.atEnd == nil {
			t.Errorf("the check of %q has no step", check.space)
		}
	}
}

func TestACheckFailsRatherThanPassOverASpace(t *testing.T) {
	for name, row := range map[string]records.Handling{
		"a new space":           {Space: '?', Check: records.Verified},
		"a new encrypted space": {Space: '?', Check: records.VerifiedWithKey},
		"no choice":             {Space: '?'},
		"needed for the tiles":  {Space: records.Leaves, Check: records.Unchecked},
		"needed for the copies": {Space: records.Bodies, Check: records.Unchecked},
	} {
		t.Run(name, func(t *testing.T) {
			view := newFixture(t, Options{}).view()
			setCheck(t, row.Space, row.Check)
			_, err := view.Check(t.Context(), 0, view.Size(), CheckOptions{})
			if err == nil || !strings.Contains(err.Error(), fmt.Sprintf("%q", row.Space)) {
				t.Errorf("the check gave %v", err)
			}
		})
	}
}

func TestTheTableDecidesWhetherACheckRuns(t *testing.T) {
	f := newFixture(t, Options{})
	must(f.add(strings.Repeat(`{"n":1}`, 300)))
	view := f.view()
	var steps []string
	step := func(name string) rangeStep {
		return func(_ *checker, from, to uint64) error {
			steps = append(steps, fmt.Sprintf("%s %d-%d", name, from, to))
			return nil
		}
	}
	checks := spaceChecks
	t.Cleanup(func() { spaceChecks = checks })
	spaceChecks = append(slices.Clone(checks), spaceCheck{
		space: '?', beforeTile: step("before"), afterTile: step("after"), atEnd: step("end"),
		eachEntry: func(c *checker, leaf *tree.Leaf) error { return step("entry")(c, leaf.Index, leaf.Index+1) },
	})
	all := []string{"before 255-256", "entry 255-256", "after 255-256", "before 256-257", "entry 256-257", "after 256-257", "end 255-257"}
	for _, c := range []struct {
		choice     records.OnCheck
		withoutKey bool
		want       []string
	}{
		{records.Verified, false, all},
		{records.Verified, true, all},
		{records.VerifiedWithKey, false, all},
		{records.VerifiedWithKey, true, nil},
		{records.ReadAtLoad, false, nil},
		{records.Unchecked, false, nil},
	} {
		steps = nil
		setCheck(t, '?', c.choice)
		must(view.Check(t.Context(), 255, 257, CheckOptions{WithoutKey: c.withoutKey}))
		if !slices.Equal(steps, c.want) {
			t.Errorf("choice %d, without the key %v: ran %q", c.choice, c.withoutKey, steps)
		}
	}
}
