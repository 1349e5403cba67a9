package cosign

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/tallystick-log/tallystick/internal/engine"
	"github.com/tallystick-log/tallystick/internal/problem"
)

// Why waiting longer would not help.
var (
	ErrMissed   = errors.New("too many witnesses missed the seal of their period, so no checkpoint of it can get the quorum")
	ErrDisputed = errors.New("the log has halted because witnesses dispute it")
)

// wait is shared by the appends that wait for one log. Collector.mu guards it.
type wait struct {
	waiters int
	news    chan struct{} // closed and replaced when they should look again
}

// CanAwait returns a problem unless the policy has a quorum to wait for.
func (c *Collector) CanAwait() error {
	switch {
	case c == nil:
		return problem.New(problem.Conflict, "no_witness_policy",
			"this server asks no witnesses; nothing was appended: leave out witnessed=true, or start it with --witness-policy")
	case !c.roster().policy.NeedsWitnesses():
		return problem.New(problem.Conflict, "no_witness_policy",
			`the witness policy says "quorum none"; nothing was appended: leave out witnessed=true, or give it a quorum`)
	}
	return nil
}

// Await returns, for each of a log's entries, a checkpoint of its own period that includes
// it and meets the quorum, and a view that has them all. It has the witnesses asked at
// once, needs no Run and starts no goroutine of its own. Callers share their exchanges.
func (c *Collector) Await(ctx context.Context, l *engine.Log, indexes []uint64) (view *engine.View, checkpoints [][]byte, err error) {
	defer c.join(l.Name())()
	defer func() {
		if err == nil {
			c.waited.WithLabelValues("witnessed").Inc()
		} else {
			c.waited.WithLabelValues("failed").Inc()
		}
	}()
	if view, err = l.View(ctx); err != nil {
		return nil, nil, err
	}
	// A checkpoint for the last of a period's entries serves the others too.
	periods, last := make([]uint64, len(indexes)), map[uint64]uint64{}
	for i, index := range indexes {
		if periods[i], err = view.PeriodOf(ctx, index); err != nil {
			return nil, nil, err
		}
		last[periods[i]] = max(last[periods[i]], index)
	}
	found := map[uint64][]byte{}
	for _, period := range slices.Compact(slices.Sorted(slices.Values(periods))) {
		if view, found[period], err = c.awaitEntry(ctx, l, period, last[period]); err != nil {
			return nil, nil, err
		}
	}
	for _, period := range periods {
		checkpoints = append(checkpoints, found[period])
	}
	return view, checkpoints, nil
}

func (c *Collector) awaitEntry(ctx context.Context, l *engine.Log, period, index uint64) (*engine.View, []byte, error) {
	for {
		news := c.news(l.Name()) // Before the look, so that nothing falls between.
		view, err := l.View(ctx)
		if err != nil {
			return nil, nil, err
		}
		// This comes first, so that no cosignature that arrives between the two reads is given up on.
		hopeless := c.whyNever(ctx, view, period)
		signed, err := c.CheckpointFor(ctx, view, index)
		if problem.Code(err) != "not_witnessed_yet" {
			return view, signed, err
		}
		if hopeless != nil {
			return nil, nil, hopeless
		}
		for _, p := range c.roster().peers {
			p.lanes[c.stripe(l.Name())%parallel].Add(l)
		}
		select {
		case <-news:
		case <-time.After(interval): // A witness that failed is due again, or another node has taken the log over.
		case <-ctx.Done():
			return nil, nil, ctx.Err()
		}
	}
}

// whyNever returns why a period will get no further checkpoint with a quorum, or nil if it may.
func (c *Collector) whyNever(ctx context.Context, view *engine.View, period uint64) error {
	if halt := view.Log().Halted(); halt != nil && halt.Code == engine.HaltWitness {
		return ErrDisputed
	}
	if period == view.Period().Number {
		return nil
	}
	s, err := c.standing(ctx, view)
	var closing cosigned
	if err := errors.Join(err, c.read(ctx, view, period+1, &closing)); err != nil {
		return err
	}
	var missed []string
	now := c.roster()
	for _, p := range now.peers {
		if s.Witnesses[p.id].Seal > period && closing.Lines[p.id] == "" {
			missed = append(missed, p.name)
		}
	}
	if !now.policy.CanMeetWithout(missed...) {
		return ErrMissed
	}
	return nil
}

func (c *Collector) join(log string) (leave func()) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.waits[log] == nil {
		c.waits[log] = &wait{news: make(chan struct{})}
	}
	w := c.waits[log]
	w.waiters++
	return func() {
		c.mu.Lock()
		defer c.mu.Unlock()
		w.waiters--
		if w.waiters == 0 {
			delete(c.waits, log)
		}
	}
}

// news returns a channel that the next tell closes. The caller has joined.
func (c *Collector) news(log string) <-chan struct{} {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.waits[log].news
}

// tell makes those who wait for a log look again.
func (c *Collector) tell(log string) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if w := c.waits[log]; w != nil {
		close(w.news)
		w.news = make(chan struct{})
	}
}
