package evidence

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"
	"os"
	"time"

	"github.com/tallystick-log/tallystick/internal/evidence/timestamp"
	"github.com/tallystick-log/tallystick/keys"
	"github.com/tallystick-log/tallystick/tree"
	"github.com/tallystick-log/tallystick/verify"
)

// timestampStart begins any DER sequence of 256 bytes to 64 KiB, and no text.
const timestampStart = "\x30\x82"

// Timestamp is what an RFC 3161 token proves.
type Timestamp struct {
	Origin string `json:"origin"`
	Number uint64 `json:"number"` // of the seal
	tree.Head
	Authority string `json:"authority"`
	verify.Assessment
}

func (t *Timestamp) assessment() verify.Assessment { return t.Assessment }

func (t *Timestamp) claim(*claimant) {} // Its seal is in the trust file.

// Facts implements Proof.
func (t *Timestamp) Facts() [][2]string {
	return [][2]string{
		{"log", t.Origin},
		{"seal", fmt.Sprintf("%d, of %d entries", t.Number, t.Size)},
		{"authority", t.Authority},
		{"proof", "the authority saw this seal, and so what it seals. It does not show that the log sealed nothing else"},
	}
}

func isTimestampFile(path string) bool {
	if info, err := os.Stat(path); err != nil || !info.Mode().IsRegular() { // A pipe can be read only once.
		return false
	}
	file, err := os.Open(path)
	if err != nil {
		return false
	}
	defer file.Close()
	start, _ := io.ReadAll(io.LimitReader(file, int64(len(timestampStart))))
	return bytes.Equal(start, []byte(timestampStart))
}

func checkTimestamp(in io.Reader, anchor Anchor) (Proof, error) {
	if anchor.Trust == nil || anchor.TSARoots == nil {
		return nil, unreadable{errors.New("this may be an RFC 3161 timestamp, which is checked with --trust FILE and --tsa-roots FILE")}
	}
	file, err := readSmall(in)
	if err != nil {
		return nil, err
	}
	token, err := timestamp.Parse(file)
	if err != nil {
		return nil, unreadable{err} // Nothing shows that it ever was this log's.
	}
	seal := anchor.Trust.Last()
	for seal != nil && seal.Hash() != token.Imprint {
		seal = anchor.Trust.Seal(seal.Number - 1)
	}
	if seal == nil {
		return nil, fmt.Errorf("%w: the timestamp is of none of the %d trusted seals", verify.ErrUndecided, anchor.Trust.Len())
	}
	if err := token.CheckAuthority(anchor.TSARoots); err != nil {
		return nil, unreadable{fmt.Errorf("the timestamp of seal %d: %w", seal.Number, err)}
	}
	found := verify.Assessment{Standing: verify.Sealed, SealedBy: &seal.Number}
	if !anchor.datesOthers {
		found.Shortfall = anchor.uncosigned(signerOf(seal, anchor.Trust).LogKey, "witnesses do not cosign timestamps").Shortfall
	}
	found, err = found.Stamped(seal, token.Time)
	return &Timestamp{seal.Origin, seal.Number, seal.Head, token.Authority(), found}, err
}

// stamped adds the earliest time that the command's timestamps give for what is under a
// trusted seal. Each seal holds the hash of the one before, so a later one's counts too.
func (a Anchor) stamped(found verify.Assessment) (_ verify.Assessment, err error) {
	for _, stamp := range a.stamps {
		if found.SealedBy != nil && stamp.Number >= *found.SealedBy && err == nil {
			found, err = found.Stamped(a.Trust.Seal(*found.SealedBy), stamp.ExistedBy)
		}
	}
	return found, err
}

// sealTimes is what checks the timestamps of a bundle's seals.
type sealTimes struct {
	Anchor
	untrusted error // about the first token that the roots don't vouch for
}

// of suits verify.BundleOptions.SealTime.
func (s *sealTimes) of(seal *keys.Seal, carried []byte) (at time.Time, err error) {
	for _, stamp := range s.stamps {
		if stamp.Number == seal.Number && (at.IsZero() || stamp.ExistedBy.Before(at)) {
			at = stamp.ExistedBy
		}
	}
	if carried == nil {
		return at, nil
	}
	token, err := timestamp.Parse(carried)
	if err != nil {
		return at, err
	}
	if token.Imprint != seal.Hash() {
		return at, errors.New("it is of something else than that seal")
	}
	if err := token.CheckAuthority(s.TSARoots); err != nil {
		s.untrusted = cmp.Or(s.untrusted, fmt.Errorf("the timestamp of seal %d: %w", seal.Number, err))
	} else if at.IsZero() || token.Time.Before(at) {
		at = token.Time
	}
	return at, nil
}

// whyNotStamped says what evidence lacks under --tsa-roots.
func whyNotStamped(proof Proof) string {
	if b, ok := proof.(*Bundle); ok && b.untrusted != nil {
		return b.untrusted.Error()
	} else if ok {
		return "no timestamp covers all of its entries: export it again once their periods are sealed and stamped"
	}
	if by := proof.assessment().SealedBy; by != nil {
		return fmt.Sprintf("no timestamp covers it: save GET seals/%d/timestamp, and name that file in the same command", *by)
	}
	return "a timestamp is of a seal, and this does not lead to one in the trust file; " + remedy(proof, verify.Sealed)
}
