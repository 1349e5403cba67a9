package engine

import (
	"context"

	"github.com/tallystick-log/tallystick/keys"
	"github.com/tallystick-log/tallystick/tree"
	"github.com/tallystick-log/tallystick/verify"
)

// Proven reports whether an entry, with its body, is in the tree that the present keys
// have signed, and whether its receipt is signed by the keys of its own period.
//
// Unlike Check it reads no other period's seal, so it takes no longer on an old log. It
// names no fault: after false, Check must decide.
func (v *View) Proven(ctx context.Context, index uint64) bool {
	reader := v.Reader(ctx)
	receipt, err := reader.Receipt(index, true)
	if err != nil || receipt.Content == nil && !reader.isAccountedFor(&receipt.Leaf) {
		return false
	}
	number, err := v.PeriodOf(ctx, index)
	if err != nil {
		return false
	}
	opening, err := v.Seal(ctx, number)
	if err != nil || opening.CheckSigned(receipt.Checkpoint) != nil || v.st.period.CheckSigned(v.st.head.Signed) != nil {
		return false
	}
	own, ownErr := keys.ParseCheckpoint(receipt.Checkpoint)
	newest, newestErr := keys.ParseCheckpoint(v.st.head.Signed)
	if ownErr != nil || newestErr != nil {
		return false
	}
	if number < v.st.period.Number {
		closing, err := v.Seal(ctx, number+1)
		if err != nil || closing.Head != own.Head || opening.CheckSigned(closing.Signed) != nil {
			return false
		}
	}
	path, err := reader.Consistency(own.Size, newest.Size)
	return err == nil && tree.CheckConsistency(path, own.Head, newest.Head) == nil
}

// isAccountedFor reports whether a control entry accounts for an absent body.
func (r *Reader) isAccountedFor(leaf *tree.Leaf) bool {
	body, err := r.Body(leaf.Index)
	c := &checker{Reader: r, report: &verify.Report{}}
	return err == nil && c.checkRemoved(leaf, body.RemovedBy) == nil && c.report.Total() == 0
}
