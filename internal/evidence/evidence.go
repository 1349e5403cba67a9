// Package evidence tells what kind of evidence a file holds, checks it offline,
// and says what it proves. A report shows nothing that was not verified.
package evidence

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"

	"github.com/tallystick-log/tallystick/internal/text"
	"github.com/tallystick-log/tallystick/keys"
	"github.com/tallystick-log/tallystick/verify"
)

// Verdict is the outcome of a check.
type Verdict string

// The verdicts.
const (
	Valid     Verdict = "valid"
	Invalid   Verdict = "invalid"
	Undecided Verdict = "undecided" // newer seals are needed, or the file cannot be read
)

// Anchor is what the verifier trusts: seals, or else a log key alone.
type Anchor struct {
	Trust  *keys.Registry
	LogKey keys.VKey
	Policy *verify.Policy // if set, the checkpoints of a receipt or bundle must meet its quorum
}

func (a Anchor) empty() bool { return a.Trust == nil && a.LogKey == "" }

var (
	errNoAnchor           = errors.New("give either --trust FILE, which `tally trust -o FILE` saves, or --log-key VKEY")
	errPolicyOnlyReceipts = errors.New("--policy applies to receipts and bundles: check this file without it")
)

// Report is the outcome for one file.
type Report struct {
	File    string  `json:"file"`
	Kind    string  `json:"kind,omitempty"`
	Verdict Verdict `json:"verdict"`
	Reason  string  `json:"reason,omitempty"` // unless valid
	Proves  Proof   `json:"proves,omitempty"` // if valid; or what an unsigned bundle still proves
}

// Proof is what valid evidence shows. It also encodes as JSON.
type Proof interface {
	// Facts returns labels and values for people. Values may hold any text.
	Facts() [][2]string
}

// kinds lists what can be verified. start is the file's first bytes, decoded and
// trimmed. check gets the file from its beginning, and streams it if it may be large.
var kinds = []struct {
	name  string
	start string
	check func(io.Reader, Anchor) (Proof, error)
}{
	{"receipt", "c2sp.org/tlog-proof", checkReceiptFile},
	{"receipt", "{", checkAnswer},
	{"consistency", "tallystick/consistency/", checkConsistency},
	{"conflict", "tallystick/conflict/", checkConflict},
	{"bundle", "PK\x03\x04", checkBundle},
	{"report", "%PDF-", checkPDF},
}

// unreadable marks a failure that says nothing about the evidence.
type unreadable struct{ error }

// CheckFile checks the file at path; "-" is stdin.
func CheckFile(path string, stdin io.Reader, anchor Anchor) Report {
	report := Report{File: path, Verdict: Valid}
	err := report.check(stdin, anchor)
	if err != nil {
		report.Verdict, report.Reason = Invalid, err.Error()
		if _, partly := report.Proves.(*Bundle); !partly {
			report.Proves = nil
		}
	}
	if _, ok := errors.AsType[unreadable](err); ok || errors.Is(err, verify.ErrUndecided) {
		report.Verdict = Undecided
	}
	return report
}

func (r *Report) check(in io.Reader, anchor Anchor) error {
	if r.File != "-" {
		file, err := os.Open(r.File)
		if err != nil {
			return unreadable{err}
		}
		defer func() { _ = file.Close() }()
		in = file
	}
	head, err := io.ReadAll(io.LimitReader(in, 4096))
	if err != nil {
		return unreadable{err}
	}
	start := bytes.TrimSpace(text.Decode(head))
	if bytes.HasPrefix(head, []byte("PK")) || bytes.HasPrefix(head, []byte("%PDF")) {
		start = head // It is no text.
	}
	for _, kind := range kinds {
		if bytes.HasPrefix(start, []byte(kind.start)) {
			// Only a conflict carries the keys that it rests on.
			if r.Kind = kind.name; anchor.empty() && kind.name != "conflict" {
				return unreadable{errNoAnchor}
			}
			r.Proves, err = kind.check(rewind(in, head), anchor)
			return err
		}
	}
	if bytes.HasPrefix(start, []byte("tallystick/seal/")) {
		return unreadable{errors.New("this is a trust file: pass it with --trust, and name a receipt to check")}
	}
	if anchor.empty() {
		return unreadable{errNoAnchor}
	}
	return fmt.Errorf("this is not a receipt, a bundle, a report, a consistency proof or a conflict: it begins with %.30q", start)
}

// rewind returns in as it was before head was read: the file itself, if it can seek.
func rewind(in io.Reader, head []byte) io.Reader {
	if file, ok := in.(*os.File); ok {
		if _, err := file.Seek(-int64(len(head)), io.SeekCurrent); err == nil {
			return file
		}
	}
	return io.MultiReader(bytes.NewReader(head), in)
}
