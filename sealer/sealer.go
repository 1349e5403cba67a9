// Package sealer closes each UTC day of every log and hands over to the next
// day key. It catches up on the days that passed while it was not running, and
// then clears the retired keys out of the store's files.
package sealer

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/tallystick-log/tallystick/internal/engine"
	"github.com/tallystick-log/tallystick/internal/problem"
	"github.com/tallystick-log/tallystick/log"
)

const (
	// Logs are sealed many at a time, so that their commits share syncs.
	atOnce = 64
	// The clock is read this often, rather than waited on, since it may be set.
	pollEvery   = time.Second
	retryAfter  = 5 * time.Second
	unloadAfter = 5 * time.Minute
)

// Run seals the logs as their days end, until ctx is done. It logs a failure and
// tries again. It also frees the memory of logs that have been idle for a while.
func Run(ctx context.Context, logs *log.Set) {
	set := (*engine.Set)(logs)
	poll, unload := time.NewTicker(pollEvery), time.NewTicker(unloadAfter)
	defer poll.Stop()
	defer unload.Stop()
	var sealed string // the date, and the leases, under which all logs were last found sealed
	var failed time.Time
	for {
		if today := fmt.Sprint(set.Now().Format(time.DateOnly), set.Generation()); today != sealed && time.Since(failed) >= retryAfter {
			if err := SealDue(ctx, logs); err == nil {
				sealed = today
			} else if ctx.Err() == nil {
				failed = time.Now()
				slog.Error("sealing failed, and will be tried again", "error", err)
			}
		}
		select {
		case <-ctx.Done():
			return
		case <-unload.C:
			set.UnloadIdle()
			sealed = "" // Look again, for logs that could not be sealed before.
		case <-poll.C:
		}
	}
}

// SealDue seals every day that has ended, in every log that can sign. A log that
// fails does not hold up the others.
func SealDue(ctx context.Context, logs *log.Set) error {
	set := (*engine.Set)(logs)
	heads, err := set.OwnHeads(ctx)
	if err = cmp.Or(err, set.CheckClock()); err != nil {
		return err
	}
	var group errgroup.Group
	group.SetLimit(atOnce)
	for _, head := range heads {
		if head.Err == nil && set.Now().UnixMicro() >= head.Deadline && ctx.Err() == nil {
			group.Go(func() error {
				if err := closeDays(ctx, set, head.Name); err != nil {
					return fmt.Errorf("log %s: %w", head.Name, err)
				}
				return nil
			})
		}
	}
	return errors.Join(group.Wait(), ctx.Err(), set.PurgeKeys(ctx))
}

func closeDays(ctx context.Context, set *engine.Set, name string) error {
	l, err := set.Log(ctx, name)
	if err != nil {
		return err
	}
	defer l.Borrow()()
	if err = l.CloseDays(ctx); problem.Code(err) == "log_halted" {
		return nil
	}
	return err
}
