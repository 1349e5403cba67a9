package engine

import (
	"context"
	"errors"
	"log/slog"

	"github.com/tallystick-log/tallystick/internal/event"
	"github.com/tallystick-log/tallystick/internal/worker"
	"github.com/tallystick-log/tallystick/keys"
	"github.com/tallystick-log/tallystick/tree"
)

// Commit describes a commit that is durable.
type Commit struct {
	View    *View // the log just after it
	Leaves  []tree.Leaf
	Sources []Source   // one for each leaf; valid only until the observer returns
	Seal    *keys.Seal // if it holds one
}

// Source is what an entry was made from.
type Source struct {
	Content *tree.Content
	Event   *event.Event // as parsed when it was appended, if it is an event
}

// Observer is told of each commit of every log, in order for any one log. It
// runs before the appends are answered, so it must not block or append.
type Observer func(Commit)

// Observe adds an observer. It must be called before the set is in use.
func (s *Set) Observe(observer Observer) { s.observers = append(s.observers, observer) }

func (l *Log) afterCommit(d *draft) {
	const repackAfter, mergeEvery = 256, 1 << 16
	commit := Commit{View: &View{l, d.after}, Leaves: d.leaves, Sources: d.sources}
	if d.holdsSeal() {
		commit.Seal = d.after.period
	}
	if d.after.control.Removal.Index != d.before.control.Removal.Index {
		l.set.removals.Add(1)
	}
	for _, observer := range l.set.observers {
		observer(commit)
	}
	l.loose += d.loose
	runsToMerge := d.before.head.Size/mergeEvery != d.size()/mergeEvery
	if l.loose >= repackAfter || runsToMerge {
		l.loose = 0
		l.set.upkeep.Add(l)
	}
}

// NewQueue returns a queue of background work on logs, which ends with the set.
func (s *Set) NewQueue(what string, work func(context.Context, *Log) error) *worker.Queue[*Log] {
	queue := worker.NewQueue(func(ctx context.Context, l *Log) {
		if err := work(ctx, l); err != nil && ctx.Err() == nil {
			slog.Warn(what+" failed, and will be tried again", "log", l.name, "error", err)
		}
	})
	s.mu.Lock()
	defer s.mu.Unlock()
	s.queues = append(s.queues, queue)
	return queue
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
