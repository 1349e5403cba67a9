package model_test

import (
	"fmt"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"
)

// filter is a search's parameters. In where, it takes FIELD, FIELD=TEXT, FIELD!=TEXT and FIELD>=NUMBER.
type filter url.Values

func parseFilter(query string) filter { return filter(must(url.ParseQuery(query))) }

func (f filter) String() string { return url.Values(f).Encode() }

// and returns the filter with more parameters.
func (f filter) and(query string) filter { return parseFilter(f.String() + "&" + query) }

func (m *model) find(f filter) []*entry {
	return keep(m.entries, func(e *entry) bool { return m.matches(e, f) })
}

func (m *model) matches(e *entry, f filter) bool {
	if f["kind"] == nil && e.kind.String() != "event" {
		return false
	}
	for name, wanted := range f {
		passes := func(value string) bool { return m.passes(e, name, value) }
		needsAll := name == "where" || name == "q"
		if !slices.ContainsFunc(wanted, passes) || needsAll && len(keep(wanted, passes)) < len(wanted) {
			return false
		}
	}
	return true
}

func (m *model) passes(e *entry, name, value string) bool {
	switch name {
	case "kind":
		return value == "all" || value == e.kind.String()
	case "from":
		return e.index >= must(strconv.Atoi(value))
	case "to":
		return e.index < must(strconv.Atoi(value))
	case "since":
		return !timeOf(e).Before(must(time.Parse(time.DateOnly, value)))
	case "until":
		return timeOf(e).Before(must(time.Parse(time.DateOnly, value)).Add(day))
	case "q":
		return !e.isGone() && strings.Contains(strings.ToLower(e.text), strings.ToLower(value))
	case "where":
		return m.meets(e, value)
	}
	return !e.isGone() && m.text(e, name) == value || slices.Contains(m.values(e, name), any(value))
}

func (m *model) meets(e *entry, condition string) bool {
	if field, least, ok := strings.Cut(condition, ">="); ok {
		number, has := first(m.values(e, field)).(float64)
		return has && number >= must(strconv.ParseFloat(least, 64))
	}
	if field, text, ok := strings.Cut(condition, "!="); ok {
		return !e.isGone() && !m.passes(e, field, text)
	}
	if field, text, ok := strings.Cut(condition, "="); ok {
		return m.passes(e, field, text)
	}
	return m.values(e, condition) != nil
}

// narrowFilter returns one that holds and erasures use. It finds few entries.
func (w *world) narrowFilter(d dice) filter {
	byID, byActor := "id="+pick(d, ids...), "actor="+pick(d, actors...)
	return parseFilter(pick(d, byID, byID, byID, byActor, byActor+"&"+w.anyCondition(d),
		"where=request.id%3D"+pick(d, ids...), "kind=annotation", "kind=event&"+byID))
}

func (w *world) anyCondition(d dice) string {
	return pick(d,
		"id="+pick(d, ids...), "id="+pick(d, ids...)+"&id="+pick(d, ids...),
		"outcome="+pick(d, outcomes...), "findings=y", "type=debug",
		"where="+url.QueryEscape(pick(d, "risk>=0.5", "reason", "outcome!=deny", "request.id="+pick(d, ids...))),
		"q="+pick(d, "POLICY", "secret-"+pick(d, ids...)),
		"writer="+w.anyEntry(d).writer.String(),
		pick(d, "since=", "until=")+w.anyDate(d),
		fmt.Sprint(pick(d, "from=", "to="), w.anyEntry(d).index),
	)
}

// anyFilter returns one that questions use.
func (w *world) anyFilter(d dice) filter {
	kind := pick(d, "", "", "", "kind=all", "kind=annotation&kind=control")
	actor := pick(d, "", "", "", "actor=", "actor="+pick(d, actors...))
	return parseFilter(kind + "&" + actor + "&" + pick(d, "", w.anyCondition(d), w.anyCondition(d)))
}

// anyEntry seldom picks from the thousands that fill a log.
func (w *world) anyEntry(d dice) *entry {
	return pick(d, keep(w.entries, func(e *entry) bool { return e.text != filler || e.index%1024 == 0 })...)
}

func (w *world) anyDate(d dice) string {
	return w.Clock.Now().AddDate(0, 0, -d.IntN(4)).Format(time.DateOnly)
}
