// Package records lays a log out in the store: which key holds what, in which
// encoding. docs/storage.md describes the layout. It decides nothing about
// order or signing, and it puts no event text into the store in the clear.
package records

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"sync"

	"github.com/tallystick-log/tallystick/internal/storage/objects"
	"github.com/tallystick-log/tallystick/internal/storage/store"
	"github.com/tallystick-log/tallystick/internal/storage/vault"
)

// Damage means that what is stored for the entries [Index, End) is wrong or missing.
type Damage struct {
	Index, End uint64
	What       string
}

func (d *Damage) Error() string {
	return fmt.Sprintf("the store is damaged at entries %d to %d: %s", d.Index, d.End-1, d.What)
}

// Log is one log's part of the store.
type Log struct {
	Name    string
	Store   store.Store
	Box     vault.Box      // under the log's data key
	Archive objects.Bucket // where old bodies are; nil if the server has none
	key     vault.Key

	// rewriting guards marked, and lets one Rewrite run at a time. Its holder may assume
	// nothing about other processes, or other loads of the log: the Guards record orders those.
	rewriting sync.Mutex
	marked    bool // the archive has this log's marker
}

// NewLog returns the records of the log with this name and data key.
func NewLog(s store.Store, name string, key vault.Key) *Log {
	return &Log{Name: name, Store: s, Box: key.Box(), key: key}
}

// In returns the same log's records in a copy of the store.
func (l *Log) In(copied store.Store) *Log {
	other := NewLog(copied, l.Name, l.key)
	other.Archive = l.Archive
	return other
}

// Secret returns a key for another purpose, derived from the log's data key.
func (l *Log) Secret(purpose string) vault.Key { return l.key.Derive(purpose) }

// Range returns the log's keys in a space that begin with these numbers.
func (l *Log) Range(space Space, numbers ...uint64) store.Range {
	return store.Prefix(space.Key(l.Name, numbers...))
}

// Between returns the log's keys in a space whose first number is in [from, to).
func (l *Log) Between(space Space, from, to uint64) store.Range {
	return store.Range{From: space.Key(l.Name, from), To: space.Key(l.Name, to)}
}

// PutSecret stores a value encrypted.
func (l *Log) PutSecret(batch *store.Batch, key, plain []byte) {
	batch.Set(key, l.Box.Seal(nil, plain, key))
}

// OpenSecret decrypts an item that PutSecret stored.
func (l *Log) OpenSecret(item store.Item) ([]byte, error) {
	plain, err := l.Box.Open(item.Value, item.Key)
	if err != nil {
		return nil, fmt.Errorf("record %q is damaged: %w", item.Key, err)
	}
	return plain, nil
}

// GetSecret reads what PutSecret stored; nil if there is nothing.
func (l *Log) GetSecret(ctx context.Context, key []byte) ([]byte, error) {
	sealed, err := l.Store.Get(ctx, key)
	if sealed == nil || err != nil {
		return nil, err
	}
	return l.OpenSecret(store.Item{Key: key, Value: sealed})
}

// Rewrite commits a change to bodies or derived data. No other rewrite, in any
// process, comes between what change reads and the commit, so that one can
// never bring back what another erased. change may be run more than once.
func (l *Log) Rewrite(ctx context.Context, change func(*store.Batch) error) error {
	l.rewriting.Lock()
	defer l.rewriting.Unlock()
	for {
		key := Guards.Key(l.Name)
		guard, err := l.Store.Get(ctx, key)
		if err != nil {
			return err
		}
		batch := store.Batch{Essential: true} // Rewrites free room, or take little.
		if err := change(&batch); err != nil || batch.Empty() {
			return err
		}
		count, _ := binary.Uvarint(guard)
		batch.Require(key, guard)
		batch.Set(key, binary.AppendUvarint(nil, count+1))
		if err := l.Store.Commit(ctx, &batch); !errors.Is(err, store.ErrConflict) {
			return err
		}
	}
}
