package evidence

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/tallystick-log/tallystick/internal/text"
	"github.com/tallystick-log/tallystick/keys"
	"github.com/tallystick-log/tallystick/tree"
	"github.com/tallystick-log/tallystick/verify"
)

// Root is what a seal, a checkpoint or a daily root proves.
type Root struct {
	Origin string `json:"origin"`
	tree.Head
	verify.Assessment
	Number     *uint64     `json:"number,omitempty"` // these three are a seal's
	Reason     keys.Reason `json:"reason,omitempty"`
	Date       string      `json:"date,omitempty"`
	LogKeyOnly bool        `json:"log_key_only"`

	// NotWitnessed is set where a seal's tree is witnessed, since that says nothing of the seal.
	NotWitnessed string `json:"not_witnessed,omitempty"`

	statements []Statement
}

func (r *Root) assessment() verify.Assessment { return r.Assessment }

func (r *Root) claim(c *claimant) { c.statements(r.statements...) }

// Facts implements Proof.
func (r *Root) Facts() [][2]string {
	what := [2]string{"checkpoint", fmt.Sprintf("of %d entries", r.Size)}
	if r.Number != nil {
		what = [2]string{"seal", fmt.Sprintf("%d (%s, %s), of %d entries", *r.Number, r.Reason, r.Date, r.Size)}
	}
	basis := "signed by the log key and the day key of its period"
	if r.LogKeyOnly {
		basis = logKeyBasis
	}
	facts := [][2]string{{"log", r.Origin}, what, {"root", r.Root.String()}, {"proof", basis + ". It shows nothing of any one entry"}}
	if r.NotWitnessed != "" {
		facts = append(facts, [2]string{"not proved", r.NotWitnessed})
	}
	return facts
}

// checkStatements checks a seal, a checkpoint, or a seal and then its checkpoint.
func checkStatements(statements []Statement, anchor Anchor) (*Root, error) {
	first := statements[0]
	root := &Root{Origin: first.Origin, Head: first.Head, LogKeyOnly: anchor.Trust == nil, statements: statements}
	if seal := first.Seal; seal != nil {
		root.Number, root.Reason, root.Date = &seal.Number, seal.Reason, seal.Date.Format(time.DateOnly)
	}
	for _, s := range statements {
		var err error
		if root.Assessment, err = s.assess(anchor); err != nil {
			return nil, err
		}
	}
	// Witnesses vouch for the checkpoint's tree, and not for a day's ending there.
	if root.Standing == verify.Witnessed && first.Seal != nil && root.SealedBy == nil {
		const reason = "its checkpoint is cosigned, but its seal is not in the trust file: extend that with `tally trust`"
		root.Assessment = verify.Assessment{Standing: verify.Signed, Shortfall: reason}
	}
	if root.Standing == verify.Witnessed && first.Seal != nil {
		root.NotWitnessed = "that the period ended here: the witnesses cosigned this tree, and not the seal. " +
			"A receipt for the seal's own entry, or a whole bundle, shows that"
	}
	return root, nil
}

func checkCheckpointFile(in io.Reader, anchor Anchor) (Proof, error) {
	start, err := io.ReadAll(io.LimitReader(in, 4096))
	if err != nil {
		return nil, unreadable{err}
	}
	if !looksLikeCheckpoint(text.Lines(start)) {
		return nil, unreadable{fmt.Errorf("this is no receipt, bundle, report, root, checkpoint, proof or conflict: it begins with %.30q",
			bytes.TrimSpace(text.Decode(start)))}
	}
	file, err := readSmall(io.MultiReader(bytes.NewReader(start), in))
	if err != nil {
		return nil, err
	}
	found := &recognized{kind: "checkpoint"}
	notes := text.SignedNotes(text.Lines(file))
	if len(notes) > 1 && looksLikeCheckpoint(text.Lines(notes[1])) {
		return found, errSeveral
	}
	if !isSigned(notes[0]) {
		return found, errUnsigned
	}
	s, err := parseNote(file)
	if err == nil {
		found.Proof, err = checkStatements([]Statement{s}, anchor)
	}
	return found, err
}

var (
	errSeveral  = unreadable{errors.New("this file holds several receipts or checkpoints: keep each in a file of its own")}
	errUnsigned = unreadable{errors.New("this is the text of a seal or checkpoint without its signatures, which proves nothing")}
)

func isSigned(note []byte) bool { return bytes.Contains(note, []byte("\n\n")) }

func checkSeals(in io.Reader, anchor Anchor) (Proof, error) {
	file, err := readSmall(in)
	if err != nil {
		return nil, err
	}
	return checkSealFile(file, anchor)
}

// checkSealFile checks one seal, or a run of them such as somebody else's trust file.
func checkSealFile(file []byte, anchor Anchor) (Proof, error) {
	notes := text.SignedNotes(text.Lines(file))
	if anchor.Trust != nil && bytes.Equal(bytes.Join(notes, nil), anchor.Trust.Bytes()) {
		return nil, unreadable{errors.New("this is the trust file itself, which cannot vouch for itself: name a receipt or other evidence to check")}
	}
	if len(notes) == 1 && !isSigned(notes[0]) {
		return nil, errUnsigned
	}
	if anchor.Trust != nil {
		anchor.Trust = anchor.Trust.Clone() // It takes in the newer seals, each of which names the keys of the next.
	}
	var root *Root // of the last seal, which is not added, so that it cannot vouch for itself
	var all []Statement
	for i, signed := range notes {
		s, err := parseNote(signed)
		switch {
		case err != nil:
		case s.Seal == nil:
			err = errors.New("a checkpoint stands among the seals")
		case i > 0 && s.Seal.Previous != all[i-1].Seal.Hash():
			err = fmt.Errorf("seal %d does not follow the seal before it", s.Seal.Number)
		case i < len(notes)-1 && isNext(s.Seal, anchor.Trust):
			err = anchor.Trust.Add(signed)
		default:
			root, err = checkStatements([]Statement{s}, anchor)
		}
		if err != nil {
			return nil, err
		}
		all = append(all, s)
	}
	if root == nil {
		return nil, errNoEvidence
	}
	root.statements = all // The newest stands for them, since it holds the hash of the one before.
	return root, nil
}

// isNext reports whether a seal claims to follow the last trusted one.
func isNext(seal *keys.Seal, trust *keys.Registry) bool {
	return trust != nil && seal.Number == uint64(trust.Len())
}
