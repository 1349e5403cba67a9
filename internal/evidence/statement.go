package evidence

import (
	"bytes"
	"fmt"
	"slices"
	"strings"

	"github.com/tallystick-log/tallystick/internal/text"
	"github.com/tallystick-log/tallystick/keys"
	"github.com/tallystick-log/tallystick/verify"
)

const sealStart = "tallystick/seal/"

// Statement is a signed seal or checkpoint. Nothing in it can be trusted before Check.
type Statement struct {
	keys.Checkpoint
	Seal   *keys.Seal // nil for a checkpoint
	Signed []byte

	source []byte // the file that it was picked from, if that may say more
}

// ParseStatement reads one seal or checkpoint: as a signed note, or in a JSON
// object such as an item of GET roots, whose other fields must agree with it.
func ParseStatement(file []byte) (Statement, error) {
	kept, err := ParseKeptRoot(file)
	if err != nil {
		return Statement{}, err
	}
	_, err = kept.CheckFields(nil, false)
	return kept.Statements[0], err
}

func parseNote(file []byte) (s Statement, err error) {
	notes := text.SignedNotes(text.Lines(file))
	if len(notes) != 1 {
		return s, fmt.Errorf("expected one signed seal or checkpoint, found %d notes", len(notes))
	}
	s.Signed = notes[0]
	if !bytes.HasPrefix(s.Signed, []byte(sealStart)) {
		s.Checkpoint, err = keys.ParseCheckpoint(s.Signed)
	} else if s.Seal, err = keys.ParseSeal(s.Signed); err == nil {
		s.Checkpoint = keys.Checkpoint{Origin: s.Seal.Origin, Head: s.Seal.Head}
	}
	return s, err
}

// Check returns nil if the statement is signed by the keys of its period, and
// agrees with the trusted seals.
func (s Statement) Check(anchor Anchor) error {
	trust := anchor.Trust
	switch {
	case trust == nil && s.Origin != anchor.LogKey.Name():
		return fmt.Errorf("it is from log %q, but the key is for %q", s.Origin, anchor.LogKey.Name())
	case trust == nil:
		return anchor.LogKey.Check(s.Signed)
	case s.Seal == nil:
		_, err := verify.CheckCheckpoint(s.Signed, trust)
		return err
	case s.Origin != trust.Last().Origin:
		return fmt.Errorf("the seal is from log %q, but the trust file is for %q", s.Origin, trust.Last().Origin)
	case s.Seal.Number > uint64(trust.Len()):
		return fmt.Errorf("%w: this is seal %d, and only %d are trusted", verify.ErrUndecided, s.Seal.Number, trust.Len())
	}
	// Extending copies the registry, so a seal that it has is spared that.
	if known := trust.Seal(s.Seal.Number); known == nil || known.Hash() != s.Seal.Hash() {
		if _, err := verify.ExtendTrust(trust, s.Signed); err != nil {
			return err
		}
	}
	return signerOf(s.Seal, trust).CheckSigned(s.Signed)
}

// assess is Check, and says how much the statement proves.
func (s Statement) assess(anchor Anchor) (verify.Assessment, error) {
	if s.Seal == nil && anchor.Trust != nil {
		found, err := verify.AssessCheckpoint(s.Signed, anchor.Trust, anchor.Policy)
		if err != nil {
			return found, err
		}
		return anchor.stamped(found)
	}
	if err := s.Check(anchor); err != nil {
		return verify.Assessment{}, err
	}
	if s.Seal == nil {
		return anchor.Policy.Assess(s.Signed)
	}
	logKey := anchor.LogKey
	if anchor.Trust != nil {
		logKey = signerOf(s.Seal, anchor.Trust).LogKey
	}
	found := anchor.uncosigned(logKey, "witnesses cosign checkpoints, and this is a seal alone")
	if anchor.Trust != nil && anchor.Trust.Seal(s.Seal.Number) != nil {
		found.Standing, found.SealedBy = verify.Sealed, &s.Seal.Number
	}
	return anchor.stamped(found)
}

// uncosigned assesses what a log key signed and no witness can have, for this reason. It meets
// the policies that a receipt with no cosignature meets.
func (a Anchor) uncosigned(logKey keys.VKey, reason string) verify.Assessment {
	found := verify.Assessment{Standing: verify.Signed}
	switch {
	case a.Policy.NeedsWitnesses():
		found.Shortfall = reason
	case a.Policy != nil && !admits(a.Policy, logKey):
		found.Shortfall = "it is not signed by any log that the policy lists"
	}
	return found
}

// admits reports whether a policy lists no log, or this key. A key's id may be in either case.
func admits(policy *verify.Policy, logKey keys.VKey) bool {
	spelled := func(key keys.VKey) string {
		return strings.Replace(string(key), "+"+key.ID()+"+", "+"+strings.ToLower(key.ID())+"+", 1)
	}
	logs := policy.Logs()
	return len(logs) == 0 || slices.ContainsFunc(logs, func(log verify.Party) bool { return spelled(log.Key) == spelled(logKey) })
}

// signerOf returns the trusted seal that names the keys which sign a seal. Genesis signs itself.
func signerOf(seal *keys.Seal, trust *keys.Registry) *keys.Seal {
	return trust.Seal(max(seal.Number, 1) - 1)
}
