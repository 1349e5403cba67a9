package evidence

import (
	"fmt"

	"github.com/tallystick-log/tallystick/keys"
	"github.com/tallystick-log/tallystick/tree"
)

// This file reads out of checked proofs the nodes that they state.

// entry takes in a leaf, and every node that its checked inclusion proof states.
func (c *claimant) entry(leaf *tree.Leaf, path []tree.Hash, size uint64) {
	c.climb(span{0, size}, leaf.Index+1, append([]tree.Hash{leaf.Hash()}, path...))
	if leaf.Index > 0 {
		c.node(span{leaf.Index - 1, leaf.Index}, leaf.Previous)
	}
	c.leaves = append(c.leaves, stated[tree.Leaf]{*leaf, c})
}

// extension takes in every node that a checked consistency proof states (RFC 6962, section 2.1.2).
func (c *claimant) extension(older tree.Head, path []tree.Hash, size uint64) {
	if older.Size == 0 || older.Size == size {
		return
	}
	if (span{0, older.Size}).isPerfect() { // The proof then leaves out its first node, which is the older tree.
		path = append([]tree.Hash{older.Root}, path...)
	}
	c.climb(span{0, size}, older.Size, path)
}

// climb takes in a path within a span, and returns the span's hash. The path is a node
// that ends at end, and then its siblings on the way up.
func (c *claimant) climb(at span, end uint64, path []tree.Hash) tree.Hash {
	hash := path[len(path)-1]
	if len(path) > 1 && at.to-at.from > 1 {
		left, right := at.split()
		sibling, below := hash, path[:len(path)-1]
		if end <= left.to {
			hash = tree.HashChildren(c.climb(left, end, below), sibling)
			c.node(right, sibling)
		} else {
			hash = tree.HashChildren(sibling, c.climb(right, end, below))
			c.node(left, sibling)
		}
	}
	c.node(at, hash)
	return hash
}

// checkAgainstSeals fails if the nodes of one proof give a sealed tree another root than
// its trusted seal has. trust may be nil.
func checkAgainstSeals(trust *keys.Registry, claim func(*claimant)) error {
	if trust == nil {
		return nil
	}
	c := &claimant{history: newHistory(nil)}
	claim(c)
	for at := range c.nodes {
		seal, _ := trust.Period(at.to)
		if seal.Size != at.to {
			continue
		}
		if root, _, known := c.fromParts(span{0, seal.Size}, c); known && root != seal.Root {
			return fmt.Errorf("the proof gives the first %d entries root %s, but seal %d has root %s", seal.Size, root, seal.Number, seal.Root)
		}
	}
	return nil
}
