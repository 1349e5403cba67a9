package model_test

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"net/url"
	"slices"
	"strings"

	"github.com/tallystick-log/tallystick/tree"
)

type run struct {
	steps          []*entry
	shown          object
	final, decider *entry // the step that gives the outcome, and the one that led to it
}

// run returns nil if no event belongs to it.
func (m *model) run(name string) *run {
	r := &run{steps: m.sorted(m.find(filter{"run": {name}}), "time", false)}
	if name == "" || r.steps == nil {
		return nil
	}
	having := func(steps []*entry, role string) []*entry {
		return keep(steps, func(e *entry) bool { return m.text(e, role) != "" })
	}
	closing := keep(r.steps, func(e *entry) bool { return m.text(e, "type") == "run.finished" })
	r.shown = object{
		"run": name, "steps": len(r.steps), "status": "open", "started_at": timeOf(r.steps[0]),
		"finished_at": nil, "actor": nil, "outcome": nil, "decided_by": nil,
	}
	if closing != nil {
		r.shown["status"], r.shown["finished_at"] = "closed", timeOf(closing[len(closing)-1])
	}
	if e := first(having(r.steps, "actor")); e != nil {
		r.shown["actor"] = m.text(e, "actor")
	}
	r.final = cmp.Or(first(having(reversed(closing), "outcome")), first(having(reversed(r.steps), "outcome")))
	if r.final == nil {
		return r
	}
	outcome := m.text(r.final, "outcome")
	alike := keep(r.steps, func(e *entry) bool { return m.text(e, "outcome") == outcome && !slices.Contains(closing, e) })
	if outcome != m.profile().denied && outcome != m.profile().escalated {
		alike = reversed(alike)
	}
	r.decider = cmp.Or(first(alike), r.final)
	r.shown["outcome"], r.shown["decided_by"] = outcome, r.decider.index
	return r
}

func (w *world) askRuns(d dice) {
	f, status := w.anyFilter(d), pick(d, "", "", "open", "closed")
	delete(f, "kind")
	line, outcome := "GET runs?"+f.String(), first(f["outcome"])
	delete(f, "outcome")
	if status != "" {
		line += "&status=" + status
	}
	listedAt := map[*entry]object{}
	for _, name := range runNames {
		r, matching := w.run(name), w.find(f.and("run="+name))
		switch {
		case matching == nil, status != "" && r.shown["status"] != status:
		case outcome == "":
			listedAt[matching[len(matching)-1]] = r.shown
		case r.shown["outcome"] == outcome:
			listedAt[r.final] = r.shown
		}
	}
	listed := keep(reversed(w.entries), func(e *entry) bool { return listedAt[e] != nil })
	w.askList(line, each(listed, func(e *entry) object { return listedAt[e] }), nil)
}

func (w *world) askRun(d dice) {
	name := pick(d, runNames...)
	line := "GET runs/" + url.PathEscape(name)
	form, show := w.anyForm(d)
	if r := w.run(name); r == nil {
		w.refused(line, "", 404, "run_not_found")
	} else {
		w.askList(line+"?"+form, each(r.steps, show), r.shown)
	}
}

func (w *world) askToExplain(d dice) {
	e := w.anyEntry(d)
	proof := object{"verified": true, "witnessed": false, "sealed": false, "seal": nil, "sealed_at": nil}
	seals := w.seals()
	if number := slices.IndexFunc(seals, func(seal *entry) bool { return seal.index > e.index }); number >= 0 {
		proof["sealed"], proof["seal"], proof["sealed_at"] = true, number, seals[number].logged
	}
	want := object{"entry": e.shown(), "decision": w.fields(e, roles), "proof": proof, "run": nil, "deciding_step": nil}
	if r := w.run(w.text(e, "run")); r != nil {
		want["run"] = r.shown
		if r.decider != nil {
			want["deciding_step"] = r.decider.shown()
		}
	}
	w.ask(fmt.Sprintf("GET entries/%d/explain", e.index), want)
}

func verdictOn(event string) string {
	if strings.Contains(event, `"resource":"pay"`) {
		return "deny"
	}
	return "allow"
}

// evaluate is the server's evaluator.
func evaluate(_ context.Context, question []byte) ([]byte, error) {
	return json.Marshal(object{"outcome": verdictOn(string(question))})
}

func (w *world) askToReplay(d dice) {
	const line = "POST replay"
	name, one := pick(d, runNames...), w.anyEntry(d)
	request, entries := object{"index": one.index}, []*entry{one}
	if r := w.run(name); r != nil && d.oneIn(2) {
		request, entries = object{"run": name}, r.steps
	}
	counts := map[any]int{}
	steps := each(entries, func(e *entry) object {
		step := object{"index": e.index, "verified": true, "original_outcome": nil, "replayed_outcome": nil, "match": nil}
		if outcome := w.text(e, "outcome"); outcome != "" && e.kind == tree.KindEvent {
			step["original_outcome"], step["replayed_outcome"], step["match"] = outcome, verdictOn(e.text), outcome == verdictOn(e.text)
		}
		counts[step["match"]]++
		return step
	})
	w.judge(line, w.send(line, toJSON(request)), 200, object{
		"steps": steps, "matched": counts[true], "mismatched": counts[false], "skipped": counts[nil], "failed": 0,
		"match": counts[true] > 0 && counts[false] == 0,
	})
}
