package engine

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"time"

	"github.com/tallystick-log/tallystick/internal/problem"
	"github.com/tallystick-log/tallystick/internal/worker"
)

// Chore is background work that every log needs now and then. A log is loaded for
// it only when it is due: once after the start, and whenever its Stamp has changed.
type Chore struct {
	Set   *Set
	What  string // for log lines, like "retention"
	Stamp func(head *NamedHead) uint64
	Do    func(context.Context, *View) error // must be safe to repeat
	Begin func()                             // optional; called before each round

	// mu guards done. It is held for a whole round, so Begin and Do never run twice at once.
	mu   sync.Mutex
	done map[string]uint64 // by log, the Stamp for which the chore was last done

	failing sync.Map // of the names of logs
}

// Daily is the Stamp of a chore that is due after each seal and control entry.
func Daily(head *NamedHead) uint64 { return head.Seals + head.Controls }

// Round does the chore for each log that is due. One that fails stays due.
func (c *Chore) Round(ctx context.Context) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.Begin != nil {
		c.Begin()
	}
	heads, err := c.Set.OwnHeads(ctx)
	if c.done == nil {
		c.done = map[string]uint64{}
	}
	for _, head := range heads {
		stamp := c.Stamp(&head)
		if before, ok := c.done[head.Name]; ok && before == stamp || head.Err != nil || ctx.Err() != nil {
			continue
		}
		failure := c.Set.Visit(ctx, head.Name, func(view *View) error { return c.Do(ctx, view) })
		if failure == nil || problem.Code(failure) == "log_halted" {
			c.done[head.Name] = stamp
			c.failing.Delete(head.Name)
			continue
		}
		c.failing.Store(head.Name, true)
		if err == nil {
			err = fmt.Errorf("log %s: %w", head.Name, failure)
		}
	}
	return errors.Join(err, ctx.Err())
}

// Run does a round this often, and less often while rounds fail, until ctx is done.
func (c *Chore) Run(ctx context.Context, every time.Duration) {
	rounds := worker.Backoff{First: every, Longest: max(every, time.Minute)}
	for failures := 0; worker.Sleep(ctx, rounds.After(failures)) == nil; {
		err := c.Round(ctx)
		if err == nil {
			failures = 0
		} else if ctx.Err() == nil {
			failures++
			slog.Error(c.What+" failed, and will be tried again", "error", err, "cause", problem.Cause(err))
		}
	}
}

// Failing reports 1 for each log on which the chore last failed. It suits metrics.MaxByLog.
func (c *Chore) Failing(_ context.Context, report func(log string, value float64)) error {
	for name := range c.failing.Range {
		if c.Set.Owns(name.(string)) {
			report(name.(string), 1)
		}
	}
	return nil
}
