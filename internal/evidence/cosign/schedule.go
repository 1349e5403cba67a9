package cosign

import (
	"context"
	"log/slog"
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/tallystick-log/tallystick/internal/engine"
	"github.com/tallystick-log/tallystick/internal/server/metrics"
	"github.com/tallystick-log/tallystick/internal/worker"
	"github.com/tallystick-log/tallystick/witness"
)

const (
	interval      = time.Second            // between rounds
	longestRetry  = 30 * time.Second       // after failures
	refreshAfter  = 5 * time.Minute        // the age at which an idle log's cosignature is renewed,
	refreshPerLog = 500 * time.Millisecond // or this much for each log, if that is longer
)

// peer is one witness.
type peer struct {
	name, id string
	url      string
	client   *witness.Client
	unusable error                                // why there is no client
	talking  [stripes]sync.Mutex                  // held from begin to finish
	lanes    [parallel]*worker.Queue[*engine.Log] // logs that an append waits for, by stripe

	mu    sync.Mutex
	tasks map[string]*task // by log
}

// task is how one witness stands with one log in this process.
type task struct {
	due      time.Time // of the next exchange; zero for at once
	waiting  time.Time // since when a commit has lacked a cosignature; zero if none does
	grown    bool      // since the last exchange began
	ended    time.Time // of the last exchange
	alarm    bool      // a dispute stands
	failures int
	state    string
	err      error
}

// task returns a log's task. The caller holds p.mu.
func (p *peer) task(log string) *task {
	if p.tasks[log] == nil {
		p.tasks[log] = &task{state: StatePending}
	}
	return p.tasks[log]
}

// want notes that a log has something to be cosigned. It is on the path of every append.
func (p *peer) want(log string, now time.Time) {
	p.mu.Lock()
	defer p.mu.Unlock()
	t := p.task(log)
	if t.grown = true; t.failures == 0 {
		t.due = time.Time{}
	}
	if t.waiting.IsZero() {
		t.waiting = now
	}
}

func (p *peer) begin(log string) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.task(log).grown = false
}

func (p *peer) setAlarm(log string, raised bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.task(log).alarm = raised
}

func (p *peer) failing(log string) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.task(log).failures > 0
}

// isDue reports whether a log is to be asked about. While an append waits, a witness
// that failed is tried again at each interval.
func (p *peer) isDue(log string, now time.Time, awaited bool) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	t := p.task(log)
	return !t.due.After(now) || awaited && t.failures > 0 && now.Sub(t.ended).Abs() >= interval
}

// due lists the logs to ask about, those that have failed least first.
func (p *peer) due(now time.Time) (logs []string) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for log, t := range p.tasks {
		if !t.due.After(now) {
			logs = append(logs, log)
		}
	}
	slices.SortFunc(logs, func(a, b string) int { return p.tasks[a].failures - p.tasks[b].failures })
	return logs
}

var retries = worker.Backoff{First: interval, Longest: longestRetry}

// serve runs one witness's rounds. A round ends early once the witness seems down,
// so that an outage costs a few requests and not one for each log.
func (c *Collector) serve(ctx context.Context, p *peer) {
	for outages := 0; ; {
		var down atomic.Int32 // exchanges in a row
		var work errgroup.Group
		work.SetLimit(parallel)
		for _, log := range p.due(c.set.Now()) {
			if down.Load() >= parallel || ctx.Err() != nil {
				break
			}
			work.Go(func() error {
				if stateOf(c.visit(ctx, p, log, false)) == StateDown {
					down.Add(1)
				} else {
					down.Store(0)
				}
				return nil
			})
		}
		_ = work.Wait() // visit has recorded the errors.
		if outages++; down.Load() < parallel {
			outages = 0
		}
		c.dropOldTargets()
		if worker.Sleep(ctx, retries.After(outages)) != nil {
			return
		}
	}
}

// visit is one turn of one witness with one log.
func (c *Collector) visit(ctx context.Context, p *peer, log string, awaited bool) error {
	if !c.set.Owns(log) {
		p.mu.Lock()
		defer p.mu.Unlock()
		delete(p.tasks, log)
		return nil
	}
	talking := &p.talking[c.stripe(log)]
	talking.Lock()
	defer talking.Unlock()
	if !p.isDue(log, c.set.Now(), awaited) {
		return nil // Another visit has just done the work.
	}
	p.begin(log)
	view, err := c.view(ctx, log)
	if err == nil {
		if view = c.aim(p, view); view == nil {
			return nil
		}
		_, err = c.exchange(ctx, p, view)
	}
	c.finish(ctx, p, log, view, err)
	return err
}

// finish records how an exchange ended, and plans the next.
func (c *Collector) finish(ctx context.Context, p *peer, log string, offered *engine.View, err error) {
	if ctx.Err() != nil {
		return
	}
	state, now, behind := stateOf(err), c.set.Now(), false
	if state == StateOK {
		newest, failure := offered.Log().View(ctx)
		behind, err = failure != nil || newest.Size() > offered.Size(), nil
	}
	c.requests.WithLabelValues(p.name, state).Inc()
	p.mu.Lock()
	t := p.task(log)
	before := t.state
	t.state, t.err, t.ended = state, err, now
	switch {
	case err != nil:
		t.due = now.Add(retries.After(t.failures))
		t.failures++
	case behind || t.grown:
		t.due, t.waiting, t.failures = time.Time{}, now, 0
	default:
		age := max(refreshAfter, time.Duration(len(p.tasks))*refreshPerLog)
		t.due, t.waiting, t.failures = now.Add(age-rand.N(age/4)), time.Time{}, 0
	}
	p.mu.Unlock()
	disputed := state == StateAhead || state == StateDisagrees // That has a log line of its own.
	if state != before && err != nil && !disputed {
		slog.Warn("a witness did not cosign", "witness", p.name, "log", log, "state", state, "error", err)
	}
}

func (c *Collector) eachTask(visit func(log string, t *task)) {
	for _, p := range c.roster().peers {
		p.mu.Lock()
		for log, t := range p.tasks {
			visit(log, t)
		}
		p.mu.Unlock()
	}
}

func (c *Collector) reportLag(_ context.Context, report func(string, float64)) error {
	now := c.set.Now()
	c.eachTask(func(log string, t *task) {
		if t.waiting.IsZero() {
			report(log, 0)
		} else {
			report(log, now.Sub(t.waiting).Seconds())
		}
	})
	return nil
}

func (c *Collector) reportAlarms(_ context.Context, report func(string, float64)) error {
	c.eachTask(func(log string, t *task) {
		report(log, metrics.Flag(t.alarm))
	})
	return nil
}
