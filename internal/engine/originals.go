package engine

import (
	"bytes"
	"cmp"
	"context"
	"slices"

	"github.com/tallystick-log/tallystick/internal/budget"
	"github.com/tallystick-log/tallystick/tree"
)

// original is an earlier entry that an event of a request repeats.
type original struct {
	item    int // the event's position in the request
	index   uint64
	content *tree.Content // nil if the body is gone
}

// readOriginals reads the earlier entries of a plan, in order of index. So each block is
// opened once, and none is kept: a small event may share its block with a huge one.
func readOriginals(ctx context.Context, view *View, plan []placement) ([]original, error) {
	var found []original
	for item, place := range plan {
		if !place.isNew {
			found = append(found, original{item: item, index: place.at})
		}
	}
	if found == nil {
		return nil, nil
	}
	slices.SortFunc(found, func(a, b original) int { return cmp.Compare(a.index, b.index) })
	reader := view.Reader(ctx)
	for i := range found {
		if i > 0 && found[i].index == found[i-1].index {
			found[i].content = found[i-1].content
			continue
		}
		body, err := reader.Body(found[i].index)
		if err != nil {
			return nil, err
		}
		if body.RemovedBy != 0 {
			continue
		}
		if err := budget.Of(ctx).Take(len(body.Body)); err != nil {
			return nil, err
		}
		found[i].content = &tree.Content{Salt: body.Salt, Writer: body.Writer, Body: bytes.Clone(body.Body)}
	}
	return found, nil
}

// addReceipts gives the duplicates among a result's items the receipts of their originals.
func addReceipts(ctx context.Context, view *View, result *Result, originals []original) error {
	if originals == nil {
		return nil
	}
	reader := view.Reader(ctx)
	for _, o := range originals {
		receipt, err := reader.Receipt(o.index, false)
		if err != nil {
			return err
		}
		if o.content != nil && !view.Control().Removal.Covers(o.index) { // It may have gone since it was read.
			if err := attach(receipt, o.content); err != nil {
				return err
			}
		}
		result.Items[o.item].Receipt = receipt
	}
	return nil
}
