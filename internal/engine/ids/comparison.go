package ids

import (
	"bytes"
	"context"
	"slices"

	"github.com/tallystick-log/tallystick/internal/storage/records"
)

const comparedWidth = 256

// Comparison holds a stored index against the entries that it should have. It reads
// each side once, in its own order, and keeps little more than a bit an entry.
type Comparison struct {
	size     uint64
	expected []uint64 // a bit for each entry
	balances []uint64 // for each comparedWidth entries, the terms expected less those found
}

// NewComparison returns the comparison for a log of size entries.
func NewComparison(size uint64) *Comparison {
	return &Comparison{size, make([]uint64, size/64+1), make([]uint64, size/comparedWidth+1)}
}

// term is never zero, and depends on both the hash and the index.
func (e Entry) term() uint64 { return (uint64(e.Hash) | 1) * (2*e.Index + 1) }

// Expect adds an entry that the index must have.
func (c *Comparison) Expect(e Entry) {
	c.expected[e.Index/64] |= 1 << (e.Index % 64)
	c.balances[e.Index/comparedWidth] += e.term()
}

// Settle reads the index, and returns the ranges in which it lacks an expected entry or
// has another hash for one. Hashes of other entries do no harm: those of expired bodies stay.
func (c *Comparison) Settle(ctx context.Context, log *records.Log, space records.Space) (wrong [][2]uint64, err error) {
	stated, raw, err := readLayout(ctx, log, space)
	if err != nil {
		return nil, err
	}
	if !bytes.Equal(raw, stated.encode()) { // JSON is read leniently, so damage may still parse.
		return [][2]uint64{{0, c.size}}, nil
	}
	x, err := Open(ctx, log, space, c.size)
	if err != nil {
		return nil, err
	}
	found := func(e Entry) {
		if e.Index < c.size && c.expected[e.Index/64]>>(e.Index%64)&1 == 1 {
			c.balances[e.Index/comparedWidth] -= e.term()
		}
	}
	for _, e := range x.tail {
		found(e)
	}
	before := slices.Clone(c.balances)
	err = x.withRuns(ctx, 0, x.flushed, func(runs []run) error {
		copy(c.balances, before)
		return x.eachIn(ctx, runs, found)
	})
	for i, balance := range c.balances {
		if from := uint64(i) * comparedWidth; balance != 0 {
			wrong = append(wrong, [2]uint64{from, min(from+comparedWidth, c.size)})
		}
	}
	return wrong, err
}
