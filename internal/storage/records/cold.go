package records

import (
	"bytes"
	"context"
	"crypto/rand"
	"encoding/binary"
	"errors"
	"fmt"
	"path"
	"slices"
	"strconv"
	"strings"

	"github.com/tallystick-log/tallystick/internal/budget"
	"github.com/tallystick-log/tallystick/internal/problem"
	"github.com/tallystick-log/tallystick/internal/storage/objects"
	"github.com/tallystick-log/tallystick/internal/storage/store"
)

// An archived record stands for many blocks, which lie end to end in one object,
// encrypted just as they were in the store. Its payload is the object's name, and
// then each block's count of entries and length.
const (
	objectBytes = 2 << 20
	// While this object is there, one that is not has been lost, not misplaced.
	markerName = "ARCHIVE"
)

// archivedSlot has the index before which no block is left to archive.
var archivedSlot = ProgressSlot("archived")

// Archived is what a reader that skips archived bodies gets for them.
type Archived struct{ End uint64 }

func (a *Archived) Error() string { return "the body is archived" }

func (l *Log) objectName(base string) string { return l.Name + "/bodies/" + base }

// ArchiveDown is the problem for an archive that does not answer.
func ArchiveDown(cause error) error {
	return problem.New(problem.Unavailable, "archive_unavailable",
		"this needs the archive, which cannot be reached: try again later").Because(cause)
}

var errNoArchive = errors.New("none is named: give its place with --archive")

// errMoved means that a record changed while it was being read.
var errMoved = errors.New("the bodies have moved")

// fetch returns at most limit blocks of an archived record, from the one that holds from.
func (l *Log) fetch(ctx context.Context, record bodyRecord, from uint64, limit int) ([]bodyRecord, error) {
	if l.Archive == nil {
		return nil, ArchiveDown(errNoArchive)
	}
	in := Cursor{Rest: record.payload}
	name := l.objectName(string(in.Sized()))
	var blocks []bodyRecord
	var lengths []uint64
	var offset, total uint64
	for first := record.first; first < record.end && len(blocks) < limit && !in.Bad; {
		end, length := first+in.Uvarint(), in.Uvarint()
		if end <= from {
			offset += length
		} else {
			blocks = append(blocks, bodyRecord{Bodies.Key(l.Name, end-1), formPacked, first, end, nil})
			lengths = append(lengths, length)
			total += length
		}
		first = end
	}
	if in.Bad || len(blocks) == 0 {
		return nil, &Damage{record.first, record.end, "the record of archived bodies is malformed"}
	}
	if err := budget.Of(ctx).Need(2 * int(total)); err != nil {
		return nil, err
	}
	budget.Of(ctx).Pause()
	data, err := objects.Read(ctx, l.Archive, name, int64(offset), int64(total))
	if errors.Is(err, objects.ErrNotFound) {
		return nil, l.explainMissing(ctx, record, name)
	}
	if err != nil {
		return nil, ArchiveDown(err)
	}
	object := Cursor{Rest: data}
	for i := range blocks {
		blocks[i].payload = object.Bytes(lengths[i]) // One that is cut short fails to decrypt.
	}
	return blocks, nil
}

func (l *Log) explainMissing(ctx context.Context, record bodyRecord, name string) error {
	stored, err := l.Store.Get(ctx, record.key)
	if err != nil || !bytes.HasSuffix(stored, record.payload) {
		return errors.Join(err, errMoved)
	}
	if _, err := objects.Read(ctx, l.Archive, l.objectName(markerName), 0, -1); err != nil {
		return ArchiveDown(fmt.Errorf("it is not the archive that this log was written to: %w", err))
	}
	return &Damage{record.first, record.end, "the archive has lost the object " + name}
}

// MoveToArchive moves the bodies of the first size entries to the archive, and those
// in some later ranges, which rise. Each object is read back and compared before its
// blocks leave the store. It returns the keys whose old values are still in the store's files.
func (l *Log) MoveToArchive(ctx context.Context, size uint64, later ...[2]uint64) (stale []store.Range, err error) {
	m := &mover{Log: l}
	for more := true; more && err == nil; {
		err = l.Rewrite(ctx, func(batch *store.Batch) error {
			var from uint64
			err := l.Load(ctx, archivedSlot, &from)
			if more = from < size; !more || err != nil {
				return err
			}
			reached, err := m.step(ctx, batch, from, size)
			l.Edit(batch).Put(archivedSlot, reached)
			return err
		})
	}
	for _, span := range later {
		for from, reached := span[0], uint64(0); from < span[1] && err == nil; from = reached {
			err = l.Rewrite(ctx, func(batch *store.Batch) error {
				var archived *uint64
				err := l.Load(ctx, archivedSlot, &archived)
				if err == nil {
					reached, err = m.step(ctx, batch, from, span[1])
				}
				if archived == nil { // It also says that the log needs its archive.
					l.Edit(batch).Put(archivedSlot, 0)
				}
				return err
			})
		}
	}
	for _, span := range m.moved {
		stale = append(stale, l.Between(Bodies, span[0], span[1]))
	}
	return stale, err
}

// mover moves bodies in rising order.
type mover struct {
	*Log
	moved [][2]uint64 // ranges that hold all that was moved; near ones are joined
}

// step does the next thing towards archiving the entries [from, to), and returns where to go on.
func (m *mover) step(ctx context.Context, batch *store.Batch, from, to uint64) (reached uint64, err error) {
	const mostBlocks, near = 4096, 1 << 16
	found, err := m.scanBodies(ctx, from, int(min(to-from, mostBlocks)))
	if err != nil {
		return from, err
	}
	inStore := slices.IndexFunc(found, func(record bodyRecord) bool { return record.form <= formPacked })
	switch first := found[0]; {
	case inStore < 0: // They are archived or removed already.
		return found[len(found)-1].end, nil
	case inStore > 0:
		return found[inStore].first, nil
	case first.first < from:
		return from, m.split(batch, first, from)
	case first.end > to:
		return from, m.split(batch, first, to)
	}
	count, total := 0, 0
	for ; count < len(found) && found[count].form <= formPacked && found[count].end <= to && total < objectBytes; count++ {
		total += len(found[count].payload)
	}
	reached = found[count-1].end
	if last := len(m.moved) - 1; last >= 0 && from < m.moved[last][1]+near {
		m.moved[last] = [2]uint64{min(from, m.moved[last][0]), max(reached, m.moved[last][1])}
	} else {
		m.moved = append(m.moved, [2]uint64{from, reached})
	}
	return reached, m.archive(ctx, batch, found[:count])
}

// split cuts a block in two before an index.
func (l *Log) split(batch *store.Batch, record bodyRecord, index uint64) error {
	bodies, err := l.openRecord(record)
	if err == nil {
		before := Pack(bodies[:index-record.first])
		for i := range before {
			before[i].Loose = false // It must not be merged again.
		}
		l.PutBlocks(batch, record.first, append(before, Pack(bodies[index-record.first:])...))
	}
	return err
}

func (l *Log) archive(ctx context.Context, batch *store.Batch, blocks []bodyRecord) error {
	first, end := blocks[0].first, blocks[len(blocks)-1].end
	base := fmt.Sprintf("%020d-%s", end-1, strings.ToLower(rand.Text()[:12]))
	pointer := AppendSized(binary.AppendUvarint([]byte{formArchived}, end-first), []byte(base))
	var object []byte
	for _, block := range blocks {
		if _, err := l.openRecord(block); err != nil {
			return err
		}
		object = append(object, block.payload...)
		pointer = binary.AppendUvarint(binary.AppendUvarint(pointer, block.end-block.first), uint64(len(block.payload)))
		batch.Delete(block.key)
	}
	if !l.marked {
		marker := "The objects beside this one are the encrypted bodies of a Tallystick log. Only its server can read them.\n"
		if err := l.upload(ctx, markerName, []byte(marker)); err != nil {
			return err
		}
		l.marked = true
	}
	batch.Set(Bodies.Key(l.Name, end-1), pointer)
	return l.upload(ctx, base, object)
}

func (l *Log) upload(ctx context.Context, base string, data []byte) error {
	name := l.objectName(base)
	if err := l.Archive.Put(ctx, name, bytes.NewReader(data), int64(len(data)), objects.PutOptions{}); err != nil {
		return ArchiveDown(err)
	}
	back, err := objects.Read(ctx, l.Archive, name, 0, -1)
	if err == nil && !bytes.Equal(back, data) {
		err = fmt.Errorf("%s came back with other bytes", name)
	}
	if err != nil {
		return ArchiveDown(err)
	}
	return nil
}

// SweepArchive deletes the objects that no record points to: those that a removal
// has replaced, and those that a crash left behind.
func (l *Log) SweepArchive(ctx context.Context) error {
	var archived *uint64
	if err := l.Load(ctx, archivedSlot, &archived); err != nil || archived == nil && l.Archive == nil {
		return err
	}
	if l.Archive == nil {
		return ArchiveDown(errNoArchive)
	}
	var names []string
	if err := l.Archive.List(ctx, l.Name+"/bodies", func(name string) error {
		names = append(names, name)
		return nil
	}); err != nil {
		return ArchiveDown(err)
	}
	if len(names) == 0 {
		return nil
	}
	// After this rewrite, no move that had put a listed object can still commit.
	if err := l.Rewrite(ctx, func(batch *store.Batch) error {
		l.Edit(batch).Delete(ProgressSlot("sweep")) // Any change will do.
		return nil
	}); err != nil {
		return err
	}
	for _, name := range names {
		number, _, _ := strings.Cut(path.Base(name), "-")
		last, err := strconv.ParseUint(number, 10, 64)
		if err != nil {
			continue
		}
		record, err := l.Store.Get(ctx, Bodies.Key(l.Name, last))
		if err != nil {
			return err
		}
		if len(record) == 0 || record[0] != formArchived || !bytes.Contains(record, []byte(path.Base(name))) {
			if err := l.Archive.Delete(ctx, name); err != nil {
				return ArchiveDown(err)
			}
		}
	}
	return nil
}
