package model_test

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/tallystick-log/tallystick/tree"
)

// beginLog turns to a log that the server has just made.
func (w *world) beginLog(name string) {
	w.model = &model{name: name, requests: map[string]request{}, scrubbed: object{"finished_at": nil}}
	w.logs = append(w.logs, w.model)
	w.add(entry{kind: tree.KindSeal, logged: w.Clock.Now()})
}

// openForErasure gives a new log the settings under which most can happen.
func (w *world) openForErasure() {
	w.set(settings{allowErasure: true, hotDays: 1}, "allow_erasure", "hot_days")
}

// visitOtherLog takes a few steps in a second log, which must leave the first as it is.
func (w *world) visitOtherLog(d dice) {
	const line, body = "POST /v1/logs", `{"name":"aside"}`
	if len(w.logs) == 1 {
		w.do(change{
			line: line, body: body, status: 201,
			apply: func() { w.beginLog("aside") }, want: func() any { return w.summary() },
		})
		w.openForErasure()
	} else {
		w.refused(line, body, 409, "log_exists")
	}
	w.model = w.logs[1]
	w.appendBatch(d)
	pick(d, w.appendOnce, w.erase, w.changeToken, w.changeRetention)(d)
	w.model = w.logs[0]
}

func (w *world) logsByName() []*model {
	return slices.SortedFunc(slices.Values(w.logs), func(a, b *model) int { return cmp.Compare(a.name, b.name) })
}

func (m *model) summary() object {
	return object{"name": m.name, "origin": "test.example/" + m.name, "size": len(m.entries), "created_at": m.entries[0].logged}
}

func (w *world) askLogs(dice) { w.askList("GET /v1/logs", each(w.logsByName(), (*model).summary), nil) }

func (w *world) askStatus(dice) {
	want, seals := w.summary(), w.seals()
	want["now"], want["halt"], want["scrub"] = w.Clock.Now(), nil, w.scrubbed
	want["sealed_at"], want["key_id"] = seals[len(seals)-1].logged, w.trust().Last().NextKey.ID()
	if !w.removing {
		want["removing"] = false
	}
	w.ask("GET status", want)
}

// askToResume asks it of a log that has not halted, which then logs nothing.
func (w *world) askToResume(dice) {
	w.judge("POST resume", w.send("POST resume", ""), 204, nil)
	w.learn()
}

func (w *world) askHealth(dice) {
	agree("healthz", string(w.ask("GET /healthz", nil).Body), "ok\n")
	agree("readyz", string(w.ask("GET /readyz", nil).Body), "ready\n")
}

// askMetrics compares the gauges that follow from the log. Counters begin anew with each start.
func (w *world) askMetrics(dice) {
	seals := w.seals()
	age := w.Clock.Now().Sub(seals[len(seals)-1].logged).Seconds()
	page := string(w.ask("GET /metrics", nil).Body)
	for _, line := range []string{
		fmt.Sprintf("tally_key_age_seconds{log=%q} %v", w.name, age), "tally_clock_jump 0", "tally_disk_full 0",
	} {
		if !strings.Contains(page, "\n"+line+"\n") {
			failf("the metrics lack %s", line)
		}
	}
}
