package model_test

import (
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/tallystick-log/tallystick/tree"
)

var (
	severities  = []string{"low", "medium", "high", "critical"}
	statuses    = []string{"open", "investigating", "resolved", "false_positive"}
	transitions = map[string][]string{
		"open":           {"investigating", "resolved", "false_positive"},
		"investigating":  {"open", "resolved", "false_positive"},
		"resolved":       {"open"},
		"false_positive": {"open"},
	}
)

// annotate makes a change that appends one annotation, and answers with its receipt.
func (w *world) annotate(line string, request object, status int, body object, want func() any) {
	answer := w.do(change{line: line, body: toJSON(request), status: status, want: want, apply: func() {
		body["actor"] = w.caller.name
		w.record(tree.KindAnnotation, body)
	}})
	if answer != nil {
		w.checkReceipt([]byte(answer.Get("receipt")), w.last(), true)
	}
}

// about returns the annotations on "entries" or "incidents" with this number, whose bodies are there.
func (m *model) about(what string, number int) []*entry {
	return m.find(filter{"kind": {"annotation"}, "resource": {fmt.Sprint(what, "/", number)}})
}

func stampOf(e *entry) object {
	return object{"index": e.index, "author": e.body["actor"], "writer": e.writer, "created_at": e.logged}
}

func showNote(e *entry) object {
	shown := stampOf(e)
	maps.Copy(shown, e.body["note"].(object))
	return shown
}

// noted returns one of the first few entries, so that notes and incidents meet.
func (w *world) noted(d dice) int { return min(d.IntN(4), len(w.entries)-1) }

func (w *world) addNote(d dice) {
	index, note := w.noted(d), object{"type": pick(d, "analysis", "false_positive"), "body": newSecret(d)}
	body := object{"type": "note.added", "resource": fmt.Sprint("entries/", index), "note": note}
	w.annotate(fmt.Sprintf("POST entries/%d/notes", index), note, 201, body, func() any { return showNote(w.last()) })
}

func (w *world) askNotes(d dice) {
	index := w.noted(d)
	w.askList(fmt.Sprintf("GET entries/%d/notes", index), each(reversed(w.about("entries", index)), showNote), nil)
}

func showStep(e *entry) object {
	step := stampOf(e)
	step["type"], step["change"], step["comment"] = e.body["type"], e.body["incident"], e.body["comment"]
	return step
}

// incident adds up the steps that are left. It returns nil if the one that opened it is gone.
func (m *model) incident(opening *entry) object {
	if opening.isGone() {
		return nil
	}
	steps, linked := m.about("incidents", opening.index), []int{}
	shown := object{"id": opening.index, "log": m.name, "created_at": opening.logged, "assignee": ""}
	shown["history"] = each(steps, showStep)
	for _, e := range steps {
		changed, _ := e.body["incident"].(object)
		maps.Copy(shown, changed)
		linked = append(linked, each(m.values(e, "incident.entries"), func(index any) int { return int(index.(float64)) })...)
		switch shown["updated_at"] = e.logged; changed["status"] {
		case "open", "investigating":
			shown["closed_at"] = nil
		case "resolved", "false_positive":
			shown["closed_at"] = e.logged
		}
	}
	slices.Sort(linked)
	shown["entries"], shown["transitions"] = slices.Compact(linked), transitions[shown["status"].(string)]
	return shown
}

// openings returns the entries that opened incidents, removed ones too.
func (m *model) openings() []*entry {
	return keep(m.entries, func(e *entry) bool { return e.body["type"] == "incident.opened" })
}

func (m *model) incidents() []object {
	return each(keep(m.openings(), (*entry).isRemovable), m.incident)
}

func (w *world) openIncident(d dice) {
	request := object{"title": newSecret(d), "severity": pick(d, severities...), "entries": []int{w.noted(d), w.anyEntry(d).index}}
	stored := maps.Clone(request)
	stored["status"] = "open"
	body := object{"type": "incident.opened", "resource": fmt.Sprint("incidents/", len(w.entries)), "incident": stored}
	w.annotate("POST incidents", request, 201, body, func() any { return w.incident(w.last()) })
}

func (w *world) workOnIncident(d dice) {
	opening, comment := pick(d, w.openings()...), newSecret(d)
	if opening == nil {
		w.openIncident(d)
		return
	}
	path := fmt.Sprint("incidents/", opening.index)
	line, status, request := "POST "+path+"/comments", 201, object{"body": comment}
	body := object{"type": "incident.commented", "resource": path, "comment": comment}
	if !d.oneIn(3) {
		line, status, request = "PATCH "+path, 200, object{"status": pick(d, statuses...), "assignee": pick(d, actors...)}
		body = object{"type": "incident.changed", "resource": path, "incident": request}
	}
	before := w.incident(opening)
	next, moves := request["status"].(string)
	switch {
	case before == nil:
		w.refused(line, toJSON(request), 404, "incident_not_found")
	case moves && !slices.Contains(transitions[before["status"].(string)], next):
		w.refused(line, toJSON(request), 409, "invalid_transition")
	default:
		w.annotate(line, request, status, body, func() any {
			if w.denial(w.caller, "read") != 0 {
				return object{"id": opening.index, "history": []object{showStep(w.last())}, "title": nil, "status": nil}
			}
			return w.incident(opening)
		})
	}
}

func (w *world) askIncident(d dice) {
	opening := pick(d, w.openings()...)
	switch {
	case opening == nil:
	case opening.isGone():
		w.refused(fmt.Sprint("GET incidents/", opening.index), "", 404, "incident_not_found")
	default:
		w.ask(fmt.Sprint("GET incidents/", opening.index), w.incident(opening))
	}
}

func (w *world) askIncidents(d dice) {
	line, want := "GET incidents", reversed(w.incidents())
	if name, value := "status", pick(d, statuses...); d.oneIn(2) {
		if d.oneIn(2) {
			name, value = "severity", pick(d, severities...)
		}
		line, want = line+"?"+name+"="+value, keep(want, func(incident object) bool { return incident[name] == value })
	}
	for _, incident := range want {
		incident["history"] = nil
	}
	w.askList(line, want, nil)
}

func (w *world) askIncidentSummary(dice) {
	all := w.incidents()
	countBy := func(name string, values []string) object {
		counts := object{}
		for _, value := range values {
			counts[value] = len(keep(all, func(incident object) bool { return incident[name] == value }))
		}
		return counts
	}
	spans := each(keep(all, func(incident object) bool { return incident["closed_at"] != nil }), func(incident object) any {
		return incident["closed_at"].(time.Time).Sub(incident["created_at"].(time.Time)).Seconds()
	})
	w.ask("GET incidents/summary", object{
		"count": len(all), "by_status": countBy("status", statuses), "by_severity": countBy("severity", severities),
		"mean_seconds_to_close": measure("avg", spans),
	})
}

func (w *world) askTimeline(d dice) {
	since, order := "since="+w.anyDate(d), pick(d, "asc", "desc")
	steps := parseFilter(since + "&kind=annotation&type=incident.opened&type=incident.changed&type=incident.commented")
	entries := slices.Concat(w.find(steps), w.find(parseFilter(since+"&where=risk>%3D0.8")))
	w.askList("GET incidents/timeline?"+since+"&order="+order, each(w.sorted(entries, "time", order == "desc"), (*entry).shown), nil)
}

func (w *world) askTransitions(dice) { w.ask("GET incidents/transitions", transitions) }
