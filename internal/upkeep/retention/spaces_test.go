package retention_test

import (
	"fmt"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/tallystick-log/tallystick/internal/storage/records"
	"github.com/tallystick-log/tallystick/internal/storage/store"
)

func (f *fixture) itemsIn(space records.Space) (items []store.Item) {
	must(0, store.Each(f.t.Context(), f.Set.Store(), space.All(), func(item store.Item) error {
		items = append(items, item)
		return nil
	}))
	return items
}

func TestAnErasureCleansEachSpaceThatTheTableNames(t *testing.T) {
	f := start(t, `{"allow_erasure":true}`)
	var lines []byte
	for i := range 2100 { // Enough for a run of ids and of retry keys, and a segment of the search index.
		lines = fmt.Appendf(lines, "\"a%d\" {\"id\":\"%[1]d\"}\n\"b%[1]d\" {\"actor\":\"%[1]d\"}\n", i)
	}
	f.Must(201, "POST batch?keyed=true", string(lines), "Idempotency-Key", "k")
	f.Must(201, "POST entries", `{}`)
	must(0, f.Searcher.Index.CatchUp(t.Context(), f.view().Log()))
	before := map[records.Space][]store.Item{}
	for _, space := range records.Select(func(h records.Handling) bool { return h.Removal != records.Untouched }) {
		before[space] = f.itemsIn(space)
	}
	if erased := f.Do(f.Owner, "POST erasures", `{"reason":"r","indexes":[10,11]}`); erased.Get("complete") != "true" {
		t.Fatalf("%s: give each space that is not Untouched a case in Service.clean", erased.Body)
	}
	for space, items := range before {
		after := f.itemsIn(space)
		replaced := func(old store.Item) bool {
			return !slices.ContainsFunc(after, func(item store.Item) bool { return reflect.DeepEqual(item, old) })
		}
		if !slices.ContainsFunc(items, replaced) {
			t.Errorf("the erasure changed none of the %d records in %q: clean it in Service.clean, and fill it in this test", len(items), space)
		}
	}
}

func TestASpaceWithoutACleanerKeepsARemovalIncomplete(t *testing.T) {
	table := records.Spaces
	t.Cleanup(func() { records.Spaces = table })
	for _, choice := range []records.OnRemoval{records.Cleaned, records.CleanedByErasure} {
		f := start(t, `{"allow_erasure":true}`)
		f.Must(201, "POST entries", `{}`)
		records.Spaces = append(slices.Clone(table), records.Handling{Space: '?', Removal: choice})
		f.Must(202, "POST erasures", `{"reason":"r","indexes":[2]}`).Want("complete", "false")
		if err := f.Retention.Round(t.Context()); err == nil || !strings.Contains(err.Error(), `'?'`) {
			t.Errorf("taking it up again gave %v", err)
		}
		f.Must(200, "GET status", "").Want("removing", "true")

		records.Spaces = table
		f.Restart()
		must(0, f.Retention.Round(t.Context()))
		f.Must(200, "GET status", "").Want("removing", "false")
		f.Stop()
	}
}
