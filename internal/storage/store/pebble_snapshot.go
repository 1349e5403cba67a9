package store

import (
	"bytes"
	"context"
	"errors"

	"github.com/cockroachdb/pebble/v2"
)

// Snapshot is a Pebble store as it was at one instant, all of which is durable. It
// serves one goroutine, and keeps replaced files on the disk until it is closed.
type Snapshot struct {
	store  *Pebble
	cursor *pebble.Iterator
}

// Snapshot returns the store as it is now.
func (p *Pebble) Snapshot(ctx context.Context) (*Snapshot, error) {
	if err := p.enter(ctx); err != nil {
		return nil, err
	}
	cursor, err := p.db.NewIter(nil)
	if err != nil {
		p.users.Done()
		return nil, err
	}
	s := &Snapshot{p, cursor}
	if err := p.Sync(ctx); err != nil {
		s.Close()
		return nil, err
	}
	return s, nil
}

// Each visits a range in order. An item is valid only during visit, which must not use the snapshot.
func (s *Snapshot) Each(ctx context.Context, keys Range, visit func(Item) error) (err error) {
	s.cursor.SetBounds(keys.From, keys.To)
	for valid := s.cursor.First(); valid && err == nil; valid = s.cursor.Next() {
		if err = ctx.Err(); err == nil {
			err = visit(Item{s.cursor.Key(), s.cursor.Value()})
		}
	}
	return errors.Join(err, readError(s.cursor.Error()))
}

// LastKey returns the last key in a range, or nil if it has none.
func (s *Snapshot) LastKey(keys Range) ([]byte, error) {
	s.cursor.SetBounds(keys.From, keys.To)
	if !s.cursor.Last() {
		return nil, readError(s.cursor.Error())
	}
	return bytes.Clone(s.cursor.Key()), nil
}

// Close must be called once.
func (s *Snapshot) Close() {
	_ = s.cursor.Close() // Each read has returned its own error.
	s.store.users.Done()
}

// Dump implements Store.
func (p *Pebble) Dump(ctx context.Context, visit func(Item) error) error {
	snapshot, err := p.Snapshot(ctx)
	if err != nil {
		return err
	}
	defer snapshot.Close()
	return snapshot.Each(ctx, Range{}, visit)
}
