// Package store is the ordered key-value storage under the logs. Its one write
// is a batch that is atomic, durable and conditional.
//
// A read may see a batch whose Commit has not returned, and which a crash could
// still undo. Callers bound what they show by the last size that they committed.
package store

import (
	"bytes"
	"context"
	"errors"
	"slices"
)

var (
	// ErrConflict means that a condition failed, and that nothing was written.
	ErrConflict = errors.New("the store was changed by another writer")
	// ErrFull means that the disk is nearly full, and that nothing was written.
	ErrFull = errors.New("the disk is nearly full")
	// ErrCorrupt means that the store's own checksums found a file damaged.
	ErrCorrupt = errors.New("a file of the store is damaged")
	// ErrUnreachable means that the database or a synchronous replica did not answer, or cannot serve just now.
	ErrUnreachable = errors.New("the database or the replica cannot be reached")
	// ErrClosed means that the store was closed.
	ErrClosed = errors.New("the store is closed")
)

// scanBytes is the total size of values after which a Scan stops early.
const scanBytes = 2 << 20

// Store is safe for concurrent use. Values are never empty, and belong to the caller.
type Store interface {
	// Get returns the value of a key, or nil if there is none.
	Get(ctx context.Context, key []byte) ([]byte, error)
	// Scan returns the first items of a range, as they were at one instant. It
	// stops after limit items or a few megabytes; more is then true.
	Scan(ctx context.Context, keys Range, limit int) (items []Item, more bool, err error)
	// Commit applies a batch and returns once it is durable. After any error but
	// ErrConflict and ErrFull, the batch may or may not have been stored.
	Commit(ctx context.Context, batch *Batch) error
	// Dump visits every item, in order, as all were at one instant. What it
	// visited is durable if it returns nil. An item is valid only during visit.
	Dump(ctx context.Context, visit func(Item) error) error
	// Purge rewrites the store's files, so that values that were deleted or
	// replaced within the ranges are no longer in them.
	Purge(ctx context.Context, ranges ...Range) error
	// Sync returns once everything that reads could see before is durable, or
	// fails if that can no longer be known.
	Sync(ctx context.Context) error
	// Full reports whether commits are being refused with ErrFull.
	Full() bool
	Close() error
}

// Item is a key with its value.
type Item struct{ Key, Value []byte }

// Range is the keys in [From, To).
type Range struct{ From, To []byte }

// Everything is the range of all keys.
var Everything = Range{From: []byte{0}, To: []byte{0xFF}}

// Prefix returns the range of keys that begin with prefix, which must have a
// byte other than 0xFF.
func Prefix(prefix []byte) Range {
	to := bytes.Clone(prefix)
	for to[len(to)-1] == 0xFF {
		to = to[:len(to)-1]
	}
	to[len(to)-1]++
	return Range{prefix, to}
}

// Batch is a set of changes. Ranges are cleared first; then the last change to
// a key wins. The batch keeps the slices that it is given.
type Batch struct {
	// Essential marks a small change that is still taken on a nearly full disk:
	// a seal, a revocation, or a step towards freeing room.
	Essential bool

	conditions []Item
	cleared    []Range
	changes    []Item
}

// Require makes the batch conditional on a key's value; nil requires it absent.
func (b *Batch) Require(key, value []byte) { b.conditions = append(b.conditions, Item{key, value}) }

// Set stores a value, which must not be empty.
func (b *Batch) Set(key, value []byte) { b.changes = append(b.changes, Item{key, value}) }

// Delete removes a key.
func (b *Batch) Delete(key []byte) { b.changes = append(b.changes, Item{Key: key}) }

// Clear removes a range. In Pebble each one slows reads until the next flush, so
// frequent writes use Delete.
func (b *Batch) Clear(keys Range) { b.cleared = append(b.cleared, keys) }

// Clone returns a batch that can be added to without changing b.
func (b *Batch) Clone() *Batch {
	return &Batch{b.Essential, slices.Clip(b.conditions), slices.Clip(b.cleared), slices.Clip(b.changes)}
}

// EachChange visits what the batch changes: each cleared range, and each key as a range with no To.
func (b *Batch) EachChange(visit func(Range)) {
	for _, keys := range b.cleared {
		visit(keys)
	}
	for _, change := range b.changes {
		visit(Range{From: change.Key})
	}
}

// Empty reports whether the batch changes nothing.
func (b *Batch) Empty() bool { return len(b.changes)+len(b.cleared) == 0 }

// Size returns the bytes of the keys and values that the batch writes.
func (b *Batch) Size() (size int) {
	for _, change := range b.changes {
		size += len(change.Key) + len(change.Value)
	}
	return size
}

// Each visits a range in order, a page at a time, so not as of one instant.
func Each(ctx context.Context, s Store, keys Range, visit func(Item) error) error {
	for more := true; more; {
		var items []Item
		var err error
		if items, more, err = s.Scan(ctx, keys, 512); err != nil {
			return err
		}
		for _, item := range items {
			if err := visit(item); err != nil {
				return err
			}
			keys.From = append(item.Key[:len(item.Key):len(item.Key)], 0)
		}
	}
	return nil
}

// Overlaps reports whether two ranges have a key in common.
func (r Range) Overlaps(other Range) bool {
	return bytes.Compare(r.From, other.To) < 0 && bytes.Compare(other.From, r.To) < 0
}

// Has reports whether a key is in the range.
func (r Range) Has(key []byte) bool {
	return bytes.Compare(r.From, key) <= 0 && bytes.Compare(key, r.To) < 0
}
