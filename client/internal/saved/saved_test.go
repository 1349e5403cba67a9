package saved_test

import (
	"fmt"
	"testing"

	"github.com/tallystick-log/tallystick/client/internal/saved"
	"github.com/tallystick-log/tallystick/internal/testkit/forge"
	"github.com/tallystick-log/tallystick/verify"
)

// What tally verify refuses, confirm must not call kept.
func TestAnAnswerIsReadAsTheVerifierReadsIt(t *testing.T) {
	receipt := forge.New("real").Append(`{}`).Append(nil)
	for fields, sound := range map[string]bool{
		`"index":1,"logged_at":"2026-01-05T10:00:00+01:00"`: true,
		`"index":1,"Index":7`:                               true, // Another name, which nothing checks.
		`"index":7`:                                         false,
		`"index":7,"index":1`:                               false,
		`"index":7,"Index":1`:                               false,
		`"index":null`:                                      false,
		`"hash":null`:                                       false,
		`"logged_at":"2026-01-05T09:00:00.0000000009Z"`:     false,
	} {
		for _, form := range []string{`{%s,"receipt":%q}`, `{"items":[{%s,"receipt":%q}]}`} {
			if _, err := saved.Parse(fmt.Appendf(nil, form, fields, receipt)); (err == nil) != sound {
				t.Errorf("%s in %s: %v", fields, form, err)
			}
		}
	}
}

func FuzzRewriting(f *testing.F) {
	log := forge.New("real")
	receipt := log.Append(`{}`).Append(nil)
	log.Add(`{}`)
	newer := log.Checkpoint(3)
	f.Add(receipt)
	f.Add(fmt.Appendf(nil, `{"index":1,"receipt":%q}`, receipt))
	f.Add(fmt.Appendf(nil, `{"items":[{"receipt":%q},{"receipt":%[1]q}]} {"receipt":%[1]q}`, receipt))
	f.Fuzz(func(t *testing.T, file []byte) {
		content, err := saved.Parse(file)
		if err != nil {
			return
		}
		var receipts []*verify.Receipt
		for _, old := range content.Receipts {
			receipts = append(receipts, &verify.Receipt{Leaf: old.Leaf, Content: old.Content, Checkpoint: newer})
		}
		written, err := content.With(receipts)
		if err != nil {
			return
		}
		again, err := saved.Parse(written)
		if err != nil || len(again.Receipts) != len(receipts) || string(again.Receipts[0].Checkpoint) != string(newer) {
			t.Fatalf("%q became %q: %v", file, written, err)
		}
	})
}
