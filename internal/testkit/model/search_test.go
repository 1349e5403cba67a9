package model_test

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
)

// sorted orders entries by a role, or by their index.
func (m *model) sorted(entries []*entry, by string, descending bool) []*entry {
	return slices.SortedFunc(slices.Values(entries), func(a, b *entry) int {
		return cmp.Or(
			compareValues(first(m.values(a, by)), first(m.values(b, by)), descending),
			compareValues(float64(a.index), float64(b.index), descending),
		)
	})
}

// fields returns some roles or paths of an entry, as the parameter fields shows them.
func (m *model) fields(e *entry, names []string) object {
	fields := object{}
	for _, name := range names {
		values := m.values(e, name)
		switch {
		case name == "findings":
			fields[name] = append([]any{}, values...)
		case name == "amount" && values != nil:
			fields[name] = fmt.Sprint(values[0])
		default:
			fields[name] = first(values)
		}
	}
	return fields
}

// anyForm returns parameters that say how entries are shown, and the function that shows them so.
func (w *world) anyForm(d dice) (query string, show func(*entry) object) {
	names := []string{pick(d, roles...), pick(d, "kind", "writer", "request.id")}
	if !d.oneIn(3) {
		return "", (*entry).shown
	}
	return "&fields=" + strings.Join(names, ","), func(e *entry) object {
		shown := e.shown()
		if !e.isGone() {
			shown["event"], shown["fields"] = nil, w.fields(e, names)
		}
		return shown
	}
}

// askIDs looks up every id, since one index answers for searches, retries, holds and erasures.
func (w *world) askIDs() {
	f := filter{"id": ids}
	w.askList("GET entries?order=asc&"+f.String(), each(w.find(f), (*entry).shown), nil)
}

func (w *world) askEntries(d dice) {
	w.askIDs()
	f := w.anyFilter(d)
	by, order := pick(d, "index", "index", "time", "duration_ms", "type", "risk", "amount"), pick(d, "asc", "desc")
	form, show := w.anyForm(d)
	line := fmt.Sprintf("GET entries?%s&sort=%s&order=%s%s", f, by, order, form)
	w.askList(line, each(w.sorted(w.find(f), by, order == "desc"), show), nil)
}

func (w *world) askEntry(d dice) {
	e := w.anyEntry(d)
	w.ask(fmt.Sprint("GET entries/", e.index), e.shown())
	w.refused(fmt.Sprint("GET entries/", len(w.entries)), "", 404, "entry_not_found")
}

func (w *world) askAllLogs(d dice) {
	type found struct {
		log string
		*entry
	}
	var all []found
	f := w.anyFilter(d)
	for _, m := range w.logsByName() {
		all = append(all, each(m.find(f), func(e *entry) found { return found{m.name, e} })...)
	}
	slices.SortStableFunc(all, func(a, b found) int { return timeOf(a.entry).Compare(timeOf(b.entry)) })
	w.askList("GET /v1/entries?"+f.String(), each(reversed(all), func(item found) object {
		shown := item.shown()
		shown["log"] = item.log
		return shown
	}), nil)
}

// askTail reads the past, up to an end that the log has reached.
func (w *world) askTail(d dice) {
	from, to := w.anySpan(d)
	f := w.anyFilter(d)
	f["from"], f["to"] = []string{fmt.Sprint(from)}, []string{fmt.Sprint(to)}
	form, show := w.anyForm(d)
	line, want := "GET tail?"+f.String()+form, w.find(f)
	var header []string
	if seen := w.anyEntry(d).index; d.oneIn(2) {
		header = []string{"Last-Event-ID", fmt.Sprint(seen)}
		want = keep(want, func(e *entry) bool { return e.index > seen })
	}
	got := []object{}
	for message := range strings.SplitSeq(string(w.judge(line, w.send(line, "", header...), 200, nil).Body), "\n\n") {
		if id, data, ok := strings.Cut(message, "\ndata: "); ok {
			got = append(got, fromJSON[object]([]byte(data)))
			agree(line+": an id", id, fmt.Sprint("id: ", got[len(got)-1]["index"]))
		}
	}
	agree(fmt.Sprint(line, header), got, each(want, show))
}
