package engine

import (
	"cmp"
	"context"
	"sort"
	"time"

	"github.com/tallystick-log/tallystick/internal/budget"
	"github.com/tallystick-log/tallystick/internal/engine/control"
	"github.com/tallystick-log/tallystick/internal/problem"
	"github.com/tallystick-log/tallystick/internal/storage/records"
	"github.com/tallystick-log/tallystick/internal/storage/vault"
	"github.com/tallystick-log/tallystick/keys"
	"github.com/tallystick-log/tallystick/tree"
)

// View is a log as of one durable commit. All reads go through one, so that none
// sees an entry that a crash could still take back. A view changes nothing.
type View struct {
	log *Log
	st  *state
}

// View returns the log as of its last acknowledged commit.
func (l *Log) View(ctx context.Context) (*View, error) {
	var seen *sighting
	if l.set.leases != nil {
		seen = &sighting{l.set.Generation(), time.Now()}
	}
	st, err := l.fresh(ctx)
	if err != nil {
		return nil, err
	}
	if seen != nil {
		l.checked.Store(seen)
	}
	return &View{l, st}, nil
}

// ViewToAppend is View, except that it spares the log's writer a look at a shared
// store. It can be behind only if the log was taken over, and by trustFor at most.
func (l *Log) ViewToAppend(ctx context.Context) (*View, error) {
	if st := l.state.Load(); st != nil && l.trusted(st) {
		return &View{l, st}, nil
	}
	return l.View(ctx)
}

// Latest returns the log as it is now.
func (v *View) Latest(ctx context.Context) (*View, error) { return v.log.View(ctx) }

// Log returns the log that is viewed.
func (v *View) Log() *Log { return v.log }

// Size returns the number of entries.
func (v *View) Size() uint64 { return v.st.head.Size }

// Has returns nil if the view has an entry with this index.
func (v *View) Has(index uint64) error {
	if index >= v.Size() {
		return problem.New(problem.NotFound, "entry_not_found", "there is no entry %d: the log has entries 0 to %d", index, v.Size()-1)
	}
	return nil
}

// Head returns the signed head. Callers must not change it, nor what the next two return.
func (v *View) Head() *records.Head { return &v.st.head }

// Control returns the log's settings and tokens.
func (v *View) Control() *control.State { return v.st.control }

// Period returns the seal that opened the current period.
func (v *View) Period() *keys.Seal { return v.st.period }

// Seal returns the seal with this number, which the view must have.
func (v *View) Seal(ctx context.Context, number uint64) (records.Seal, error) {
	return v.st.records.ReadSeal(ctx, number)
}

// EachSeal visits the view's seals with numbers in [from, to).
func (v *View) EachSeal(ctx context.Context, from, to uint64, visit func(records.Seal) error) error {
	return v.st.records.EachSeal(ctx, from, min(to, v.st.head.Seals), visit)
}

// SealRef is enough of a seal to find it by size or date. Its place in the list
// is its number.
type SealRef struct {
	Size   uint64
	Date   int64 // seconds since 1970
	Closes bool  // it is a day seal
}

// Seals lists the log's seals.
func (v *View) Seals(ctx context.Context) ([]SealRef, error) {
	s := v.st.session
	s.mu.Lock()
	defer s.mu.Unlock()
	err := v.st.records.EachSeal(ctx, uint64(len(s.seals)), v.st.head.Seals, func(seal records.Seal) error {
		s.seals = append(s.seals, SealRef{seal.Size, seal.Date.Unix(), seal.Reason == keys.ReasonDay})
		return nil
	})
	if err != nil {
		return nil, err
	}
	return s.seals[:v.st.head.Seals:v.st.head.Seals], nil
}

// PeriodOf returns the number of the seal that opened an entry's period.
func (v *View) PeriodOf(ctx context.Context, index uint64) (uint64, error) {
	if index >= v.st.period.Size {
		return v.st.period.Number, nil
	}
	seals, err := v.Seals(ctx)
	return uint64(sort.Search(len(seals), func(i int) bool { return seals[i].Size > index }) - 1), err
}

// Trust returns the trust file from the seal with this number on.
func (v *View) Trust(ctx context.Context, from uint64) (file []byte, err error) {
	ticket := budget.Of(ctx)
	err = v.st.records.EachSeal(ctx, from, v.st.head.Seals, func(seal records.Seal) error {
		file = append(file, seal.Signed...)
		return cmp.Or(ticket.Need(2*cap(file)), ticket.Pace(ctx))
	})
	return file, err
}

// Registry checks the stored seals as an outsider would, and returns them.
func (v *View) Registry(ctx context.Context) (*keys.Registry, error) {
	const sealBytes = 2 << 10
	ticket, trust := budget.Of(ctx), &keys.Registry{}
	if err := ticket.Take(sealBytes * int(v.st.head.Seals)); err != nil {
		return nil, err
	}
	err := v.st.records.EachSeal(ctx, 0, v.st.head.Seals, func(seal records.Seal) error {
		if err := trust.Add(seal.Signed); err != nil {
			return &records.Damage{End: v.Size(), What: "the chain of seals: " + err.Error()}
		}
		return ticket.Pace(ctx)
	})
	if err != nil {
		return nil, err
	}
	return trust, nil
}

// Tile returns a tile or an entry bundle, as tlog-tiles serves it.
func (v *View) Tile(ctx context.Context, tile tree.Tile) ([]byte, error) {
	if tile.Width > tree.TileAt(tile.Level, tile.Index, v.Size()).Width {
		return nil, problem.New(problem.NotFound, "tile_not_found", "a log of %d entries has no %s", v.Size(), tile.Path())
	}
	if tile.Level == tree.BundleLevel {
		first := tile.Index * tree.TileWidth
		run, err := v.st.records.ReadLeaves(ctx, first, first+uint64(tile.Width))
		return tree.AppendBundle(make([]byte, 0, tile.Width*(2+tree.LeafSize)), run.Leaves), err
	}
	hashes, err := v.st.records.ReadTile(ctx, tile)
	data := make([]byte, 0, len(hashes)*len(tree.Hash{}))
	for i := range hashes {
		data = append(data, hashes[i][:]...)
	}
	return data, err
}

// IndexAt returns the index of the first entry that was logged at or after a
// time, or Size if there is none.
func (v *View) IndexAt(ctx context.Context, at time.Time) (uint64, error) {
	reader := v.Reader(ctx)
	var failure error
	index := sort.Search(int(v.Size()), func(i int) bool {
		leaf, _, err := reader.Leaf(uint64(i))
		if err != nil {
			failure = err
			return true
		}
		return !leaf.Time().Before(at)
	})
	return uint64(index), failure
}

// Secret returns a key for a purpose that concerns this log. It outlasts a change of the master key.
func (v *View) Secret(purpose string) vault.Key { return v.st.records.Secret(purpose) }
