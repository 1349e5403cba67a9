// Package ids finds entries by the keyed hash of an id, at 8 bytes of disk an
// entry and no store key of its own.
//
// The newest hashes form the tail, which is in memory. Each 4,096 entries make
// a run at level 0, and 16 runs merge into one of the next level. A run is cut
// into pages by a hash's top bits, so a lookup reads one page of each run. A log
// that is busy enough to repay it also gets a Bloom filter over everything,
// which answers for a new id without a read.
//
// A match is a candidate: the caller confirms it against the entry's body.
package ids

import (
	"context"
	"crypto/sha256"
	"encoding/binary"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/tallystick-log/tallystick/internal/budget"
	"github.com/tallystick-log/tallystick/internal/storage/records"
	"github.com/tallystick-log/tallystick/internal/storage/store"
)

// Hash is the keyed hash of an id. Its low bits are zero; it is never zero.
type Hash uint64

const hashBits = 54

// Hasher computes one log's hashes. Without the log's key they reveal nothing.
type Hasher [16]byte

// NewHasher returns the log's hasher.
func NewHasher(log *records.Log) Hasher {
	secret := log.Secret("id hashes")
	return Hasher(secret[:])
}

// Sum returns the hash of an id.
func (h *Hasher) Sum(id []byte) Hash {
	sum := sha256.Sum256(append(append(make([]byte, 0, 128), h[:]...), id...))
	return max(Hash(binary.BigEndian.Uint64(sum[:]))>>(64-hashBits), 1) << (64 - hashBits)
}

// Entry says that the entry at Index has an id with this Hash.
type Entry struct {
	Hash  Hash
	Index uint64
}

// Index is one log's hashes in one space of the store. Find may be called from
// any goroutine; Stage only from the one that writes the log.
type Index struct {
	// Room limits the filter. It is optional, and must be set before Find is called.
	Room *budget.Room

	log   *records.Log
	space records.Space

	// mu guards the fields from flushed to filter. Its holder may assume that each hash
	// is either in the runs, before flushed, or in the tail.
	mu       sync.RWMutex
	flushed  uint64            // entries before this are in runs
	tail     []Entry           // in order of index
	newest   map[Hash]uint64   // the tail's last index for each hash
	earlier  map[uint64]uint64 // for an index of the tail, the one before it with the same hash
	tailKeys [][]byte
	filter   *filter

	pageReads atomic.Int64 // since the filter was last built
	building  atomic.Bool
}

// The first number of a key is a level, or one of these.
const (
	tailRecords = 100 // then the first index: pairs of hash and index
	layoutKey   = 101
)

// Open reads the tail of a log of size entries.
func Open(ctx context.Context, log *records.Log, space records.Space, size uint64) (*Index, error) {
	x := &Index{log: log, space: space, flushed: size / span(0) * span(0), newest: map[Hash]uint64{}, earlier: map[uint64]uint64{}}
	err := store.Each(ctx, log.Store, log.Range(space, tailRecords), func(item store.Item) error {
		x.tailKeys = append(x.tailKeys, item.Key)
		for pair := range slices.Chunk(item.Value[:len(item.Value)/16*16], 16) {
			entry := Entry{Hash(binary.BigEndian.Uint64(pair)), binary.BigEndian.Uint64(pair[8:])}
			x.addToTail(entry)
			x.flushed = min(x.flushed, entry.Index/span(0)*span(0))
		}
		return nil
	})
	return x, err
}

func (x *Index) addToTail(entry Entry) {
	if before, shared := x.newest[entry.Hash]; shared {
		x.earlier[entry.Index] = before
	}
	x.tail, x.newest[entry.Hash] = append(x.tail, entry), entry.Index
}

// Stage adds to batch the entries of a commit that brings the log to size. The
// caller calls publish once the batch is durable.
func (x *Index) Stage(batch *store.Batch, entries []Entry, size uint64) (publish func()) {
	flushed, loose := size/span(0)*span(0), entries
	flushing := flushed > x.flushed
	if flushing {
		all := slices.Concat(x.tail, entries)
		cut, _ := slices.BinarySearchFunc(all, flushed, func(e Entry, index uint64) int { return int(int64(e.Index - index)) })
		x.putRuns(batch, all[:cut])
		for _, key := range x.tailKeys {
			batch.Delete(key)
		}
		loose = all[cut:]
	}
	var key []byte
	if len(loose) > 0 {
		record := make([]byte, 0, 16*len(loose))
		for _, entry := range loose {
			record = binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint64(record, uint64(entry.Hash)), entry.Index)
		}
		key = x.space.Key(x.log.Name, tailRecords, loose[0].Index)
		batch.Set(key, record)
	}
	return func() {
		x.mu.Lock()
		defer x.mu.Unlock()
		if flushing {
			x.flushed, x.tail, x.tailKeys = flushed, x.tail[:0], nil
			clear(x.newest)
			clear(x.earlier)
		}
		if key != nil {
			x.tailKeys = append(x.tailKeys, key)
		}
		for _, entry := range loose {
			x.addToTail(entry)
		}
		for i := 0; x.filter != nil && i < len(entries); i++ {
			x.filter.add(entries[i].Hash)
		}
	}
}

// Match is a candidate for the hash at a position of Find's list.
type Match struct {
	Position int
	Index    uint64
}

// matchBytes is the memory of a match, with what callers make of it.
const matchBytes = 48

// Find returns the entries from index from on that have one of the hashes, in
// no order. It passes over hashes that are zero. A hash that is in the list several
// times is matched at one of its positions, so no entry is returned twice.
func (x *Index) Find(ctx context.Context, hashes []Hash, from uint64) ([]Match, error) {
	var matches []Match
	matched := map[uint64]bool{}
	var unsure []int // positions that a run may hold
	x.mu.RLock()
	flushed, outgrown := x.flushed, x.filter == nil || x.filter.overfull()
	for position, hash := range hashes {
		if hash == 0 || x.filter != nil && !x.filter.mayHave(hash) {
			continue
		}
		for index, ok := x.newest[hash]; ok && index >= from && !matched[index]; index, ok = x.earlier[index] {
			matches, matched[index] = append(matches, Match{position, index}), true
		}
		if from < flushed {
			unsure = append(unsure, position)
		}
	}
	x.mu.RUnlock()
	if len(unsure) == 0 {
		return matches, nil
	}
	// Build the filter once going without it has cost about as much.
	worthBuilding := outgrown && from == 0 && x.pageReads.Load()+int64(len(unsure)) > int64(64+flushed/pageEntries)
	if worthBuilding && x.building.CompareAndSwap(false, true) {
		built, err := x.buildFilter(ctx)
		x.pageReads.Store(0)
		x.building.Store(false)
		if err != nil {
			return nil, err
		}
		if built {
			return x.Find(ctx, hashes, from)
		}
	}
	inTail := len(matches)
	err := x.withRuns(ctx, from, flushed, func(runs []run) (err error) {
		matches = matches[:inTail]
		for _, r := range runs {
			if matches, err = x.search(ctx, r, hashes, unsure, from, matches); err != nil {
				return err
			}
			if err := budget.Of(ctx).Need(matchBytes * len(matches)); err != nil { // Any number of entries can share an id.
				return err
			}
		}
		return nil
	})
	return matches, err
}

// buildFilter reads the runs without holding up the writer, and then catches up.
// It returns false if there is no room for a filter.
func (x *Index) buildFilter(ctx context.Context) (bool, error) {
	x.mu.RLock()
	covered, old := x.flushed, x.filter
	x.mu.RUnlock()
	if old != nil {
		old.free() // It serves on until the new one is ready, but must not take that one's room.
	}
	built := newFilter(2*covered, x.Room)
	if built == nil {
		x.mu.Lock()
		defer x.mu.Unlock()
		x.filter = nil
		return false, nil
	}
	if err := x.fill(ctx, built, 0, covered); err != nil {
		return false, err
	}
	x.mu.Lock()
	defer x.mu.Unlock()
	if err := x.fill(ctx, built, covered, x.flushed); err != nil {
		return false, err
	}
	for _, entry := range x.tail {
		built.add(entry.Hash)
	}
	x.filter = built
	return true, nil
}
