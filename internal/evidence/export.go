package evidence

import (
	"archive/zip"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"slices"
	"time"

	"github.com/tallystick-log/tallystick/internal/evidence/bundle"
	"github.com/tallystick-log/tallystick/verify"
)

var errNeedsTrust = unreadable{errors.New("a bundle or a report is checked with --trust FILE, not with the log key alone")}

// Bundle is what a bundle proves.
type Bundle struct {
	*verify.Bundle
	underPolicy bool
	untrusted   error // about a timestamp in it
}

func (b *Bundle) assessment() verify.Assessment { return b.Assessment }

func (b *Bundle) whyNotWhole() string {
	switch {
	case !b.Complete:
		return "it is a selection; export with --logged-since and --logged-until alone"
	case b.ClaimedLastDay.IsZero():
		return "it does not run from one day's seal to another's; export closed days with --logged-since and --logged-until"
	case b.underPolicy:
		return "no cosigned checkpoint holds the seal that closes it, or the witnesses did not cosign that seal's size once the day had " +
			"ended, so the log may have sealed that day twice; export it again once the witnesses have cosigned that seal"
	}
	return "the seal that closes it is not in the trust file, so the log may have sealed that day twice; extend the trust file"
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
	if b.Whole {
		add("whole days", "%s through %s, from seal to seal", b.FirstDay.Format(time.DateOnly), b.LastDay.Format(time.DateOnly))
	} else if !b.ClaimedLastDay.IsZero() {
		add("not proved", "that it is all of %s through %s: %s",
			b.ClaimedFirstDay.Format(time.DateOnly), b.ClaimedLastDay.Format(time.DateOnly), b.whyNotWhole())
	}
	if proved := b.Removed - b.Provisional; proved > 0 {
		add("removed", "%d of the bodies, each accounted for by a proved erasure or expiry", proved)
	}
	if b.Provisional > 0 {
		add("provisional", "%d of the bodies are absent on the log's word alone: their erasure or expiry is neither under a seal "+
			"in the trust file nor cosigned, so a copy of the log may have made it", b.Provisional)
	}
	add("sealed", "%d of %d are under the root of a seal in the trust file", b.Sealed, b.Entries)
	if b.underPolicy {
		add("cosigned", "%d of %d are under a checkpoint that meets the quorum", b.Witnessed, b.Entries)
	}
	if b.NewSeals > 0 {
		add("newer seals", "%d in the bundle, each signed by the keys before it, beyond the trust file", b.NewSeals)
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
	options, times := verify.BundleOptions{Policy: anchor.Policy, Unpack: anchor.unpack}, sealTimes{Anchor: anchor}
	if anchor.TSARoots != nil {
		options.SealTime = times.of
	}
	proved, verdict := verify.AssessBundle(file, size, anchor.Trust, options)
	if _, ok := errors.AsType[*fs.PathError](verdict); ok {
		return nil, unreadable{verdict}
	}
	if proved == nil && isOtherZip(file, size) {
		return nil, unreadable{errors.New("this zip is no bundle: check a bundle as it was exported, and other files one by one")}
	}
	if proved == nil {
		return nil, verdict
	}
	return &Bundle{proved, anchor.Policy != nil, times.untrusted}, verdict
}

// isOtherZip reports whether a zip can be read, and has neither of a bundle's main files.
func isOtherZip(file io.ReaderAt, size int64) bool {
	archive, err := zip.NewReader(file, size)
	return err == nil && !slices.ContainsFunc(archive.File, func(f *zip.File) bool {
		return f.Name == bundle.ManifestFile || f.Name == bundle.EntriesFile
	})
}

// PDF is what a report's signature proves.
type PDF struct {
	*verify.PDF
	verify.Assessment
}

func (p PDF) assessment() verify.Assessment { return p.Assessment }

func (p PDF) claim(*claimant) {} // Its pages are the server's word.

// Facts implements Proof.
func (p PDF) Facts() [][2]string {
	check := "unknown: only this report's first page says whether the log passed or FAILED, so read it"
	switch p.ServerCheck {
	case bundle.CheckPassed:
		check = "the server says that its stored entries passed"
	case bundle.CheckEmpty:
		check = "none: the server had no entry to check"
	}
	return [][2]string{
		{"log", p.Origin},
		{"entries", fmt.Sprint(p.Entries)},
		{"signed by", fmt.Sprintf("the log key and the day key of %s (seal %d)", p.Date.Format(time.DateOnly), p.Period)},
		{"self-check", check},
		{"proof", "the log issued this report, and no byte of it has changed. Its pages are the server's word; a bundle proves the entries"},
	}
}

func checkPDF(in io.Reader, anchor Anchor) (Proof, error) {
	if anchor.Trust == nil {
		return nil, errNeedsTrust
	}
	file, err := readSmall(in)
	if err != nil {
		return nil, err
	}
	proved, err := verify.CheckPDF(file, anchor.Trust)
	if err != nil {
		return nil, err
	}
	if proved.ServerCheck == bundle.CheckFailed {
		return nil, errors.New(`the log issued this report, unchanged, and it says "Verification FAILED": ` +
			"what the server stores is not what the log signed for")
	}
	return PDF{proved, anchor.uncosigned(anchor.Trust.Seal(proved.Period).LogKey, "witnesses do not cosign reports")}, nil
}
