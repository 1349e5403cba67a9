package tree

import (
	"crypto/sha256"
	"encoding/binary"
	"encoding/hex"
	"fmt"
	"slices"
	"time"
)

// LeafSize is the length of an encoded leaf.
const LeafSize = 82

const leafVersion = 1

// Kind says what an entry records.
type Kind uint8

// The kinds of entry.
const (
	KindEvent      Kind = iota // what a service appended
	KindSeal                   // a root and a key handover
	KindControl                // settings, tokens, holds, erasures and expiries
	KindAnnotation             // notes and incidents
)

var kindNames = []string{"event", "seal", "control", "annotation"}

// String returns the kind's name, as the API spells it.
func (k Kind) String() string {
	if int(k) < len(kindNames) {
		return kindNames[k]
	}
	return fmt.Sprintf("kind(%d)", uint8(k))
}

// MarshalText implements encoding.TextMarshaler.
func (k Kind) MarshalText() ([]byte, error) { return []byte(k.String()), nil }

// UnmarshalText implements encoding.TextUnmarshaler.
func (k *Kind) UnmarshalText(text []byte) error {
	at := slices.Index(kindNames, string(text))
	if at < 0 {
		return fmt.Errorf("%.40q is no kind of entry: use event, seal, control or annotation", text)
	}
	*k = Kind(at)
	return nil
}

// Salt keeps a body from being guessed from its commitment. A seal's is zero.
type Salt [16]byte

// Writer is the id of the token that appended an entry, or zero for the server
// itself. Its text form is hex.
type Writer [8]byte

// String returns the id in hex.
func (w Writer) String() string { return hex.EncodeToString(w[:]) }

// MarshalText implements encoding.TextMarshaler.
func (w Writer) MarshalText() ([]byte, error) { return hex.AppendEncode(nil, w[:]), nil }

// UnmarshalText implements encoding.TextUnmarshaler.
func (w *Writer) UnmarshalText(text []byte) error {
	raw, err := hex.AppendDecode(nil, text)
	if err != nil || len(raw) != len(w) {
		return fmt.Errorf("%.40q is not a token id of 16 hex digits", text)
	}
	*w = Writer(raw)
	return nil
}

// Content is the part of an entry that its leaf hides.
type Content struct {
	Salt   Salt
	Writer Writer
	Body   []byte
}

// Commitment returns SHA-256(salt ‖ writer ‖ body).
func (c *Content) Commitment() Hash {
	var sum Hash
	digest := sha256.New()
	digest.Write(c.Salt[:])
	digest.Write(c.Writer[:])
	digest.Write(c.Body)
	digest.Sum(sum[:0])
	return sum
}

// Leaf is the public part of an entry. It reveals no content.
type Leaf struct {
	Kind       Kind
	Index      uint64
	Micros     int64 // when it was logged, in microseconds since 1970
	Previous   Hash  // the hash of the entry before; zero at index 0
	Commitment Hash
}

// Time returns when the entry was logged, in UTC.
func (l *Leaf) Time() time.Time { return time.UnixMicro(l.Micros).UTC() }

// Append appends the leaf's LeafSize bytes to dst.
func (l *Leaf) Append(dst []byte) []byte {
	dst = append(dst, leafVersion, byte(l.Kind))
	dst = binary.BigEndian.AppendUint64(dst, l.Index)
	dst = binary.BigEndian.AppendUint64(dst, uint64(l.Micros))
	dst = append(dst, l.Previous[:]...)
	return append(dst, l.Commitment[:]...)
}

// Hash returns the entry's hash: its leaf hash as in RFC 6962, section 2.1.
func (l *Leaf) Hash() Hash {
	var prefixed [1 + LeafSize]byte
	return sha256.Sum256(l.Append(prefixed[:1]))
}

// ParseLeaf is the inverse of Leaf.Append.
func ParseLeaf(raw []byte) (Leaf, error) {
	switch {
	case len(raw) != LeafSize:
		return Leaf{}, fmt.Errorf("a leaf has %d bytes, found %d", LeafSize, len(raw))
	case raw[0] != leafVersion:
		return Leaf{}, fmt.Errorf("the leaf has version %d, expected %d", raw[0], leafVersion)
	case int(raw[1]) >= len(kindNames):
		return Leaf{}, fmt.Errorf("the leaf has unknown kind %d", raw[1])
	}
	return Leaf{
		Kind:       Kind(raw[1]),
		Index:      binary.BigEndian.Uint64(raw[2:]),
		Micros:     int64(binary.BigEndian.Uint64(raw[10:])),
		Previous:   Hash(raw[18:50]),
		Commitment: Hash(raw[50:]),
	}, nil
}
