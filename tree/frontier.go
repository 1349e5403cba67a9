package tree

import (
	"fmt"
	"math/bits"
	"slices"

	"github.com/transparency-dev/merkle/compact"
)

// Frontier is all that is needed of a tree to extend it and to compute its
// root: the roots of its largest perfect subtrees, left to right. Unlike
// compact.Range, it allocates nothing per entry. The zero value is the empty tree.
type Frontier struct {
	size  uint64
	roots []Hash
}

// NewFrontier restores a frontier from its Size and Hashes.
func NewFrontier(size uint64, hashes []Hash) (Frontier, error) {
	if want := bits.OnesCount64(size); len(hashes) != want {
		return Frontier{}, fmt.Errorf("the frontier of %d entries has %d hashes, found %d", size, want, len(hashes))
	}
	return Frontier{size, slices.Clone(hashes)}, nil
}

// ReadFrontier reads the frontier of the first size entries: O(log size) nodes.
func ReadFrontier(nodes NodeReader, size uint64) (Frontier, error) {
	roots, err := readNodes(nodes, compact.RangeNodes(0, size, nil))
	return Frontier{size, roots}, err
}

// Size returns the number of entries.
func (f *Frontier) Size() uint64 { return f.size }

// Hashes returns a copy of the subtree roots.
func (f *Frontier) Hashes() []Hash { return slices.Clone(f.roots) }

// Clone returns a frontier that can be extended without changing f.
func (f *Frontier) Clone() Frontier { return Frontier{f.size, f.Hashes()} }

// Append adds an entry's hash. If visit is not nil, it is called for every
// node that this completes, from the entry's own at height 0 upwards.
func (f *Frontier) Append(hash Hash, visit func(height int, hash Hash)) {
	for height := 0; ; height++ {
		if visit != nil {
			visit(height, hash)
		}
		if f.size>>height&1 == 0 {
			break
		}
		last := len(f.roots) - 1
		hash, f.roots = HashChildren(f.roots[last], hash), f.roots[:last]
	}
	f.roots = append(f.roots, hash)
	f.size++
}

// Root returns the root of the tree.
func (f *Frontier) Root() Hash {
	if f.size == 0 {
		return EmptyRoot()
	}
	return foldRight(f.roots)
}

func foldRight(roots []Hash) Hash {
	root := roots[len(roots)-1]
	for _, left := range slices.Backward(roots[:len(roots)-1]) {
		root = HashChildren(left, root)
	}
	return root
}
