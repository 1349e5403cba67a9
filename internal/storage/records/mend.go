package records

import (
	"context"
	"encoding/binary"
	"errors"
	"math"

	"github.com/tallystick-log/tallystick/internal/storage/store"
)

// Undecryptable returns the keys of the log's damaged records in the spaces that are checked by decrypting them.
func (l *Log) Undecryptable(ctx context.Context) (keys [][]byte, _ error) {
	for _, space := range Select(func(h Handling) bool { return h.Check == Decrypted }) {
		err := store.Each(ctx, l.Store, l.Range(space), func(item store.Item) error {
			if _, err := l.OpenSecret(item); err != nil {
				keys = append(keys, item.Key)
			}
			return nil
		})
		if err != nil {
			return nil, err
		}
	}
	return keys, nil
}

// DropBadBodies deletes each block that does not open, or has a body that isRight refuses. It
// returns the ranges among the first size entries that are then in no block. The log must not be in use.
func (l *Log) DropBadBodies(ctx context.Context, size uint64, isRight func(index uint64, body *Body) bool) (gaps [][2]uint64, _ error) {
	var next uint64
	keep := func(record bodyRecord) {
		if next < min(record.first, size) {
			gaps = append(gaps, [2]uint64{next, min(record.first, size)})
		}
		next = record.end
	}
	err := store.Each(ctx, l.Store, l.Range(Bodies), func(item store.Item) error {
		record, ok := parseBodyRecord(item)
		ok = ok && record.first >= next
		if ok && record.form != formArchived && l.isSound(record, isRight) || ok && record.form == formArchived && l.Archive == nil {
			keep(record)
			return nil
		}
		var batch store.Batch
		batch.Delete(item.Key)
		if ok && record.form == formArchived {
			sound, whole, err := l.soundBlocks(ctx, record, isRight)
			if whole || err != nil {
				keep(record)
				return err
			}
			for _, block := range sound { // What is left of the object comes back to the store.
				batch.Set(block.key, append(binary.AppendUvarint([]byte{formPacked}, block.end-block.first), block.payload...))
				keep(block)
			}
		}
		return l.Store.Commit(ctx, &batch)
	})
	keep(bodyRecord{first: size})
	return gaps, err
}

func (l *Log) isSound(record bodyRecord, isRight func(uint64, *Body) bool) bool {
	var bodies []Body
	by, length := binary.Uvarint(record.payload)
	switch record.form {
	case formLoose, formPacked:
		var err error
		if bodies, err = l.openRecord(record); err != nil {
			return false
		}
	case formRemoved:
		if by == 0 || length != len(record.payload) {
			return false
		}
	default:
		return false
	}
	for index := record.first; index < record.end; index++ {
		body := &Body{RemovedBy: by}
		if bodies != nil {
			body = &bodies[index-record.first]
		}
		if !isRight(index, body) {
			return false
		}
	}
	return true
}

func (l *Log) soundBlocks(ctx context.Context, record bodyRecord, isRight func(uint64, *Body) bool) (sound []bodyRecord, whole bool, _ error) {
	blocks, err := l.fetch(ctx, record, record.first, math.MaxInt)
	if _, damaged := errors.AsType[*Damage](err); damaged {
		return nil, false, nil
	}
	for _, block := range blocks {
		if block.end <= record.end && l.isSound(block, isRight) {
			sound = append(sound, block)
		}
	}
	return sound, len(sound) > 0 && len(sound) == len(blocks) && sound[len(sound)-1].end == record.end, err
}

// FillBodies stores bodies in a gap, from its entry first on.
func (l *Log) FillBodies(ctx context.Context, first uint64, bodies []Body) error {
	var batch store.Batch
	var archived *uint64
	if l.Load(ctx, archivedSlot, &archived) == nil && archived != nil && *archived > first {
		l.Edit(&batch).Put(archivedSlot, first)
	}
	l.PutBlocks(&batch, first, Pack(bodies))
	return l.Store.Commit(ctx, &batch)
}
