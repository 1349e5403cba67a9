package model_test

import (
	"slices"
	"time"
)

// rule is a retention rule. Its days are 0 for null.
type rule struct {
	name, filter                   string
	retainDays, floorDays, hotDays int
}

func (r rule) shown() object {
	return object{
		"name": r.name, "filter": r.filter,
		"retain_days": orNull(r.retainDays), "min_retain_days": orNull(r.floorDays), "hot_days": orNull(r.hotDays),
	}
}

// onlyEvents is the one filter of a rule here that no role has a say in.
const onlyEvents = "kind=event"

func (m *model) rulesFor(e *entry) []rule {
	return keep(m.settings.rules, func(r rule) bool { return m.matches(e, parseFilter(r.filter)) })
}

// retainDays returns 0 for ever.
func (m *model) retainDays(e *entry) int {
	days := each(m.rulesFor(e), func(r rule) int { return r.retainDays })
	switch {
	case len(days) == 0:
		return m.settings.retainDays
	case slices.Contains(days, 0):
		return 0
	}
	return slices.Max(days)
}

func (m *model) floorDays(e *entry) int {
	days := max(m.settings.floorDays, e.formerFloor)
	for _, r := range m.rulesFor(e) {
		days = max(days, r.floorDays)
	}
	return days
}

// keepFloors comes before each change of the settings, since none may lower an entry's floor.
// by is the entry that makes the change.
func (m *model) keepFloors(by *entry) {
	for _, e := range m.entries {
		e.formerFloor = m.floorDays(e)
	}
	for _, r := range m.settings.rules {
		shown := r.shownFloor()
		shown["before"], shown["lapses_at"] = by.index, by.logged.AddDate(0, 0, r.floorDays)
		m.pastFloors = append(m.pastFloors, floor{shown, r.floorDays, m.find(parseFilter(r.filter))})
	}
}

// floor is only for the list of floors. What binds an entry is floorDays.
type floor struct {
	shown object
	days  int
	binds []*entry
}

func (r rule) shownFloor() object {
	return object{"rule": r.name, "filter": r.filter, "min_retain_days": r.floorDays, "before": nil, "lapses_at": nil}
}

func (w *world) changeRules(d dice) {
	next := w.settings
	next.rules = nil
	for _, r := range []rule{
		{name: "who", filter: pick(d, "actor=ann", "actor=bob", "id=a&id=b&id=c")},
		{name: "what", filter: pick(d, "outcome=deny", "where=risk%3E%3D0.5", "q=policy", "kind=annotation", onlyEvents)},
	} {
		r.retainDays, r.floorDays, r.hotDays = pick(d, 0, 1, 2, 3, 4), pick(d, 0, 0, 1, 2, 3), pick(d, 0, 1, 3)
		if r.retainDays != 0 && !d.oneIn(8) {
			r.floorDays = min(r.floorDays, r.retainDays)
		}
		if !d.oneIn(3) {
			next.rules = append(next.rules, r)
		}
	}
	w.set(next, "retention_rules")
}

// askFloors lets the server leave out a past floor that others make up for. So it demands the rules'
// floors, then only past floors that there have been, and that together they bind the right entries.
func (w *world) askFloors(dice) {
	const line = "GET retention/floors"
	got := fromJSON[struct{ Items []object }](w.ask(line+"?limit=5000", nil).Body).Items
	listed := each(keep(reversed(w.settings.rules), func(r rule) bool { return r.floorDays > 0 }), func(r rule) floor {
		return floor{r.shownFloor(), r.floorDays, w.find(parseFilter(r.filter))}
	})
	for _, past := range reversed(w.pastFloors) {
		isNamed := func(item object) bool {
			return item["rule"] == past.shown["rule"] && item["before"] == float64(past.shown["before"].(int))
		}
		if !w.Clock.Now().After(past.shown["lapses_at"].(time.Time)) && slices.ContainsFunc(got, isNamed) {
			listed = append(listed, past)
		}
	}
	w.askList(line, each(listed, func(f floor) object { return f.shown }), nil)
	days := map[*entry]int{}
	for _, f := range listed {
		for _, e := range f.binds {
			days[e] = max(days[e], f.days)
		}
	}
	isListed := func(e *entry) bool { return isYounger(e, max(days[e], w.settings.floorDays), w.Clock.Now()) }
	kept := keep(w.entries, (*entry).isRemovable)
	agree(line+": the entries that they bind", indexesOf(keep(kept, isListed)), indexesOf(keep(kept, w.isWithinFloor)))
}
