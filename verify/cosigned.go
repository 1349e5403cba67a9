package verify

import (
	"errors"
	"fmt"
	"slices"
	"time"

	cosignature "github.com/transparency-dev/formats/note"
	"golang.org/x/mod/sumdb/note"

	"github.com/tallystick-log/tallystick/keys"
)

// ErrNoQuorum means that too few of a policy's witnesses cosigned a checkpoint.
var ErrNoQuorum = errors.New("the witnesses' quorum is not met")

// otherLogError means that a policy lists logs, and none of their keys signed.
type otherLogError struct{ origin string }

func (e otherLogError) Error() string {
	return fmt.Sprintf("the checkpoint of %.100q is not signed by any log that the policy lists", e.origin)
}

// Check returns the names of the witnesses that cosigned a checkpoint. The error
// is nil only if they meet the quorum (else it wraps ErrNoQuorum), no signature
// by a key of the policy is wrong, and one of the policy's logs signed it. With
// a policy that lists no log, the caller must check the log's signature itself.
func (p *Policy) Check(signedCheckpoint []byte) (cosigners []string, err error) {
	if err := p.checkLog(signedCheckpoint); err != nil {
		return nil, err
	}
	return p.CheckQuorum(signedCheckpoint)
}

func (p *Policy) checkLog(signed []byte) error {
	checkpoint, err := keys.ParseCheckpoint(signed)
	if err != nil || len(p.logs) == 0 {
		return err
	}
	signature, err := signatureBy(signed, p.logKeys[checkpoint.Origin]...)
	if signature == nil && err == nil {
		return otherLogError{checkpoint.Origin}
	}
	return err
}

// CheckQuorum is Check for a caller that knows the log from elsewhere: it passes
// over the policy's logs.
func (p *Policy) CheckQuorum(signedCheckpoint []byte) (cosigners []string, err error) {
	cosigners, _, err = p.count(signedCheckpoint, time.Time{})
	return cosigners, err
}

// metSince reports whether the cosignatures that were made at or after a time meet the quorum.
func (p *Policy) metSince(signedCheckpoint []byte, since time.Time) bool {
	_, by, err := p.count(signedCheckpoint, since)
	return err == nil && by != undated
}

// Assess says how much the cosignatures on a checkpoint prove: Witnessed, or else
// Signed. The caller must check the log's own signatures. A nil policy asks for
// nothing. The only error is for a checkpoint that is malformed or wrongly signed.
func (p *Policy) Assess(signedCheckpoint []byte) (Assessment, error) {
	found := Assessment{Standing: Signed}
	if p == nil {
		return found, nil
	}
	var by int64
	err := p.checkLog(signedCheckpoint)
	if err == nil {
		found.Cosigners, by, err = p.count(signedCheckpoint, time.Time{})
	}
	_, otherLog := errors.AsType[otherLogError](err)
	switch {
	case otherLog || errors.Is(err, ErrNoQuorum):
		found.Shortfall = err.Error()
	case err != nil:
		return Assessment{}, err
	case p.NeedsWitnesses():
		found.Standing = Witnessed
		if by != undated {
			found.ExistedBy = time.Unix(by, 0).UTC()
		}
	}
	return found, nil
}

// NeedsWitnesses is false for "quorum none", and for a nil policy.
func (p *Policy) NeedsWitnesses() bool { return p != nil && p.quorum >= 0 }

// Stand-ins for the time of a cosignature, in seconds since 1970. Both sort after any real one.
const (
	// undated is for a cosignature with the time zero, which states none, or one past the year 9999.
	undated = 253402300800
	absent  = undated + 1
)

// count returns who cosigned, and the earliest time by which they made a quorum. So
// no fewer witnesses than a quorum can move that time back. Cosignatures from before since don't count.
func (p *Policy) count(signed []byte, since time.Time) (cosigners []string, by int64, err error) {
	metBy := make([]int64, len(p.rules))
	for i, r := range p.rules {
		if r.verifier == nil {
			metBy[i] = r.groupTime(metBy)
			continue
		}
		if metBy[i], err = cosignedAt(signed, r.verifier); err != nil {
			return nil, 0, err
		}
		if metBy[i] < since.Unix() {
			metBy[i] = absent
		}
		if metBy[i] != absent {
			cosigners = append(cosigners, r.name)
		}
	}
	switch {
	case !p.NeedsWitnesses():
		return cosigners, undated, nil
	case metBy[p.quorum] == absent:
		return cosigners, 0, fmt.Errorf("%w: the policy needs %q, and the checkpoint is cosigned by %d of its %d witnesses %q",
			ErrNoQuorum, p.rules[p.quorum].name, len(cosigners), len(p.witnesses), cosigners)
	}
	return cosigners, metBy[p.quorum], nil
}

// groupTime returns when enough of a group's members had been met.
func (r rule) groupTime(metBy []int64) int64 {
	times := make([]int64, len(r.members))
	for i, member := range r.members {
		times[i] = metBy[member]
	}
	slices.Sort(times)
	return times[r.need-1]
}

func cosignedAt(signed []byte, witness note.Verifier) (int64, error) {
	signature, err := signatureBy(signed, witness)
	if signature == nil {
		return absent, err
	}
	at, err := cosignature.CoSigV1Timestamp(*signature)
	if seconds := at.Unix(); seconds > 0 && seconds < undated {
		return seconds, err
	}
	return undated, err
}

// signatureBy returns the first signature by one of the keys, or nil. A wrong one is an error.
func signatureBy(signed []byte, verifiers ...note.Verifier) (*note.Signature, error) {
	opened, err := note.Open(signed, note.VerifierList(verifiers...))
	if _, ok := errors.AsType[*note.UnverifiedNoteError](err); ok {
		return nil, nil
	}
	if err != nil {
		return nil, fmt.Errorf("the checkpoint's signatures: %w", err)
	}
	return &opened.Sigs[0], nil
}
