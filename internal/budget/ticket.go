package budget

import (
	"context"
	"errors"
	"sync"
	"time"

	"github.com/tallystick-log/tallystick/internal/problem"
	"github.com/tallystick-log/tallystick/internal/worker"
)

const (
	// granule is what every request holds, and the step by which a ticket grows.
	granule = 16 << 10
	// slice is how long a request works before those that wait have their turn.
	slice = 10 * time.Millisecond
	// longestTurn is when the turn of a request that has not given it up passes on.
	longestTurn = 100 * time.Millisecond
	// patience is how long an answer that has begun waits for memory before it is broken off.
	patience = 30 * time.Second
)

// Ticket is one request's memory, and its turn to work. It must be released. It is safe
// for concurrent use, and a nil Ticket allows everything.
type Ticket struct {
	budget *Budget
	log    string
	class  Class

	mu            sync.Mutex // guards the rest; it is held while the request waits
	kept, working int        // see Take and Need
	held          int        // what the budget counts: both, rounded up
	released      bool
	patient       context.Context // if not nil, a refusal is waited out until this ends
	turn          *Turn
	turnBegan     time.Time
}

// Ticket returns an empty ticket for a request about a log.
func (b *Budget) Ticket(log string, class Class) *Ticket {
	if class == Stranger {
		log = "" // Anybody can name every log, and would get a share of each.
	}
	return &Ticket{budget: b, log: log, class: class}
}

type ticketKey struct{}

// With returns a context whose work is charged to a ticket. With a nil ticket it is
// charged to none: that is for work which others wait on, or which must not be refused any more.
func With(ctx context.Context, t *Ticket) context.Context {
	return context.WithValue(ctx, ticketKey{}, t)
}

// Of returns the ticket of a context, or nil.
func Of(ctx context.Context) *Ticket {
	t, _ := ctx.Value(ticketKey{}).(*Ticket)
	return t
}

// Take counts bytes more that the request keeps. A negative number gives them back.
func (t *Ticket) Take(bytes int) error {
	if t == nil {
		return nil
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.await(t.kept+bytes, t.working)
}

// Need makes room for what the request works on now and drops later, such as a block of
// bodies. Only the largest need counts, so nothing has to be given back.
func (t *Ticket) Need(bytes int) error {
	if t == nil {
		return nil
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	if bytes <= t.working {
		return nil
	}
	return t.await(t.kept, bytes)
}

// Fits is Need, but never waits. It reports whether there is room.
func (t *Ticket) Fits(bytes int) bool {
	if t == nil {
		return true
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	return bytes <= t.working || t.set(t.kept, bytes, false) == nil
}

// Settle says that the work is over, and that the request holds only these bytes while
// it waits. A write is never refused here, because it has happened.
func (t *Ticket) Settle(bytes int) error {
	if t == nil {
		return nil
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	t.endTurn()
	return t.set(bytes, 0, t.class >= Write)
}

// BePatient makes the request wait for memory from now on, where it would have been
// refused. That is for an answer which has begun, and could only be broken off.
func (t *Ticket) BePatient(ctx context.Context) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.patient = ctx
}

// set changes the ticket's two parts. The caller holds t.mu.
func (t *Ticket) set(kept, working int, forced bool) error {
	size := (kept+working+granule-1)/granule*granule + granule
	if size != t.held && !t.released {
		if err := t.budget.resize(t, size, forced, t.patient != nil); err != nil {
			return err
		}
	}
	t.kept, t.working = kept, working
	return nil
}

// await is set, tried again for a while if the ticket is patient. The caller holds t.mu.
func (t *Ticket) await(kept, working int) error {
	const pause = 50 * time.Millisecond
	for waited := time.Duration(0); ; waited += pause {
		err := t.set(kept, working, false)
		if err == nil || t.patient == nil || waited >= patience {
			return err
		}
		if refusal, _ := errors.AsType[*problem.Error](err); refusal.Class != problem.Busy && refusal.Class != problem.Unavailable {
			return err // It can never fit.
		}
		t.endTurn()
		if err := worker.Sleep(t.patient, pause); err != nil {
			return err
		}
	}
}

// Release gives back the memory and the turn. Later calls count nothing.
func (t *Ticket) Release() {
	if t == nil {
		return
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	t.endTurn()
	t.released = true
	_ = t.budget.resize(t, 0, true, false) // A forced size is never refused.
}

func (t *Ticket) crowded() error {
	if t.class == Stranger {
		return problem.New(problem.Busy, "queue_full", "too many requests with no token are under way: try again shortly, or send one")
	}
	return problem.New(problem.Busy, "queue_full", "this log has too many requests under way: try again shortly")
}

// Begin waits for the request's first turn, and refuses it if that takes long.
func (t *Ticket) Begin(ctx context.Context) error {
	t.mu.Lock()
	defer t.mu.Unlock()
	err := t.takeTurn(ctx, LongestWait)
	if errors.Is(err, ErrNoTurn) {
		return t.crowded()
	}
	return err
}

// Pace is called between the steps of long work. It lets other logs' requests go first
// now and then, and fails once ctx has ended.
func (t *Ticket) Pace(ctx context.Context) error {
	if t == nil {
		return nil
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.released || t.turn != nil && time.Since(t.turnBegan) < slice {
		return nil
	}
	return t.takeTurn(ctx, Forever)
}

// Pause gives up the turn before the request waits for something else.
func (t *Ticket) Pause() {
	if t == nil {
		return
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	t.endTurn()
}

func (t *Ticket) takeTurn(ctx context.Context, wait time.Duration) (err error) {
	t.endTurn()
	queue := t.log
	if t.class >= Write {
		queue += " writes" // So a flood of reads does not delay the revocation that ends it.
	}
	if t.turn, err = t.budget.work.TakeBriefly(ctx, queue, wait, longestTurn); err == nil {
		t.turnBegan = time.Now()
	}
	return err
}

func (t *Ticket) endTurn() {
	if t.turn != nil {
		t.turn.End()
		t.turn = nil
	}
}
