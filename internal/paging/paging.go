// Package paging reads a list of the HTTP API page by page, following its
// cursors up to a limit. Pages stay JSON, so fields that it does not know are kept.
package paging

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"iter"
	"maps"
	"net/http"
	"net/url"
	"strconv"
)

// Caller sends one request. *client.Client is one.
type Caller interface {
	Call(ctx context.Context, method, route string, in, out any) error
}

// List names a list, and how much of it to read.
type List struct {
	Route    string
	Query    url.Values
	Limit    int // the most items in all; 0 for no limit
	PageSize int // the most items to ask for at once

	// CursorHoldsQuery is true of the search routes. Their later pages are asked
	// for without Query, which would double the length of the request.
	CursorHoldsQuery bool
}

// Page is one answer, whose items are decoded as Item.
type Page[Item any] struct {
	Members map[string]json.RawMessage // the whole answer
	Items   []Item
	More    bool // the server has a next page
}

// ErrNotNextPage is for an answer that cannot be the page that was asked for.
var ErrNotNextPage = errors.New("the answer is not the next page of a list; check the URL, and any cache on the way")

// Follow yields what ask answers for the cursor first, which may be empty, and then for
// each next cursor until there is none. An error is the last thing yielded. An answer
// that repeats its own cursor is one, since the list would never end.
func Follow[Answer any](first string, ask func(cursor string) (_ Answer, next string, _ error)) iter.Seq2[Answer, error] {
	return func(yield func(Answer, error) bool) {
		for cursor := first; ; {
			answer, next, err := ask(cursor)
			if err == nil && next != "" && next == cursor {
				err = ErrNotNextPage
			}
			if !yield(answer, err) || err != nil || next == "" {
				return
			}
			cursor = next
		}
	}
}

// Pages yields at least one page, or an error. An error is the last thing yielded.
func Pages[Item any](ctx context.Context, server Caller, list List) iter.Seq2[Page[Item], error] {
	return func(yield func(Page[Item], error) bool) {
		count := 0
		ask := func(cursor string) (Page[Item], string, error) {
			return fetch[Item](ctx, server, list.Route+"?"+list.query(cursor, count).Encode())
		}
		for page, err := range Follow("", ask) {
			count += len(page.Items)
			enough := list.Limit > 0 && count >= list.Limit
			if !yield(page, err) || len(page.Items) == 0 || enough {
				return
			}
		}
	}
}

// query asks for the page at a cursor, once count items have been read.
func (list List) query(cursor string, count int) url.Values {
	query := url.Values{}
	if cursor == "" || !list.CursorHoldsQuery {
		maps.Copy(query, list.Query)
	}
	if cursor != "" {
		query.Set("cursor", cursor)
	}
	size := list.PageSize
	if list.Limit > 0 {
		size = min(size, list.Limit-count)
	}
	query.Set("limit", strconv.Itoa(size))
	return query
}

func fetch[Item any](ctx context.Context, server Caller, route string) (page Page[Item], cursor string, err error) {
	if err := server.Call(ctx, http.MethodGet, route, nil, &page.Members); err != nil {
		return page, "", err
	}
	decode := func(member string, into any) error {
		if err := json.Unmarshal(page.Members[member], into); err != nil {
			return fmt.Errorf("the server's answer has no usable %q: %w", member, err)
		}
		return nil
	}
	err = errors.Join(decode("items", &page.Items), decode("next_cursor", &cursor))
	page.More = cursor != ""
	return page, cursor, err
}
