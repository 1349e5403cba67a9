package client_test

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/tallystick-log/tallystick/client"
	"github.com/tallystick-log/tallystick/internal/testkit/testserver"
)

func TestIteratorsFollowCursorsAndEndAtAnError(t *testing.T) {
	server := testserver.Start(t)
	server.Must(201, "POST batch", `{"run":"a"} {"run":"b"} {"run":"c"} {"run":"c"} {"run":"d"}`)
	c, page := must(client.New(client.Config{URL: server.URL, Token: server.Owner, Timeout: time.Minute})), url.Values{"limit": {"2"}}
	got := ""
	for entry, err := range c.Entries(t.Context(), page) {
		got += fmt.Sprint(must(entry, err).Index)
		server.Must(201, "POST entries", `{}`)
	}
	for run, err := range c.Runs(t.Context(), page) {
		got += must(run, err).Name
	}
	for group, err := range c.Stats(t.Context(), url.Values{"limit": {"2"}, "group_by": {"run"}}) {
		got += string(must(group, err).Values["count"])
	}
	for _, err := range c.Entries(t.Context(), url.Values{"since": {"soon"}}) {
		got += " " + err.(*client.Error).Code //nolint:errorlint // It is not wrapped.
	}
	for _, err := range c.Tail(t.Context(), url.Values{"since": {"soon"}}) {
		got += " " + err.(*client.Error).Code //nolint:errorlint // It is not wrapped.
	}
	if want := "54321dcba11215 invalid_parameter invalid_parameter"; got != want {
		t.Errorf("got %s, want %s", got, want)
	}
}

func TestAnIteratorEndsAtAnAnswerThatIsNotTheNextPage(t *testing.T) {
	for _, c := range []struct{ cursor, answer, want string }{
		{"", `{"items":[{"index":7}],"next_cursor":"c"}`, "7 refused"},
		{"c", `{"items":[{"index":7}],"next_cursor":"c"}`, "refused"},
		{"", `{}`, "refused"},
	} {
		cache := roundTrip(func(r *http.Request) (*http.Response, error) {
			return &http.Response{StatusCode: http.StatusOK, Request: r, Body: io.NopCloser(strings.NewReader(c.answer))}, nil
		})
		reader := must(client.New(client.Config{URL: "http://127.0.0.1", HTTPClient: &http.Client{Transport: cache}}))
		var got []string
		for entry, err := range reader.Entries(t.Context(), url.Values{"cursor": {c.cursor}}) {
			if err != nil && strings.Contains(err.Error(), "not the next page") {
				got = append(got, "refused")
			} else {
				got = append(got, fmt.Sprint(must(entry, err).Index))
			}
			if len(got) > 2 {
				break
			}
		}
		if strings.Join(got, " ") != c.want {
			t.Errorf("from the cursor %q, %s gave %q", c.cursor, c.answer, got)
		}
	}
}

func TestTailSurvivesARestart(t *testing.T) {
	server := testserver.Start(t)
	server.Must(201, "POST batch", `{"actor":"a"} {"actor":"b"}`)
	c := must(client.New(client.Config{URL: server.URL, Token: server.Owner, Timeout: time.Minute}))
	c.SetWait(func(context.Context, time.Duration) error { return nil })
	var got []uint64
	for entry, err := range c.Tail(t.Context(), url.Values{"from": {"0"}, "to": {"6"}, "actor": {"a"}}) {
		if got = append(got, must(entry, err).Index); len(got) == 1 {
			server.Restart()
			server.Must(201, "POST batch", `{"actor":"a"} {"actor":"a"} {"actor":"b"} {"actor":"a"}`)
		}
	}
	if !slices.Equal(got, []uint64{1, 3, 4}) {
		t.Errorf("got %v", got)
	}
}

func TestTailResumesWhereverAStreamIsCut(t *testing.T) {
	event := func(index, size int) string {
		return fmt.Sprintf("id: %d\ndata: {\"index\":%[1]d,\"event\":{\"a\":%q}}\n\n", index, strings.Repeat("x", size))
	}
	first := ": tail\nid: 9\n\n" + event(10, 1) + event(12, 1)
	for cut := range len(first) + 1 {
		size, resumed := 1, ""
		if cut == len(first) {
			size = 4 << 20
		}
		streams := []string{first[:cut], first + event(13, size)} // The second repeats the first.
		c := must(client.New(client.Config{URL: "http://127.0.0.1", HTTPClient: &http.Client{Transport: roundTrip(func(r *http.Request) (*http.Response, error) {
			body := io.NopCloser(strings.NewReader(streams[0]))
			streams, resumed = streams[1:], r.Header.Get("Last-Event-ID")
			return &http.Response{StatusCode: http.StatusOK, Request: r, Body: body}, nil
		})}}))
		c.SetWait(func(context.Context, time.Duration) error { return nil })
		var got []uint64
		for entry, err := range c.Tail(t.Context(), nil) {
			if got = append(got, must(entry, err).Index); entry.Index == 13 && len(entry.Event) > size {
				break
			}
		}
		if want := []string{"", "9", "10", "12"}[strings.Count(first[:cut], "\n\n")]; resumed != want || !slices.Equal(got, []uint64{10, 12, 13}) {
			t.Fatalf("cut at %d: got %v, resumed at %q, want %q", cut, got, resumed, want)
		}
	}
}

func FuzzTail(f *testing.F) {
	f.Add(": tail\nid: 1\n\nid: 2\ndata: {\"index\":2}\n\nid: 2\ndata: {\"index\":2}\n\n")
	f.Fuzz(func(t *testing.T, stream string) {
		var next uint64
		again, err := client.ReadTail(strings.NewReader(stream), func(entry client.Entry, _ error) bool {
			if entry.Index < next {
				t.Fatalf("entry %d came after %d", entry.Index, next-1)
			}
			next = entry.Index + 1
			return true
		})
		if err != nil && again {
			t.Fatalf("a bad stream would be tried again: %v", err)
		}
	})
}
