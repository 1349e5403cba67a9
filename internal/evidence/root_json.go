package evidence

import (
	"errors"
	"fmt"
	"time"

	"github.com/tallystick-log/tallystick/internal/evidence/loose"
	"github.com/tallystick-log/tallystick/keys"
)

// KeptRoot is a seal, a checkpoint or both, as somebody kept them: as a signed note,
// or in JSON such as an item of GET roots. Nothing in it is checked yet.
type KeptRoot struct {
	Statements []Statement // the seal first, if there is one
	json       *loose.Object
}

// ParseKeptRoot reads a kept root.
func ParseKeptRoot(file []byte) (*KeptRoot, error) {
	if !loose.IsJSON(file) {
		s, err := parseNote(file)
		return &KeptRoot{[]Statement{s}, &loose.Object{}}, err
	}
	o, err := parseObject(file)
	if err != nil {
		return nil, err
	}
	return takeRoot(o)
}

func takeRoot(o *loose.Object) (*KeptRoot, error) {
	root := &KeptRoot{json: o}
	for _, name := range []string{"seal", "checkpoint"} {
		var signed string
		if !o.Take(name, &signed) || signed == "" {
			continue
		}
		s, err := parseNote([]byte(signed))
		if err != nil {
			return nil, fmt.Errorf("the JSON's %q: %w", name, err)
		}
		root.Statements = append(root.Statements, s)
	}
	if root.Statements == nil {
		return nil, unreadable{errors.New(`the JSON has no "seal" or "checkpoint" with a signed note in it`)}
	}
	return root, nil
}

// Seals finds the seals of a log. Both methods return nil for one that is not known.
type Seals interface {
	Seal(number uint64) *keys.Seal
	// Period returns the last seal of at most this size, and the next.
	Period(size uint64) (opening, closing *keys.Seal)
}

// CheckFields returns an error unless all that the JSON says beside its signed notes
// is what those say, or follows from the log's seals. seals may be nil; all says
// that they are all there are. Fields that nothing could be held against are returned.
func (r *KeptRoot) CheckFields(seals Seals, all bool) (unchecked []string, err error) {
	o, first, last := r.json, r.Statements[0], r.Statements[len(r.Statements)-1]
	if first.Checkpoint != last.Checkpoint {
		return nil, fmt.Errorf("the seal has size %d and root %s, but the checkpoint beside it has %d and %s", first.Size, first.Root, last.Size, last.Root)
	}
	loose.Expect(o, "size", first.Size)
	loose.Expect(o, "root", first.Root)
	loose.Expect(o, "origin", first.Origin)
	seal := first.Seal
	if seal == nil && seals != nil {
		found, next := seals.Period(first.Size)
		if found != nil && found.Head == first.Head {
			seal = found
		} else if (all || next != nil) && o.Has("date") {
			o.Fail("the JSON gives a date, but no seal has its size and root")
		}
	}
	if seal != nil {
		checkSealFields(o, seal, seals)
	}
	return o.Rest(), o.Err
}

func checkSealFields(o *loose.Object, seal *keys.Seal, seals Seals) {
	isDaily := o.Has("date") || o.Has("previous_root") || o.Has("first_index") || o.Has("count")
	if isDaily && seal.Reason != keys.ReasonDay {
		o.Fail("the JSON calls it a daily root, but seal %d closes no day", seal.Number)
	}
	loose.Expect(o, "date", seal.Date.Format(time.DateOnly))
	loose.Expect(o, "number", seal.Number)
	o.ExpectTime("sealed_at", seal.Time)
	if !isDaily && o.Has("log_key") { // The answer to a rotation names the keys that the seal brings in.
		loose.Expect(o, "key_id", seal.NextKey.ID())
	}
	loose.Expect(o, "log_key", seal.LogKey)
	if seals == nil || seal.Number == 0 || seals.Seal(seal.Number-1) == nil {
		return
	}
	dayBefore := seals.Seal(seal.Number - 1)
	loose.Expect(o, "key_id", dayBefore.NextKey.ID())
	for dayBefore != nil && dayBefore.Reason == keys.ReasonRotation {
		dayBefore = seals.Seal(dayBefore.Number - 1)
	}
	if dayBefore != nil {
		loose.Expect(o, "previous_root", dayBefore.Root)
		loose.Expect(o, "first_index", dayBefore.Size)
		loose.Expect(o, "count", seal.Size-dayBefore.Size)
	}
}

// checkRootItem checks JSON with a seal, a checkpoint or both.
func checkRootItem(o *loose.Object, anchor Anchor) (Proof, error) {
	kept, err := takeRoot(o)
	if err != nil {
		return nil, err
	}
	root, err := checkStatements(kept.Statements, anchor)
	if err != nil {
		return nil, err
	}
	var seals Seals
	if anchor.Trust != nil {
		seals = anchor.Trust
	}
	_, err = kept.CheckFields(seals, false)
	return root, err
}
