package engine

import (
	"bytes"
	"context"
	"fmt"
	"testing"

	"github.com/tallystick-log/tallystick/internal/storage/records"
	"github.com/tallystick-log/tallystick/internal/storage/store"
	"github.com/tallystick-log/tallystick/internal/testkit/storetest"
)

// sealReads counts the seals that are read from a store.
type sealReads struct {
	store.Store
	count int
}

func (s *sealReads) Scan(ctx context.Context, keys store.Range, limit int) ([]store.Item, bool, error) {
	items, more, err := s.Store.Scan(ctx, keys, limit)
	if keys.From[0] == byte(records.Seals) {
		s.count += len(items)
	}
	return items, more, err
}

func TestAnEntryIsProvenByItsOwnPeriodAndNotIfThatIsDamaged(t *testing.T) {
	counted := &sealReads{Store: storetest.Memory(t)}
	f := newFixture(t, Options{Store: counted})
	var indexes []uint64
	for i := range 20 {
		indexes = append(indexes, must(f.add(fmt.Sprintf(`{"n":%d}`, i))).Items[0].Index)
		must(f.Rotate(t.Context(), Rotation{}))
	}
	must(f.view().Seals(t.Context()))
	index := indexes[5]
	counted.count = 0
	if !f.view().Proven(t.Context(), index) || counted.count > 3 || !f.view().Proven(t.Context(), f.view().Size()-1) {
		t.Fatalf("not proven, or only after reading %d seals", counted.count)
	}
	set := func(key, value []byte) {
		var batch store.Batch
		batch.Set(key, value)
		must(0, counted.Commit(t.Context(), &batch))
	}
	for name, key := range map[string][]byte{
		"body": records.Bodies.Key(f.Name(), index), "closing seal": records.Seals.Key(f.Name(), 6),
	} {
		sound := must(counted.Get(t.Context(), key))
		for at := 0; at < len(sound); at += 7 {
			damaged := bytes.Clone(sound)
			damaged[at] ^= 4
			set(key, damaged)
			if f.view().Proven(t.Context(), index) && must(f.view().Check(t.Context(), index, index+1, CheckOptions{})).Total() > 0 {
				t.Errorf("proven with byte %d of the %s changed, which the whole check finds", at, name)
			}
		}
		set(key, sound)
	}
}
