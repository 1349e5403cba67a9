package api_test

import (
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"
)

func TestSinkRoutes(t *testing.T) {
	s := start(t)
	receiver := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if body, _ := io.ReadAll(r.Body); strings.Contains(string(body), "poison") {
			w.WriteHeader(http.StatusUnprocessableEntity)
		}
	}))
	defer receiver.Close()
	s.Must(201, "POST batch", `{"a":"poison"} {"a":1} {"a":"poison"}`)
	rest := `"type":"webhook","url":"` + receiver.URL + `/covert?key=covert","secret":"whsec_covertAA"`
	s.Must(201, "POST sinks", `{"name":"all",`+rest+`}`).Want("target", receiver.URL, "from", "0", "depth", "5")
	s.Must(201, "POST sinks", `{"name":"new","start":"now",`+rest+`}`).Want("from", "5")
	s.Must(409, "POST sinks", `{"name":"all",`+rest+`}`).Want("code", "sink_exists")
	for _, fields := range []string{
		`"name":"a b",` + rest, `"name":"x","start":"later",` + rest, `"name":"x","filter":"actr=1",` + rest, `"name":"x","subscribe":["all"],` + rest,
		`"name":"x","type":"fax","url":"` + receiver.URL + `"`, `"name":"x","type":"splunk","url":"` + receiver.URL + `"`,
		`"name":"x","type":"webhook","url":"` + receiver.URL + `","secret":"covert!"`, `"name":"x","type":"postgres","url":"postgres://u:covert%@/db"`,
	} {
		if answer := s.Must(400, "POST sinks", "{"+fields+"}"); strings.Contains(string(answer.Body), "covert") {
			t.Errorf("an error shows a secret: %s", answer.Body)
		}
	}
	s.Restart()
	s.Clock.Advance(time.Minute)
	s.Must(200, "GET sinks", "").Want("items.name", "new,all", "items.oldest_age_seconds", "60,60")
	l, _ := s.Set.Log(t.Context(), "main")
	view, _ := l.View(t.Context())
	if err := s.Sinks.Deliver(t.Context(), l, view.Control().Sinks[0]); err != nil {
		t.Fatal(err)
	}
	s.Must(200, "GET sinks/all", "").Want("depth", "0", "refused", "2", "failing", "false")
	cursor := s.Must(200, "GET sinks/all/refused?limit=1", "").Want("items.index", "1").Get("next_cursor")
	s.Must(200, "GET sinks/all/refused?cursor="+cursor, "").Want("items.index", "3", "next_cursor", "null")
	for _, line := range []string{"GET sinks", "GET entries?kind=all"} {
		if body := s.Must(200, line, "").Body; strings.Contains(string(body), "covert") {
			t.Errorf("%s shows a secret: %s", line, body)
		}
	}
	s.Must(204, "DELETE sinks/all", "")
	s.Must(404, "DELETE sinks/all", "")
	if s.Sinks.Deliver(t.Context(), l, view.Control().Sinks[0]) == nil {
		t.Error("a deleted sink still has its secrets")
	}
	if err := s.Sinks.Deliver(t.Context(), l, view.Control().Sinks[1]); err != nil {
		t.Errorf("the other sink suffered: %v", err)
	}
}
