// Package evidence tells what kind of evidence a file holds, checks it offline,
// and says what it proves. A report shows nothing that was not verified.
//
// Invalid accuses the log's operator, so it is only for evidence that is wrong. A
// file that is no evidence, or proves less than was asked for, is Undecided.
package evidence

import (
	"bytes"
	"crypto/x509"
	"errors"
	"fmt"
	"io"
	"os"
	"regexp"
	"slices"
	"strings"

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
	Undecided Verdict = "undecided"
)

// Anchor is what the verifier trusts, which is seals or else a log key alone, and what it demands.
type Anchor struct {
	Trust  *keys.Registry
	LogKey keys.VKey
	Policy *verify.Policy // if set, evidence must meet its quorum
	// TSARoots, if set, vouch for time-stamping authorities, and evidence must be under a timestamp.
	TSARoots *x509.CertPool
	Demands

	// vouched has, by size, the signed heads in the other files of one command.
	vouched     map[uint64]Statement
	stamps      []*Timestamp // likewise
	datesOthers bool         // the command has files besides timestamps
	// unpack is verify.BundleOptions.Unpack.
	unpack func(name string) (io.Writer, error)
}

func (a Anchor) empty() bool { return a.Trust == nil && a.LogKey == "" }

var laterNumber = regexp.MustCompile(`^number [1-9][0-9]*$`)

// ParseTrust is verify.ParseTrust, except that naming the wrong file accuses nobody.
func ParseTrust(file []byte) (*keys.Registry, error) {
	lines := text.Lines(file)
	if len(lines) == 0 || !strings.HasPrefix(lines[0], sealStart) || len(lines) > 2 && laterNumber.MatchString(lines[2]) {
		return nil, unreadable{errors.New("no trust file, which is all seals from the first: `tally trust -o FILE` saves one")}
	}
	return verify.ParseTrust(file)
}

var errNoAnchor = errors.New("give either --trust FILE, which `tally trust -o FILE` saves, or --log-key VKEY")

// Report is the outcome for one file.
type Report struct {
	File     string          `json:"file"`
	Kind     string          `json:"kind,omitempty"`
	Verdict  Verdict         `json:"verdict"`
	Standing verify.Standing `json:"standing,omitempty"` // of Proves
	Reason   string          `json:"reason,omitempty"`   // unless valid
	Proves   Proof           `json:"proves,omitempty"`   // if valid; or what an undecided file still proves
	// Unchecked names the fields of a JSON file that the verdict does not cover.
	Unchecked []string `json:"unchecked,omitempty"`

	path      string // to read; it differs from File for standard input
	needsRoot bool   // it is a bare proof, whose root another file may vouch for
}

// Proof is what valid evidence shows. It also encodes as JSON.
type Proof interface {
	// Facts returns labels and values for people. Values may hold any text.
	Facts() [][2]string

	assessment() verify.Assessment
	// claim tells a history what the evidence says of the log.
	claim(*claimant)
}

// Facts returns the facts of a report that proves something, its standing first.
func (r *Report) Facts() [][2]string {
	facts := append(standingFacts(r.Proves.assessment()), r.Proves.Facts()...)
	if _, isFork := r.Proves.(*Fork); isFork {
		facts[0][1] = string(verify.Signed) + ": the log signed both statements"
	}
	if len(r.Unchecked) > 0 {
		facts = append(facts, [2]string{"not checked", fmt.Sprintf("the JSON fields %.200q, which this verdict does not cover", r.Unchecked)})
	}
	return facts
}

// kind is something that can be verified. start is the file's first bytes, decoded and
// trimmed. check gets the file from its beginning, and streams it if it may be large.
type kind struct {
	name  string
	start string
	check func(io.Reader, Anchor) (Proof, error)
}

func kinds() []kind {
	return []kind{
		{"receipt", "c2sp.org/tlog-proof", checkReceiptFile},
		{"", "{", checkAnswer},
		{"consistency", "tallystick/consistency/", checkConsistency},
		{"conflict", "tallystick/conflict/", checkConflict},
		{"seal", sealStart, checkSeals},
		{"bundle", "PK\x03\x04", checkBundle},
		{"timestamp", timestampStart, checkTimestamp},
		{"report", "%PDF-", checkPDF},
		{"", "", checkCheckpointFile}, // It begins with its origin, which may be anything.
	}
}

// unreadable marks a failure that says nothing about the evidence.
type unreadable struct{ error }

func (u unreadable) Unwrap() error { return u.error }

// IsUndecided reports whether an error of this package accuses nobody.
func IsUndecided(err error) bool {
	_, ok := errors.AsType[unreadable](err)
	return ok || errors.Is(err, verify.ErrUndecided)
}

// CheckFile checks the file at path; "-" is stdin.
func CheckFile(path string, stdin io.Reader, anchor Anchor) Report {
	return CheckFiles([]string{path}, stdin, anchor)[0]
}

// CheckFiles checks each file, and then all against each other: those that cannot
// all be true of one log are Invalid.
func CheckFiles(paths []string, stdin io.Reader, anchor Anchor) []Report {
	reports := make([]Report, len(paths))
	var stamps []*Report
	for i, path := range paths {
		reports[i] = Report{File: path, path: path}
		if path == "-" {
			var err error
			reports[i].path, err = spool(stdin)
			defer os.Remove(reports[i].path)
			if err != nil {
				reports[i].conclude(unreadable{err}, anchor)
				continue
			}
		}
		if isTimestampFile(reports[i].path) {
			stamps = append(stamps, &reports[i])
		}
	}
	anchor.datesOthers = len(stamps) < len(reports)
	for _, r := range stamps { // These come first, since they date the others.
		r.conclude(r.check(anchor), anchor)
		if stamp, ok := r.Proves.(*Timestamp); ok {
			anchor.stamps = append(anchor.stamps, stamp)
		}
	}
	for i := range reports {
		if r := &reports[i]; r.Verdict == "" {
			r.conclude(r.check(anchor), anchor)
		}
	}
	if slices.ContainsFunc(reports, func(r Report) bool { return r.needsRoot }) {
		anchor.vouched = signedHeads(reports)
		for i := range reports {
			if r := &reports[i]; r.needsRoot {
				r.conclude(r.check(anchor), anchor)
			}
		}
	}
	markContradictions(reports, anchor.Trust)
	return reports
}

// spool copies standard input to a private file, since a zip is read from its end
// and any file may be read twice.
func spool(in io.Reader) (path string, err error) {
	file, err := os.CreateTemp("", "tally-verify-*")
	if err != nil {
		return "", err
	}
	_, err = io.Copy(file, in)
	return file.Name(), errors.Join(err, file.Close())
}

// conclude turns the outcome of a check into the verdict.
func (r *Report) conclude(err error, anchor Anchor) {
	if anchor.LogKey != "" && errors.Is(err, keys.ErrNotSigned) {
		err = unreadable{fmt.Errorf("%w: the log may have had another log key then, and --trust knows them all", err)}
	}
	if _, partly := r.Proves.(*Bundle); err != nil && (!partly || !IsUndecided(err)) {
		r.Proves, r.Unchecked = nil, nil
	}
	if r.Proves != nil {
		r.Standing = r.Proves.assessment().Standing
	}
	if err == nil {
		err = anchor.check(r.Proves)
	}
	r.needsRoot = errors.Is(err, errNoRoot)
	switch {
	case err == nil:
		r.Verdict, r.Reason = Valid, ""
	case IsUndecided(err):
		r.Verdict, r.Reason = Undecided, err.Error()
	default:
		r.Verdict, r.Reason = Invalid, err.Error()
	}
}

func (r *Report) check(anchor Anchor) error {
	file, err := os.Open(r.path)
	if err != nil {
		return unreadable{err}
	}
	defer file.Close()
	head, err := io.ReadAll(io.LimitReader(file, 4096))
	if err != nil {
		return unreadable{err}
	}
	start := bytes.TrimSpace(text.Decode(head))
	if bytes.HasPrefix(head, []byte("PK")) || bytes.HasPrefix(head, []byte("%PDF")) {
		start = head // It is no text.
	}
	for _, kind := range kinds() {
		if !bytes.HasPrefix(start, []byte(kind.start)) {
			continue
		}
		r.Kind = kind.name
		if anchor.empty() && kind.name != "conflict" { // Only a conflict carries the keys that it rests on.
			return unreadable{errNoAnchor}
		}
		r.Proves, err = kind.check(rewind(file, head), anchor)
		if found, ok := r.Proves.(*recognized); ok {
			r.Kind, r.Proves, r.Unchecked = found.kind, found.Proof, found.unchecked
		}
		break
	}
	return err
}

// recognized is the result of a check that had to read a file to know its kind.
type recognized struct {
	Proof
	kind      string
	unchecked []string
}

// rewind returns in as it was before head was read: the file itself, if it can seek.
func rewind(file *os.File, head []byte) io.Reader {
	if _, err := file.Seek(-int64(len(head)), io.SeekCurrent); err == nil {
		return file
	}
	return io.MultiReader(bytes.NewReader(head), file)
}

// maxSmall holds the largest answer to a batch, with its receipts, saved as UTF-16.
const maxSmall = 128 << 20

func readSmall(in io.Reader) ([]byte, error) {
	file, err := io.ReadAll(io.LimitReader(in, maxSmall+1))
	if err != nil {
		return nil, unreadable{err}
	}
	if len(file) > maxSmall {
		return nil, unreadable{fmt.Errorf("the file is larger than %d MiB, which no evidence but a bundle is", maxSmall>>20)}
	}
	return file, nil
}
