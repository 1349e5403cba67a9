package model_test

import (
	"context"
	"encoding/json"
	"io"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/tallystick-log/tallystick/tree"
)

// sink is a log's one sink: a webhook or, where there is a database, a table.
type sink struct {
	kind    string
	filter  filter
	next    int
	refused []*entry
	billed  []*entry // those with a row of usage
	report  object   // of the last reconciliation
}

// receiver is the webhook. It refuses some events, and quotes them in its answer.
type receiver struct {
	url string
	mu  sync.Mutex
	got []json.RawMessage
}

func isRefused(event string) bool { return strings.Contains(event, `"resource":"mail"`) }

func newReceiver(t *testing.T) *receiver {
	r := &receiver{}
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, request *http.Request) {
		body, _ := io.ReadAll(request.Body) // One that is cut short does not compare.
		r.mu.Lock()
		defer r.mu.Unlock()
		r.got = append(r.got, body)
		if isRefused(string(body)) {
			http.Error(w, string(body), http.StatusBadRequest)
		}
	}))
	t.Cleanup(server.Close)
	r.url = server.URL
	return r
}

// take returns the messages since it was last called, each once: delivery is at least once.
func (r *receiver) take() (messages []json.RawMessage) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, message := range r.got {
		if !slices.ContainsFunc(messages, func(seen json.RawMessage) bool { return slices.Equal(seen, message) }) {
			messages = append(messages, message)
		}
	}
	r.got = nil
	return append([]json.RawMessage{}, messages...)
}

func (w *world) showSink() object {
	return object{
		"name": "out", "type": w.sink.kind, "next": w.sink.next, "depth": len(w.entries) - w.sink.next,
		"refused": len(w.sink.refused), "url": nil, "secret": nil,
	}
}

func (w *world) createSink(d dice) {
	s := &sink{kind: "webhook", filter: w.narrowFilter(d)}
	request := object{"name": "out", "type": s.kind, "filter": s.filter.String(), "url": w.receiver.url, "secret": "whsec_AAAA"}
	if d.oneIn(3) {
		request["start"], s.next = "now", len(w.entries)
	}
	if w.Config.StoreURL != "" && !w.hasHadTable { // A second would find the rows of the first.
		s.kind, request["type"], request["url"], request["secret"] = "postgres", "postgres", w.Config.StoreURL, ""
		w.hasHadTable = true
	}
	w.do(change{line: "POST sinks", body: toJSON(request), status: 201, want: func() any { return w.showSink() }, apply: func() {
		w.control("sink.created", object{"sink": object{"name": "out"}})
		w.sink = s
	}})
}

// useSink makes a sink, or lets it catch up and now and then deletes it.
func (w *world) useSink(d dice) {
	if w.sink == nil {
		w.createSink(d)
		return
	}
	w.deliver()
	w.askSinks(d)
	w.askToReconcile(d)
	w.askGaps(d)
	if d.oneIn(3) {
		w.do(change{line: "DELETE sinks/out", status: 204, apply: func() {
			w.control("sink.deleted", nil)
			w.sink = nil
		}})
	}
}

func (w *world) deliver() {
	w.chore(func(ctx context.Context) error {
		return w.Sinks.Deliver(ctx, w.log(), must(w.log().View(ctx)).Control().Sinks[0])
	})
	waiting := w.entries[w.sink.next:]
	w.sink.next = len(w.entries)
	if w.sink.kind == "postgres" {
		w.sink.billed = append(w.sink.billed, keep(waiting, w.hasAmount)...)
		return
	}
	due := keep(waiting, func(e *entry) bool { return w.matches(e, w.sink.filter) })
	agree("the webhook's messages", w.receiver.take(), each(due, func(e *entry) object { return object{"data": e.shown()} }))
	w.sink.refused = append(w.sink.refused, keep(due, func(e *entry) bool { return isRefused(e.textIfKept()) })...)
}

func (w *world) askSinks(dice) {
	if w.sink == nil {
		w.askList("GET sinks", nil, nil)
		w.refused("GET sinks/out", "", 404, "sink_not_found")
		return
	}
	w.askList("GET sinks", []object{w.showSink()}, nil)
	w.ask("GET sinks/out", w.showSink())
	w.askList("GET sinks/out/refused", each(w.sink.refused, func(e *entry) object {
		return object{"index": e.index, "reason": "the receiver answered 400 Bad Request"}
	}), nil)
}

func (m *model) hasAmount(e *entry) bool {
	return e.kind == tree.KindEvent && m.values(e, "amount") != nil
}

func (w *world) askToReconcile(dice) {
	const line = "POST billing/reconcile"
	if w.sink == nil || w.sink.kind != "postgres" {
		w.refused(line, "", 404, "sink_not_found")
		return
	}
	gone := len(keep(w.sink.billed, (*entry).isGone))
	w.sink.report = object{
		"at": w.Clock.Now(), "clean": true, "gaps": []any{}, "matched": len(w.sink.billed) - gone, "unverifiable": gone,
		"pending": len(keep(w.entries[w.sink.next:], w.hasAmount)),
	}
	w.judge(line, w.send(line, ""), 200, w.sink.report)
}

func (w *world) askGaps(dice) {
	const line = "GET billing/gaps"
	switch {
	case w.sink == nil || w.sink.kind != "postgres":
		w.refused(line, "", 404, "sink_not_found")
	case w.sink.report == nil:
		w.refused(line, "", 404, "not_reconciled")
	default:
		w.ask(line, w.sink.report)
	}
}
