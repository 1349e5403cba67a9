package api

import (
	"net/http"
	"time"

	"github.com/tallystick-log/tallystick/internal/engine"
	"github.com/tallystick-log/tallystick/verify"
)

func verifyRange(c *call) error {
	from, err := c.number("from", 0)
	if err != nil {
		return err
	}
	to, err := c.number("to", c.view.Size())
	if err != nil {
		return err
	}
	if from > to || to > c.view.Size() {
		return badParam("the range [%d, %d) is not within the log's %d entries", from, to, c.view.Size())
	}
	return c.check(from, to)
}

func (c *call) check(from, to uint64) error {
	// A long range may take longer than any fixed limit; it ends if the caller leaves.
	_ = http.NewResponseController(c.w).SetWriteDeadline(time.Time{}) // Without deadlines there is none to lift.
	report, err := c.view.Check(c.ctx, from, to, engine.CheckOptions{})
	c.extendDeadline()
	if err != nil {
		return err
	}
	return c.reply(struct {
		Valid             bool               `json:"valid"`
		From              uint64             `json:"from"`
		To                uint64             `json:"to"`
		EntriesChecked    uint64             `json:"entries_checked"`
		FirstInvalidIndex *uint64            `json:"first_invalid_index"`
		Violations        []verify.Violation `json:"violations"`
	}{report.Total() == 0, from, to, report.Checked, report.FirstInvalid(), append([]verify.Violation{}, report.Violations...)}, nil)
}

// extendDeadline gives the caller another while to take what is written next.
func (c *call) extendDeadline() {
	_ = http.NewResponseController(c.w).SetWriteDeadline(time.Now().Add(time.Minute)) // Without deadlines there is none to extend.
}
