package engine

import (
	"bytes"
	"cmp"
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/tallystick-log/tallystick/internal/problem"
	"github.com/tallystick-log/tallystick/internal/storage/records"
	"github.com/tallystick-log/tallystick/internal/text"
	"github.com/tallystick-log/tallystick/keys"
	"github.com/tallystick-log/tallystick/tree"
)

// Root is a daily root.
type Root struct {
	records.Seal
	PreviousRoot tree.Hash // of the day before; the empty tree's on the first day
	FirstIndex   uint64    // the size of the day before
	SignedBy     keys.VKey // the day key of the period that it closes
}

// DaySeal returns the number of the seal that closed a date.
func (v *View) DaySeal(ctx context.Context, date time.Time) (uint64, error) {
	seals, err := v.Seals(ctx)
	if err != nil {
		return 0, err
	}
	number := slices.IndexFunc(seals, func(seal SealRef) bool { return seal.Closes && seal.Date == date.Unix() })
	if number < 0 {
		began, open := time.Unix(seals[0].Date, 0).UTC(), v.st.period.OpenDate()
		return 0, problem.New(problem.NotFound, "root_not_found", "%s has no root: the log began on %s, and %s is not sealed yet",
			date.Format(time.DateOnly), began.Format(time.DateOnly), open.Format(time.DateOnly))
	}
	return uint64(number), nil
}

// Root returns the daily root of the day seal with this number.
func (v *View) Root(ctx context.Context, number uint64) (root Root, err error) {
	seals, err := v.Seals(ctx)
	if err != nil {
		return root, err
	}
	opening, err := v.st.records.ReadSeal(ctx, number-1)
	if err != nil {
		return root, err
	}
	dayBefore := opening
	for dayBefore.Number > 0 && !seals[dayBefore.Number].Closes {
		earlier := dayBefore.Number - 1
		for earlier > 0 && !seals[earlier].Closes {
			earlier--
		}
		if dayBefore, err = v.st.records.ReadSeal(ctx, earlier); err != nil {
			return root, err
		}
	}
	seal, err := v.st.records.ReadSeal(ctx, number)
	return Root{seal, dayBefore.Root, dayBefore.Size, opening.NextKey}, err
}

// Verdict says whether a kept seal or checkpoint belongs to this history.
type Verdict struct {
	Valid  bool   `json:"valid"`
	Kind   string `json:"kind"` // "seal" or "checkpoint"
	Detail string `json:"detail"`
	tree.Head
}

// CheckRoot judges a signed seal or checkpoint that somebody kept.
func (v *View) CheckRoot(ctx context.Context, file []byte) (Verdict, error) {
	notes := text.SignedNotes(text.Lines(file))
	if len(notes) != 1 {
		return Verdict{}, problem.New(problem.Invalid, "invalid_root",
			"send one signed seal or one signed checkpoint; found %d notes", len(notes))
	}
	signed, verdict := notes[0], Verdict{Kind: "checkpoint"}
	checkpoint, err := keys.ParseCheckpoint(signed)
	var seal *keys.Seal
	if bytes.HasPrefix(signed, []byte("tallystick/seal/")) {
		if seal, err = keys.ParseSeal(signed); err == nil {
			verdict.Kind, checkpoint = "seal", keys.Checkpoint{Origin: seal.Origin, Head: seal.Head}
		}
	}
	if err != nil {
		return Verdict{}, problem.New(problem.Invalid, "invalid_root", "%w", err)
	}
	verdict.Head = checkpoint.Head
	verdict.Detail, err = v.objection(ctx, signed, checkpoint, seal)
	if verdict.Detail == "" {
		verdict.Valid, verdict.Detail = true, fmt.Sprintf("this %s belongs to the history of %s", verdict.Kind, checkpoint.Origin)
	}
	return verdict, err
}

// objection returns why a statement is not this log's, or "".
func (v *View) objection(ctx context.Context, signed []byte, claim keys.Checkpoint, seal *keys.Seal) (string, error) {
	switch {
	case claim.Origin != v.st.head.Origin:
		return fmt.Sprintf("it is from %q, and this log is %q", claim.Origin, v.st.head.Origin), nil
	case claim.Size > v.Size():
		return fmt.Sprintf("it has size %d, and this log has only %d entries", claim.Size, v.Size()), nil
	case seal != nil && seal.Number >= v.st.head.Seals:
		return fmt.Sprintf("it is seal %d, and this log has only %d seals", seal.Number, v.st.head.Seals), nil
	}
	ours, err := v.Reader(ctx).HeadAt(claim.Size)
	if err != nil || ours.Root != claim.Root {
		return fmt.Sprintf("it has root %s at size %d, and this log has root %s", claim.Root, claim.Size, ours.Root), err
	}
	if seal != nil {
		stored, err := v.st.records.ReadSeal(ctx, seal.Number)
		if err != nil || stored.Hash() != seal.Hash() {
			return fmt.Sprintf("this log has another seal %d", seal.Number), err
		}
	}
	number, err := v.PeriodOf(ctx, max(claim.Size, 1)-1)
	if err != nil {
		return "", err
	}
	period, err := v.st.records.ReadSeal(ctx, number)
	if err != nil {
		return "", err
	}
	if err := period.CheckSigned(signed); err != nil {
		return "its root is right, but its signatures are not: " + err.Error(), nil
	}
	return "", nil
}

// SealFinder looks up a view's seals as a keys.Registry does, but reads only those
// that are asked for. It finds nothing after a failure, which it keeps in Err.
type SealFinder struct {
	Err  error
	ctx  context.Context
	view *View
}

// SealFinder returns a finder that serves one goroutine and one context.
func (v *View) SealFinder(ctx context.Context) *SealFinder { return &SealFinder{ctx: ctx, view: v} }

// Seal returns the seal with this number, or nil.
func (f *SealFinder) Seal(number uint64) *keys.Seal {
	if f.Err != nil || number >= f.view.Head().Seals {
		return nil
	}
	var stored records.Seal
	stored, f.Err = f.view.Seal(f.ctx, number)
	return stored.Seal
}

// Period returns the seals that open and close the period of an entry.
func (f *SealFinder) Period(index uint64) (opening, closing *keys.Seal) {
	number, err := f.view.PeriodOf(f.ctx, index)
	f.Err = cmp.Or(f.Err, err)
	return f.Seal(number), f.Seal(number + 1)
}
