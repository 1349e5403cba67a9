package evidence

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/tallystick-log/tallystick/verify"
)

var errNeedsTrust = unreadable{errors.New("a bundle or a report is checked with --trust FILE, not with the log key alone")}

// Bundle is what a bundle proves.
type Bundle struct {
	*verify.Bundle
	Cosigners []string `json:"cosigners,omitempty"` // the policy's witnesses that cosigned any of its checkpoints
}

// Facts implements Proof.
func (b *Bundle) Facts() [][2]string {
	facts := [][2]string{{"log", b.Origin}, {"entries", fmt.Sprint(b.Entries)}}
	add := func(label, format string, args ...any) {
		facts = append(facts, [2]string{label, fmt.Sprintf(format, args...)})
	}
	if b.Filter != "" {
		add("filter", "%s (as the manifest states it)", b.Filter)
	}
	if b.Entries == 0 {
		add("proof", "none: the bundle is empty, which does not prove that the log has no such entries")
		return facts
	}
	add("logged", "%s to %s", b.First.Format(time.RFC3339Nano), b.Last.Format(time.RFC3339Nano))
	if !b.FirstDay.IsZero() {
		add("whole days", "%s through %s, from seal to seal", b.FirstDay.Format(time.DateOnly), b.LastDay.Format(time.DateOnly))
	}
	if b.Removed > 0 {
		add("removed", "%d of the bodies, each accounted for by a proved erasure or expiry", b.Removed)
	}
	add("sealed", "%d of %d; each entry is signed for by the keys of its own period", b.Sealed, b.Entries)
	if b.NewSeals > 0 {
		add("newer seals", "%d in the bundle, each signed by the keys before it, beyond the trust file", b.NewSeals)
	}
	if len(b.Cosigners) > 0 {
		add("witnesses", "%s", strings.Join(b.Cosigners, ", "))
	}
	if b.Complete {
		add("proof", "complete: entries %d through %d, with none changed, added or left out", b.From, b.To-1)
	} else {
		add("proof", "each of these entries is in the log. This is a selection: it does not prove that no other entry matches")
	}
	return facts
}

func checkBundle(in io.Reader, anchor Anchor) (Proof, error) {
	if anchor.Trust == nil {
		return nil, errNeedsTrust
	}
	file, ok := in.(*os.File)
	if !ok { // A zip is read from its end, which a pipe does not allow.
		var err error
		if file, err = os.CreateTemp("", "tally-bundle-*"); err != nil {
			return nil, unreadable{err}
		}
		defer func() { _, _ = file.Close(), os.Remove(file.Name()) }()
		if _, err := io.Copy(file, in); err != nil {
			return nil, unreadable{err}
		}
	}
	size, err := file.Seek(0, io.SeekEnd)
	if err != nil {
		return nil, unreadable{err}
	}
	proved, verdict := verify.CheckBundle(file, size, anchor.Trust)
	if _, ok := errors.AsType[*fs.PathError](verdict); ok {
		return nil, unreadable{verdict}
	}
	if proved == nil {
		return nil, verdict
	}
	b := &Bundle{Bundle: proved}
	if anchor.Policy == nil {
		return b, verdict
	}
	for _, checkpoint := range proved.Checkpoints {
		cosigners, err := anchor.Policy.Check(checkpoint)
		if err != nil {
			return nil, fmt.Errorf("%w; export the bundle again once the witnesses have cosigned its newest entry", err)
		}
		b.Cosigners = slices.Compact(slices.Sorted(slices.Values(append(b.Cosigners, cosigners...))))
	}
	return b, verdict
}

// PDF is what a report's signature proves.
type PDF struct{ *verify.PDF }

// Facts implements Proof.
func (p PDF) Facts() [][2]string {
	return [][2]string{
		{"log", p.Origin},
		{"entries", fmt.Sprint(p.Entries)},
		{"signed by", fmt.Sprintf("the log key and the day key of %s (seal %d)", p.Date.Format(time.DateOnly), p.Period)},
		{"proof", "the log issued this report, and no byte of it has changed. Its pages are the server's word; a bundle proves the entries"},
	}
}

func checkPDF(in io.Reader, anchor Anchor) (Proof, error) {
	if anchor.Trust == nil {
		return nil, errNeedsTrust
	}
	if anchor.Policy != nil {
		return nil, unreadable{errPolicyOnlyReceipts}
	}
	file, err := readSmall(in)
	if err != nil {
		return nil, err
	}
	proved, err := verify.CheckPDF(file, anchor.Trust)
	if err != nil {
		return nil, err
	}
	return PDF{proved}, nil
}
