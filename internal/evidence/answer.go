package evidence

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"slices"

	"github.com/tallystick-log/tallystick/internal/evidence/loose"
	"github.com/tallystick-log/tallystick/verify"
)

func parseObject(file []byte) (*loose.Object, error) {
	o, err := loose.Parse(file)
	if err != nil {
		return nil, unreadable{err}
	}
	return o, nil
}

// checkAnswer checks the evidence in a saved answer of the API, or of a command's --json.
func checkAnswer(in io.Reader, anchor Anchor) (Proof, error) {
	file, err := readSmall(in)
	if err != nil {
		return nil, err
	}
	o, err := parseObject(file)
	if err != nil {
		return nil, err
	}
	if o.Has("items") && !o.Has("receipt") {
		return checkItems(o, anchor)
	}
	return checkObject(o, anchor)
}

var errNoEvidence = unreadable{errors.New(
	"this JSON holds no receipt, seal, checkpoint or proof, so there is nothing to verify: `tally receipt INDEX` fetches an entry's receipt")}

func checkObject(o *loose.Object, anchor Anchor) (*recognized, error) {
	var check func(*loose.Object, Anchor) (Proof, error)
	found := &recognized{}
	switch {
	case o.Has("receipt"):
		found.kind, check = "receipt", checkAppended
	case o.Has("leaf", "proof"):
		found.kind, check = "inclusion", checkInclusionAnswer
	case o.Has("from", "to", "proof"):
		found.kind, check = "consistency", checkConsistencyAnswer
	case o.Has("seal"):
		found.kind, check = "seal", checkRootItem
	case o.Has("checkpoint"):
		found.kind, check = "checkpoint", checkRootItem
	case o.Has("trust"):
		found.kind, check = "seal", checkTrustAnswer
	default:
		return found, errNoEvidence
	}
	proof, err := check(o, anchor)
	if o.Err != nil && (err == nil || proof == nil && !IsUndecided(err)) {
		err = o.Err
	}
	found.Proof, found.unchecked = proof, o.Rest()
	return found, err
}

// checkAppended checks the answer to an append, or an item of that to a batch.
func checkAppended(o *loose.Object, anchor Anchor) (Proof, error) {
	var file string
	o.Take("receipt", &file)
	entry, err := checkReceipt([]byte(file), anchor)
	if err != nil {
		return nil, err
	}
	o.ExpectEntry(&entry.leaf)
	return entry, nil
}

// List is what the items of a batch's answer, or of a page of daily roots, prove.
type List struct {
	verify.Assessment         // of the weakest item
	Items             []Proof `json:"items"`

	beside []Statement // the checkpoint of a batch
}

func (l *List) assessment() verify.Assessment { return l.Assessment }

func (l *List) claim(c *claimant) {
	for _, item := range l.Items {
		item.claim(c.next())
	}
	c.next().statements(l.beside...)
}

// Facts implements Proof.
func (l *List) Facts() [][2]string {
	const mostShown = 20
	facts := [][2]string{l.Items[0].Facts()[0], {"items", fmt.Sprintf("%d, each checked by itself", len(l.Items))}}
	for _, item := range l.Items[:min(len(l.Items), mostShown)] {
		facts = append(facts, [2]string{item.Facts()[1][0], fmt.Sprintf("%s: %s", item.Facts()[1][1], item.assessment().Standing)})
	}
	if len(l.Items) > mostShown {
		facts = append(facts, [2]string{"and more", "--json shows them all"})
	}
	return facts
}

func checkItems(o *loose.Object, anchor Anchor) (*recognized, error) {
	var items []json.RawMessage
	o.Take("items", &items)
	found, list := &recognized{}, &List{}
	var undecided error
	for i, raw := range items {
		item, err := parseObject(raw)
		if err != nil {
			return found, err
		}
		one, err := checkObject(item, anchor)
		switch {
		case errors.Is(err, errNoEvidence) && o.Has("checkpoint"):
			return found, unreadable{errors.New("this answer to a batch has no receipts, so it proves none of its entries: ask with receipts=true")}
		case i > 0 && one.kind != found.kind:
			return found, unreadable{fmt.Errorf("item %d is of another kind than the first", i+1)}
		}
		found.kind = one.kind
		if IsUndecided(err) { // A later item may still be wrong.
			undecided = fmt.Errorf("item %d: %w", i+1, err)
			continue
		}
		if err != nil {
			return found, fmt.Errorf("item %d: %w", i+1, err)
		}
		list.add(one.Proof)
		found.unchecked = slices.Compact(slices.Sorted(slices.Values(append(found.unchecked, one.unchecked...))))
	}
	if undecided != nil {
		return found, undecided
	}
	if len(items) == 0 {
		return found, unreadable{errors.New("this list has no items, so there is nothing to verify")}
	}
	found.Proof, found.unchecked = list, append(found.unchecked, o.Rest()...)
	covered, err := list.takeCheckpoint(o, anchor)
	if covered {
		found.unchecked = slices.DeleteFunc(found.unchecked, func(name string) bool { return name == "checkpoint" })
	}
	return found, err
}

// takeCheckpoint holds the checkpoint of a batch against the seals and the receipts. It adds no proof,
// since each receipt has its own, and the list's standing covers it only if it is one of those.
func (l *List) takeCheckpoint(o *loose.Object, anchor Anchor) (covered bool, _ error) {
	var signed string
	o.Take("checkpoint", &signed)
	s, err := parseNote([]byte(signed))
	if err != nil {
		return false, nil //nolint:nilerr // It is no evidence, and is named as not checked.
	}
	switch err := s.Check(anchor); {
	case IsUndecided(err):
		return false, nil
	case err != nil:
		return false, fmt.Errorf("the checkpoint beside the items: %w", err)
	}
	l.beside = append(l.beside, s)
	return slices.ContainsFunc(l.Items, func(item Proof) bool {
		entry, ok := item.(*Entry)
		return ok && entry.under.Head == s.Head
	}), nil
}

func (l *List) add(item Proof) {
	if len(l.Items) == 0 {
		l.Assessment = item.assessment()
	}
	l.Items, l.Assessment = append(l.Items, item), l.And(item.assessment())
}

func checkTrustAnswer(o *loose.Object, anchor Anchor) (Proof, error) {
	var file string
	o.Take("trust", &file)
	return checkSealFile([]byte(file), anchor)
}
