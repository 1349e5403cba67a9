package retention

import (
	"time"

	"github.com/tallystick-log/tallystick/internal/engine"
	"github.com/tallystick-log/tallystick/internal/engine/control"
	"github.com/tallystick-log/tallystick/internal/search/query"
	"github.com/tallystick-log/tallystick/internal/upkeep/schedule"
)

// HoldFilter reads a hold's filter.
func HoldFilter(text string) (*query.Filter, error) {
	text, err := control.HoldQuery(text)
	if err != nil {
		return nil, err
	}
	return query.ParseFilterText(text)
}

// holdsAt returns the ids of the holds in force at a time, which rise, and the entries that each keeps.
func holdsAt(view *engine.View, now time.Time) (ids []uint64, kept []schedule.Selection, err error) {
	for _, hold := range view.Control().ActiveHolds(now) {
		filter, err := HoldFilter(hold.Filter)
		if err != nil {
			return nil, nil, err
		}
		ids, kept = append(ids, hold.ID), append(kept, schedule.Selection{Filter: filter})
	}
	return ids, kept, nil
}
