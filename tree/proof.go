package tree

import (
	"errors"
	"fmt"
	"slices"

	"github.com/transparency-dev/merkle/compact"
	"github.com/transparency-dev/merkle/proof"
	"github.com/transparency-dev/merkle/rfc6962"
)

// NodeReader gives the nodes of a tree.
type NodeReader interface {
	// Node returns the root of the perfect subtree over the entries
	// [index<<height, (index+1)<<height).
	Node(height int, index uint64) (Hash, error)
}

// Head identifies a tree.
type Head struct {
	Size uint64 `json:"size"`
	Root Hash   `json:"root"`
}

// ProveInclusion returns the audit path of an entry in the tree of the first
// size entries (RFC 6962, section 2.1.1). It reads O(log size) nodes.
func ProveInclusion(nodes NodeReader, index, size uint64) ([]Hash, error) {
	plan, err := proof.Inclusion(index, size)
	if err != nil {
		return nil, fmt.Errorf("entry %d is not in a tree of %d entries", index, size)
	}
	return readProof(nodes, plan)
}

// CheckInclusion returns nil if path proves that the entry with this index and
// hash is in the tree.
func CheckInclusion(path []Hash, index uint64, hash Hash, head Head) error {
	return explain(proof.VerifyInclusion(rfc6962.DefaultHasher, index, head.Size, hash[:], rawHashes(path), head.Root[:]))
}

// ProveConsistency returns the proof that the tree of the first newSize entries
// extends that of the first oldSize (RFC 6962, section 2.1.2). The proof is
// empty when oldSize is zero or equals newSize.
func ProveConsistency(nodes NodeReader, oldSize, newSize uint64) ([]Hash, error) {
	plan, err := proof.Consistency(oldSize, newSize)
	if err != nil {
		return nil, fmt.Errorf("a tree of %d entries cannot extend one of %d", newSize, oldSize)
	}
	return readProof(nodes, plan)
}

// CheckConsistency returns nil if path proves that newer extends older.
func CheckConsistency(path []Hash, older, newer Head) error {
	if older.Size == 0 && older.Root != EmptyRoot() {
		return fmt.Errorf("the empty tree has root %s, found %s", EmptyRoot(), older.Root)
	}
	return explain(proof.VerifyConsistency(rfc6962.DefaultHasher, older.Size, newer.Size, rawHashes(path), older.Root[:], newer.Root[:]))
}

func readProof(nodes NodeReader, plan proof.Nodes) ([]Hash, error) {
	path, err := readNodes(nodes, plan.IDs)
	if err != nil {
		return nil, err
	}
	// The tree's ragged right edge is no stored node. The plan lists its
	// perfect parts, lowest first.
	if _, begin, end := plan.Ephem(); end-begin > 1 {
		slices.Reverse(path[begin:end])
		path = slices.Replace(path, begin, end, foldRight(path[begin:end]))
	}
	return path, nil
}

func readNodes(nodes NodeReader, ids []compact.NodeID) ([]Hash, error) {
	hashes := make([]Hash, len(ids))
	for i, id := range ids {
		var err error
		if hashes[i], err = nodes.Node(int(id.Level), id.Index); err != nil {
			return nil, err
		}
	}
	return hashes, nil
}

func rawHashes(hashes []Hash) [][]byte {
	raw := make([][]byte, len(hashes))
	for i := range hashes {
		raw[i] = hashes[i][:]
	}
	return raw
}

// explain respells the library's root mismatch, which prints decimal bytes.
func explain(err error) error {
	if mismatch, ok := errors.AsType[proof.RootMismatchError](err); ok {
		return fmt.Errorf("the proof leads to root %s, expected %s", Hash(mismatch.CalculatedRoot), Hash(mismatch.ExpectedRoot))
	}
	return err
}
