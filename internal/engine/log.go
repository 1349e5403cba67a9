package engine

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/tallystick-log/tallystick/internal/control"
	"github.com/tallystick-log/tallystick/internal/ids"
	"github.com/tallystick-log/tallystick/internal/records"
	"github.com/tallystick-log/tallystick/internal/vault"
	"github.com/tallystick-log/tallystick/keys"
	"github.com/tallystick-log/tallystick/tree"
)

// Log is one tenant's log. While idle it has no goroutine, and once unloaded it
// is no more than this struct.
type Log struct {
	set  *Set
	name string

	state  atomic.Pointer[state] // the last durable state; nil while unloaded
	used   atomic.Bool           // since Unload last looked
	halted atomic.Pointer[Halt]

	// writing is held to load the log and to commit to it.
	writing sync.Mutex
	stale   bool // a commit's outcome is unknown: reload before the next
	loose   int  // entries in loose blocks since the last repack

	// tending is held for upkeep, and to rebuild what upkeep works on.
	tending sync.Mutex
	due     atomic.Bool // it is in the queue for upkeep

	mu       sync.Mutex
	queue    []*submission
	leading  bool      // some goroutine is committing the queue
	oldest   time.Time // when the oldest unanswered submission came, while leading
	requests map[string]chan struct{}
	grown    chan struct{} // closed by the next commit; nil if nobody waits
}

// state is a log as of one commit. It never changes.
type state struct {
	records  *records.Log
	head     records.Head
	headRaw  []byte // as stored; nil before genesis
	frontier tree.Frontier
	lastHash tree.Hash
	period   *keys.Seal // the seal that opened the current period
	signers  *signers
	control  *control.State
	session  *session
}

// session is what the states share from one load of the log until the next, or
// until the meaning of ids changes. What a request checked in one session does
// not hold in another.
type session struct {
	hasher  ids.Hasher
	indexes [2]atomic.Pointer[ids.Index] // by idKind; opened when first needed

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
	st, err := l.load(ctx)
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

// load reads the state from the store. It is all the recovery there is: a start
// after a crash, after a clean stop and after idleness all come through here.
func (l *Log) load(ctx context.Context) (*state, error) {
	s := l.set.options.Store
	metaKey := records.Meta.Key(l.name)
	wrapped, err := s.Get(ctx, metaKey)
	if err != nil {
		return nil, err
	}
	dataKey, err := l.set.master.Box().Open(wrapped, metaKey)
	if err != nil {
		return nil, fmt.Errorf("its data key: %w", err)
	}
	st := &state{records: records.NewLog(s, l.name, vault.Key(dataKey)), control: control.NewState()}
	st.session = &session{hasher: ids.NewHasher(st.records)}
	if st.headRaw, err = s.Get(ctx, records.Heads.Key(l.name)); err != nil {
		return nil, err
	}
	if err := s.Sync(ctx); err != nil {
		return nil, err
	}
	if st.head, err = records.DecodeHead(st.headRaw); err != nil {
		return nil, err
	}
	if err := st.replay(ctx, 0, 0); err != nil {
		return nil, err
	}
	var halt *Halt
	if err := st.records.Note(ctx, haltNote, &halt); err != nil {
		return nil, err
	}
	if halt != nil {
		l.halted.Store(halt)
	}
	// A log that can be read but not safely extended still serves its reads.
	err = st.loadEdge(ctx)
	if damage, ok := errors.AsType[*records.Damage](err); ok {
		l.halt(ctx, st.records, Halt{Code: HaltViolation, Reason: damage.Error()})
		err = nil
	}
	return st, err
}

// replay reads the current period's seal, and applies the control entries from
// index from on; applied came before that.
func (st *state) replay(ctx context.Context, from, applied uint64) error {
	period, err := st.records.ReadSeal(ctx, st.head.Seals-1)
	if err != nil {
		return err
	}
	st.period = period.Seal
	err = st.records.EachControl(ctx, from, st.head.Size, func(index uint64, logged time.Time, body []byte) error {
		applied++
		return st.control.Apply(index, logged, body)
	})
	if err == nil && applied != st.head.Controls {
		// Going on without one could revive a revoked token or drop a hold.
		return fmt.Errorf("%d of its %d control entries are indexed: stop the server and run tally check --rebuild", applied, st.head.Controls)
	}
	return err
}

// loadEdge reads what extending the log needs, and holds it against the signed
// head, so that a flipped bit is never signed for.
func (st *state) loadEdge(ctx context.Context) (err error) {
	size := st.head.Size
	if err := st.period.CheckSigned(st.head.Signed); err != nil {
		return &records.Damage{Index: size - 1, End: size, What: "the stored checkpoint: " + err.Error()}
	}
	nodes := st.records.Nodes(ctx, size)
	if st.frontier, err = tree.ReadFrontier(nodes, size); err != nil {
		return err
	}
	if st.lastHash, err = nodes.Node(0, size-1); err != nil {
		return err
	}
	path, err := tree.ProveInclusion(nodes, size-1, size)
	if err != nil {
		return err
	}
	if st.frontier.Root() != st.head.Root || tree.CheckInclusion(path, size-1, st.lastHash, st.head.Head) != nil {
		return &records.Damage{End: size, What: fmt.Sprintf("the stored tree does not have the signed root %s", st.head.Root)}
	}
	st.signers, err = st.readSigners(ctx)
	return err
}

// publish makes a durable state the one that readers see.
func (l *Log) publish(st *state) {
	l.state.Store(st)
	l.mu.Lock()
	if l.grown != nil {
		close(l.grown)
		l.grown = nil
	}
	l.mu.Unlock()
}

// Wait returns a view once the log has more than size entries.
func (l *Log) Wait(ctx context.Context, size uint64) (*View, error) {
	for {
		l.mu.Lock()
		if l.grown == nil {
			l.grown = make(chan struct{})
		}
		grown := l.grown
		l.mu.Unlock()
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

// Loaded reports whether the log's state is in memory.
func (l *Log) Loaded() bool { return l.state.Load() != nil }

// Unload frees the log's memory. The next use loads it again.
func (l *Log) Unload() {
	if l.writing.TryLock() {
		l.state.Store(nil)
		l.writing.Unlock()
	}
}

// UnloadIdle unloads the logs that were not used since it was last called.
func (s *Set) UnloadIdle() {
	for _, l := range s.Known() {
		if !l.used.Swap(false) {
			l.Unload()
		}
	}
}
