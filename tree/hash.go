// Package tree defines the leaf format, the RFC 6962 Merkle tree over the
// leaves, its proofs, and its layout as tiles (c2sp.org/tlog-tiles).
//
// The package does no I/O. Every range is half-open.
package tree

import (
	"crypto/sha256"
	"encoding/base64"
	"fmt"
)

// Hash is a SHA-256 hash. Its text form is standard base64.
type Hash [sha256.Size]byte

// EmptyRoot returns the root of the tree with no entries.
func EmptyRoot() Hash { return sha256.Sum256(nil) }

// HashChildren returns the hash of an inner node (RFC 6962, section 2.1).
func HashChildren(left, right Hash) Hash {
	var node [1 + 2*sha256.Size]byte
	node[0] = 1
	copy(node[1:], left[:])
	copy(node[1+sha256.Size:], right[:])
	return sha256.Sum256(node[:])
}

// ParseHash reads a hash in canonical base64.
func ParseHash(text string) (Hash, error) {
	raw, err := base64.StdEncoding.Strict().DecodeString(text)
	if err != nil || len(raw) != sha256.Size || len(text) != base64.StdEncoding.EncodedLen(sha256.Size) {
		return Hash{}, fmt.Errorf("%.60q is not a base64 SHA-256 hash", text)
	}
	return Hash(raw), nil
}

// String returns the hash in base64.
func (h Hash) String() string { return base64.StdEncoding.EncodeToString(h[:]) }

// AppendText implements encoding.TextAppender.
func (h Hash) AppendText(dst []byte) ([]byte, error) {
	return base64.StdEncoding.AppendEncode(dst, h[:]), nil
}

// MarshalText implements encoding.TextMarshaler.
func (h Hash) MarshalText() ([]byte, error) { return h.AppendText(nil) }

// UnmarshalText implements encoding.TextUnmarshaler.
func (h *Hash) UnmarshalText(text []byte) (err error) {
	*h, err = ParseHash(string(text))
	return err
}
