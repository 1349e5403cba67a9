// Package saved finds, reads and rewrites the files in which people keep receipts:
// a receipt alone, or the JSON answers of appends and batches. It verifies no signature.
package saved

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"slices"

	"github.com/tallystick-log/tallystick/internal/evidence/loose"
	"github.com/tallystick-log/tallystick/internal/text"
	"github.com/tallystick-log/tallystick/verify"
)

// Content is what one file holds.
type Content struct {
	Receipts []*verify.Receipt // at least one

	answers []byte            // the decoded file, if it is JSON
	quoted  []json.RawMessage // each receipt as it stands there
}

// Parse reads a receipt, or JSON answers one after another: those of appends, batches and `tally receipt --json`.
func Parse(file []byte) (*Content, error) {
	decoded := text.Decode(file)
	if !loose.IsJSON(decoded) {
		receipt, err := verify.ParseReceipt(file)
		if err != nil {
			return nil, err
		}
		return &Content{Receipts: []*verify.Receipt{receipt}}, nil
	}
	c := &Content{answers: decoded}
	for decoder := json.NewDecoder(bytes.NewReader(decoded)); ; {
		var next json.RawMessage
		err := decoder.Decode(&next)
		if errors.Is(err, io.EOF) {
			return c, nil
		}
		if err != nil {
			return nil, notAnAnswer(err)
		}
		if err := c.addAnswer(next); err != nil {
			return nil, err
		}
	}
}

func notAnAnswer(cause error) error {
	return fmt.Errorf("this is not the saved answer of an append or a batch: %w", cause)
}

func (c *Content) addAnswer(raw []byte) error {
	answer, err := loose.Parse(raw)
	if err != nil {
		return notAnAnswer(err)
	}
	if answer.Has("receipt", "items") {
		return errors.New(`this JSON has both a "receipt" and "items", which no answer does`)
	}
	var items []json.RawMessage
	answer.Take("items", &items)
	if len(items) == 0 {
		return c.addEntry(answer)
	}
	for _, raw := range items {
		item, err := loose.Parse(raw)
		if err != nil {
			return notAnAnswer(err)
		}
		if err := c.addEntry(item); err != nil {
			return err
		}
	}
	return nil
}

func (c *Content) addEntry(answer *loose.Object) error {
	var quoted json.RawMessage
	var file string
	if !answer.Take("receipt", &quoted) || json.Unmarshal(quoted, &file) != nil || file == "" {
		return errors.New(`this JSON lacks a "receipt": a batch gives them with receipts=true, and ` + "`tally receipt INDEX` fetches one")
	}
	receipt, err := verify.ParseReceipt([]byte(file))
	if err != nil {
		return err
	}
	answer.ExpectEntry(&receipt.Leaf)
	if answer.Err != nil {
		return fmt.Errorf("the answer for entry %d was changed: %w", receipt.Leaf.Index, answer.Err)
	}
	c.Receipts, c.quoted = append(c.Receipts, receipt), append(c.quoted, quoted)
	return nil
}

// With returns the file with other receipts for the same entries. Of a JSON file, only
// the strings of the receipts that differ are changed. The result is UTF-8.
func (c *Content) With(receipts []*verify.Receipt) ([]byte, error) {
	file := receipts[0].Append(nil)
	if c.answers != nil {
		file = c.splice(receipts)
	}
	// Reading it back catches a receipt's text that also stands elsewhere in the file.
	same := func(a, b *verify.Receipt) bool { return bytes.Equal(a.Append(nil), b.Append(nil)) }
	if written, err := Parse(file); err != nil || !slices.EqualFunc(written.Receipts, receipts, same) {
		return nil, errors.New("the stronger receipt cannot be written into this file without changing something else")
	}
	return file, nil
}

func (c *Content) splice(receipts []*verify.Receipt) (file []byte) {
	rest := c.answers
	for i, receipt := range receipts {
		before, after, _ := bytes.Cut(rest, c.quoted[i])
		quoted := c.quoted[i]
		if receipt != c.Receipts[i] {
			quoted, _ = json.Marshal(string(receipt.Append(nil))) // A string always encodes.
		}
		file, rest = append(append(file, before...), quoted...), after
	}
	return append(file, rest...)
}
