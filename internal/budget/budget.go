package budget

import (
	"runtime"
	"sync"

	"github.com/tallystick-log/tallystick/internal/problem"
)

// Class is a kind of request. The classes of one log draw on one share, in which
// writes may go further than reads, so that slow readers never shut out appends.
type Class int

// The classes.
const (
	Stranger Class = iota // has no token; all strangers have one share, whatever the log
	Read
	Write
	Waiting // an append that waits for witnesses
)

// limits says how far each class may go.
var limits = [...]struct {
	share int // what the log may hold in all, in 1024ths of the total
	// A log may take more only while what it holds elsewhere, times this many quarters,
	// stays free. So several busy logs end up with equal parts, and leave one over.
	quarters int
}{
	Stranger: {40, 8},
	Read:     {200, 5},
	Write:    {224, 4},
	Waiting:  {224, 8},
}

const (
	// A request of at most this size may go a little further than large ones, so
	// that they cannot shut it out.
	small        = 512 << 10
	smallShare   = 8  // 1024ths of the total, beyond its class's share
	smallReserve = 16 // 1024ths of the total, within the pool
	// waitingShare is what a log's waiting appends may hold, so that an outage of
	// the witnesses leaves half of its share to plain ones.
	waitingShare = 104
)

// Budget is the memory and the turns of one server.
type Budget struct {
	Plan
	// Filters is the room of the filters of ids.
	Filters *Room

	work *Turns

	mu       sync.Mutex // guards used and accounts
	used     int
	accounts map[string]account
}

type account struct{ held, waiting int }

// New returns an empty budget.
func New(plan Plan) *Budget {
	const spare = 4
	return &Budget{
		Plan: plan, Filters: &Room{free: plan.IDFilters()},
		work: NewTurns(max(4, runtime.GOMAXPROCS(0))+spare, spare), accounts: map[string]account{},
	}
}

// InUse returns the bytes that all tickets hold.
func (b *Budget) InUse() int {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.used
}

// resize sets what a ticket holds. Unless forced, it refuses a size that does not fit.
// favoured gives the ticket the room of a small one. The caller holds t.mu.
func (b *Budget) resize(t *Ticket, size int, forced, favoured bool) error {
	more := size - t.held
	b.mu.Lock()
	defer b.mu.Unlock()
	own := b.accounts[t.log]
	if more > 0 && !forced {
		if err := b.check(t, own, size, favoured || size <= small); err != nil {
			return err
		}
	}
	b.used, own.held, t.held = b.used+more, own.held+more, size
	if t.class == Waiting {
		own.waiting += more
	}
	if own.held == 0 {
		delete(b.accounts, t.log)
	} else {
		b.accounts[t.log] = own
	}
	return nil
}

// check returns why a ticket cannot have this size, or nil. The caller holds b.mu.
func (b *Budget) check(t *Ticket, own account, size int, favoured bool) error {
	share, quarters, reserve := b.part(limits[t.class].share), limits[t.class].quarters, b.part(smallReserve)
	if err := b.checkEverFits(t.class, size); err != nil {
		return err
	}
	if favoured {
		share, quarters, reserve = share+b.part(smallShare), quarters/2, 0
	}
	elsewhere, waitingElsewhere := own.held-t.held, own.waiting-t.held
	free := b.Requests() - (b.used - t.held + size)
	// A lone write may pass the share, so that the largest fits a small server.
	alone := t.class >= Write && elsewhere <= b.part(smallShare)
	overShare := elsewhere+size > share && !alone
	overWaiting := t.class == Waiting && waitingElsewhere > 0 && waitingElsewhere+size > b.part(waitingShare)
	takesTheLast := elsewhere > 0 && elsewhere*quarters/4 > free
	switch {
	case overShare || overWaiting || takesTheLast:
		return t.crowded()
	case free < reserve:
		return problem.New(problem.Unavailable, "overloaded", "the server has too many requests under way: try again shortly")
	}
	return nil
}

// checkEverFits refuses what even an idle server has no room for, so that nobody retries it.
func (b *Budget) checkEverFits(class Class, size int) error {
	switch {
	case class == Stranger && size > b.part(limits[Stranger].share):
		return problem.New(problem.TooCostly, "query_too_large", "the answer is too large for a caller with no token: ask for less")
	case class == Read && size > b.Query():
		return problem.New(problem.TooCostly, "query_too_large",
			"the query needs more than %d MiB: narrow it, or ask for fewer fields, groups or distinct counts", b.Query()>>20)
	case size > b.Requests()-b.part(smallReserve):
		return problem.New(problem.TooLarge, "request_too_large",
			"the request needs %d MiB, more than this server's --memory has room for; nothing was changed: split it", size>>20)
	}
	return nil
}

// Room is memory that long-lived things share, and that each can do with less of.
type Room struct {
	mu   sync.Mutex
	free int
}

// Take returns how many of the wanted bytes the caller gets. It always leaves some for others.
func (r *Room) Take(wanted int) int {
	r.mu.Lock()
	defer r.mu.Unlock()
	granted := min(wanted, r.free/4*3)
	r.free -= granted
	return granted
}

// Give returns bytes that Take granted.
func (r *Room) Give(bytes int) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.free += bytes
}
