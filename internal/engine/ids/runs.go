package ids

import (
	"bytes"
	"context"
	"encoding/binary"
	"encoding/json"
	"fmt"
	"slices"

	"github.com/tallystick-log/tallystick/internal/storage/records"
	"github.com/tallystick-log/tallystick/internal/storage/store"
)

// A page is a list of 8-byte slots in no order. A slot is the hash less the top
// bits that chose its page, then the entry's offset in its run. Each level takes
// fanBits more for the page and needs as many more for the offset, so every
// level keeps all hashBits.
const (
	levels      = 6
	fanBits     = 4
	fanOut      = 1 << fanBits
	pageEntries = 1024 // on average, if every entry has an id
)

func offsetBits(level int) int { return 12 + fanBits*level }
func pageBits(level int) int   { return offsetBits(level) - (64 - hashBits) }
func span(level int) uint64    { return 1 << offsetBits(level) }

// run covers span(level) entries, from number times that many.
type run struct {
	level  int
	number uint64
}

func (r run) first() uint64         { return r.number * span(r.level) }
func (r run) page(hash Hash) uint64 { return uint64(hash) >> (64 - pageBits(r.level)) }

func (r run) appendSlot(page []byte, e Entry) []byte {
	return binary.BigEndian.AppendUint64(page, uint64(e.Hash)<<pageBits(r.level)|(e.Index-r.first()))
}

func (r run) each(page uint64, slots []byte, visit func(Entry)) {
	shift, mask := pageBits(r.level), span(r.level)-1
	for ; len(slots) >= 8; slots = slots[8:] {
		slot := binary.BigEndian.Uint64(slots)
		visit(Entry{Hash(page<<(64-shift) | slot&^mask>>shift), r.first() + slot&mask})
	}
}

func (x *Index) pageKey(r run, page uint64) []byte {
	return x.space.Key(x.log.Name, uint64(r.level), r.number, page)
}

func (x *Index) putRuns(batch *store.Batch, entries []Entry) {
	for len(entries) > 0 {
		r := run{0, entries[0].Index / span(0)}
		pages := make([][]byte, 1<<pageBits(0))
		for ; len(entries) > 0 && entries[0].Index/span(0) == r.number; entries = entries[1:] {
			page := r.page(entries[0].Hash)
			pages[page] = r.appendSlot(slices.Grow(pages[page], max(0, 9*pageEntries-len(pages[page]))), entries[0])
		}
		x.putPages(batch, r, 0, pages)
	}
}

func (x *Index) putPages(batch *store.Batch, r run, first uint64, pages [][]byte) {
	for i, slots := range pages {
		if len(slots) > 0 {
			batch.Set(x.pageKey(r, first+uint64(i)), slots)
		}
	}
}

// layout says which runs exist. It changes in the commit that ends a merge.
type layout struct {
	Scheme string         `json:"scheme"` // what the ids were taken from; "" while being rebuilt
	Merged [levels]uint64 `json:"merged"` // how many runs each level from 1 has had
}

func readLayout(ctx context.Context, log *records.Log, space records.Space) (found layout, raw []byte, err error) {
	if raw, err = log.Store.Get(ctx, space.Key(log.Name, layoutKey)); raw != nil {
		if err := json.Unmarshal(raw, &found); err != nil {
			return found, nil, fmt.Errorf("the id index is damaged; rebuild it with tally check --rebuild: %w", err)
		}
	}
	return found, raw, err
}

func (l layout) encode() []byte {
	raw, _ := json.Marshal(l) // A string and numbers always encode.
	return raw
}

func (x *Index) putLayout(batch *store.Batch, l layout) {
	batch.Set(x.space.Key(x.log.Name, layoutKey), l.encode())
}

// Scheme returns what SetScheme stored, or "" if the index was never finished.
func Scheme(ctx context.Context, log *records.Log, space records.Space) (string, error) {
	found, _, err := readLayout(ctx, log, space)
	return found.Scheme, err
}

// SetScheme marks the index as complete, for ids taken in the named way.
func (x *Index) SetScheme(ctx context.Context, scheme string) error {
	return x.log.Rewrite(ctx, func(batch *store.Batch) error {
		found, _, err := readLayout(ctx, x.log, x.space)
		found.Scheme = scheme
		x.putLayout(batch, found)
		return err
	})
}

// withRuns gives read the runs that overlap [from, to). If a merge ends
// meanwhile, some of them may have vanished, and it calls read again.
func (x *Index) withRuns(ctx context.Context, from, to uint64, read func([]run) error) error {
	found, before, err := readLayout(ctx, x.log, x.space)
	for err == nil {
		var runs []run
		var covered uint64
		found.Merged[0] = (to + span(0) - 1) / span(0)
		for level := levels - 1; level >= 0; level-- {
			for r := (run{level, max(covered, from) / span(level)}); r.number < found.Merged[level] && r.first() < to; r.number++ {
				runs = append(runs, r)
			}
			covered = max(covered, found.Merged[level]*span(level))
		}
		if err := read(runs); err != nil {
			return err
		}
		var after []byte
		if found, after, err = readLayout(ctx, x.log, x.space); bytes.Equal(before, after) {
			break
		}
		before = after
	}
	return err
}

// search adds the run's matches for the hashes at these positions. It reads each page once.
func (x *Index) search(ctx context.Context, r run, hashes []Hash, positions []int, from uint64, matches []Match) ([]Match, error) {
	slices.SortFunc(positions, func(a, b int) int { return int(hashes[a]>>1) - int(hashes[b]>>1) })
	var slots []byte
	for i, position := range positions {
		hash := hashes[position]
		if i > 0 && hash == hashes[positions[i-1]] {
			continue
		}
		if i == 0 || r.page(hash) != r.page(hashes[positions[i-1]]) {
			var err error
			if slots, err = x.log.Store.Get(ctx, x.pageKey(r, r.page(hash))); err != nil {
				return nil, err
			}
			x.pageReads.Add(1)
		}
		wanted, size := uint64(hash)<<pageBits(r.level), span(r.level)
		for rest := slots; len(rest) >= 8; rest = rest[8:] {
			if offset := binary.BigEndian.Uint64(rest) ^ wanted; offset < size && r.first()+offset >= from {
				matches = append(matches, Match{position, r.first() + offset})
			}
		}
	}
	return matches, nil
}

// fill adds to a filter the hashes of the runs that overlap [from, to).
func (x *Index) fill(ctx context.Context, f *filter, from, to uint64) error {
	if from >= to {
		return nil
	}
	count := f.count
	return x.withRuns(ctx, from, to, func(runs []run) error {
		f.count = count
		return x.eachIn(ctx, runs, func(e Entry) { f.add(e.Hash) })
	})
}

func (x *Index) eachIn(ctx context.Context, runs []run, visit func(Entry)) error {
	for _, r := range runs {
		err := store.Each(ctx, x.log.Store, x.log.Range(x.space, uint64(r.level), r.number), func(item store.Item) error {
			r.each(records.LastNumber(item.Key), item.Value, visit)
			return nil
		})
		if err != nil {
			return err
		}
	}
	return nil
}

// Merge merges every full set of runs, in constant memory. After a crash it
// starts the unfinished run again.
func (x *Index) Merge(ctx context.Context) error {
	x.mu.RLock()
	flushed := x.flushed
	x.mu.RUnlock()
	for level := 1; level < levels && span(level) <= flushed; {
		found, before, err := readLayout(ctx, x.log, x.space)
		if err != nil {
			return err
		}
		found.Merged[0] = flushed / span(0)
		if target := (run{level, found.Merged[level]}); (target.number+1)*fanOut > found.Merged[level-1] {
			level++
		} else if err := x.mergeInto(ctx, target, before); err != nil {
			return err
		}
	}
	return nil
}

// mergeInto writes a run from the runs below it, unless the layout has changed.
func (x *Index) mergeInto(ctx context.Context, target run, layoutBefore []byte) error {
	const step = 16 // source pages for each commit: about 2 MiB
	below := target.level - 1
	for first, pages := uint64(0), uint64(1)<<pageBits(below); first < pages; first += step {
		err := x.log.Rewrite(ctx, func(batch *store.Batch) error {
			found, raw, err := readLayout(ctx, x.log, x.space)
			if err != nil || !bytes.Equal(raw, layoutBefore) {
				return err
			}
			for page := first; page < min(first+step, pages); page++ {
				if err := x.splitPage(ctx, batch, target, page); err != nil {
					return err
				}
			}
			if first+step >= pages {
				found.Merged[target.level]++
				x.putLayout(batch, found)
				from, to := run{below, target.number * fanOut}, run{below, (target.number + 1) * fanOut}
				batch.Clear(store.Range{From: x.pageKey(from, 0), To: x.pageKey(to, 0)})
			}
			return nil
		})
		if err != nil {
			return err
		}
	}
	return nil
}

// splitPage spreads one page of each source run over fanOut pages of the target.
func (x *Index) splitPage(ctx context.Context, batch *store.Batch, target run, page uint64) error {
	pages := make([][]byte, fanOut)
	for i := range uint64(fanOut) {
		source := run{target.level - 1, target.number*fanOut + i}
		slots, err := x.log.Store.Get(ctx, x.pageKey(source, page))
		if err != nil {
			return err
		}
		source.each(page, slots, func(e Entry) {
			at := target.page(e.Hash) % fanOut
			pages[at] = target.appendSlot(pages[at], e)
		})
	}
	x.putPages(batch, target, page*fanOut, pages)
	return nil
}
