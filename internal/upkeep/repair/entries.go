package repair

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/tallystick-log/tallystick/internal/storage/records"
	"github.com/tallystick-log/tallystick/internal/storage/store"
	"github.com/tallystick-log/tallystick/tree"
	"github.com/tallystick-log/tallystick/verify"
)

// mendLeaves replaces each tile that cannot be read, or does not link to the next. It goes
// backwards, so that each tile is judged by one that has been settled.
func (l *logRepair) mendLeaves(ctx context.Context) error {
	var mended, lost spans
	var link *tree.Hash // the previous hash of the leaf after the tile, if known
	for to := l.size; to > 0; {
		from := (to - 1) / tree.TileWidth * tree.TileWidth
		leaves, isOwn := l.pickLeaves(ctx, from, to, link)
		link = nil
		if leaves == nil {
			lost.addBefore(from, to)
		} else {
			link = &leaves[0].Previous
		}
		if leaves != nil && !isOwn {
			var batch store.Batch
			batch.Clear(l.own.Between(records.Leaves, from, from+tree.TileWidth))
			if err := cmp.Or(l.own.PutLeaves(ctx, &batch, leaves), l.work.Commit(ctx, &batch)); err != nil {
				return err
			}
			mended.addBefore(from, to)
		}
		to = from
	}
	l.report("leaves", mended, lost)
	return nil
}

func (l *logRepair) pickLeaves(ctx context.Context, from, to uint64, link *tree.Hash) (_ []tree.Leaf, isOwn bool) {
	mine := donorOf(l.own).leaves(ctx, from, to)
	if mine != nil && link != nil && mine[len(mine)-1].Hash() == *link {
		return mine, true
	}
	for _, d := range l.donors {
		theirs := d.leaves(ctx, from, to)
		switch {
		case theirs == nil || link != nil && theirs[len(theirs)-1].Hash() != *link:
		case slices.Equal(mine, theirs):
			return mine, true
		case mine == nil || link != nil || !l.hasSignedRoot(ctx):
			return theirs, false
		}
	}
	return mine, true
}

// hasSignedRoot reports whether the store's leaves give its head, which is the only judge of the last of them.
func (l *logRepair) hasSignedRoot(ctx context.Context) bool {
	var frontier tree.Frontier
	for from := uint64(0); from < l.size; from += tree.TileWidth {
		run, _ := l.own.ReadLeaves(ctx, from, min(from+tree.TileWidth, l.size))
		for _, hash := range run.Hashes {
			frontier.Append(hash, nil)
		}
	}
	head, _ := headIn(ctx, l.work, l.name)
	return frontier.Root() == head.Root || frontier.Root() == l.signed[l.name].Root
}

// spans are half-open ranges of entries, in order.
type spans [][2]uint64

func (s *spans) add(index uint64) {
	if last := len(*s) - 1; last >= 0 && (*s)[last][1] == index {
		(*s)[last][1]++
		return
	}
	*s = append(*s, [2]uint64{index, index + 1})
}

func (s *spans) addBefore(from, to uint64) {
	if len(*s) > 0 && (*s)[0][0] == to {
		(*s)[0][0] = from
		return
	}
	*s = slices.Insert(*s, 0, [2]uint64{from, to})
}

func (l *logRepair) report(what string, mended, lost spans) {
	for _, span := range mended {
		l.note(l.name, "the %s of entries %d to %d were put right", what, span[0], span[1]-1)
	}
	for _, span := range lost {
		l.lose(l.name, "the %s of entries %d to %d", what, span[0], span[1]-1)
	}
}

// bodyRepair holds bodies against the log's leaves and removals.
type bodyRepair struct {
	*logRepair
	tile     []tree.Leaf // the last that was read; nil if that is lost
	tileAt   uint64
	removals map[uint64]verify.Removal
	order    []uint64 // their indexes, rising
	// unsureBelow is the last entry that may be a removal and cannot be read. No earlier event may come back.
	unsureBelow uint64
}

func (b *bodyRepair) leaf(ctx context.Context, index uint64) *tree.Leaf {
	if from := index / tree.TileWidth * tree.TileWidth; from != b.tileAt && index < b.size {
		b.tile, b.tileAt = donorOf(b.own).leaves(ctx, from, min(from+tree.TileWidth, b.size)), from
	}
	if b.tile == nil || index >= b.size {
		return nil
	}
	return &b.tile[index-b.tileAt]
}

// content returns what a leaf commits to, from the first that has it.
func content(ctx context.Context, leaf *tree.Leaf, donors ...donor) *tree.Content {
	for _, d := range donors {
		if found := d.content(ctx, leaf.Index); found != nil && found.Commitment() == leaf.Commitment {
			return found
		}
	}
	return nil
}

func (b *bodyRepair) readRemovals(ctx context.Context) {
	everyone := append([]donor{donorOf(b.own)}, b.donors...)
	for index := range b.size {
		leaf := b.leaf(ctx, index)
		if leaf != nil && leaf.Kind != tree.KindControl {
			continue
		}
		var body []byte
		_ = b.own.EachControl(ctx, index, index+1, func(_ uint64, _ time.Time, copied []byte) error { // The entry itself may still be there.
			body = copied
			return nil
		})
		if body == nil && leaf != nil {
			if found := content(ctx, leaf, everyone...); found != nil {
				body = found.Body
			}
		}
		if removal, ok := verify.ParseRemoval(body); ok {
			b.removals[index], b.order = removal, append(b.order, index)
		} else if body == nil {
			b.unsureBelow = index
		}
	}
}

func (b *bodyRepair) isRight(ctx context.Context, index uint64, body *records.Body) bool {
	if body.RemovedBy != 0 {
		removal, known := b.removals[body.RemovedBy]
		return removal.Covers(index) || !known && body.RemovedBy <= b.unsureBelow || index >= b.size
	}
	leaf := b.leaf(ctx, index)
	// A body that decrypts is as it was written. If it does not fit its leaf, it is kept unless a copy's does.
	return leaf == nil || body.Commitment() == leaf.Commitment || content(ctx, leaf, b.donors...) == nil
}

// find returns what belongs in an entry's place, or nil.
func (b *bodyRepair) find(ctx context.Context, index uint64) *records.Body {
	leaf := b.leaf(ctx, index)
	if leaf == nil {
		return nil
	}
	if leaf.Kind == tree.KindEvent || leaf.Kind == tree.KindAnnotation {
		later, _ := slices.BinarySearch(b.order, index)
		for _, by := range b.order[later:] {
			if b.removals[by].Covers(index) {
				return &records.Body{RemovedBy: by}
			}
		}
		if index < b.unsureBelow {
			return nil
		}
	}
	if seal, _ := b.trust.Period(index); seal != nil && seal.Content().Commitment() == leaf.Commitment {
		return &records.Body{Content: *seal.Content()}
	}
	if found := content(ctx, leaf, b.donors...); found != nil {
		return &records.Body{Content: *found}
	}
	return nil
}

func (l *logRepair) mendBodies(ctx context.Context) error {
	b := &bodyRepair{logRepair: l, tileAt: 1, removals: map[uint64]verify.Removal{}}
	b.readRemovals(ctx)
	gaps, err := l.own.DropBadBodies(ctx, l.size, func(index uint64, body *records.Body) bool { return b.isRight(ctx, index, body) })
	if err != nil {
		return err
	}
	var mended, lost spans
	for _, gap := range gaps {
		if err := b.fill(ctx, gap, &mended, &lost); err != nil {
			return err
		}
	}
	l.report("bodies", mended, lost)
	for _, by := range b.order {
		if l.newer && by >= l.had && len(lost) == 0 { // The store had lost that removal.
			if err := l.own.Remove(ctx, b.removals[by].Ranges, by); err != nil {
				return err
			}
		}
	}
	return nil
}

func (b *bodyRepair) fill(ctx context.Context, gap [2]uint64, mended, lost *spans) error {
	const mostBodies, mostBytes = 4096, 4 << 20
	for index := gap[0]; index < gap[1]; {
		var run []records.Body
		first, size, missing := index, 0, false
		for ; index < gap[1] && !missing && len(run) < mostBodies && size < mostBytes; index++ {
			body := b.find(ctx, index)
			if missing = body == nil; missing {
				lost.add(index)
				continue
			}
			mended.add(index)
			run, size = append(run, *body), size+len(body.Body)
		}
		if len(run) > 0 {
			if err := b.own.FillBodies(ctx, first, run); err != nil {
				return err
			}
		}
	}
	return nil
}
