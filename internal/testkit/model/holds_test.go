package model_test

import (
	"fmt"
	"slices"
	"time"
)

type hold struct {
	placed            *entry
	filter            filter
	expires, released time.Time
}

func (w *world) isActive(h *hold) bool {
	return h.released.IsZero() && (h.expires.IsZero() || w.Clock.Now().Before(h.expires))
}

func (w *world) activeHolds() []*hold { return keep(w.holds, w.isActive) }

// held returns those of the entries that a hold covers.
func (w *world) held(entries []*entry) []*entry {
	filters := each(w.activeHolds(), func(h *hold) filter { return h.filter.withAnnotations() })
	return keep(entries, func(e *entry) bool {
		return slices.ContainsFunc(filters, func(f filter) bool { return w.matches(e, f) })
	})
}

// withAnnotations returns a filter that covers them too, unless it names a kind.
func (f filter) withAnnotations() filter {
	if f["kind"] != nil {
		return f
	}
	return f.and("kind=event&kind=annotation")
}

func (w *world) showHold(h *hold) object {
	return object{
		"id": h.placed.index, "reason": "case", "filter": h.filter.String(), "active": w.isActive(h),
		"created_at": h.placed.logged, "expires_at": orNull(h.expires), "released_at": orNull(h.released),
	}
}

func (w *world) placeHold(d dice) {
	h := &hold{filter: w.narrowFilter(d)}
	if d.oneIn(3) { // It lapses in a night, while no step runs.
		h.expires = w.Clock.Now().Add(pick(d, 12*time.Hour, 36*time.Hour))
	}
	w.do(change{
		line: "POST holds", status: 201, want: func() any { return w.showHold(h) },
		body: toJSON(object{"reason": "case", "filter": h.filter.String(), "expires_at": orNull(h.expires)}),
		apply: func() {
			h.placed = w.control("hold.placed", object{"hold": object{"filter": h.filter.String()}})
			w.holds = append(w.holds, h)
		},
	})
}

func (w *world) releaseHold(d dice) {
	h := pick(d, w.activeHolds()...)
	if h == nil {
		w.refused("DELETE holds/0", "", 404, "hold_not_found")
		return
	}
	w.do(change{line: fmt.Sprint("DELETE holds/", h.placed.index), status: 204, apply: func() {
		w.control("hold.released", object{"hold": object{"id": h.placed.index}})
		h.released, w.settings.loosened = w.Clock.Now(), w.Clock.Now()
	}})
}

func (w *world) askHolds(dice) { w.askList("GET holds", each(reversed(w.holds), w.showHold), nil) }
