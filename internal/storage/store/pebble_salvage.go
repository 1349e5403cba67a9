package store

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"slices"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/sstable"
)

// DamagedTables reads every block of every table of a store that nothing is writing, and describes the damaged files.
func (p *Pebble) DamagedTables(ctx context.Context) (damaged []string, _ error) {
	levels, err := p.db.SSTables()
	if err != nil {
		return nil, err
	}
	for _, table := range slices.Concat(levels...) {
		path := p.fs.PathJoin(p.fs.dir, fmt.Sprintf("%s.sst", table.BackingSSTNum))
		err := p.checkTable(ctx, path)
		if ctx.Err() != nil {
			return nil, ctx.Err()
		}
		if err != nil && (p.fs.readOnly || !errors.Is(err, fs.ErrNotExist)) { // A compaction may have replaced it.
			damaged = append(damaged, fmt.Sprintf("the file %s is damaged: %v", path, err))
		}
	}
	return damaged, nil
}

func (p *Pebble) checkTable(ctx context.Context, path string) error {
	file, err := p.fs.Open(path)
	if err != nil {
		return err
	}
	readable, err := sstable.NewSimpleReadable(file)
	if err != nil {
		return errors.Join(err, file.Close())
	}
	reader, err := sstable.NewReader(ctx, readable, p.tables)
	if err != nil {
		return errors.Join(err, readable.Close())
	}
	return errors.Join(reader.ValidateBlockChecksums(), reader.Close())
}

// Salvage visits, in no order, every item that can still be read. It returns the ranges that cannot.
func (p *Pebble) Salvage(ctx context.Context, visit func(Item) error) (holes []Range, _ error) {
	levels, err := p.db.SSTables()
	if err != nil {
		return nil, err
	}
	// An iterator opens each level's next table at once, however far off. So none may span a table's end.
	bounds := [][]byte{Everything.From, Everything.To}
	for _, table := range slices.Concat(levels...) {
		bounds = append(bounds, table.Smallest.UserKey, after(table.Largest.UserKey))
	}
	slices.SortFunc(bounds, bytes.Compare)
	bounds = slices.CompactFunc(bounds, bytes.Equal)
	s := &salvage{ctx: ctx, db: p.db, visit: visit}
	for i := 1; i < len(bounds) && s.err == nil; i++ {
		s.take(Range{bounds[i-1], bounds[i]})
	}
	return s.holes, s.err
}

func after(key []byte) []byte { return append(bytes.Clone(key), 0) }

type salvage struct {
	ctx   context.Context
	db    *pebble.DB
	visit func(Item) error
	holes []Range
	err   error
}

// take reads forwards to a damaged block, leaps over it, and reads backwards to its other side.
func (s *salvage) take(keys Range) {
	for s.err == nil && bytes.Compare(keys.From, keys.To) < 0 {
		last, whole := s.walk(keys, (*pebble.Iterator).First, (*pebble.Iterator).Next)
		if whole {
			return
		}
		if last != nil {
			keys.From = after(last)
		}
		hole := Range{keys.From, s.beyond(keys)}
		keys.From = hole.To
		first, whole := s.walk(hole, (*pebble.Iterator).Last, (*pebble.Iterator).Prev)
		if first != nil {
			hole.To = first
		}
		if !whole {
			s.holes = append(s.holes, hole)
		}
	}
}

// walk returns the last key that it visited, and whether it came to the end.
func (s *salvage) walk(keys Range, begin, step func(*pebble.Iterator) bool) (last []byte, whole bool) {
	cursor, err := s.db.NewIter(&pebble.IterOptions{LowerBound: keys.From, UpperBound: keys.To})
	if err != nil {
		s.err = err
		return nil, false
	}
	for valid := begin(cursor); valid && s.err == nil; valid = step(cursor) {
		last = append(last[:0], cursor.Key()...)
		s.err = cmp.Or(s.ctx.Err(), s.visit(Item{cursor.Key(), cursor.Value()}))
	}
	return last, cursor.Close() == nil
}

// beyond returns a key soon after the start of a range from which it can be read, or else its end.
func (s *salvage) beyond(keys Range) []byte {
	for length := len(keys.From); length > 0; length-- {
		for leap := 1; int(keys.From[length-1])+leap <= 0xFF; leap *= 2 {
			key := bytes.Clone(keys.From[:length])
			key[length-1] += byte(leap)
			if bytes.Compare(key, keys.To) >= 0 {
				return keys.To
			}
			seek := func(cursor *pebble.Iterator) bool {
				cursor.First()
				return false
			}
			if _, readable := s.walk(Range{key, keys.To}, seek, nil); readable {
				return key
			}
		}
	}
	return keys.To
}
