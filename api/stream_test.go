package api_test

import (
	"bytes"
	"crypto/rand"
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/tallystick-log/tallystick/api"
	"github.com/tallystick-log/tallystick/internal/testkit/testserver"
	"github.com/tallystick-log/tallystick/log"
)

// interrupted is a reader so slow that something happens between its first write and the next.
type interrupted struct {
	*httptest.ResponseRecorder
	at        string // what that write must hold
	meanwhile func()
	before    int // the bytes that were written until then
}

func (w *interrupted) Write(data []byte) (int, error) {
	n, err := w.ResponseRecorder.Write(data)
	if w.before == 0 && len(data) > 0 && bytes.Contains(data, []byte(w.at)) {
		w.before = w.Body.Len()
		w.meanwhile()
	}
	return n, err
}

func (w *interrupted) get(t *testing.T, s *testserver.Server, route, token string) (brokenOff bool) {
	request := httptest.NewRequest("GET", "/v1/logs/main/"+route, nil)
	request.Header.Set("Authorization", "Bearer "+token)
	defer func() {
		cause := recover()
		if brokenOff = cause != nil; brokenOff && cause != http.ErrAbortHandler { //nolint:errorlint // It is a panic's value.
			panic(cause)
		}
	}()
	must(api.New(t.Context(), (*log.Set)(s.Set), api.Config{OwnerToken: s.Owner, Services: s.Services})).ServeHTTP(w, request)
	return false
}

func TestALongAnswerStopsAtARevocationAndLeavesOutWhatIsErased(t *testing.T) {
	for _, route := range []string{"tail?from=0&to=1003", "export?format=jsonl", "contents?from=0&to=1003"} {
		for _, change := range []string{"revoke", "erase"} {
			s := start(t)
			s.Must(200, "PATCH settings", `{"allow_erasure":true}`)
			made := s.Must(201, "POST tokens", `{"name":"reader","scopes":["read"]}`)
			s.Must(201, "POST batch", strings.Repeat(`{"actor":"private","pad":"`+strings.Repeat("x", 500)+`"}`, 1000))
			w := &interrupted{ResponseRecorder: httptest.NewRecorder(), at: "private", meanwhile: func() {
				if change == "revoke" {
					s.Must(204, "DELETE tokens/"+made.Get("id"), "")
					return
				}
				s.Must(201, "POST erasures", `{"reason":"asked","filter":"actor=private&to=900"}`).Want("complete", "true")
				s.Must(201, "POST erasures", `{"reason":"asked","filter":"actor=private"}`).Want("complete", "true")
			}}
			w.get(t, s, route, made.Get("token"))
			// One entry may have been under way, split between two writes.
			if after := bytes.Count(w.Body.Bytes()[w.before:], []byte("private")); w.before == 0 || after > 1 {
				t.Errorf("%s, %s: %d bodies came afterwards, and %d bytes before", route, change, after, w.before)
			}
		}
	}
}

func TestAnAnswerThatWasBuiltBeforeIsBrokenOff(t *testing.T) {
	for _, route := range []string{"entries?limit=1000", "runs/r?limit=1000", "stats?group_by=pad&limit=1000", "export?format=parquet", "export?format=pdf"} {
		for _, change := range []string{"nothing", "revoke", "erase"} {
			s := start(t)
			s.Must(200, "PATCH settings", `{"allow_erasure":true}`)
			made := s.Must(201, "POST tokens", `{"name":"reader","scopes":["read"]}`)
			var events []byte
			for range 150 {
				events = fmt.Appendf(events, `{"actor":"a","run":"r","pad":"`)
				for range 80 {
					events = append(events, rand.Text()...)
				}
				events = append(events, `"}`...)
			}
			s.Must(201, "POST batch", string(events))
			w := &interrupted{ResponseRecorder: httptest.NewRecorder(), meanwhile: map[string]func(){
				"nothing": func() {},
				"revoke":  func() { s.Must(204, "DELETE tokens/"+made.Get("id"), "") },
				"erase":   func() { s.Must(201, "POST erasures", `{"reason":"asked","filter":"actor=a"}`) },
			}[change]}
			if brokenOff := w.get(t, s, route, made.Get("token")); brokenOff != (change != "nothing") || brokenOff && w.Body.Len() > w.before {
				t.Errorf("%s, %s: broken off %v, after %d bytes and %d more", route, change, brokenOff, w.before, w.Body.Len()-w.before)
			}
		}
	}
}

func TestAnnotatingAnIncidentDoesNotShowIt(t *testing.T) {
	s := start(t)
	id := s.Must(201, "POST incidents", `{"title":"secret","description":"secret","assignee":"secret","entries":[0]}`).Get("id")
	s.Must(200, "PATCH incidents/"+id, `{"status":"resolved","comment":"secret"}`)
	token := s.Token("main", "annotate")
	for line, body := range map[string]string{
		"POST incidents/" + id + "/comments": `{"body":"mine"}`, "PATCH incidents/" + id: `{"severity":"low"}`, "PATCH incidents/" + id + "?": `{"status":"resolved"}`,
	} {
		answer := s.Do(token, line, body)
		if text := string(answer.Body); strings.Contains(text, "secret") || strings.Contains(text, "resolved") || answer.Status == 403 {
			t.Errorf("%s: %s", line, text)
		}
	}
	s.Do(token, "POST incidents/"+id+"/comments", `{"body":"mine"}`).Want("id", id, "history.comment", "mine")
	s.Do(token, "POST incidents", `{"title":"my own"}`).Want("title", "my own")
}
