package engine

import (
	"context"
	"errors"
	"log/slog"
	"sync"

	"github.com/tallystick-log/tallystick/keys"
	"github.com/tallystick-log/tallystick/tree"
)

// Commit describes a commit that is durable.
type Commit struct {
	View   *View // the log just after it
	Leaves []tree.Leaf
	Seal   *keys.Seal // if it holds one
}

// Observer is told of each commit of every log, in order for any one log. It
// runs before the appends are answered, so it must not block or append.
type Observer func(Commit)

// Observe adds an observer. It must be called before the set is in use.
func (s *Set) Observe(observer Observer) { s.observers = append(s.observers, observer) }

func (l *Log) afterCommit(d *draft) {
	const repackAfter, mergeEvery = 256, 1 << 16
	commit := Commit{View: &View{l, d.after}, Leaves: d.leaves}
	if d.after.period != d.before.period {
		commit.Seal = d.after.period
	}
	for _, observer := range l.set.observers {
		observer(commit)
	}
	if l.loose += d.loose; l.loose >= repackAfter || d.before.head.Size/mergeEvery != d.size()/mergeEvery {
		l.loose = 0
		l.set.upkeep.request(l)
	}
}

// upkeep tends logs one at a time, in a goroutine that lives while there is work.
type upkeep struct {
	ctx  context.Context
	stop context.CancelFunc

	mu      sync.Mutex
	waiting []*Log
	running bool
	worker  sync.WaitGroup
}

func (u *upkeep) request(l *Log) {
	if l.due.Swap(true) {
		return
	}
	u.mu.Lock()
	defer u.mu.Unlock()
	if u.waiting = append(u.waiting, l); !u.running && u.ctx.Err() == nil {
		u.running = true
		u.worker.Go(u.work)
	}
}

func (u *upkeep) work() {
	for {
		u.mu.Lock()
		if u.running = len(u.waiting) > 0 && u.ctx.Err() == nil; !u.running {
			u.mu.Unlock()
			return
		}
		l := u.waiting[0]
		u.waiting = u.waiting[1:]
		u.mu.Unlock()
		l.due.Store(false)
		if err := l.tend(u.ctx); err != nil && u.ctx.Err() == nil {
			slog.Warn("upkeep failed, and will be tried again", "log", l.name, "error", err)
		}
	}
}

func (u *upkeep) close() {
	u.mu.Lock()
	u.stop()
	u.mu.Unlock()
	u.worker.Wait()
}

// tend merges small blocks and runs of ids. Nothing depends on it but space and speed.
func (l *Log) tend(ctx context.Context) error {
	l.tending.Lock()
	defer l.tending.Unlock()
	st := l.state.Load()
	if st == nil || l.Halted() != nil {
		return nil
	}
	err := st.records.Repack(ctx, st.head.Size)
	for kind := range st.session.indexes {
		if index := st.session.indexes[kind].Load(); index != nil {
			err = errors.Join(err, index.Merge(ctx))
		}
	}
	return err
}

// Tidy does the log's daily housekeeping.
func (l *Log) Tidy(ctx context.Context) error {
	st, err := l.current(ctx)
	if err != nil {
		return err
	}
	return errors.Join(l.tend(ctx), forgetRequests(ctx, st.records, l.set.Now()))
}
