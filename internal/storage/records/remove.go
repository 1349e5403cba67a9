package records

import (
	"context"
	"encoding/binary"
	"math"
	"sort"

	"github.com/tallystick-log/tallystick/internal/storage/store"
)

// Remove replaces the bodies in the ranges, which are half-open and rising, by the
// mark that the control entry by accounts for them. It is safe to repeat. What is
// left of an archived object comes back to the store, to be archived anew.
func (l *Log) Remove(ctx context.Context, ranges [][2]uint64, by uint64) error {
	for from := uint64(0); ; {
		if ranges = endingAfter(ranges, from); len(ranges) == 0 {
			return nil
		}
		from = max(from, ranges[0][0])
		var reached uint64
		err := l.Rewrite(ctx, func(batch *store.Batch) error {
			found, err := l.scanBodies(ctx, from, blocksToRead(ranges, from))
			r := remover{log: l, batch: batch, by: by}
			for i := 0; i < len(found) && err == nil && r.fetched < 4; i++ {
				err, reached = r.take(ctx, found[i], endingAfter(ranges, found[i].first)), found[i].end
			}
			r.flush()
			return err
		})
		if err != nil {
			return err
		}
		from = reached
	}
}

// blocksToRead returns about how many blocks hold the first range from an index on, and
// the ranges close behind it. An expiry by rule has many, and a commit for each would be slow.
func blocksToRead(ranges [][2]uint64, from uint64) int {
	end := ranges[0][1]
	for _, span := range ranges[1:] {
		if span[0] > end+4*blockEntries || span[1] > from+256*blockEntries {
			break
		}
		end = span[1]
	}
	return int(min((end-from)/blockEntries+2, 4096))
}

// BlocksAround returns the keys of every block that has ever held one of the entries
// [from, to): a body was once in any block that ended before the next repack.
func BlocksAround(log string, from, to uint64) store.Range {
	const reach = 1 << 16
	return store.Range{From: Bodies.Key(log, from), To: Bodies.Key(log, to+reach)}
}

func endingAfter(ranges [][2]uint64, index uint64) [][2]uint64 {
	return ranges[sort.Search(len(ranges), func(i int) bool { return ranges[i][1] > index }):]
}

// remover rewrites consecutive records. It joins those that go wholly into one mark.
type remover struct {
	log        *Log
	batch      *store.Batch
	by         uint64
	first, end uint64 // of the mark that is not yet written
	fetched    int    // archived objects
}

func (r *remover) take(ctx context.Context, record bodyRecord, ranges [][2]uint64) (err error) {
	switch {
	case len(ranges) == 0 || ranges[0][0] >= record.end || record.form == formRemoved:
		return nil
	case ranges[0][0] <= record.first && ranges[0][1] >= record.end:
		r.batch.Delete(record.key)
		if r.end != record.first {
			r.flush()
			r.first = record.first
		}
		r.end = record.end
		return nil
	case record.form == formArchived:
		return r.takeArchived(ctx, record, ranges)
	}
	bodies, err := r.log.openRecord(record)
	for _, span := range ranges {
		if span[0] >= record.end || err != nil {
			break
		}
		for index := max(span[0], record.first); index < min(span[1], record.end); index++ {
			bodies[index-record.first] = Body{RemovedBy: r.by}
		}
	}
	r.log.PutBlocks(r.batch, record.first, Pack(bodies))
	return err
}

func (r *remover) takeArchived(ctx context.Context, record bodyRecord, ranges [][2]uint64) error {
	blocks, err := r.log.fetch(ctx, record, record.first, math.MaxInt)
	for i := 0; i < len(blocks) && err == nil; i++ {
		block := blocks[i]
		r.batch.Set(block.key, append(binary.AppendUvarint([]byte{formPacked}, block.end-block.first), block.payload...))
		err = r.take(ctx, block, endingAfter(ranges, block.first))
	}
	var archived uint64
	r.fetched++
	if err == nil && r.fetched == 1 {
		err = r.log.Load(ctx, archivedSlot, &archived)
		r.log.Edit(r.batch).Put(archivedSlot, min(archived, record.first))
	}
	return err
}

func (r *remover) flush() {
	if r.first < r.end {
		r.batch.Set(Bodies.Key(r.log.Name, r.end-1), binary.AppendUvarint(binary.AppendUvarint([]byte{formRemoved}, r.end-r.first), r.by))
	}
	r.first = r.end
}
