package api

import (
	"cmp"
	"encoding/json"
	"net/http"
	"time"

	"github.com/tallystick-log/tallystick/internal/engine/control"
	"github.com/tallystick-log/tallystick/internal/upkeep/retention"
)

type holdJSON struct {
	control.Hold
	Active bool `json:"active"`
}

func (c *call) showHold(hold control.Hold) holdJSON { return holdJSON{hold, hold.Active(c.set.Now())} }

func placeHold(c *call) error {
	var request struct {
		Reason    string     `json:"reason"`
		Filter    string     `json:"filter"`
		ExpiresAt *time.Time `json:"expires_at"`
	}
	if err := c.decode(&request); err != nil {
		return err
	}
	if _, err := retention.HoldFilter(request.Filter); err != nil {
		return err
	}
	if request.ExpiresAt != nil {
		request.ExpiresAt = new(request.ExpiresAt.UTC())
	}
	entry := control.Entry{Type: control.HoldPlaced, Reason: request.Reason, Hold: &control.HoldEntry{Filter: request.Filter, ExpiresAt: request.ExpiresAt}}
	view, err := c.log.Control(c.ctx, c.caller.id, entry)
	if err != nil {
		return err
	}
	holds := view.Control().Holds
	return c.replyStatus(http.StatusCreated, c.showHold(holds[len(holds)-1]), nil)
}

func listHolds(c *call) error { return replyHistory(c, c.view.Holds, c.showHold) }

func releaseHold(c *call) error {
	id, err := parseNumber("the hold's id", c.vars["id"])
	if err != nil {
		return err
	}
	if hold, err := c.view.Hold(c.ctx, id); err != nil || hold.ReleasedAt != nil {
		return c.replyEmpty(err)
	}
	_, err = c.log.Control(c.ctx, c.caller.id, control.Entry{Type: control.HoldReleased, Hold: &control.HoldEntry{ID: id}})
	return c.replyEmpty(err)
}

type floorJSON struct {
	Rule          string          `json:"rule"`
	Filter        string          `json:"filter"`
	MinRetainDays int             `json:"min_retain_days"`
	Profile       json.RawMessage `json:"profile,omitempty"`
	Before        *uint64         `json:"before"`
	LapsesAt      *time.Time      `json:"lapses_at"`
}

func listFloors(c *call) error {
	var all []floorJSON
	for _, floor := range c.view.Control().Floors() {
		shown := floorJSON{Rule: floor.Rule, Filter: floor.Filter, MinRetainDays: floor.Days}
		if !floor.Ended.IsZero() {
			shown.Profile, shown.Before, shown.LapsesAt = json.RawMessage(floor.Roles), &floor.Before, new(floor.Lapses().UTC())
		}
		if !floor.Lapsed(c.set.Now()) {
			all = append(all, shown)
		}
	}
	return c.reply(newestFirst(c, uint64(len(all)), func(number uint64) (*floorJSON, error) { return &all[number], nil }))
}

// removing reads dry_run from the query too, and lets the request take its time.
func (c *call) removing(request any, dryRun *bool, remove func() (*retention.Outcome, error)) error {
	inQuery, err := c.flag("dry_run")
	if err = cmp.Or(err, c.decode(request)); err != nil {
		return err
	}
	*dryRun = *dryRun || inQuery
	c.liftDeadline()
	outcome, err := remove()
	c.extendDeadline()
	switch {
	case err != nil:
		return err
	case !outcome.Complete:
		return c.replyStatus(http.StatusAccepted, outcome, nil)
	case outcome.Index != nil:
		return c.replyStatus(http.StatusCreated, outcome, nil)
	}
	return c.reply(outcome, nil)
}

func erase(c *call) error {
	var request retention.Erasure
	return c.removing(&request, &request.DryRun, func() (*retention.Outcome, error) { return c.Retention.Erase(c.ctx, c.log, c.caller.id, request) })
}

func runRetention(c *call) error {
	var request retention.Expiry
	return c.removing(&request, &request.DryRun, func() (*retention.Outcome, error) { return c.Retention.Expire(c.ctx, c.log, c.caller.id, request) })
}
