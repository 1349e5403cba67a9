package engine

import (
	"context"
	"errors"

	"github.com/tallystick-log/tallystick/internal/storage/objects"
	"github.com/tallystick-log/tallystick/internal/storage/records"
	"github.com/tallystick-log/tallystick/internal/storage/store"
)

// This file is all that a background service may change in a log's part of the
// store: its own slots, and the place of bodies.

// Slots reads what services keep beside the log. They are not part of the view's
// commit, so a read gives the newest value.
func (v *View) Slots() records.SlotReader { return v.st.records }

// Save commits the JSON of a value to a slot.
func (l *Log) Save(ctx context.Context, slot records.Slot, value any) error {
	return l.withRecords(ctx, func(stored *records.Log) error { return stored.Save(ctx, slot, value) })
}

// Update commits changes to several slots at once.
func (l *Log) Update(ctx context.Context, change func(records.Edit) error) error {
	return l.withRecords(ctx, func(stored *records.Log) error { return stored.Update(ctx, change) })
}

// Rewrite is Update for what is derived from bodies: no removal comes between what
// change reads and the commit. change may be run more than once.
func (l *Log) Rewrite(ctx context.Context, change func(records.Edit) error) error {
	return l.withRecords(ctx, func(stored *records.Log) error {
		return stored.Rewrite(ctx, func(batch *store.Batch) error { return change(stored.Edit(batch)) })
	})
}

// HasSlots reports whether any slot in a range is filled, without loading the log.
func (s *Set) HasSlots(ctx context.Context, log string, slots records.Slots) (bool, error) {
	items, _, err := s.options.Store.Scan(ctx, slots.Keys(log), 1)
	return len(items) > 0, err
}

// Sync returns once whatever has been read from a slot is durable.
func (s *Set) Sync(ctx context.Context) error { return s.options.Store.Sync(ctx) }

// Archive returns the place of old bodies and daily bundles, or nil.
func (s *Set) Archive() objects.Bucket { return s.options.Archive }

// RemoveBodies takes the bodies that the control entry at index by names out of
// the store. Their bytes stay in its files until Purge.
func (l *Log) RemoveBodies(ctx context.Context, ranges [][2]uint64, by uint64) error {
	return l.withRecords(ctx, func(stored *records.Log) error { return stored.Remove(ctx, ranges, by) })
}

// Purge rewrites the store's files, so that nothing that was replaced within the
// ranges is left in them. Retired signing keys go as well.
func (s *Set) Purge(ctx context.Context, ranges ...store.Range) error {
	return s.options.Store.Purge(ctx, append(ranges, records.Signing.All())...)
}

// ArchiveBodies moves the bodies of the first size entries to the archive, and those in some later ranges.
func (l *Log) ArchiveBodies(ctx context.Context, size uint64, later ...[2]uint64) error {
	return l.withRecords(ctx, func(stored *records.Log) error {
		moved, err := stored.MoveToArchive(ctx, size, later...)
		if moved == nil {
			return err
		}
		if err := errors.Join(err, stored.Store.Purge(ctx, moved...)); err != nil {
			return err
		}
		return stored.SweepArchive(ctx)
	})
}

// SweepArchive deletes the archived objects that the log no longer points to.
func (l *Log) SweepArchive(ctx context.Context) error {
	return l.withRecords(ctx, func(stored *records.Log) error { return stored.SweepArchive(ctx) })
}

func (l *Log) withRecords(ctx context.Context, work func(*records.Log) error) error {
	st, err := l.current(ctx)
	if err != nil {
		return err
	}
	return work(st.records)
}
