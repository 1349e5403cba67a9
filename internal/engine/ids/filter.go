package ids

import (
	"math/bits"
	"runtime"
	"sync"

	"github.com/tallystick-log/tallystick/internal/budget"
)

// filter is a Bloom filter in which each hash sets up to eight bits of one cache line.
// With 16 bits a hash it errs about once in a thousand. Where memory is short it has
// fewer, and errs more often: with 4 bits, about once in six.
type filter struct {
	lines           [][8]uint64
	probes          int
	count, capacity uint64
	free            func() // gives its memory back to the budget; safe to repeat
}

const lineBytes, bestBits = 64, 16

// newFilter returns a filter for this many hashes, as large as room allows, or nil if
// that would be of no use. A nil room has no limit.
func newFilter(capacity uint64, room *budget.Room) *filter {
	bytes, free := int(capacity*bestBits/8)+lineBytes, func() {}
	if room != nil {
		granted := room.Take(bytes)
		bytes, free = granted, sync.OnceFunc(func() { room.Give(granted) })
	}
	if bytes < lineBytes || uint64(bytes)*8 < capacity {
		free()
		return nil
	}
	// The best number of probes is ln 2 for each bit that a hash has.
	probes := min(max(uint64(bytes)*8*7/10/max(capacity, 1), 1), 8)
	f := &filter{lines: make([][8]uint64, bytes/lineBytes), probes: int(probes), capacity: capacity, free: free}
	runtime.AddCleanup(f, func(free func()) { free() }, free) // Nothing tells an index that its log was unloaded.
	return f
}

// locate takes the line from the hash's top bits, as a page does, so that
// filling the filter page by page walks through memory in order.
func (f *filter) locate(hash Hash) (line *[8]uint64, word int, mixed uint64) {
	at, _ := bits.Mul64(uint64(hash), uint64(len(f.lines)))
	mixed = uint64(hash) >> (64 - hashBits) * 0x9E3779B97F4A7C15
	return &f.lines[at], int(mixed >> 61), mixed << 3
}

func (f *filter) add(hash Hash) {
	line, word, mixed := f.locate(hash)
	for i := range f.probes {
		line[(word+i)&7] |= 1 << (mixed >> 58)
		mixed <<= 6
	}
	f.count++
}

func (f *filter) mayHave(hash Hash) bool {
	line, word, mixed := f.locate(hash)
	all := uint64(1)
	for i := range f.probes {
		all &= line[(word+i)&7] >> (mixed >> 58)
		mixed <<= 6
	}
	return all == 1
}

func (f *filter) overfull() bool { return f.count > f.capacity }
