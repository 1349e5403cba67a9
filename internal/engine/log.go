package engine

import (
	"context"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/tallystick-log/tallystick/internal/engine/control"
	"github.com/tallystick-log/tallystick/internal/engine/ids"
	"github.com/tallystick-log/tallystick/internal/storage/records"
	"github.com/tallystick-log/tallystick/keys"
	"github.com/tallystick-log/tallystick/tree"
)

// Log is one tenant's log. While idle it has no goroutine, and once unloaded it
// is no more than this struct.
type Log struct {
	set  *Set
	name string

	state   atomic.Pointer[state]           // the last durable state; nil while unloaded
	removal atomic.Pointer[control.Removal] // that of the last durable state; it outlasts an unload
	used    atomic.Bool                     // since Unload last looked
	// Where the store is shared:
	epoch   atomic.Uint64 // that this process last claimed
	checked atomic.Pointer[sighting]
	suspect atomic.Bool // another process has signed for it since it was loaded

	halted atomic.Pointer[Halt]

	// writing is held to load the log and to commit to it. Its holder may assume that
	// no other goroutine publishes a state, and owns the two fields below.
	writing sync.Mutex
	stale   bool // a commit's outcome is unknown: reload before the next
	loose   int  // entries in loose blocks since the last repack

	// tending guards the stored runs of id hashes. Its holder may assume that nobody
	// else merges, rebuilds or thins them; appends still add new ones. Whoever needs
	// both locks takes writing first.
	tending sync.Mutex

	// mu guards the fields below. It is never held across a read or write of the store.
	mu       sync.Mutex
	queue    []*submission
	leading  bool                     // some goroutine is committing the queue
	oldest   time.Time                // when the oldest unanswered submission came, while leading
	requests map[string]chan struct{} // by Idempotency-Key; each is closed when its request ends
	grown    chan struct{}            // closed by the next commit; nil if nobody waits
}

// state is a log as of one commit. It never changes.
type state struct {
	records     *records.Log
	head        records.Head
	headRaw     []byte // as stored; nil before genesis
	frontier    tree.Frontier
	lastHash    tree.Hash
	period      *keys.Seal // the seal that opened the current period
	signers     *signers
	control     *control.State
	session     *session
	annotations int // appended in this session
}

// session is what the states share from one load of the log until the next, or
// until the meaning of ids changes. What a request checked in one session does
// not hold in another.
type session struct {
	hasher  ids.Hasher
	indexes [2]atomic.Pointer[ids.Index] // by idKind; opened when first needed

	// mu guards seals, which only grows. It is held while missing ones are read from the store.
	mu    sync.Mutex
	seals []SealRef // read when first needed
}

// Name returns the log's name.
func (l *Log) Name() string { return l.name }

// Set returns the set that the log belongs to.
func (l *Log) Set() *Set { return l.set }

// current returns the last durable state.
func (l *Log) current(ctx context.Context) (*state, error) {
	if !l.used.Load() {
		l.used.Store(true)
	}
	if st := l.state.Load(); st != nil {
		return st, nil
	}
	l.writing.Lock()
	defer l.writing.Unlock()
	return l.loaded(ctx)
}

// loaded returns a state that is sure to be the store's. The caller holds l.writing.
func (l *Log) loaded(ctx context.Context) (*state, error) {
	if st := l.state.Load(); st != nil && !l.stale {
		return st, nil
	}
	st, err := l.load(ctx, 20)
	if err != nil {
		return nil, fmt.Errorf("loading log %s: %w", l.name, err)
	}
	l.stale = false
	l.publish(st)
	return st, nil
}

func (l *Log) reload(ctx context.Context) error {
	l.writing.Lock()
	defer l.writing.Unlock()
	l.stale = true
	_, err := l.loaded(ctx)
	return err
}

// publish makes a durable state the one that readers see.
func (l *Log) publish(st *state) {
	if last := l.removal.Load(); last == nil || last.Index != st.control.Removal.Index {
		l.removal.Store(new(st.control.Removal))
	}
	l.state.Store(st)
	l.wake()
}

// wake makes every Wait look again.
func (l *Log) wake() {
	l.mu.Lock()
	if l.grown != nil {
		close(l.grown)
		l.grown = nil
	}
	l.mu.Unlock()
}

// nextCommit returns a channel that the next wake closes.
func (l *Log) nextCommit() <-chan struct{} {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.grown == nil {
		l.grown = make(chan struct{})
	}
	return l.grown
}

// Wait returns a view once the log has more than size entries.
func (l *Log) Wait(ctx context.Context, size uint64) (*View, error) {
	for {
		grown := l.nextCommit()
		if view, err := l.View(ctx); err != nil || view.Size() > size {
			return view, err
		}
		select {
		case <-grown:
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	}
}

// ControlChanged reports whether the log's tokens or settings may no longer be a view's.
// It is cheap, and does not look at the store.
func (l *Log) ControlChanged(since *View) bool {
	st := l.state.Load()
	return st == nil || st.control != since.st.control
}

// Loaded reports whether the log's state is in memory.
func (l *Log) Loaded() bool { return l.state.Load() != nil }

// Unload frees the log's memory. The next use loads it again.
func (l *Log) Unload() {
	if l.writing.TryLock() {
		l.state.Store(nil)
		l.writing.Unlock()
	}
}

// fewLogs is how many logs fit in memory at once. Up to that, the chores that visit
// each of them after midnight share one load, and UnloadIdle frees them later.
const fewLogs = 12_000

// Borrow is for background work that visits every log. If there are many, the function
// that it returns unloads the log again, unless it was loaded before or is taking events.
func (l *Log) Borrow() (giveBack func()) {
	l.set.mu.RLock()
	known := len(l.set.logs)
	l.set.mu.RUnlock()
	if l.Loaded() || known <= fewLogs {
		return func() {}
	}
	return func() {
		if st := l.state.Load(); st != nil && st.session.indexes[byID].Load() == nil {
			l.Unload()
		}
	}
}

// Visit borrows a log, and calls visit with a view of it.
func (s *Set) Visit(ctx context.Context, name string, visit func(*View) error) error {
	l, err := s.Log(ctx, name)
	if err != nil {
		return err
	}
	defer l.Borrow()()
	view, err := l.View(ctx)
	if err != nil {
		return err
	}
	return visit(view)
}

// UnloadIdle unloads the logs that were not used since it was last called.
func (s *Set) UnloadIdle() {
	for _, l := range s.Known() {
		if !l.used.Swap(false) {
			l.Unload()
		}
	}
}
