package backup_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/tallystick-log/tallystick/internal/storage/records"
	"github.com/tallystick-log/tallystick/internal/storage/store"
	"github.com/tallystick-log/tallystick/internal/testkit/testserver"
	"github.com/tallystick-log/tallystick/internal/upkeep/backup"
	"github.com/tallystick-log/tallystick/verify"
)

func TestCheckHoldsTheIndexOfIDsAgainstTheBodies(t *testing.T) {
	s := testserver.Start(t)
	var lines []byte
	for i := range 4200 { // A run, and a tail.
		lines = fmt.Appendf(lines, `{"id":"%d"}`, i)
	}
	s.Must(201, "POST batch", string(lines))
	s.Must(200, "PATCH settings", `{"allow_erasure":true}`)
	s.Must(201, "POST erasures", `{"reason":"r","indexes":[7,4100]}`)
	s.Stop()
	opened := must(s.Config.OpenStore(t.Context(), nil))
	defer opened.Close()
	violations := func(rebuild bool) []verify.Violation {
		return must(backup.Check(t.Context(), opened, s.Config.Folder, rebuild))[0].Violations
	}
	var items []store.Item
	check(t, store.Each(t.Context(), opened, records.IDs.Of("main"), func(item store.Item) error {
		items = append(items, item)
		return nil
	}))
	page, tail := items[0], items[len(items)-2] // The last is the layout.
	flipped := func(value []byte) []byte { return append([]byte{value[0] ^ 1}, value[1:]...) }
	for what, damaged := range map[string]store.Item{
		"a lost page":            {Key: page.Key},
		"a lost slot":            {Key: page.Key, Value: page.Value[8:]},
		"a wrong hash in a run":  {Key: page.Key, Value: flipped(page.Value)},
		"a hole in the tail":     {Key: tail.Key, Value: tail.Value[16:]},
		"a wrong hash in a tail": {Key: tail.Key, Value: flipped(tail.Value)},
	} {
		put(t, opened, damaged.Key, damaged.Value)
		if found := violations(false); len(found) == 0 || !strings.Contains(found[0].Detail, "--rebuild") {
			t.Errorf("%s: the check found %v", what, found)
		}
		put(t, opened, page.Key, page.Value)
		put(t, opened, tail.Key, tail.Value)
		if found := violations(false); len(found) > 0 {
			t.Fatalf("with no damage, the check found %v", found)
		}
	}
	put(t, opened, tail.Key, nil)
	if found := violations(false); len(found) != 1 || found[0].Index != 4096 || found[0].End != 4203 {
		t.Errorf("without the tail, the check found %v", found)
	}
	if found := violations(true); len(found) > 0 {
		t.Errorf("after a rebuild, the check found %v", found)
	}
}

func TestCheckPassesAnIndexOfIDsThatWillBeMadeAnew(t *testing.T) {
	s := testserver.Start(t)
	s.Must(201, "POST entries", `{"id":"first"}`)
	s.Must(200, "PATCH settings", `{"profile":"kubernetes"}`)
	s.Must(201, "POST entries", `{"id":"missed"}`)
	s.Must(200, "PATCH settings", `{"profile":"default"}`)
	s.Stop()
	opened := must(s.Config.OpenStore(t.Context(), nil))
	if found := must(backup.Check(t.Context(), opened, s.Config.Folder, false))[0].Violations; len(found) > 0 {
		t.Errorf("the check found %v", found)
	}
	check(t, opened.Close())
	s.Restart()
	s.Must(200, "GET entries?id=missed", "").Want("items.index", "3")
}
