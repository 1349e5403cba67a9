package ids

import (
	"bytes"
	"context"
	"slices"

	"github.com/tallystick-log/tallystick/internal/storage/records"
)

const ledgerWidth = 256

// Ledger holds a stored index against the entries that it should have. It reads
// each side once, in its own order, and keeps little more than a bit an entry.
type Ledger struct {
	size     uint64
	expected []uint64 // a bit for each entry
	balances []uint64 // for each ledgerWidth entries, the terms expected less those found
}

// NewLedger returns the ledger of a log of size entries.
func NewLedger(size uint64) *Ledger {
	return &Ledger{size, make([]uint64, size/64+1), make([]uint64, size/ledgerWidth+1)}
}

// term is never zero, and depends on both the hash and the index.
func (e Entry) term() uint64 { return (uint64(e.Hash) | 1) * (2*e.Index + 1) }

// Expect adds an entry that the index must have.
func (l *Ledger) Expect(e Entry) {
	l.expected[e.Index/64] |= 1 << (e.Index % 64)
	l.balances[e.Index/ledgerWidth] += e.term()
}

// Settle reads the index, and returns the ranges in which it lacks an expected entry or
// has another hash for one. Hashes of other entries do no harm: those of expired bodies stay.
func (l *Ledger) Settle(ctx context.Context, log *records.Log, space records.Space) (wrong [][2]uint64, err error) {
	stated, raw, err := readLayout(ctx, log, space)
	if err != nil {
		return nil, err
	}
	if !bytes.Equal(raw, stated.encode()) { // JSON is read leniently, so damage may still parse.
		return [][2]uint64{{0, l.size}}, nil
	}
	x, err := Open(ctx, log, space, l.size)
	if err != nil {
		return nil, err
	}
	found := func(e Entry) {
		if e.Index < l.size && l.expected[e.Index/64]>>(e.Index%64)&1 == 1 {
			l.balances[e.Index/ledgerWidth] -= e.term()
		}
	}
	for _, e := range x.tail {
		found(e)
	}
	before := slices.Clone(l.balances)
	err = x.withRuns(ctx, 0, x.flushed, func(runs []run) error {
		copy(l.balances, before)
		return x.eachIn(ctx, runs, found)
	})
	for i, balance := range l.balances {
		if from := uint64(i) * ledgerWidth; balance != 0 {
			wrong = append(wrong, [2]uint64{from, min(from+ledgerWidth, l.size)})
		}
	}
	return wrong, err
}
