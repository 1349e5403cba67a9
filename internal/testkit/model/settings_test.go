package model_test

import (
	"encoding/json"
	"maps"
	"slices"
	"time"
)

// settings have 0 or "" for null.
type settings struct {
	profile                        int
	private, allowErasure          bool
	retainDays, floorDays, hotDays int
	rules                          []rule
	monthlyCap                     string
	// loosened is when they last changed, or a hold was released.
	loosened time.Time
}

func (s settings) shown() object {
	return object{
		"profile": json.RawMessage(profiles[s.profile].json), "private": s.private, "allow_erasure": s.allowErasure,
		"retain_days": orNull(s.retainDays), "min_retain_days": orNull(s.floorDays), "hot_days": orNull(s.hotDays),
		"monthly_cap": orNull(s.monthlyCap), "retention_rules": each(s.rules, rule.shown),
	}
}

// objection returns the code with which a change of the named settings is refused, or "".
func (w *world) objection(next settings, names []string) string {
	otherRoles := !maps.Equal(profiles[next.profile].paths, w.profile().paths)
	isTooShort := func(r rule) bool { return r.retainDays != 0 && r.retainDays < max(r.floorDays, next.floorDays) }
	needsRoles := func(r rule) bool { return r.filter != onlyEvents }
	switch {
	case otherRoles && w.activeHolds() != nil:
		return "held"
	case otherRoles && slices.ContainsFunc(next.rules, needsRoles) && !slices.Contains(names, "retention_rules"):
		return "rules_need_roles"
	case next.floorDays < w.settings.floorDays:
		return "retention_floor"
	case isTooShort(rule{retainDays: next.retainDays}), slices.ContainsFunc(next.rules, isTooShort):
		return "retention_floor"
	}
	return ""
}

// set asks for the named settings to become as they are in next.
func (w *world) set(next settings, names ...string) {
	patch := next.shown()
	maps.DeleteFunc(patch, func(name string, _ any) bool { return !slices.Contains(names, name) })
	if code := w.objection(next, names); code != "" {
		w.refused("PATCH settings", toJSON(patch), 409, code)
		return
	}
	w.do(change{line: "PATCH settings", body: toJSON(patch), status: 200, want: func() any { return next.shown() }, apply: func() {
		w.keepFloors(w.control("settings.changed", object{"settings": patch}))
		w.settings, w.settings.loosened = next, w.Clock.Now()
	}})
}

func (w *world) setProfile(d dice, profile int) {
	next := w.settings
	next.profile = profile
	if d.oneIn(8) {
		w.set(next, "profile")
	} else {
		w.set(next, "profile", "retention_rules")
	}
}

func (w *world) changeProfile(d dice) { w.setProfile(d, d.IntN(len(profiles))) }

// undoProfile sets one by mistake, lets events come, sets the old one again, and looks whether all is well.
func (w *world) undoProfile(d dice) {
	for range w.activeHolds() { // They would refuse it.
		w.releaseHold(d)
	}
	former := w.settings.profile
	w.setProfile(d, pick(d, withoutIDs, d.IntN(len(profiles))))
	w.appendBatch(d)
	w.setProfile(d, former)
	w.askIDs()
}

func (w *world) changeRetention(d dice) {
	next := w.settings
	next.retainDays, next.hotDays = pick(d, 0, 1, 2, 3), pick(d, 0, 1, 1, 2)
	w.set(next, "retain_days", "hot_days")
}

func (w *world) changeFloor(d dice) {
	next := w.settings
	next.floorDays = pick(d, 0, 1, 1, 2)
	w.set(next, "min_retain_days")
}

func (w *world) changeSwitches(d dice) {
	next := w.settings
	next.private, next.allowErasure, next.monthlyCap = d.oneIn(2), !d.oneIn(5), pick(d, "", "20", "1000")
	w.set(next, "private", "allow_erasure", "monthly_cap")
}

func (w *world) askSettings(dice) { w.ask("GET settings", w.settings.shown()) }
