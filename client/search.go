package client

import (
	"context"
	"encoding/json"
	"iter"
	"net/http"
	"net/url"
	"time"

	"github.com/tallystick-log/tallystick/internal/paging"
)

// Entry is an entry as the server lists it. It is only the server's word: to
// rely on it, fetch its [Client.Receipt] and read the event from there.
type Entry struct {
	Index        uint64    `json:"index"`
	Kind         string    `json:"kind"` // "event", "seal", "control" or "annotation"
	Hash         string    `json:"hash"`
	PreviousHash string    `json:"previous_hash"`
	LoggedAt     time.Time `json:"logged_at"`
	Writer       string    `json:"writer,omitempty"`

	Event   json.RawMessage            `json:"event,omitempty"`
	Fields  map[string]json.RawMessage `json:"fields,omitempty"`  // in place of Event, if the query has fields
	Removed json.RawMessage            `json:"removed,omitempty"` // set if the body is gone
}

// Run is the events that share a value of the role run.
type Run struct {
	Name       string    `json:"run"`
	Status     string    `json:"status"` // "open" or "closed"
	StartedAt  time.Time `json:"started_at"`
	FinishedAt time.Time `json:"finished_at"` // zero while it is open
	Steps      uint64    `json:"steps"`
	Actor      string    `json:"actor"`
	Outcome    string    `json:"outcome"`
	DecidedBy  uint64    `json:"decided_by"` // an index; zero if there is no outcome
}

// Group is one row of statistics.
type Group struct {
	// Values has a member for each word of group_by and metrics. They stay JSON,
	// so that no number is rounded.
	Values        map[string]json.RawMessage
	RelativeError float64 // of its percentiles; zero if they are exact
}

// Entries yields the entries that match query, newest first unless it has a sort
// or an order. docs/search.md lists the parameters. A limit among them is the
// size of a page: to stop early, break out of the loop.
//
// Nothing is verified, neither the entries nor that none is left out. Each page
// is one call under Config.Timeout. An error is the last thing yielded.
func (c *Client) Entries(ctx context.Context, query url.Values) iter.Seq2[Entry, error] {
	return items(ctx, c, "entries", query, func(entry Entry, _ float64) Entry { return entry })
}

// Runs is like [Client.Entries], for runs.
func (c *Client) Runs(ctx context.Context, query url.Values) iter.Seq2[Run, error] {
	return items(ctx, c, "runs", query, func(run Run, _ float64) Run { return run })
}

// Stats is like [Client.Entries], for the groups that group_by and metrics describe.
func (c *Client) Stats(ctx context.Context, query url.Values) iter.Seq2[Group, error] {
	return items(ctx, c, "stats", query, func(values map[string]json.RawMessage, relativeError float64) Group {
		return Group{values, relativeError}
	})
}

// items follows a route's cursors. A cursor holds its query, so it is sent alone.
func items[Sent, Item any](
	ctx context.Context, c *Client, route string, query url.Values, convert func(Sent, float64) Item,
) iter.Seq2[Item, error] {
	type answer struct {
		Items         []Sent  `json:"items"`
		NextCursor    string  `json:"next_cursor"`
		RelativeError float64 `json:"relative_error"`
	}
	firstCursor, firstParams := query.Get("cursor"), query.Encode()
	ask := func(cursor string) (page answer, next string, err error) {
		params := firstParams
		if cursor != firstCursor {
			params = "cursor=" + url.QueryEscape(cursor)
		}
		err = c.Call(ctx, http.MethodGet, route+"?"+params, nil, &page)
		if err == nil && page.Items == nil {
			err = paging.ErrNotNextPage
		}
		return page, page.NextCursor, err
	}
	return func(yield func(Item, error) bool) {
		for page, err := range paging.Follow(firstCursor, ask) {
			if err != nil {
				yield(*new(Item), err)
				return
			}
			for _, item := range page.Items {
				if !yield(convert(item, page.RelativeError), nil) {
					return
				}
			}
		}
	}
}
