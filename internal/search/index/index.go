// Package index keeps the search index: for each segment of 4,096 entries, a
// column for each role and indexed path, and a summary.
//
// The index is only ever a shortcut. A segment that is not stored, because it is
// still filling, was made under another profile, or holds a body that has since
// been removed, is built from the bodies when a query needs it.
package index

import (
	"context"
	"encoding/json"
	"sync"

	"github.com/tallystick-log/tallystick/internal/budget"
	"github.com/tallystick-log/tallystick/internal/engine"
	"github.com/tallystick-log/tallystick/internal/search/index/lru"
	"github.com/tallystick-log/tallystick/internal/storage/records"
	"github.com/tallystick-log/tallystick/internal/worker"
	"github.com/tallystick-log/tallystick/tree"
)

// Rows is the number of entries in a full segment.
const Rows = 4096

// summarySlot is where a segment's summary is stored, after its columns.
const summarySlot = 255

// segmentKey names a segment as one profile and one set of removals make it.
type segmentKey struct {
	log                     string
	scheme, removal, number uint64
}

type columnKey struct {
	segmentKey
	slot Slot
}

func keyOf(view *engine.View, number uint64) segmentKey {
	return segmentKey{view.Log().Name(), view.Control().Profile.Scheme, view.Control().Removal.Index, number}
}

func (k segmentKey) record(slot Slot) records.Slot {
	return records.SearchSlot(k.scheme, k.number, uint64(slot))
}

// SlotsOf returns the records that index the entries [from, to) under the view's profile.
func SlotsOf(view *engine.View, from, to uint64) records.Slots {
	scheme := view.Control().Profile.Scheme
	return records.SearchSlot(scheme, from/Rows).UpTo(records.SearchSlot(scheme, to/Rows+1))
}

// Index is the search index of a set of logs.
type Index struct {
	Budget *budget.Budget

	summaries *lru.Cache[segmentKey, *Summary]
	columns   *lru.Cache[columnKey, *Column]
	builders  *lru.Cache[segmentKey, *builder]
	creating  sync.Mutex // makes one builder for a key
	queue     *worker.Queue[*engine.Log]
}

// New begins to index a set, which must not be in use yet.
func New(set *engine.Set) *Index {
	tenth := set.Budget().SearchCache() / 10
	x := &Index{
		Budget:    set.Budget(),
		summaries: lru.New[segmentKey, *Summary](tenth),
		columns:   lru.New[columnKey, *Column](6 * tenth),
		builders:  lru.New[segmentKey, *builder](3 * tenth),
	}
	x.queue = set.NewQueue("indexing", x.storeSome)
	set.Observe(x.observe)
	return x
}

// observe adds a commit's entries, which are parsed already, to the open segment.
// It gives up rather than wait or read: whoever needs the segment then catches up.
func (x *Index) observe(commit engine.Commit) {
	view, first := commit.View, commit.Leaves[0].Index
	var rows *RowReader
	for from := first; from < view.Size(); from = (from/Rows + 1) * Rows {
		end := min(view.Size(), (from/Rows+1)*Rows)
		key := keyOf(view, from/Rows)
		// A log that has never filled a segment may well be idle, and gets no builder.
		b := x.builder(key, view, from%Rows == 0 && from > 0)
		if b == nil || !b.mu.TryLock() {
			continue
		}
		if rows == nil {
			rows = NewRowReader(view.Reader(context.Background()))
		}
		for b.next >= from && b.next < end {
			b.add(rows.RowOf(&commit.Leaves[b.next-first], commit.Sources[b.next-first]))
		}
		x.builders.Put(key, b, b.weight())
		b.mu.Unlock()
	}
	if first/Rows != view.Size()/Rows || view.Size() >= Rows && commit.Leaves[0].Kind != tree.KindEvent {
		x.queue.Add(view.Log())
	}
}

func (x *Index) builder(key segmentKey, view *engine.View, create bool) *builder {
	if create {
		x.creating.Lock()
		defer x.creating.Unlock()
	}
	b, ok := x.builders.Get(key)
	if !ok && create {
		b = newBuilder(key, view.Control().Profile)
		x.builders.Put(key, b, b.weight())
	}
	return b
}

// Forget drops all that is cached of a log.
func (x *Index) Forget(log string) {
	ofLog := func(key segmentKey) bool { return key.log == log }
	x.summaries.DeleteFunc(ofLog)
	x.builders.DeleteFunc(ofLog)
	x.columns.DeleteFunc(func(key columnKey) bool { return key.log == log })
}

// Segment is the entries [First, First+Len) of a view. Its summary and columns
// may also cover later ones.
type Segment struct {
	First uint64
	Len   int
	*Summary

	index  *Index
	key    segmentKey
	rows   *RowReader
	stored bool
	built  []Column // unless it is stored
}

// Segment returns the segment with this number, which the reader's view must reach.
func (x *Index) Segment(ctx context.Context, rows *RowReader, number uint64) (*Segment, error) {
	s := &Segment{First: number * Rows, Len: int(min(Rows, rows.Size()-number*Rows)), index: x, key: keyOf(rows.View, number), rows: rows}
	var err error
	if s.Len == Rows {
		s.Summary, err = x.storedSummary(ctx, rows.View, s.key)
	}
	if s.stored = s.Summary != nil; !s.stored && err == nil {
		if s.Len == Rows {
			x.queue.Add(rows.Log())
		}
		err = s.build()
	}
	return s, err
}

// storedSummary returns nil unless the store has the segment as the view sees it.
func (x *Index) storedSummary(ctx context.Context, view *engine.View, key segmentKey) (*Summary, error) {
	if summary, ok := x.summaries.Get(key); ok {
		return summary, nil
	}
	record, err := view.Slots().Read(ctx, key.record(summarySlot))
	if record == nil || err != nil {
		return nil, err
	}
	var summary Summary
	if err := json.Unmarshal(record, &summary); err != nil {
		return nil, err
	}
	if removal := &view.Control().Removal; summary.Removal < removal.Index && removal.Touches(key.number*Rows, (key.number+1)*Rows) {
		return nil, nil
	}
	x.summaries.Put(key, &summary, 400)
	return &summary, nil
}

func (s *Segment) build() error {
	b := s.index.builder(s.key, s.rows.View, true)
	b.mu.Lock()
	defer b.mu.Unlock()
	if end := s.First + uint64(s.Len); b.next < end {
		if err := b.catchUp(s.rows, end); err != nil {
			return err
		}
		s.index.builders.Put(s.key, b, b.weight())
	}
	s.Summary, s.built = new(b.summary), make([]Column, len(b.columns))
	for i := range b.columns {
		s.built[i] = b.columns[i].Column
	}
	return nil
}

// Light lets go of any columns that were built, for a caller that keeps many
// segments before it reads one. They are built again if they are needed.
func (s *Segment) Light() *Segment {
	s.built = nil
	return s
}

// Column returns a field's column, or nil if the field must be read from the bodies.
func (s *Segment) Column(ctx context.Context, f Field) (*Column, error) {
	if f.Slot == Unindexed || s.LeftOut>>f.Slot&1 == 1 {
		return nil, nil
	}
	if !s.stored {
		if s.built == nil {
			if err := s.build(); err != nil {
				return nil, err
			}
			return s.Column(ctx, f)
		}
		return &s.built[f.Slot], nil
	}
	key := columnKey{s.key, f.Slot}
	if column, ok := s.index.columns.Get(key); ok {
		return column, nil
	}
	record, err := s.rows.Slots().Read(ctx, s.key.record(f.Slot))
	if record == nil || err != nil { // The profile has changed since the query began.
		return nil, err
	}
	if record, err = records.Decompress(record); err != nil {
		return nil, err
	}
	column, err := decodeColumn(record)
	if err == nil {
		s.index.columns.Put(key, column, column.Weight())
	}
	return column, err
}
