package model_test

import (
	"context"
	"errors"
	"io"
	"os"
	"path/filepath"
	"sync"

	"github.com/tallystick-log/tallystick/internal/storage/objects"
	"github.com/tallystick-log/tallystick/internal/storage/store"
)

var errBlown = errors.New("injected failure")

// faultsStruck counts them over all sequences.
var faultsStruck int

// fault is a failure of one write to the store or the archive.
type fault struct {
	after  int  // how many writes succeed before it
	stored bool // the write happens, though it reports failure
	fatal  bool // the process ends there, so no later write happens
}

// fuse stands in the way of every write. It counts them only while it is live.
type fuse struct {
	mu          sync.Mutex
	fault       *fault // nil if none is to come
	live, blown bool
}

func (f *fuse) locked(do func()) {
	f.mu.Lock()
	defer f.mu.Unlock()
	do()
}

func (f *fuse) pass(write func() error) error {
	happens, fails := true, false
	f.locked(func() {
		switch {
		case !f.live || f.fault == nil:
		case f.blown:
			happens, fails = !f.fault.fatal, f.fault.fatal
		case f.fault.after > 0:
			f.fault.after--
		default:
			f.blown, happens, fails = true, f.fault.stored, true
		}
	})
	var err error
	if happens {
		err = write()
	}
	if fails {
		return errBlown
	}
	return err
}

type fusedStore struct {
	store.Store
	fuse *fuse
}

func (f *fuse) store(s store.Store) store.Store { return fusedStore{s, f} }

func (s fusedStore) Commit(ctx context.Context, batch *store.Batch) error {
	return s.fuse.pass(func() error { return s.Store.Commit(ctx, batch) })
}

func (s fusedStore) Purge(ctx context.Context, ranges ...store.Range) error {
	return s.fuse.pass(func() error { return s.Store.Purge(ctx, ranges...) })
}

type fusedBucket struct {
	objects.Bucket
	fuse *fuse
}

func (b fusedBucket) Put(ctx context.Context, name string, data io.Reader, size int64, options objects.PutOptions) error {
	return b.fuse.pass(func() error { return b.Bucket.Put(ctx, name, data, size, options) })
}

func (b fusedBucket) Delete(ctx context.Context, name string) error {
	return b.fuse.pass(func() error { return b.Bucket.Delete(ctx, name) })
}

func (b fusedBucket) Prune(ctx context.Context, name string) error {
	return b.fuse.pass(func() error { return b.Bucket.Prune(ctx, name) })
}

// crashing returns a step in which one of the first few writes fails.
func crashing(step func(*world, dice), writes int) func(*world, dice) {
	return func(w *world, d dice) {
		planned := &fault{after: d.IntN(writes), stored: d.oneIn(2), fatal: !d.oneIn(4)}
		w.tell("with the fault %+v", *planned)
		w.fuse.locked(func() { w.fuse.fault = planned })
		step(w, d)
		w.fuse.locked(func() { w.fuse.fault = nil })
	}
}

// survive does work, and reports whether the planned fault came in it. The server is then up again.
func (w *world) survive(work func()) (crashed bool) {
	w.fuse.locked(func() { w.fuse.live = true })
	work()
	var struck *fault
	w.fuse.locked(func() {
		if w.fuse.blown {
			struck, w.fuse.fault = w.fuse.fault, nil
		}
		w.fuse.live, w.fuse.blown = false, false
	})
	if struck == nil {
		return false
	}
	faultsStruck++
	if struck.fatal {
		w.tell("the server crashed")
		w.restartUncleanly()
	} else {
		w.tell("a write failed")
		// A running server learns the outcome at its next write. This is one that may add nothing.
		w.inEachLog(func() { check(w.log().CloseDays(w.t.Context())) })
	}
	return true
}

// restartUncleanly takes back what a clean stop tells the secrets folder.
func (w *world) restartUncleanly() {
	path := filepath.Join(w.Config.Secrets().Dir, "heads")
	heads := must(os.ReadFile(path))
	w.Stop()
	check(os.WriteFile(path, heads, 0o600))
	w.Restart()
}

// chore does background work, and does it again after a crash.
func (w *world) chore(round func(context.Context) error) {
	var err error
	if w.survive(func() { err = round(w.t.Context()) }) {
		err = round(w.t.Context())
	}
	check(err)
}
