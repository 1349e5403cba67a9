package engine

import (
	"bytes"
	"errors"
	"fmt"
	"time"

	"github.com/tallystick-log/tallystick/internal/storage/records"
	"github.com/tallystick-log/tallystick/tree"
	"github.com/tallystick-log/tallystick/verify"
)

// spaceCheck is how one key space is verified. The entries are read once, a tile at a
// time, and each step is optional. A step that returns a records.Damage has it reported,
// and ends the work on that tile or range. To report one and go on, it calls blame.
type spaceCheck struct {
	space records.Space
	needs records.Space // whose check leaves in the checker what this one reads, if any

	beforeTile rangeStep
	eachEntry  func(c *checker, leaf *tree.Leaf) error
	afterTile  rangeStep
	atEnd      rangeStep // once, with the whole range
}

// rangeStep is a step over the entries [from, to).
type rangeStep func(c *checker, from, to uint64) error

// spaceChecks has a check for each space that records.Spaces says is verified. That
// table decides which of them run. Within a step, they run in this order.
var spaceChecks = []spaceCheck{
	{space: records.Heads, atEnd: (*checker).checkHead},
	{space: records.Seals, atEnd: (*checker).checkSeals},
	// The walk over the leaves holds each body against its commitment.
	{space: records.Bodies, needs: records.Leaves, eachEntry: (*checker).readBody},
	{space: records.Controls, needs: records.Bodies, eachEntry: (*checker).checkControlCopy},
	{space: records.Leaves, beforeTile: (*checker).startWalk, eachEntry: (*checker).checkLeaf},
	{space: records.Tiles, needs: records.Leaves, afterTile: (*checker).checkTiles},
	{space: records.IDs, needs: records.Bodies, eachEntry: (*checker).noteID, atEnd: (*checker).checkIDs},
}

// startWalk begins a walk from the stored nodes, unless one is under way.
func (c *checker) startWalk(index, _ uint64) error {
	if c.walk != nil {
		return nil
	}
	frontier, err := c.Frontier(index)
	if err != nil {
		return err
	}
	position := verify.Position{Size: index, Frontier: frontier.Hashes()}
	if index > 0 {
		before, _, err := c.Leaf(index - 1)
		if err != nil {
			return err
		}
		position.LastHash, position.LastTime = before.Hash(), before.Micros
	}
	c.walk, err = verify.NewWalk(c.trust, position, c.report.Add)
	return err
}

func (c *checker) checkLeaf(leaf *tree.Leaf) error {
	c.walk.Add(leaf, c.content)
	return nil
}

// checkTiles holds the stored nodes against the root that the walk has reached.
func (c *checker) checkTiles(from, to uint64) error {
	stored, err := c.HeadAt(to)
	if err != nil || c.tileIsWrong() {
		return err
	}
	if walked := c.walk.Head(); walked != stored {
		what := fmt.Sprintf("the entries have root %s, but the stored tiles give %s", walked.Root, stored.Root)
		return &records.Damage{Index: from, End: to, What: what}
	}
	// A tile that has just been filled was passed over for the node above it.
	for height := 2 * tree.TileHeight; to%(1<<height) == 0; height += tree.TileHeight {
		left, err1 := c.nodes.Node(height-1, to>>(height-1)-2)
		right, err2 := c.nodes.Node(height-1, to>>(height-1)-1)
		above, err3 := c.nodes.Node(height, to>>height-1)
		if err := errors.Join(err1, err2, err3); err != nil {
			return err
		}
		if tree.HashChildren(left, right) != above {
			return &records.Damage{Index: from, End: to, What: "a stored tile does not hash to the node above it"}
		}
	}
	return nil
}

// readBody sets c.content to what the leaf should commit to, and reports a body that is wrongly absent.
func (c *checker) readBody(leaf *tree.Leaf) error {
	if leaf.Index < c.unreadable {
		return nil
	}
	body, err := c.Body(leaf.Index)
	if archived, ok := errors.AsType[*records.Archived](err); ok {
		c.unreadable = archived.End
		return nil
	}
	if damage, ok := errors.AsType[*records.Damage](err); ok {
		c.unreadable = min(damage.End, c.Size())
		c.report.Add(verify.Violation{Index: leaf.Index, End: c.unreadable, Code: "body_missing", Detail: damage.What})
		return nil
	}
	if err != nil {
		return err
	}
	if body.RemovedBy != 0 {
		return c.checkRemoved(leaf, body.RemovedBy)
	}
	c.content = &body.Content
	return nil
}

// checkRemoved checks that a later control entry accounts for an absent body.
func (c *checker) checkRemoved(leaf *tree.Leaf, by uint64) error {
	if by != c.removalAt {
		// The removal may be newer than the view that is being checked.
		latest, err := c.Latest(c.ctx)
		if err != nil {
			return err
		}
		c.removalAt, c.removal = by, verify.Removal{}
		if by < latest.Size() {
			// Its copy is held against the entry itself when the check gets there.
			err := c.st.records.EachControl(c.ctx, by, by+1, func(_ uint64, _ time.Time, body []byte) error {
				c.removal, _ = verify.ParseRemoval(body)
				return nil
			})
			if err != nil {
				return err
			}
		}
	}
	if by <= leaf.Index || !c.removal.Covers(leaf.Index) || leaf.Kind == tree.KindSeal || leaf.Kind == tree.KindControl {
		c.report.Add(verify.Violation{Index: leaf.Index, End: leaf.Index + 1, Code: "body_missing",
			Detail: fmt.Sprintf("the body of entry %d is gone, and no control entry accounts for it", leaf.Index)})
	}
	return nil
}

// checkControlCopy holds the copy that is replayed at load against the control entry itself.
func (c *checker) checkControlCopy(leaf *tree.Leaf) error {
	if leaf.Kind != tree.KindControl || c.content == nil {
		return nil
	}
	var copied []byte
	err := c.st.records.EachControl(c.ctx, leaf.Index, leaf.Index+1, func(_ uint64, _ time.Time, body []byte) error {
		copied = body
		return nil
	})
	if err == nil && !bytes.Equal(copied, c.content.Body) {
		err = &records.Damage{Index: leaf.Index, End: leaf.Index + 1, What: "the indexed copy of the control entry differs from it"}
	}
	return c.blame(err, leaf.Index, leaf.Index+1)
}

// checkHead ties the first to entries to the signed head.
func (c *checker) checkHead(from, to uint64) error {
	signed, err := verify.CheckCheckpoint(c.st.head.Signed, c.trust)
	if err != nil {
		return &records.Damage{Index: from, End: to, What: "the stored checkpoint: " + err.Error()}
	}
	head, err := c.HeadAt(to)
	if err != nil {
		return err
	}
	path, err := c.Consistency(to, signed.Size)
	if err != nil {
		return err
	}
	if err := tree.CheckConsistency(path, head, signed.Head); err != nil && c.report.Total() == 0 {
		return &records.Damage{Index: from, End: to, What: "the stored tree is not the signed one: " + err.Error()}
	}
	return nil
}

// checkSeals checks the checkpoints that receipts in the range carry. The chain of
// seals was checked when c.trust was read.
func (c *checker) checkSeals(from, to uint64) error {
	first, _ := c.trust.Period(from)
	last, _ := c.trust.Period(max(to, 1) - 1)
	return c.st.records.EachSeal(c.ctx, first.Number+1, min(last.Number+2, c.st.head.Seals), func(seal records.Seal) error {
		if closing, err := verify.CheckCheckpoint(seal.Checkpoint, c.trust); err != nil || closing.Head != seal.Head {
			what := fmt.Sprintf("the checkpoint of seal %d is wrong", seal.Number)
			return &records.Damage{Index: c.trust.Seal(seal.Number - 1).Size, End: seal.Size, What: what}
		}
		return nil
	})
}
