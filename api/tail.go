package api

import (
	"cmp"
	"context"
	"errors"
	"strconv"
	"time"

	"github.com/tallystick-log/tallystick/internal/problem"
	"github.com/tallystick-log/tallystick/internal/search/index"
	"github.com/tallystick-log/tallystick/internal/search/query"
	"github.com/tallystick-log/tallystick/internal/worker"
)

const (
	heartbeatEvery = 15 * time.Second
	// A tail looks for new entries no more often than this, however fast they come.
	tailPause = 25 * time.Millisecond
	tailCost  = 512 << 10 // what a tail holds even while it waits, so that a log has only some hundreds
)

// tail streams matching entries as server-sent events. It reads from the store
// like any query, so a slow reader holds up nobody but itself.
func tail(c *call) error {
	filter, err := query.ParseFilter(c.query)
	if err != nil {
		return err
	}
	summary, err := query.ParseSummary(c.query)
	if err != nil {
		return err
	}
	next, err := c.tailStart()
	if err != nil {
		return err
	}
	if err := c.ticket.Take(tailCost); err != nil {
		return err
	}
	ctx, cancel := context.WithCancel(c.ctx)
	defer cancel()
	defer context.AfterFunc(c.stopping, cancel)()
	return c.stream("text/event-stream", func(w *streamWriter) error {
		c.w.Header().Set("X-Accel-Buffering", "no") // Tells nginx not to hold events back.
		err := c.follow(ctx, w, filter, summary, next)
		if refusal, ok := errors.AsType[*problem.Error](err); ok && refusal.Class == problem.Unauthenticated || ctx.Err() != nil {
			return nil
		}
		return err
	})
}

// tailStart returns the first index to consider.
func (c *call) tailStart() (uint64, error) {
	if last := c.r.Header.Get("Last-Event-ID"); last != "" {
		seen, err := parseNumber("Last-Event-ID", last)
		if err == nil {
			err = c.view.Has(seen)
		}
		return seen + 1, err
	}
	if c.query.Has("since") || c.query.Has("from") {
		return 0, nil
	}
	return c.view.Size(), nil
}

func (c *call) follow(ctx context.Context, w *streamWriter, filter *query.Filter, summary *query.Summary, next uint64) error {
	var out []byte
	send := func(rows *index.RowReader, at uint64) (err error) {
		out = append(strconv.AppendUint(append(out[:0], "id: "...), at, 10), "\ndata: {"...)
		if out, err = summary.AppendEntry(out, rows, at); err == nil {
			_, err = w.Write(append(out, "}\n\n"...))
		}
		return err
	}
	var beat time.Time
	for view := c.view; ; {
		// An id with no data moves a reader's place on, so that a resumed tail
		// neither misses what came while it was away nor searches again.
		if time.Since(beat) >= heartbeatEvery {
			out = append(out[:0], ": tail\n"...)
			if next > 0 {
				out = append(strconv.AppendUint(append(out, "id: "...), next-1, 10), '\n')
			}
			if _, err := w.Write(append(out, '\n')); err != nil {
				return err
			}
			beat = time.Now()
		}
		err := c.Searcher.Each(ctx, view, filter.Within(next, view.Size()), send)
		if err = cmp.Or(err, w.Flush()); err != nil || view.Size() >= filter.To {
			return err
		}
		next = max(next, view.Size())
		if cap(out) > tailCost/4 {
			out = nil
		}
		if err := c.ticket.Settle(tailCost); err != nil {
			return err
		}
		waiting, cancel := context.WithTimeout(ctx, heartbeatEvery)
		_, err = c.log.Wait(waiting, next)
		if cancel(); err != nil && waiting.Err() != context.DeadlineExceeded {
			return err
		}
		// The token may have been revoked meanwhile.
		if err := cmp.Or(worker.Sleep(ctx, tailPause), c.authorize(needsRead)); err != nil {
			return err
		}
		view = c.view
	}
}
