package evidence

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/tallystick-log/tallystick/internal/evidence/loose"
	"github.com/tallystick-log/tallystick/internal/text"
	"github.com/tallystick-log/tallystick/tree"
	"github.com/tallystick-log/tallystick/verify"
)

const consistencyHeader = "tallystick/consistency/v1"

// Consistency is two statements and the proof that the newer extends the older.
type Consistency struct {
	Old, New Statement
	Proof    []tree.Hash
}

// Bytes returns it as a file.
func (c *Consistency) Bytes() []byte {
	file := []byte(consistencyHeader + "\n")
	for _, hash := range c.Proof {
		file = fmt.Appendf(file, "proof %s\n", hash)
	}
	return slices.Concat(file, []byte("\n"), c.Old.Signed, []byte("\n"), c.New.Signed)
}

// ParseConsistency is the inverse of Bytes.
func ParseConsistency(file []byte) (c *Consistency, err error) {
	lines := text.Lines(file)
	if len(lines) == 0 || lines[0] != consistencyHeader {
		return nil, fmt.Errorf("this is not a consistency proof: one begins with the line %q", consistencyHeader)
	}
	c = &Consistency{}
	for lines = lines[1:]; len(lines) > 0 && strings.HasPrefix(lines[0], "proof "); lines = lines[1:] {
		hash, err := tree.ParseHash(strings.TrimPrefix(lines[0], "proof "))
		if err != nil {
			return nil, fmt.Errorf("the consistency proof: %w", err)
		}
		c.Proof = append(c.Proof, hash)
	}
	notes := text.SignedNotes(lines)
	if len(notes) != 2 {
		return nil, fmt.Errorf("a consistency proof ends with two signed statements, found %d", len(notes))
	}
	if c.Old, err = parseNote(notes[0]); err != nil {
		return nil, err
	}
	if c.New, err = parseNote(notes[1]); err != nil {
		return nil, err
	}
	return c, nil
}

// ReadProof returns the hashes in a saved consistency proof, or in a saved answer of
// GET consistency, which must be for the sizes of c's statements.
func (c *Consistency) ReadProof(file []byte) error {
	if !loose.IsJSON(file) {
		if !bytes.Contains(text.Decode(file), []byte("tallystick/consistency/")) {
			return unreadable{errors.New("this is no consistency proof")}
		}
		saved, err := ParseConsistency(file)
		if err != nil {
			return err
		}
		c.Proof = saved.Proof
		return c.checkSizes(saved.Old.Size, saved.New.Size)
	}
	o, err := parseObject(file)
	if err != nil {
		return err
	}
	var from, to uint64
	if !o.Take("from", &from) || !o.Take("to", &to) || !o.Take("proof", &c.Proof) {
		return unreadable{errors.New("this is no answer of GET consistency")}
	}
	return cmp.Or(o.Err, c.checkSizes(from, to))
}

func (c *Consistency) checkSizes(from, to uint64) error {
	if from != c.Old.Size || to != c.New.Size {
		return unreadable{fmt.Errorf("this proof is from size %d to %d, but the roots have sizes %d and %d", from, to, c.Old.Size, c.New.Size)}
	}
	return nil
}

// Extension is what a consistency proof proves.
type Extension struct {
	Origin     string    `json:"origin"`
	Old        tree.Head `json:"old"`
	New        tree.Head `json:"new"`
	LogKeyOnly bool      `json:"log_key_only"`
	// Assessment is that of the newer root, which holds the older.
	verify.Assessment

	proof *Consistency
}

func (e *Extension) assessment() verify.Assessment { return e.Assessment }

func (e *Extension) claim(c *claimant) {
	c.next().statements(e.proof.Old)
	newer := c.next()
	newer.statements(e.proof.New)
	newer.extension(e.Old, e.proof.Proof, e.New.Size)
}

// Facts implements Proof.
func (e *Extension) Facts() [][2]string {
	facts := [][2]string{
		{"log", e.Origin},
		{"older", fmt.Sprintf("size %d, root %s", e.Old.Size, e.Old.Root)},
		{"newer", fmt.Sprintf("size %d, root %s", e.New.Size, e.New.Root)},
		{"proof", "the newer tree holds every entry of the older, unchanged and in order"},
	}
	if e.LogKeyOnly {
		facts = append(facts, [2]string{"basis", "the log key alone, which is weaker than --trust"})
	}
	return facts
}

// CheckStatements checks both statements, but not the proof.
func (c *Consistency) CheckStatements(anchor Anchor) error {
	if err := c.Old.Check(anchor); err != nil {
		return fmt.Errorf("the older root: %w", err)
	}
	if err := c.New.Check(anchor); err != nil {
		return fmt.Errorf("the newer root: %w", err)
	}
	return nil
}

// Check checks both statements and the proof.
func (c *Consistency) Check(anchor Anchor) (*Extension, error) {
	if err := c.CheckStatements(anchor); err != nil {
		return nil, err
	}
	if err := c.checkSources(anchor); err != nil {
		return nil, err
	}
	if err := tree.CheckConsistency(c.Proof, c.Old.Head, c.New.Head); err != nil {
		return nil, fmt.Errorf("size %d is not proved to extend size %d: %w", c.New.Size, c.Old.Size, err)
	}
	if err := checkAgainstSeals(anchor.Trust, func(by *claimant) { by.extension(c.Old.Head, c.Proof, c.New.Size) }); err != nil {
		return nil, err
	}
	found, err := c.New.assess(anchor)
	return &Extension{c.Old.Origin, c.Old.Head, c.New.Head, anchor.Trust == nil, found, c}, err
}

// checkSources fails if a file that a statement was picked from is wrong. A genuine
// checkpoint under a forged receipt must not make that receipt look kept.
func (c *Consistency) checkSources(anchor Anchor) error {
	for i, source := range [][]byte{c.Old.source, c.New.source} {
		if source == nil {
			continue
		}
		if report := CheckFile("-", bytes.NewReader(source), anchor); report.Verdict == Invalid {
			return fmt.Errorf("the %s file: %s", [...]string{"older", "newer"}[i], report.Reason)
		}
	}
	return nil
}

func checkConsistency(in io.Reader, anchor Anchor) (Proof, error) {
	file, err := readSmall(in)
	if err != nil {
		return nil, err
	}
	c, err := ParseConsistency(file)
	if err != nil {
		return nil, err
	}
	return c.Check(anchor)
}
