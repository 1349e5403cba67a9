package api

import (
	"cmp"
	"context"
	"encoding/base64"
	"encoding/json"
	"math"
	"slices"
	"strconv"

	"github.com/tallystick-log/tallystick/internal/problem"
)

// maxListBytes ends a page early, with a cursor.
const maxListBytes = 8 << 20

// list is the answer of every route that lists.
type list[Item any] struct {
	Items      []Item  `json:"items"`
	NextCursor *string `json:"next_cursor"`
}

func badCursor() error {
	return problem.New(problem.Invalid, "invalid_cursor", "the cursor is not one that this route gave out: pass next_cursor unchanged")
}

// page returns the limit, and the text that cursorFor was given for this cursor.
func (c *call) page() (limit int, after string, err error) {
	raw, err := base64.RawURLEncoding.DecodeString(c.query.Get("cursor"))
	if err != nil {
		return 0, "", badCursor()
	}
	limit, err = c.limit()
	return limit, string(raw), err
}

func cursorFor(after string) *string { return new(base64.RawURLEncoding.EncodeToString([]byte(after))) }

// pageBelow returns the limit, and the number under which a page of newestFirst begins.
func (c *call) pageBelow() (limit int, below uint64, err error) {
	limit, after, err := c.page()
	if err != nil || after == "" {
		return limit, math.MaxUint64, err
	}
	if below, err = strconv.ParseUint(after, 10, 63); err != nil {
		return 0, 0, badCursor()
	}
	return limit, below, nil
}

// newestFirst pages downwards through things numbered [0, count), in a list that
// only grows at the top. item returns nil for a number that is not listed.
func newestFirst[Item any](c *call, count uint64, item func(number uint64) (*Item, error)) (list[json.RawMessage], error) {
	page, size := list[json.RawMessage]{Items: []json.RawMessage{}}, 0
	limit, below, err := c.pageBelow()
	if err != nil {
		return page, err
	}
	for count = min(count, below); count > 0; count-- {
		found, err := item(count - 1)
		if err != nil {
			return page, err
		}
		if found == nil {
			continue
		}
		if len(page.Items) == limit || size >= maxListBytes {
			page.NextCursor = cursorFor(strconv.FormatUint(count, 10))
			break
		}
		encoded, err := marshal(found)
		const copies = 3 // the item, and two of the answer while it grows
		if err = cmp.Or(err, c.ticket.Take(copies*len(encoded)), c.ticket.Pace(c.ctx)); err != nil {
			return page, err
		}
		page.Items, size = append(page.Items, encoded), size+len(encoded)
	}
	return page, nil
}

// replyHistory answers with a page of the log's tokens or holds, newest first.
func replyHistory[Item, Shown any](
	c *call, read func(ctx context.Context, below uint64, limit int) ([]*Item, uint64, error), show func(Item) Shown,
) error {
	limit, below, err := c.pageBelow()
	if err != nil {
		return err
	}
	items, first, err := read(c.ctx, below, limit)
	page := list[Shown]{Items: []Shown{}}
	for _, item := range slices.Backward(items) {
		page.Items = append(page.Items, show(*item))
	}
	if first > 0 {
		page.NextCursor = cursorFor(strconv.FormatUint(first, 10))
	}
	return c.reply(page, err)
}
