package budget

import (
	"container/list"
	"context"
	"errors"
	"slices"
	"sync"
	"time"
)

const (
	// LongestWait is how long a request waits for a turn before it is refused.
	LongestWait = 2 * time.Second
	// Forever is a wait that only the context ends.
	Forever time.Duration = 0
)

// ErrNoTurn means that the wait for a turn ran out.
var ErrNoTurn = errors.New("no turn came in time")

// Turns lets a number of requests do something at once. Each log has a queue of its own.
// A free turn goes to the queue that holds the fewest, and among those to each in turn.
type Turns struct {
	spare int

	mu      sync.Mutex // guards all below, and every queue and Turn
	free    int
	held    int
	queues  map[string]*queue
	waiting []*queue // those with waiters; the one that was served longest ago is first
}

type queue struct {
	name    string
	held    int
	waiters list.List // of *Turn
}

// Turn is one request's place. It must be ended.
type Turn struct {
	turns   *Turns
	queue   *queue
	granted chan struct{} // closed when a waiter gets its turn
	waiting *list.Element
	holds   bool
	lapse   *time.Timer
}

// NewTurns returns count turns. The last spare of them go only to queues that hold none.
func NewTurns(count, spare int) *Turns {
	return &Turns{spare: spare, free: count, queues: map[string]*queue{}}
}

// Held returns how many turns are taken.
func (t *Turns) Held() int {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.held
}

// Take waits in the named queue for a turn.
func (t *Turns) Take(ctx context.Context, name string, wait time.Duration) (*Turn, error) {
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	turn := t.join(name)
	if turn.granted == nil {
		return turn, nil
	}
	var expired <-chan time.Time
	if wait != Forever {
		expired = time.After(wait)
	}
	select {
	case <-turn.granted:
		return turn, nil
	case <-expired:
		turn.End()
		return nil, ErrNoTurn
	case <-ctx.Done():
		turn.End()
		return nil, ctx.Err()
	}
}

// TakeBriefly is Take for a piece of work on a core. Work that takes longer than longest
// may be waiting for something else, such as the archive, so its turn passes on.
func (t *Turns) TakeBriefly(ctx context.Context, name string, wait, longest time.Duration) (*Turn, error) {
	turn, err := t.Take(ctx, name, wait)
	if err == nil {
		turn.lapse = time.AfterFunc(longest, turn.leave)
	}
	return turn, err
}

func (t *Turns) join(name string) *Turn {
	t.mu.Lock()
	defer t.mu.Unlock()
	q := t.queues[name]
	if q == nil {
		q = &queue{name: name}
		t.queues[name] = q
	}
	turn := &Turn{turns: t, queue: q}
	if q.waiters.Len() == 0 && t.admits(q) {
		t.grant(turn)
		return turn
	}
	if q.waiters.Len() == 0 {
		t.waiting = append(t.waiting, q)
	}
	turn.granted, turn.waiting = make(chan struct{}), q.waiters.PushBack(turn)
	return turn
}

func (t *Turns) admits(q *queue) bool { return t.free > t.spare || t.free > 0 && q.held == 0 }

func (t *Turns) grant(turn *Turn) {
	turn.holds = true
	turn.queue.held++
	t.free, t.held = t.free-1, t.held+1
}

// End gives the turn back. It is safe to repeat.
func (turn *Turn) End() {
	if turn.lapse != nil {
		turn.lapse.Stop()
	}
	turn.leave()
}

func (turn *Turn) leave() {
	t, q := turn.turns, turn.queue
	t.mu.Lock()
	defer t.mu.Unlock()
	switch {
	case turn.holds:
		turn.holds = false
		q.held--
		t.free, t.held = t.free+1, t.held-1
	case turn.waiting != nil:
		t.stopWaiting(turn)
	default:
		return
	}
	if q.held == 0 && q.waiters.Len() == 0 {
		delete(t.queues, q.name)
	}
	t.serveNext()
}

// stopWaiting takes a turn out of its queue.
func (t *Turns) stopWaiting(turn *Turn) {
	q := turn.queue
	q.waiters.Remove(turn.waiting)
	turn.waiting = nil
	if q.waiters.Len() == 0 {
		t.waiting = slices.DeleteFunc(t.waiting, func(other *queue) bool { return other == q })
	}
}

func (t *Turns) serveNext() {
	for len(t.waiting) > 0 {
		q := slices.MinFunc(t.waiting, func(a, b *queue) int { return a.held - b.held })
		if !t.admits(q) {
			return
		}
		at := slices.Index(t.waiting, q)
		t.waiting = append(slices.Delete(t.waiting, at, at+1), q)
		next := q.waiters.Front().Value.(*Turn)
		t.stopWaiting(next)
		t.grant(next)
		close(next.granted)
	}
}
