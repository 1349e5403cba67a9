package model_test

import (
	"fmt"
	"slices"
	"time"

	"github.com/tallystick-log/tallystick/tree"
)

// isYounger is false for 0 days.
func isYounger(e *entry, days int, now time.Time) bool {
	return days > 0 && !e.logged.Before(now.AddDate(0, 0, -days))
}

func (w *world) isWithinFloor(e *entry) bool { return isYounger(e, w.floorDays(e), w.Clock.Now()) }

// expiring returns the bodies that are past their days, apart from those that a hold keeps.
func (w *world) expiring(now time.Time) (due, held []*entry) {
	old := keep(w.entries, func(e *entry) bool {
		days := w.retainDays(e)
		return days > 0 && e.isRemovable() && !isYounger(e, max(days, w.floorDays(e)), now)
	})
	held = w.held(old)
	return keep(old, func(e *entry) bool { return !slices.Contains(held, e) }), held
}

// remove takes out bodies, with the control entry that accounts for them.
func (w *world) remove(kind string, entries []*entry) {
	if len(entries) == 0 {
		return
	}
	by := w.control(kind, object{"ranges": rangesOf(entries)})
	for _, e := range entries {
		e.removedBy, e.erased = by.index, kind == "bodies.erased"
	}
}

// askToRemove sends a request that must remove just these entries, or say so in a dry run.
func (w *world) askToRemove(d dice, line string, body object, kind string, targets, held []*entry) {
	want := object{"count": len(targets), "ranges": rangesOf(targets), "held": len(held), "complete": true, "index": nil}
	if d.oneIn(6) {
		want["dry_run"] = true
		w.judge(line, w.send(line+"?dry_run=true", toJSON(body)), 200, want)
		return
	}
	status := 200
	if targets != nil {
		status, want["index"] = 201, len(w.entries)
	}
	answer := w.do(change{
		line: line, body: toJSON(body), status: status,
		apply: func() { w.remove(kind, targets) }, want: func() any { return want },
	})
	w.removing = answer == nil
	if w.removing && d.oneIn(2) { // Otherwise it stays unfinished through the next steps.
		check(w.Retention.Round(w.t.Context()))
		w.learn()
		w.removing = false
	}
	w.checkCleared()
	if targets != nil {
		e := pick(d, targets...)
		w.ask(fmt.Sprint("GET entries/", e.index), e.shown())
	}
}

func (w *world) erase(d dice) {
	f, named := w.narrowFilter(d), []*entry{w.anyEntry(d), pick(d, w.find(filter{})...)}
	body, found := object{"reason": "asked", "filter": f.String()}, w.find(f)
	if d.oneIn(2) {
		named = named[pick(d, 0, 1, 1):]
		found = keep(w.entries, func(e *entry) bool { return slices.Contains(named, e) })
		body = object{"reason": "asked", "indexes": indexesOf(found)}
		if found == nil {
			return
		}
	}
	targets, code := keep(found, (*entry).isRemovable), ""
	switch {
	case !w.settings.allowErasure:
		code = "erasure_off"
	case slices.ContainsFunc(found, func(e *entry) bool { return e.kind == tree.KindSeal || e.kind == tree.KindControl }):
		code = "not_erasable"
	case w.held(targets) != nil:
		code = "held"
	case slices.ContainsFunc(targets, w.isWithinFloor):
		code = "retention_floor"
	default:
		w.askToRemove(d, "POST erasures", body, "bodies.erased", targets, nil)
		return
	}
	w.refused("POST erasures", toJSON(body), 409, code)
}

func (w *world) expireNow(d dice) {
	due, held := w.expiring(w.Clock.Now())
	w.askToRemove(d, "POST retention/run", object{}, "bodies.expired", due, held)
}

// expireAtMidnight is what the server does by itself. A change takes effect at the next midnight.
func (w *world) expireAtMidnight() {
	if midnight := w.Clock.Now().Truncate(day); w.settings.loosened.Before(midnight) {
		due, _ := w.expiring(midnight)
		w.caller = nobody
		w.remove("bodies.expired", due)
	}
}
