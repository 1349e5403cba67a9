package ids

import (
	"math/rand/v2"
	"testing"

	"github.com/tallystick-log/tallystick/internal/budget"
	"github.com/tallystick-log/tallystick/internal/storage/records"
	"github.com/tallystick-log/tallystick/internal/storage/store"
	"github.com/tallystick-log/tallystick/internal/storage/vault"
	"github.com/tallystick-log/tallystick/internal/testkit/storetest"
)

func TestAgreesWithAMapThroughMergesAndReopening(t *testing.T) {
	ctx, random := t.Context(), rand.New(rand.NewPCG(1, 2))
	log := records.NewLog(storetest.Memory(t), "a", vault.Key{})
	newHash := func() Hash { return Hash(random.Uint64()>>10|1) << 10 }
	var all []Entry
	var x *Index
	var err error
	filtered := false
	for size, round := uint64(0), 0; size < 2*span(2)+span(1); round++ {
		if round%40 == 0 {
			if x, err = Open(ctx, log, records.IDs, size); err != nil {
				t.Fatal(err)
			}
		}
		var entries []Entry
		for range random.IntN(200) {
			size += 1 + random.Uint64N(1+uint64(round))
			entries = append(entries, Entry{newHash(), size - 1})
		}
		var batch store.Batch
		publish := x.Stage(&batch, entries, size)
		if err := log.Store.Commit(ctx, &batch); err != nil {
			t.Fatal(err)
		}
		publish()
		if all = append(all, entries...); round%3 == 0 {
			if err := x.Merge(ctx); err != nil {
				t.Fatal(err)
			}
		}
		from := uint64(round%2) * random.Uint64N(size)
		hashes, want := []Hash{0, newHash()}, map[Match]bool{}
		for _, e := range []Entry{all[len(all)-1], all[0], all[random.IntN(len(all))], all[random.IntN(len(all))]} {
			if hashes = append(hashes, e.Hash); e.Index >= from {
				want[Match{len(hashes) - 1, e.Index}] = true
			}
		}
		got, err := x.Find(ctx, hashes, from)
		for _, match := range got {
			if !want[match] {
				t.Fatalf("size %d: found %v", size, match)
			}
		}
		if err != nil || len(got) != len(want) {
			t.Fatalf("size %d: found %v (%v), want %v", size, got, err, want)
		}
		filtered = filtered || x.filter != nil
	}
	if found, _, _ := readLayout(ctx, log, records.IDs); found.Merged[2] != 2 || !filtered {
		t.Errorf("the test missed its aim: merged %v, filter built %v", found.Merged, filtered)
	}
}

func TestFilterErrsRarely(t *testing.T) {
	f, random := newFilter(100_000, nil), rand.New(rand.NewPCG(3, 4))
	for range 100_000 {
		f.add(Hash(random.Uint64() << 10))
	}
	wrong := 0
	for range 100_000 {
		if f.mayHave(Hash(random.Uint64() << 10)) {
			wrong++
		}
	}
	if wrong > 200 {
		t.Errorf("%d false matches in 100,000", wrong)
	}
}

func TestFiltersShareTheirRoomAndMissNothing(t *testing.T) {
	plan, random := budget.Plan(1<<20), rand.New(rand.NewPCG(5, 6))
	room, taken := budget.New(plan).Filters, 0
	var made []*filter
	for f := newFilter(96_000, room); f != nil; f = newFilter(96_000, room) {
		made, taken = append(made, f), taken+lineBytes*len(f.lines)
	}
	if len(made) != 2 || taken > plan.IDFilters() {
		t.Fatalf("%d filters take %d of %d bytes", len(made), taken, plan.IDFilters())
	}
	thin, wrong := made[0], 0
	for range 96_000 {
		hash := Hash(random.Uint64() << 10)
		if thin.add(hash); !thin.mayHave(hash) {
			t.Fatal("a hash that was added is not found")
		}
	}
	for range 10_000 {
		if thin.mayHave(Hash(random.Uint64() << 10)) {
			wrong++
		}
	}
	if wrong > 1700 {
		t.Errorf("%d false matches in 10,000, with 4 bits a hash", wrong)
	}
	if thin.free(); newFilter(96_000, room) == nil {
		t.Error("the room of a filter that was freed is not there again")
	}
}
