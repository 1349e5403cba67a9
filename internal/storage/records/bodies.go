package records

import (
	"context"
	"encoding/binary"
	"errors"
	"math"

	"github.com/tallystick-log/tallystick/internal/budget"
	"github.com/tallystick-log/tallystick/internal/storage/store"
)

// A body record is its form, its count of entries, and an encrypted block. Its
// key ends in its last index, so that one forward scan finds any entry's block
// however the blocks are cut at that instant.
const (
	formLoose = iota + 1
	formPacked
	formArchived // see cold.go
	formRemoved  // every body is gone; the payload is the control entry's index
)

// PutBlocks stores blocks whose first entry has this index.
func (l *Log) PutBlocks(batch *store.Batch, first uint64, blocks []Block) {
	for _, block := range blocks {
		first += uint64(block.Count)
		key := Bodies.Key(l.Name, first-1)
		form := byte(formPacked)
		if block.Loose {
			form = formLoose
		}
		record := binary.AppendUvarint(append(make([]byte, 0, len(block.plain)+48), form), uint64(block.Count))
		batch.Set(key, l.Box.Seal(record, block.plain, key))
	}
}

// bodyRecord is a body record with its header read.
type bodyRecord struct {
	key        []byte
	form       byte
	first, end uint64
	payload    []byte
}

func parseBodyRecord(item store.Item) (_ bodyRecord, ok bool) {
	in := Cursor{Rest: item.Value}
	form, count, end := in.Byte(), in.Uvarint(), LastNumber(item.Key)+1
	return bodyRecord{item.Key, form, end - count, end, in.Rest}, !in.Bad && count > 0 && count <= end
}

// scanBodies returns at most limit consecutive records, the first of which
// holds the entry from. It fails if that entry is in none.
func (l *Log) scanBodies(ctx context.Context, from uint64, limit int) ([]bodyRecord, error) {
	items, _, err := l.Store.Scan(ctx, l.Between(Bodies, from, math.MaxUint64), limit)
	if err != nil {
		return nil, err
	}
	found := make([]bodyRecord, 0, len(items))
	missing := &Damage{from, math.MaxUint64, "bodies are missing"}
	for _, item := range items {
		record, ok := parseBodyRecord(item)
		if !ok {
			missing.End = record.end
			break
		}
		missing.End = record.first
		if record.first > from {
			break
		}
		found, from = append(found, record), record.end
	}
	if len(found) == 0 {
		return nil, missing
	}
	return found, nil
}

// readBlocks is scanBodies for a reader: the first record that it returns can be opened.
func (r *BodyReader) readBlocks(ctx context.Context, from uint64) ([]bodyRecord, error) {
	for {
		found, err := r.log.scanBodies(ctx, from, r.ahead)
		switch {
		case err != nil || found[0].form != formArchived:
			return found, err
		case r.SkipArchived:
			return nil, &Archived{found[0].end}
		}
		// A request to the archive costs far more than the bytes that it brings.
		if found, err = r.log.fetch(ctx, found[0], from, 8*r.ahead); !errors.Is(err, errMoved) || ctx.Err() != nil {
			return found, err
		}
	}
}

func (l *Log) openRecord(record bodyRecord) ([]Body, error) {
	plain, err := l.decrypt(record)
	if err != nil {
		return nil, err
	}
	return record.decode(plain)
}

func (l *Log) decrypt(record bodyRecord) ([]byte, error) {
	plain, err := l.Box.Open(record.payload, record.key)
	if err != nil {
		return nil, &Damage{record.first, record.end, "the block of bodies does not decrypt"}
	}
	return plain, nil
}

func (r bodyRecord) decode(plain []byte) ([]Body, error) {
	bodies, err := decodeBlock(plain, r.end-r.first)
	if err != nil {
		return nil, &Damage{r.first, r.end, err.Error()}
	}
	return bodies, nil
}

// BodyReader reads bodies by index. It keeps the block that it opened last, and
// reads further ahead the longer the indexes keep rising block by block. It
// serves one goroutine. The bodies that it returns stay valid, but each keeps its whole
// block in memory. Only the newest block is charged to the context's ticket, so a caller
// that keeps bodies copies them, and charges those.
type BodyReader struct {
	// SkipArchived makes an archived body an *Archived error, not a read of the archive.
	SkipArchived bool

	log     *Log
	first   uint64
	bodies  []Body
	fetched []bodyRecord // the records that follow
	bytes   int          // of those, when they were fetched
	ahead   int
}

// NewBodyReader returns a reader of the log's bodies.
func (l *Log) NewBodyReader() *BodyReader { return &BodyReader{log: l} }

// Forget drops the blocks that were read so far.
func (r *BodyReader) Forget() { r.bodies, r.fetched = nil, nil }

// Body returns the body of an entry, which the log must have reached.
func (r *BodyReader) Body(ctx context.Context, index uint64) (*Body, error) {
	if index-r.first < uint64(len(r.bodies)) {
		return &r.bodies[index-r.first], nil
	}
	for len(r.fetched) > 0 && r.fetched[0].end <= index {
		r.fetched = r.fetched[1:]
	}
	ticket := budget.Of(ctx)
	err := ticket.Pace(ctx)
	if err != nil {
		return nil, err
	}
	if len(r.fetched) == 0 || r.fetched[0].first > index || r.fetched[0].form == formArchived {
		if index-r.first-uint64(len(r.bodies)) < blockEntries {
			r.ahead = min(2*r.ahead+1, 128)
		} else {
			r.ahead = 1
		}
		if r.fetched, err = r.readBlocks(ctx, index); err != nil {
			return nil, err
		}
		r.bytes = 0
		for i := range r.fetched {
			r.bytes += len(r.fetched[i].payload)
		}
	}
	record := r.fetched[0]
	if record.form == formRemoved {
		by, _ := binary.Uvarint(record.payload)
		return &Body{RemovedBy: max(by, 1)}, nil
	}
	plain, err := r.log.decrypt(record)
	if err != nil {
		return nil, err
	}
	// Whoever reads a body also makes copies of it: unescaped, in lower case, or as part of an answer.
	const copies = 4
	if size := r.bytes + len(plain) + copies*decodedSize(plain); !ticket.Fits(size) {
		r.Forget()                   // Need may wait, and nothing that was just read is counted yet.
		r.first = math.MaxUint64 / 2 // Far from every index, so that the next read takes no more than this one.
		if err := ticket.Need(size); err != nil {
			return nil, err
		}
		return r.Body(ctx, index)
	}
	if r.bodies, err = record.decode(plain); err != nil {
		return nil, err
	}
	r.first = record.first
	return &r.bodies[index-r.first], nil
}

var repackedSlot = ProgressSlot("repacked")

// Repack merges the small blocks that small commits left among the first size
// entries, so that the bytes on disk don't depend on how events arrived.
func (l *Log) Repack(ctx context.Context, size uint64) error {
	for more := true; more; {
		err := l.Rewrite(ctx, func(batch *store.Batch) error {
			var from uint64
			if err := l.Load(ctx, repackedSlot, &from); err != nil || from >= size {
				more = false
				return err
			}
			found, err := l.scanBodies(ctx, from, 1024)
			if err != nil {
				return err
			}
			more = found[len(found)-1].end < size
			done, err := l.repack(batch, found, size)
			more = more && done > from
			if done > from {
				l.Edit(batch).Put(repackedSlot, done)
			}
			return err
		})
		if err != nil {
			return err
		}
	}
	return nil
}

// repack merges each run of loose records, and returns the index before which
// nothing is left to merge.
func (l *Log) repack(batch *store.Batch, found []bodyRecord, size uint64) (done uint64, err error) {
	var run []bodyRecord
	for _, record := range found {
		if record.end > size {
			break
		}
		if record.form == formLoose {
			run = append(run, record)
			continue
		}
		if _, err := l.merge(batch, run); err != nil {
			return 0, err
		}
		run, done = nil, record.end
	}
	settled, err := l.merge(batch, run)
	return max(done, settled), err
}

// merge replaces consecutive records by better blocks. It returns the index
// after them, or, if the last block is still loose, where that one begins.
func (l *Log) merge(batch *store.Batch, run []bodyRecord) (settled uint64, err error) {
	if len(run) < 2 {
		return 0, nil
	}
	var bodies []Body
	for _, record := range run {
		part, err := l.openRecord(record)
		if err != nil {
			return 0, err
		}
		bodies = append(bodies, part...)
		batch.Delete(record.key)
	}
	blocks := Pack(bodies)
	l.PutBlocks(batch, run[0].first, blocks)
	settled = run[len(run)-1].end
	if last := blocks[len(blocks)-1]; last.Loose {
		settled -= uint64(last.Count)
	}
	return settled, nil
}
