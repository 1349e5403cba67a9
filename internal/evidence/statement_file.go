package evidence

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"slices"

	"github.com/tallystick-log/tallystick/internal/evidence/loose"
	"github.com/tallystick-log/tallystick/internal/text"
	"github.com/tallystick-log/tallystick/keys"
	"github.com/tallystick-log/tallystick/verify"
)

// ReadStatement is ParseStatement for the file at path.
func ReadStatement(path string) (Statement, error) { return readWith(path, ParseStatement) }

// ReadNewestStatement returns the newest signed root in a file of any kind of evidence
// that has one: a seal, a checkpoint, a daily root or a list of them, a receipt, or a
// saved answer. The JSON around it is held against the trusted seals, and
// Consistency.Check checks the rest of the file.
func ReadNewestStatement(path string, trust *keys.Registry) (Statement, error) {
	return readWith(path, func(file []byte) (Statement, error) {
		s, err := newestStatement(file, trust)
		s.source = file
		return s, err
	})
}

func readWith(path string, parse func([]byte) (Statement, error)) (s Statement, err error) {
	in, err := os.Open(path)
	if err != nil {
		return Statement{}, unreadable{err}
	}
	defer in.Close()
	file, err := readSmall(in)
	if err == nil {
		s, err = parse(file)
	}
	if err != nil {
		return Statement{}, fmt.Errorf("%s: %w", path, err)
	}
	return s, nil
}

// newestStatement leaves the signatures to the caller, to whom a wrong one may prove a fork.
func newestStatement(file []byte, trust *keys.Registry) (Statement, error) {
	if !loose.IsJSON(file) {
		return newestNote(file)
	}
	o, err := parseObject(file)
	if err != nil {
		return Statement{}, err
	}
	var inner string
	var items []json.RawMessage
	switch {
	case o.Take("receipt", &inner) || o.Take("trust", &inner):
		return newestNote([]byte(inner))
	case o.Has("seal") || o.Has("checkpoint"):
		return statementOfRoot(o, trust)
	case o.Has("leaf", "proof"):
		return sealOfAnswer(o, trust)
	}
	o.Take("items", &items)
	if len(items) == 0 {
		return Statement{}, errNoEvidence
	}
	found := make([]Statement, len(items))
	for i, item := range items {
		if found[i], err = newestStatement(item, trust); err != nil {
			return Statement{}, fmt.Errorf("item %d: %w", i+1, err)
		}
	}
	return slices.MaxFunc(found, func(a, b Statement) int { return cmp.Compare(a.Size, b.Size) }), nil
}

func statementOfRoot(o *loose.Object, trust *keys.Registry) (Statement, error) {
	kept, err := takeRoot(o)
	if err != nil {
		return Statement{}, err
	}
	// What follows from the seals is asked only of a root that they vouch for. Another may be a fork.
	var seals Seals
	if trust != nil && kept.Statements[0].Check(Anchor{Trust: trust}) == nil {
		seals = trust
	}
	_, err = kept.CheckFields(seals, false)
	return kept.Statements[0], err
}

func newestNote(file []byte) (Statement, error) {
	lines := text.Lines(file)
	notes := text.SignedNotes(lines)
	switch {
	case len(lines) > 0 && lines[0] == receiptHeader:
		receipt, err := verify.ParseReceipt(file)
		if err != nil {
			return Statement{}, err
		}
		return parseNote(receipt.Checkpoint)
	case len(notes) > 0 && bytes.HasPrefix(notes[0], []byte(sealStart)):
		return parseNote(notes[len(notes)-1])
	case !looksLikeCheckpoint(lines):
		return Statement{}, unreadable{errors.New("this is no daily root, seal, checkpoint or receipt")}
	}
	return parseNote(file)
}

// looksLikeCheckpoint tells a checkpoint, however wrong, from any other text.
func looksLikeCheckpoint(lines []string) bool {
	if len(lines) < 3 {
		return false
	}
	_, err := keys.ParseCheckpoint(fmt.Appendf(nil, "%s\n%s\n%s\n", lines[0], lines[1], lines[2]))
	return err == nil
}
