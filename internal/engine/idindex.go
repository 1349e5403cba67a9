package engine

import (
	"context"
	"errors"
	"slices"

	"github.com/tallystick-log/tallystick/internal/budget"
	"github.com/tallystick-log/tallystick/internal/engine/ids"
	"github.com/tallystick-log/tallystick/internal/event"
	"github.com/tallystick-log/tallystick/internal/problem"
	"github.com/tallystick-log/tallystick/internal/storage/records"
	"github.com/tallystick-log/tallystick/internal/storage/store"
	"github.com/tallystick-log/tallystick/tree"
)

// idIndex returns an index of st's session, which it opens if need be.
func (l *Log) idIndex(ctx context.Context, st *state, kind idKind) (*ids.Index, error) {
	slot := &st.session.indexes[kind]
	if index := slot.Load(); index != nil {
		return index, nil
	}
	l.writing.Lock()
	defer l.writing.Unlock()
	latest, err := l.claimed(ctx)
	switch {
	case err != nil:
		return nil, err
	case latest.session != st.session:
		return nil, errRecheck
	case slot.Load() != nil:
		return slot.Load(), nil
	}
	var index *ids.Index
	scheme, err := ids.Scheme(ctx, st.records, records.IDs)
	if err == nil && kind == byID && scheme != latest.control.IDScheme() {
		// The caller may leave or be refused, but the next would only have to start again.
		index, err = l.rebuildIDs(budget.With(context.WithoutCancel(ctx), nil), latest)
	} else if err == nil {
		index, err = ids.Open(ctx, st.records, idSpaces[kind], latest.head.Size)
	}
	if err != nil {
		return nil, err
	}
	index.Room = l.set.budget.Filters
	slot.Store(index)
	return index, nil
}

// rebuildIDs indexes every id anew. The caller holds l.writing, so appends wait.
func (l *Log) rebuildIDs(ctx context.Context, st *state) (*ids.Index, error) {
	l.tending.Lock()
	defer l.tending.Unlock()
	err := l.fenced(st).Rewrite(ctx, func(batch *store.Batch) error {
		if st.head.Size > st.head.Seals+st.head.Controls { // Otherwise it has never held an id.
			batch.Clear(st.records.Range(records.IDs))
		}
		return nil
	})
	if err != nil {
		return nil, err
	}
	index, err := ids.Open(ctx, st.records, records.IDs, 0)
	if err != nil {
		return nil, err
	}
	const step = 1 << 16
	reader, parser := (&View{l, st}).Reader(ctx), st.control.Profile.NewParser()
	for from := uint64(0); from < st.head.Size; from += step {
		var found []ids.Entry
		var e event.Event
		end := min(from+step, st.head.Size)
		err := reader.Each(from, end, func(entry *Entry) error {
			if entry.Kind == tree.KindEvent && parser.Parse(&e, entry.Body.Body) == nil && e.ID != nil {
				found = append(found, ids.Entry{Hash: st.session.hasher.Sum(e.ID), Index: entry.Index})
			}
			return nil
		})
		if err != nil {
			return nil, err
		}
		var publish func()
		if err := l.fenced(st).Rewrite(ctx, func(batch *store.Batch) error {
			publish = index.Stage(batch, found, end)
			return nil
		}); err != nil {
			return nil, err
		}
		publish()
		if err := index.Merge(ctx); err != nil {
			return nil, err
		}
	}
	return index, index.SetScheme(ctx, st.control.IDScheme())
}

// FindIDs returns, in order, the entries that may have one of these ids. Callers
// confirm each against its body. known is false if the index cannot say: this
// process does not write the log, or ids are no longer read as they were in the view.
func (v *View) FindIDs(ctx context.Context, wanted []string) (found []uint64, known bool, err error) {
	if !v.log.set.Owns(v.log.name) {
		return nil, false, nil
	}
	st := v.st
	index, err := v.log.idIndex(ctx, st, byID)
	for errors.Is(err, errRecheck) {
		if st, err = v.log.current(ctx); err == nil {
			index, err = v.log.idIndex(ctx, st, byID)
		}
	}
	if problem.Code(err) == "moving" || err == nil && st.control.IDScheme() != v.st.control.IDScheme() {
		return nil, false, nil
	}
	if err != nil {
		return nil, false, err
	}
	hashes := make([]ids.Hash, len(wanted))
	for i, id := range wanted {
		hashes[i] = st.session.hasher.Sum([]byte(id))
	}
	matches, err := index.Find(ctx, hashes, 0)
	for _, match := range matches {
		if match.Index < v.Size() {
			found = append(found, match.Index)
		}
	}
	slices.Sort(found)
	if now, _ := v.log.current(ctx); now == nil || now.control.IDScheme() != v.st.control.IDScheme() {
		return nil, false, err // The index may have been cleared while it was read.
	}
	return slices.Compact(found), true, err
}

// ForgetIDs deletes from a space the hashes of the ids or retry keys of some entries.
// names reports whether any of them is in [from, to). Appends wait meanwhile.
func (l *Log) ForgetIDs(ctx context.Context, space records.Space, names func(from, to uint64) bool) error {
	l.writing.Lock()
	defer l.writing.Unlock()
	l.tending.Lock()
	defer l.tending.Unlock()
	st, err := l.claimed(ctx)
	if err == nil {
		err = ids.Forget(ctx, l.fenced(st), space, st.head.Size, names)
	}
	l.stale = true // The open index still has them in memory.
	return err
}
