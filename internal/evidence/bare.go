package evidence

import (
	"errors"
	"fmt"

	"github.com/tallystick-log/tallystick/internal/evidence/loose"
	"github.com/tallystick-log/tallystick/keys"
	"github.com/tallystick-log/tallystick/tree"
	"github.com/tallystick-log/tallystick/verify"
)

// The answers of GET inclusion?date= and GET consistency are bare proofs: they name
// trees by size, and a signature must come from elsewhere.

var errNoRoot = errors.New("no signed root is known")

// rootOf returns a signed statement of the tree of this size: one that came with the
// proof or in the same command, or else a trusted seal.
func (a Anchor) rootOf(size uint64, own *Statement) (Statement, error) {
	if own != nil && own.Size == size {
		return *own, nil
	}
	if other, ok := a.vouched[size]; ok {
		return other, nil
	}
	advice := "name its checkpoint in the same command"
	if a.Trust != nil {
		seal, next := a.Trust.Period(size)
		if seal.Size == size {
			return parseNote(a.Trust.Signed(seal.Number))
		}
		if next == nil {
			advice = "extend the trust file with `tally trust -o FILE`, or " + advice
		}
	}
	return Statement{}, unreadable{fmt.Errorf("%w at size %d, so the proof leads nowhere: %s", errNoRoot, size, advice)}
}

// takeCheckpoint returns the checkpoint that a bare proof has when it leads to the log's newest one.
func takeCheckpoint(o *loose.Object, size uint64) (*Statement, error) {
	var signed string
	if !o.Take("checkpoint", &signed) {
		return nil, o.Err
	}
	s, err := parseNote([]byte(signed))
	if err == nil && s.Size != size {
		err = fmt.Errorf("the proof is for size %d, but the checkpoint beside it has size %d", size, s.Size)
	}
	return &s, err
}

func checkInclusionAnswer(o *loose.Object, anchor Anchor) (Proof, error) {
	var size uint64
	var raw []byte
	var path []tree.Hash
	o.Take("size", &size)
	o.Take("leaf", &raw)
	o.Take("proof", &path)
	own, err := takeCheckpoint(o, size)
	if err != nil {
		return nil, err
	}
	leaf, err := tree.ParseLeaf(raw)
	if err != nil {
		return nil, err
	}
	root, err := anchor.rootOf(size, own)
	if err != nil {
		return nil, err
	}
	found, err := root.assess(anchor)
	if err != nil {
		return nil, err
	}
	loose.Expect(o, "root", root.Root)
	loose.Expect(o, "index", leaf.Index)
	loose.Expect(o, "hash", leaf.Hash())
	if err := tree.CheckInclusion(path, leaf.Index, leaf.Hash(), root.Head); err != nil {
		return nil, fmt.Errorf("entry %d is not proved to be among the first %d: %w", leaf.Index, size, err)
	}
	if err := checkAgainstSeals(anchor.Trust, func(c *claimant) { c.entry(&leaf, path, size) }); err != nil {
		return nil, err
	}
	if anchor.Trust != nil {
		if err := checkOwnPeriod(o, &leaf, root.Head, anchor.Trust); err != nil {
			return nil, err
		}
	}
	if found, err = found.For(&leaf); err != nil {
		return nil, err
	}
	return newEntry(&leaf, path, root, found, anchor), nil
}

// checkOwnPeriod keeps later keys from vouching for an entry of a closed period. That goes for
// their seals too: a trust file shows who signed each root, and not that it extends the one before.
func checkOwnPeriod(o *loose.Object, leaf *tree.Leaf, root tree.Head, trust *keys.Registry) error {
	if err := verify.CheckLeaf(leaf, trust); err != nil {
		return err
	}
	_, closing := trust.Period(leaf.Index)
	if closing == nil || root.Size <= closing.Size {
		return nil
	}
	var path []tree.Hash
	if !o.Take("period_proof", &path) {
		return unreadable{fmt.Errorf("the proof leads to a root that later keys signed, and those cannot vouch for entry %d: "+
			"ask for the proof again, or with size=%d", leaf.Index, closing.Size)}
	}
	if o.Err != nil {
		return o.Err
	}
	if err := tree.CheckConsistency(path, closing.Head, root); err != nil {
		return fmt.Errorf("the proof's root is not proved to extend seal %d, which closed the period of entry %d: %w", closing.Number, leaf.Index, err)
	}
	return nil
}

func checkConsistencyAnswer(o *loose.Object, anchor Anchor) (Proof, error) {
	var from, to uint64
	c := &Consistency{}
	o.Take("from", &from)
	o.Take("to", &to)
	o.Take("proof", &c.Proof)
	own, err := takeCheckpoint(o, to)
	if err != nil {
		return nil, err
	}
	if c.Old, err = anchor.rootOf(from, own); err != nil {
		return nil, err
	}
	if c.New, err = anchor.rootOf(to, own); err != nil {
		return nil, err
	}
	return c.Check(anchor)
}

// sealOfAnswer returns the trusted seal that an answer of GET inclusion leads to.
func sealOfAnswer(o *loose.Object, trust *keys.Registry) (Statement, error) {
	var size uint64
	o.Take("size", &size)
	s, err := Anchor{Trust: trust}.rootOf(size, nil)
	if err != nil {
		return s, err
	}
	loose.Expect(o, "root", s.Root)
	return s, o.Err
}

// signedHeads returns, by size, the signed statements in the files that are right so far.
func signedHeads(reports []Report) map[uint64]Statement {
	heads := map[uint64]Statement{}
	var gather func(Proof)
	gather = func(proof Proof) {
		switch proof := proof.(type) {
		case *Root:
			heads[proof.Size] = proof.statements[len(proof.statements)-1]
		case *Entry:
			heads[proof.under.Size] = proof.under
		case *List:
			for _, item := range proof.Items {
				gather(item)
			}
		}
	}
	for _, report := range reports {
		gather(report.Proves)
	}
	return heads
}
