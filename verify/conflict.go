package verify

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/tallystick-log/tallystick/internal/signature/logkey"
	"github.com/tallystick-log/tallystick/internal/text"
	"github.com/tallystick-log/tallystick/keys"
	"github.com/tallystick-log/tallystick/tree"
)

const conflictHeader = "tallystick/conflict/v1"

// Conflict is two signed statements of one log that cannot both be true. Only
// a holder of the log's log key can make one that passes Check.
type Conflict struct {
	A, B []byte // signed checkpoints or seals, in any order
	// Proof is needed when the sizes differ, unless both are seals with one
	// number, or one is a seal and the other a larger tree that the day key which it
	// retires has signed. It is the larger tree's root at the smaller size, and then the
	// consistency proof from that root to the larger tree: see ProveConflict.
	Proof []tree.Hash
	Trust []byte // seals from genesis, up to those that name the keys of A and B
}

// Contradiction is what a Conflict proves.
type Contradiction struct {
	Origin string `json:"origin"`
	// LogKey is what the proof rests on: it signed both statements, or the first
	// of the seals that lead to their keys. Anyone can name a key after any origin.
	LogKey keys.VKey `json:"log_key"`
	Detail string    `json:"detail"`
}

// ProveConflict returns a Conflict's Proof from the nodes of the larger tree.
func ProveConflict(nodes tree.NodeReader, smallerSize, largerSize uint64) ([]tree.Hash, error) {
	path, err := tree.ProveConsistency(nodes, smallerSize, largerSize)
	if err != nil {
		return nil, err
	}
	frontier, err := tree.ReadFrontier(nodes, smallerSize)
	if err != nil {
		return nil, err
	}
	return slices.Insert(path, 0, frontier.Root()), nil
}

// Bytes returns the conflict as a file.
func (c *Conflict) Bytes() []byte {
	file := []byte(conflictHeader + "\n")
	for _, hash := range c.Proof {
		file = fmt.Appendf(file, "proof %s\n", hash)
	}
	return slices.Concat(file, []byte("\n"), c.A, []byte("\n"), c.B, []byte("\n"), c.Trust)
}

// ParseConflict is the inverse of Bytes. Nothing in it can be trusted before Check.
func ParseConflict(file []byte) (*Conflict, error) {
	lines := text.Lines(file)
	if len(lines) == 0 || lines[0] != conflictHeader {
		return nil, fmt.Errorf("this is not a conflict: one begins with the line %q", conflictHeader)
	}
	c := &Conflict{}
	for lines = lines[1:]; len(lines) > 0 && strings.HasPrefix(lines[0], "proof "); lines = lines[1:] {
		hash, err := tree.ParseHash(strings.TrimPrefix(lines[0], "proof "))
		if err != nil {
			return nil, fmt.Errorf("the conflict's proof: %w", err)
		}
		c.Proof = append(c.Proof, hash)
	}
	notes := text.SignedNotes(lines)
	if len(notes) < 2 {
		return nil, errors.New("the conflict is cut short: it needs two signed statements")
	}
	c.A, c.B, c.Trust = notes[0], notes[1], bytes.Join(notes[2:], nil)
	return c, nil
}

// Check returns what the conflict proves, if a log key that the seals name
// signed each statement and the two contradict each other. No day key is demanded:
// the other side of an old fork has day keys that these seals never name.
//
// trust is the caller's own seals. If it is nil, the conflict's seals are taken as they
// are, and the caller must compare the result's LogKey with one that it knows.
func (c *Conflict) Check(trust *keys.Registry) (Contradiction, error) {
	carried, err := ExtendTrust(&keys.Registry{}, c.Trust)
	if err != nil {
		return Contradiction{}, fmt.Errorf("the conflict's seals: %w", err)
	}
	if trust == nil || trust.Len() == 0 {
		trust = carried
	}
	genesis := trust.Seal(0)
	if genesis == nil {
		return Contradiction{}, fmt.Errorf("%w: the conflict carries no seals, so it needs a trust file or a log key", ErrUndecided)
	}
	// The two chains may part later: the caller can be on either side of the fork.
	if carried.Len() > 0 && carried.Seal(0).Hash() != genesis.Hash() {
		carried = &keys.Registry{}
	}
	logKeys := logkey.Of(trust, carried)
	for i, signed := range [][]byte{c.A, c.B} {
		if logKeys.Signer(signed) == "" {
			return Contradiction{}, fmt.Errorf("statement %d of the conflict is not signed by any log key of %s", i+1, genesis.Origin)
		}
	}
	for _, chain := range []*keys.Registry{trust, carried} {
		if detail := cmp.Or(overrun(c.A, c.B, chain), overrun(c.B, c.A, chain)); detail != "" {
			return Contradiction{Origin: genesis.Origin, LogKey: genesis.LogKey, Detail: detail}, nil
		}
	}
	return c.contradiction(genesis.LogKey)
}

// overrun describes a seal that ends a period at some size, and a checkpoint of more
// entries that the same period's keys signed. It returns "" for any other pair. This is
// what a log leaves behind that lost entries and sealed before it had as many again.
func overrun(signedSeal, signedCheckpoint []byte, chain *keys.Registry) string {
	_, closing, errSeal := parseStatement(signedSeal)
	checkpoint, other, errCheckpoint := parseStatement(signedCheckpoint)
	if errSeal != nil || errCheckpoint != nil || closing == nil || other != nil || checkpoint.Size <= closing.Size {
		return ""
	}
	opening := chain.Seal(closing.Number - 1)
	if opening == nil || opening.Hash() != closing.Previous || checkpoint.Origin != opening.Origin {
		return ""
	}
	if opening.CheckSigned(signedSeal) != nil || opening.CheckSigned(signedCheckpoint) != nil {
		return ""
	}
	return fmt.Sprintf("the keys of period %d signed for %d entries, and also sealed that period at %d", opening.Number, checkpoint.Size, closing.Size)
}

// CheckWithLogKey is Check for someone who has only the log key, which must
// have signed both statements.
func (c *Conflict) CheckWithLogKey(key keys.VKey) (Contradiction, error) {
	for i, signed := range [][]byte{c.A, c.B} {
		if err := key.Check(signed); err != nil {
			return Contradiction{}, fmt.Errorf("statement %d of the conflict: %w", i+1, err)
		}
	}
	return c.contradiction(key)
}

func (c *Conflict) contradiction(key keys.VKey) (Contradiction, error) {
	a, sealA, errA := parseStatement(c.A)
	b, sealB, errB := parseStatement(c.B)
	if err := errors.Join(errA, errB); err != nil {
		return Contradiction{}, err
	}
	if a.Origin != key.Name() || b.Origin != key.Name() {
		return Contradiction{}, fmt.Errorf("the statements are from %q and %q, but the key is for %q", a.Origin, b.Origin, key.Name())
	}
	found := Contradiction{Origin: a.Origin, LogKey: key}
	if sealA != nil && sealB != nil && sealA.Number == sealB.Number && sealA.Hash() != sealB.Hash() {
		found.Detail = fmt.Sprintf("the log signed two different seals with number %d", sealA.Number)
		return found, nil
	}
	if a.Size > b.Size {
		a, b = b, a
	}
	other := b.Head // what the larger tree has at the smaller size
	if a.Size < b.Size {
		// A proof that fails shows nothing, since anyone can write one. This one must hold.
		if len(c.Proof) == 0 {
			return Contradiction{}, errors.New("the statements have different sizes, and no proof that they contradict each other")
		}
		other = tree.Head{Size: a.Size, Root: c.Proof[0]}
		if err := tree.CheckConsistency(c.Proof[1:], other, b.Head); err != nil {
			return Contradiction{}, fmt.Errorf("the conflict's proof does not belong to the tree of size %d: %w", b.Size, err)
		}
	}
	if other.Root == a.Root {
		return Contradiction{}, fmt.Errorf("the statements agree: both give root %s at size %d", a.Root, a.Size)
	}
	found.Detail = fmt.Sprintf("the log signed root %s for its first %d entries, and also a tree of %d entries in which they have root %s",
		a.Root, a.Size, b.Size, other.Root)
	return found, nil
}

// parseStatement returns the tree that a seal or checkpoint states, and the seal if it is one.
func parseStatement(signed []byte) (keys.Checkpoint, *keys.Seal, error) {
	if !bytes.HasPrefix(signed, []byte("tallystick/seal/")) {
		checkpoint, err := keys.ParseCheckpoint(signed)
		return checkpoint, nil, err
	}
	seal, err := keys.ParseSeal(signed)
	if err != nil {
		return keys.Checkpoint{}, nil, err
	}
	return keys.Checkpoint{Origin: seal.Origin, Head: seal.Head}, seal, nil
}
