package model_test

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/tallystick-log/tallystick/internal/testkit/testserver"
	"github.com/tallystick-log/tallystick/tree"
)

// sending is an event as a sender has it.
type sending struct {
	event    object
	retryKey string
}

// request is what the log remembers of an Idempotency-Key.
type request struct {
	sent    []sending
	entries []*entry
	at      time.Time
}

// place returns the entry that stands for each event, and those of them that are new.
// It returns nil if an id is taken.
func (m *model) place(sent []sending) (placed, fresh []*entry) {
	for _, s := range sent {
		e := &entry{index: len(m.entries) + len(fresh), body: s.event, text: toJSON(s.event)}
		id := m.text(e, "id")
		e.retryKey = s.retryKey
		namesakes := keep(slices.Concat(m.entries, fresh), func(held *entry) bool {
			named := id != "" && m.text(held, "id") == id || id == "" && e.retryKey != "" && held.retryKey == e.retryKey
			return named && held.kind == tree.KindEvent && !held.isGone()
		})
		switch same := first(keep(namesakes, func(held *entry) bool { return held.text == e.text })); {
		case same != nil:
			placed = append(placed, same)
		case id != "" && namesakes != nil:
			return nil, nil
		default:
			placed, fresh = append(placed, e), append(fresh, e)
		}
	}
	return placed, fresh
}

func (w *world) accept(fresh []*entry) {
	for _, e := range fresh {
		e.logged, e.writer = w.Clock.Now(), w.caller.id
	}
	w.entries = append(w.entries, fresh...)
}

// anySendings returns new events, and some that were sent lately.
func (w *world) anySendings(d dice, count int) (sent []sending) {
	for range count {
		s := sending{newEvent(d, w.Clock.Now()), pick(d, "k1", "k2")}
		if again := pick(d, w.sent...); d.oneIn(3) && again.event != nil {
			s = again
		}
		sent = append(sent, s)
		w.sent = append(w.sent[max(0, len(w.sent)-7):], s)
	}
	return sent
}

func linesOf(sent []sending) string {
	return strings.Join(each(sent, func(s sending) string {
		if s.retryKey == "" {
			return toJSON(s.event)
		}
		return fmt.Sprintf("%q %s", s.retryKey, toJSON(s.event))
	}), "\n")
}

func withoutKeys(sent []sending) []sending {
	return each(sent, func(s sending) sending { return sending{event: s.event} })
}

func (w *world) appendOne(d dice) {
	w.append("POST entries", withoutKeys(w.anySendings(d, 1)), "")
}

func (w *world) appendBatch(d dice) {
	sent := w.anySendings(d, 1+d.IntN(3))
	if d.oneIn(3) {
		w.append("POST batch?receipts=true", withoutKeys(sent), "")
	} else {
		w.append("POST batch?receipts=true&keyed=true", sent, "")
	}
}

// appendOnce sends a request with an Idempotency-Key, or sends that key's request again.
func (w *world) appendOnce(d dice) {
	key, sent := pick(d, "i1", "i2", "i3"), withoutKeys(w.anySendings(d, 1+d.IntN(2)))
	if earlier, known := w.requests[key]; known && !d.oneIn(4) {
		sent = earlier.sent
	}
	// Only another try can show whether the key of a request without new events was stored.
	if !w.append("POST batch?receipts=true", sent, key) {
		w.append("POST batch?receipts=true", sent, key)
	}
}

// append reports whether an answer came.
func (w *world) append(line string, sent []sending, key string) bool {
	body, header := linesOf(sent), []string{"Idempotency-Key", key}
	if key == "" {
		header = nil
	}
	placed, fresh := w.place(sent)
	earlier, known := w.requests[key]
	switch {
	case known && (linesOf(earlier.sent) != body || slices.ContainsFunc(earlier.entries, func(e *entry) bool { return e.erased })):
		w.refused(line, body, 409, "idempotency_conflict", header...)
		return true
	case known:
		placed, fresh = earlier.entries, nil
	case placed == nil:
		w.refused(line, body, 409, "id_conflict", header...)
		return true
	}
	status := 201
	if fresh == nil {
		status = 200
	}
	answer := w.do(change{line: line, body: body, header: header, status: status, apply: func() {
		w.accept(fresh)
		if key != "" && !known {
			w.requests[key] = request{sent, placed, w.Clock.Now()}
		}
	}})
	if answer != nil {
		w.checkPlaced(line, answer, placed, fresh)
	}
	return answer != nil
}

func (w *world) checkPlaced(line string, answer *testserver.Answer, placed, fresh []*entry) {
	got := fromJSON[object](answer.Body)
	items, isBatch := got["items"].([]any)
	if isBatch {
		w.checkCheckpoint([]byte(answer.Get("checkpoint")), len(w.entries))
	} else {
		agree(line, got, object{"hash": placed[0].hash, "logged_at": placed[0].logged})
		items = []any{got}
	}
	agree(line+": the number of items", len(items), len(placed))
	for i, e := range placed {
		isNew := slices.Contains(fresh, e) && slices.Index(placed, e) == i
		agree(line, items[i], object{"index": e.index, "duplicate": !isNew})
		w.checkReceipt([]byte(fmt.Sprint(items[i].(object)["receipt"])), e, !e.isGone())
	}
}

// ship sends events as a shipper does, whose retry keys come from the whole request.
func (w *world) ship(d dice) {
	events := keep(withoutKeys(w.anySendings(d, 3)), func(s sending) bool {
		placed, _ := w.place([]sending{s})
		return placed != nil
	})
	line, body := "POST intake/lines", linesOf(events)
	if d.oneIn(2) {
		line, body = "POST intake/kubernetes", `{"kind":"EventList","items":[`+strings.ReplaceAll(body, "\n", ",")+`]}`
	}
	for i := range events {
		events[i].retryKey = fmt.Sprint(body, i)
	}
	for range 1 + d.IntN(2) {
		placed, fresh := w.place(events)
		if placed == nil {
			return // The model does not word the wrapper of a refused event.
		}
		w.do(change{line: line, body: body, status: 200, apply: func() { w.accept(fresh) }, want: func() any {
			return object{"appended": len(fresh), "duplicates": len(placed) - len(fresh), "wrapped": 0}
		}})
	}
}

const filler = `{"actor":"filler"}`

// fill pushes what came before into a run of ids and a stored segment of the search index.
func (w *world) fill(dice) {
	const count = 4096
	if len(w.entries) > count {
		return
	}
	w.do(change{line: "POST batch", body: strings.Repeat(filler, count), status: 201, apply: func() {
		for range count {
			w.record(tree.KindEvent, object{"actor": "filler"}).text = filler
		}
	}})
	check(w.Searcher.Index.CatchUp(w.t.Context(), w.log()))
}
