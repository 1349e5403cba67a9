// Package query answers searches and statistics over a log's entries, from the
// index where it can and from the bodies where it must. docs/search.md has the
// rules that it follows.
//
// A query sees every entry of the view that it is given. It stops when its caller
// leaves, is limited in time and by its ticket, and shares half of the cores with all
// other queries, so that appends are never starved. Only a query that runs alone
// may borrow more, for the moment that it takes to fetch a page.
package query

import (
	"cmp"
	"context"
	"errors"
	"runtime"
	"time"

	"github.com/tallystick-log/tallystick/internal/budget"
	"github.com/tallystick-log/tallystick/internal/problem"
	"github.com/tallystick-log/tallystick/internal/search/index"
)

// Queries at once. The last few places are kept for logs that are running none.
const maxRunning, spareRunning = 16, 4

// longestOnCore bounds how long one step of a query keeps another log's waiting. A longer
// step goes on in its ticket's turns.
const longestOnCore = 25 * time.Millisecond

// Searcher runs the queries of one server.
type Searcher struct {
	Index          *index.Index
	timeout        time.Duration
	running, cores *budget.Turns
}

// New returns a searcher whose queries end after timeout.
func New(x *index.Index, timeout time.Duration) *Searcher {
	return &Searcher{
		Index: x, timeout: timeout,
		running: budget.NewTurns(maxRunning, spareRunning),
		cores:   budget.NewTurns(max(1, runtime.GOMAXPROCS(0)/2)+1, 1), // One more is for a log that has none.
	}
}

// job is one query under way.
type job struct {
	*Searcher
	ctx    context.Context
	log    string // whose turns it takes
	ticket *budget.Ticket
	held   int // bytes that it has charged
	steps  int // since it last looked up from its work
}

// run runs a query about a log within its limits. What it charged stays on the
// caller's ticket, which has the answer to hold.
func (s *Searcher) run(ctx context.Context, log string, query func(*job) error) error {
	ticket := budget.Of(ctx)
	if ticket == nil {
		ticket = s.Index.Budget.Ticket(log, budget.Read)
		defer ticket.Release()
		ctx = budget.With(ctx, ticket)
	}
	ticket.Pause()
	place, err := s.running.Take(ctx, log, budget.LongestWait)
	if errors.Is(err, budget.ErrNoTurn) {
		return problem.New(problem.Busy, "too_many_queries", "too many queries are running, of this log or of all: try again shortly")
	} else if err != nil {
		return err
	}
	defer place.End()
	limited, cancel := context.WithTimeout(ctx, s.timeout)
	defer cancel()
	err = query(&job{Searcher: s, ctx: limited, log: log, ticket: ticket})
	if err != nil && limited.Err() != nil && ctx.Err() == nil {
		return problem.New(problem.TooCostly, "query_too_slow",
			"the query took more than %v: narrow it with since and until or a role, or add its paths to the profile's indexed list", s.timeout)
	}
	return err
}

// charge accounts for memory that the query keeps, or gives it back.
func (j *job) charge(bytes int) error {
	if bytes == 0 {
		return nil
	}
	j.held += bytes
	return j.ticket.Take(bytes)
}

// step counts small steps of a loop whose length the data decides. Now and then it
// lets others work, and fails if the query's time is up.
func (j *job) step(count int) error {
	j.steps += count
	if j.steps < 1<<16 {
		return nil
	}
	j.steps = 0
	return cmp.Or(j.ctx.Err(), j.ticket.Pace(j.ctx))
}

// compute does a short piece of work when a core is free for it. Logs take turns.
func (j *job) compute(work func() error) error {
	j.ticket.Pause()
	core, err := j.cores.TakeBriefly(j.ctx, j.log, budget.Forever, longestOnCore)
	if err != nil {
		return err
	}
	defer core.End()
	return work()
}

func invalid(format string, args ...any) error {
	return problem.New(problem.Invalid, "invalid_parameter", format, args...)
}
