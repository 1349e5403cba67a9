package paging_test

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/url"
	"strings"
	"testing"

	"github.com/tallystick-log/tallystick/internal/paging"
)

// script gives its answers in turn, and keeps the queries.
type script struct{ answers, asked []string }

func (s *script) Call(_ context.Context, _, route string, _, out any) error {
	s.asked = append(s.asked, strings.TrimPrefix(route, "things?"))
	if len(s.asked) > len(s.answers) {
		return errors.New("down")
	}
	return json.Unmarshal([]byte(s.answers[len(s.asked)-1]), out)
}

func TestPages(t *testing.T) {
	const first, last = `{"items":[1,2],"next_cursor":"c"}`, `{"items":[3],"next_cursor":null}`
	for name, c := range map[string]struct {
		list        paging.List
		answers     []string
		asked, want string
	}{
		"all":             {paging.List{}, []string{first, last}, "limit=2&q=x cursor=c&limit=2&q=x", "[1 2] true; [3] false"},
		"a cursor alone":  {paging.List{CursorHoldsQuery: true}, []string{first, last}, "limit=2&q=x cursor=c&limit=2", "[1 2] true; [3] false"},
		"a limit":         {paging.List{Limit: 3}, []string{first, last}, "limit=2&q=x cursor=c&limit=1&q=x", "[1 2] true; [3] false"},
		"more than asked": {paging.List{Limit: 2}, []string{first}, "limit=2&q=x", "[1 2] true"},
		"an empty page":   {paging.List{}, []string{`{"items":[],"next_cursor":"c"}`}, "limit=2&q=x", "[] true"},
		"a failure":       {paging.List{}, []string{first}, "limit=2&q=x cursor=c&limit=2&q=x", "[1 2] true; down"},
		"a repeated cursor": {
			paging.List{}, []string{first, first, last}, "limit=2&q=x cursor=c&limit=2&q=x",
			"[1 2] true; " + paging.ErrNotNextPage.Error(),
		},
		"no list": {
			paging.List{}, []string{`{"next_cursor":"c"}`}, "limit=2&q=x",
			`the server's answer has no usable "items": unexpected end of JSON input`,
		},
	} {
		server := &script{answers: c.answers}
		c.list.Route, c.list.Query, c.list.PageSize = "things", url.Values{"q": {"x"}}, 2
		var got []string
		for page, err := range paging.Pages[int](t.Context(), server, c.list) {
			if err != nil {
				got = append(got, err.Error())
			} else {
				got = append(got, fmt.Sprint(page.Items, page.More))
			}
		}
		if strings.Join(got, "; ") != c.want || strings.Join(server.asked, " ") != c.asked {
			t.Errorf("%s: got %q by asking %q", name, got, server.asked)
		}
		if c.list.Query.Encode() != "q=x" {
			t.Errorf("%s: the caller's query became %v", name, c.list.Query)
		}
	}
}

func TestACallerMayStopEarly(t *testing.T) {
	server := &script{answers: []string{`{"items":[1],"next_cursor":"c"}`}}
	for _, err := range paging.Pages[int](t.Context(), server, paging.List{PageSize: 1}) {
		if err != nil {
			t.Fatal(err)
		}
		break
	}
	if len(server.asked) != 1 {
		t.Errorf("it asked %q", server.asked)
	}
}
