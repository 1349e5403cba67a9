package verify

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	"github.com/tallystick-log/tallystick/internal/evidence/bundle"
	"github.com/tallystick-log/tallystick/keys"
	"github.com/tallystick-log/tallystick/tree"
)

// checkRange rebuilds the tree over the range. The frontier that it starts from
// needs no trust: no other frontier or entries lead to a signed root.
func (c *bundleCheck) checkRange() error {
	p, proof := &c.proved, c.proofs.Range
	if p.From == p.To {
		return c.eachLine(bundle.EntriesFile, func(line *bundle.Line) error { return c.count(line, Assessment{}) }) // Any line is outside.
	}
	if proof == nil {
		return fmt.Errorf("%s has no proof of the range", bundle.ProofsFile)
	}
	end, err := c.anchorFor(p.To-1, proof.TreeSize)
	if err != nil {
		return err
	}
	beyond := []anchor{end}
	if proof.Closing != nil {
		closing, ok := c.anchors[proof.Closing.TreeSize]
		if !ok || closing.Size <= p.To {
			return fmt.Errorf("%s has no checkpoint of size %d that holds entry %d", bundle.ProofsFile, proof.Closing.TreeSize, p.To)
		}
		beyond = append(beyond, closing)
	}
	walk, err := c.walkRange(c.anchorsOfRange(beyond))
	if err != nil {
		return err
	}
	if err := tree.CheckConsistency(proof.Consistency, walk.Head(), end.Head); err != nil {
		return fmt.Errorf("the entries are not the ones that the log signed for: %w", err)
	}
	return c.checkEnd(walk)
}

// anchorsOfRange returns, smallest first, the heads that the range is tied to: those
// that its walk passes, and some that a proof of their own leads to. Each has the best
// assessment of itself and the larger ones, since those hold its entries too.
func (c *bundleCheck) anchorsOfRange(beyond []anchor) []anchor {
	anchors := slices.Clone(beyond)
	passed := func(size uint64) bool { return c.proved.From < size && size <= c.proved.To }
	for _, a := range c.anchors {
		if passed(a.Size) {
			anchors = append(anchors, a)
		}
	}
	first, _ := c.trust.Period(c.proved.From)
	for seal := c.trust.Seal(first.Number + 1); seal != nil && passed(seal.Size); seal = c.trust.Seal(seal.Number + 1) {
		anchors = append(anchors, anchor{Head: seal.Head, Assessment: c.assessSeal(seal)})
	}
	slices.SortFunc(anchors, func(a, b anchor) int { return cmp.Compare(a.Size, b.Size) })
	for i := len(anchors) - 2; i >= 0; i-- {
		anchors[i].Assessment = best(anchors[i].Assessment, anchors[i+1].Assessment)
	}
	return anchors
}

// assessSeal returns how much a seal proves with no checkpoint beside it.
func (c *bundleCheck) assessSeal(seal *keys.Seal) Assessment {
	found := Assessment{Standing: Signed}
	if c.options.Policy.NeedsWitnesses() {
		found.Shortfall = "no cosigned checkpoint holds it"
	}
	return c.stamped(found.against(c.own, seal.Head), seal.Head)
}

// best joins the assessments of two heads that both hold an entry.
func best(a, b Assessment) Assessment {
	if !a.Standing.Meets(b.Standing) {
		a.Standing, a.Cosigners = b.Standing, b.Cosigners
	}
	if a.Shortfall != "" {
		a.Shortfall = b.Shortfall
	}
	a.ExistedBy, a.Timestamped = earlier(a.ExistedBy, b.ExistedBy), a.Timestamped || b.Timestamped
	a.SealedBy = cmp.Or(a.SealedBy, b.SealedBy)
	return a
}

// walkRange checks and counts the entries, and holds them against the anchors that they pass.
func (c *bundleCheck) walkRange(anchors []anchor) (*Walk, error) {
	p := &c.proved
	var violation error
	walk, err := NewWalk(c.trust, Position{Size: p.From, Frontier: c.proofs.Range.Frontier}, func(v Violation) {
		violation = cmp.Or(violation, errors.New(v.Detail))
	})
	if err != nil {
		return nil, fmt.Errorf("%s: %w", bundle.ProofsFile, err)
	}
	if err := checkFrontier(c.proofs.Range.Frontier, p.From, c.trust); err != nil {
		return nil, fmt.Errorf("%s: %w", bundle.ProofsFile, err)
	}
	err = c.eachLine(bundle.EntriesFile, func(line *bundle.Line) error {
		if line.TreeSize != 0 {
			return errors.New("a line of a range has no proof of its own")
		}
		if p.Entries == 0 && p.From > 0 {
			walk.lastHash = line.Previous // The entry before is not here.
		}
		walk.Add(&line.Leaf, nil) // ParseLine made the leaf from the body.
		if violation != nil {
			return violation
		}
		if len(anchors) == 0 {
			return c.count(line, Assessment{}) // It is past the range.
		}
		if err := c.count(line, anchors[0].Assessment); err != nil {
			return err
		}
		for ; len(anchors) > 0 && anchors[0].Size == line.Index+1; anchors = anchors[1:] {
			if found, signed := walk.Head(), anchors[0].Head; found != signed {
				return fmt.Errorf("the entries are not the ones that the log signed for: the first %d have root %s, expected %s",
					found.Size, found.Root, signed.Root)
			}
		}
		return nil
	})
	if err == nil && p.Entries != p.To-p.From {
		err = fmt.Errorf("%s ends before entry %d, but its range goes through entry %d", bundle.EntriesFile, p.From+p.Entries, p.To-1)
	}
	return walk, err
}

// checkEnd judges whether the range is whole days. Its last seal alone does not show
// that: whoever has the day's key can sign a second one at any earlier size.
func (c *bundleCheck) checkEnd(walk *Walk) error {
	p := &c.proved
	first, _ := c.trust.Period(p.From)
	_, last := c.trust.Period(p.To - 1)
	endsAtSeal := last != nil && last.Size == p.To
	sealWitnessed := false
	if proof := c.proofs.Range.Closing; proof != nil {
		if !endsAtSeal {
			return fmt.Errorf("%s proves a closing seal, but no seal closes the range", bundle.ProofsFile)
		}
		closing := c.anchors[proof.TreeSize]
		leaf := tree.Leaf{Kind: tree.KindSeal, Index: p.To, Micros: last.Time.UnixMicro(), Previous: walk.lastHash, Commitment: last.Content().Commitment()}
		walk.frontier.Append(leaf.Hash(), nil)
		if err := tree.CheckConsistency(proof.Consistency, walk.Head(), closing.Head); err != nil {
			return fmt.Errorf("seal %d is not the entry that follows the range: %w", last.Number, err)
		}
		// A day seal that was cosigned before its day ended has cut the day short.
		if _, err := closing.For(&leaf); err != nil {
			return err
		}
		sealWitnessed = closing.Standing == Witnessed
	}
	if !endsAtSeal || last.Reason != keys.ReasonDay || first.Size != p.From || first.Reason == keys.ReasonRotation {
		return nil
	}
	p.Whole = c.own.Seal(last.Number) != nil
	if c.options.Policy.NeedsWitnesses() {
		// A second seal can also be planted in the tree, with the day going on behind it. But
		// witnesses never go back: if they cosigned this size at the day's end, they had seen no more.
		dayEnd := last.Date.AddDate(0, 0, 1)
		p.Whole = sealWitnessed && c.options.Policy.metSince(c.anchors[p.To].signed, dayEnd.Add(-MaxSkew))
	}
	if p.Whole {
		p.FirstDay, p.LastDay = first.OpenDate(), last.Date
	} else {
		p.ClaimedFirstDay, p.ClaimedLastDay = first.OpenDate(), last.Date
	}
	return nil
}
