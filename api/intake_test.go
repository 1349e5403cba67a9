package api_test

import (
	"net/http"
	"strings"
	"testing"

	"github.com/tallystick-log/tallystick/internal/testkit/testserver"
)

func TestKubernetesWebhook(t *testing.T) {
	s := start(t)
	s.Must(http.StatusCreated, "POST /v1/logs", `{"name":"k8s","profile":"kubernetes"}`)
	const route = "POST /v1/logs/k8s/intake/kubernetes?timeout=30s"
	// A cluster's user picks the Audit-ID, and can repeat a key in a patch.
	list := `{"kind":"EventList","apiVersion":"audit.k8s.io/v1","metadata":{},"items":[` +
		`{"auditID":"a","stage":"RequestReceived","verb":"get"},{"auditID":"a","stage":"ResponseComplete","verb":"get"},` +
		`{"auditID":"a","stage":"ResponseComplete","verb":"delete"},{"auditID":"b","requestObject":{"x":1,"x":2}},` +
		`{"auditID":"c","stage":"Panic","verb":"list"}]}` + "\n"
	s.Do(s.Token("k8s", "append"), route, list, "Content-Type", "application/json", "Accept", "application/json, */*").Want("appended", "5", "wrapped", "2")
	s.Must(http.StatusOK, route, list).Want("appended", "0", "duplicates", "5")
	s.Must(http.StatusOK, "GET /v1/logs/k8s/entries?order=asc", "").Want("items.event.verb", "get,get,list",
		"items.event.reason", "duplicate_key,id_conflict", "items.4.event.text", `{"auditID":"a","stage":"ResponseComplete","verb":"delete"}`)
	s.Must(http.StatusOK, route, `{"kind":"EventList","items":null}`).Want("appended", "0")
	for _, body := range []string{`{"kind":"Pod","items":[]}`, `{"kind":"EventList","items":{}}`, `{"kind":"EventList"}`, list[:90], ""} {
		s.Must(http.StatusBadRequest, route, body)
	}
}

func TestVectorAndFluentBit(t *testing.T) {
	s := start(t)
	post := func(body string) *testserver.Answer {
		return s.Must(http.StatusOK, "POST intake/lines", zip(body), "Content-Type", "application/x-ndjson", "Content-Encoding", "gzip")
	}
	// Fluent Bit cuts its chunks by size alone, so one may pass the limit of a batch.
	chunk := strings.Repeat(`{"shipped_at":1767225600.25,"log":"same"}`+"\n", 10_001)
	post(chunk).Want("appended", "10001")
	post(chunk).Want("appended", "0", "duplicates", "10001")
	vector := `{"message":"a","source_type":"file","timestamp":"2026-01-01T00:00:00Z"}`
	post("\ufeff"+vector+"\r\n\r\n"+vector).Want("appended", "2", "wrapped", "0")

	post("{} \"key\" {}\n7\n{\"a\":\"\xff\"}\n{\"fine\":1}").Want("appended", "4", "wrapped", "3")
	s.Must(http.StatusOK, "GET entries?type=intake.refused&order=asc", "").Want("items.event.reason", "invalid_json,not_an_object,invalid_utf8", "items.event.base64", "eyJhIjoi/yJ9")
	post(`{"a":"`+strings.Repeat("x", 4<<20)+`"}`).Want("appended", "9", "wrapped", "1")
	s.Must(http.StatusBadRequest, "POST intake/lines", "["+vector+"]")
	s.Must(http.StatusRequestEntityTooLarge, "POST intake/lines", strings.Repeat("{}\n", 200_001))
}

func TestARetryIsKnownAfterItsEventHasLostItsID(t *testing.T) {
	s := start(t)
	const events = `{"id":"a"}` + "\n" + `{"id":"b"}`
	s.Must(200, "POST intake/lines", events).Want("appended", "2")
	s.Must(200, "PATCH settings", `{"profile":"kubernetes"}`)
	s.Must(200, "POST intake/lines", events).Want("appended", "0", "duplicates", "2")
}
