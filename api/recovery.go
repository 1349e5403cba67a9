package api

import (
	"time"

	"github.com/tallystick-log/tallystick/internal/engine"
	"github.com/tallystick-log/tallystick/internal/engine/control"
	"github.com/tallystick-log/tallystick/internal/search/index"
	"github.com/tallystick-log/tallystick/internal/upkeep/backup"
	"github.com/tallystick-log/tallystick/internal/upkeep/retention"
	"github.com/tallystick-log/tallystick/internal/upkeep/scrub"
)

func getStatus(c *call) error {
	scrubbed, err := scrub.StatusOf(c.ctx, c.view)
	if err != nil {
		return err
	}
	unindexed, err := index.Backlog(c.ctx, c.view)
	if err != nil {
		return err
	}
	removed, err := retention.ProgressOf(c.ctx, c.view)
	period := c.view.Period()
	return c.reply(struct {
		logJSON
		Now         time.Time            `json:"now"`
		SealedAt    time.Time            `json:"sealed_at"`
		KeyID       string               `json:"key_id"`
		Halt        *engine.Halt         `json:"halt"`
		Scrub       scrub.Status         `json:"scrub"`
		Predecessor *control.Predecessor `json:"predecessor"`
		Unindexed   uint64               `json:"unindexed"`
		Removing    bool                 `json:"removing"`
	}{
		showLog(engine.NamedHead{Name: c.log.Name(), Head: *c.view.Head()}),
		c.set.Now(), period.Time, period.NextKey.ID(), c.log.Halted(), scrubbed, c.view.Control().Predecessor, unindexed,
		removed.Index < c.view.Control().Removal.Index,
	}, err)
}

func resumeLog(c *call) error {
	c.liftDeadline()
	return c.replyEmpty(c.Resume(c.ctx, c.view, c.caller.id))
}

func sendBackup(c *call) error {
	const largestRecords = 16 << 20
	if err := c.ticket.Take(largestRecords); err != nil {
		return err
	}
	return c.stream("application/octet-stream", func(w *streamWriter) error { return backup.Send(c.ctx, c.set, w) })
}
