package api

import (
	"slices"

	"github.com/tallystick-log/tallystick/internal/engine"
	"github.com/tallystick-log/tallystick/internal/event"
	"github.com/tallystick-log/tallystick/tree"
)

func getEntry(c *call) error {
	index, err := c.index()
	if err != nil {
		return err
	}
	return c.reply(c.view.Reader(c.ctx).Entry(index))
}

func getReceipt(c *call) error {
	index, err := c.index()
	if err != nil {
		return err
	}
	return c.replyText(c.receipt(index, true))
}

func listEntries(c *call) (err error) {
	wanted, count := c.query["id"], c.view.Size()
	var candidates []uint64
	if wanted != nil {
		if candidates, err = c.view.FindIDs(c.ctx, wanted); err != nil {
			return err
		}
		count = uint64(len(candidates))
	}
	reader, parser := c.view.Reader(c.ctx), c.view.Control().Profile.NewParser()
	return c.reply(newestFirst(c, count, func(index uint64) (*engine.Entry, error) {
		if wanted != nil {
			index = candidates[index]
		}
		var e event.Event
		entry, err := reader.Entry(index)
		if err != nil || entry.Kind != tree.KindEvent || wanted != nil && (parser.Parse(&e, entry.Body.Body) != nil || !slices.Contains(wanted, string(e.ID))) {
			return nil, err
		}
		return &entry, nil
	}))
}
