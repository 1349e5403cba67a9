package store

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/bloom"
	"github.com/cockroachdb/pebble/v2/sstable"
	"github.com/cockroachdb/pebble/v2/vfs"
)

// PebbleOptions are all optional.
type PebbleOptions struct {
	FS       vfs.FS
	ReadOnly bool
	MinFree  uint64 // bytes to keep free on the disk
	Cache    int    // bytes; by default 128 MiB
	// KeepDamagedIn is a folder for a copy of each damaged write-ahead log, which opening would delete.
	KeepDamagedIn string
	// ToSalvage, with ReadOnly, passes over the files that say nothing of the data.
	ToSalvage bool
	// Broken is called once, when a write to the disk has failed. Pebble cannot
	// go on after that: the store takes no more commits and must be reopened,
	// in a new process. Without it, a failure in Pebble's background work panics.
	Broken func(error)
}

// Pebble is a Store in a folder that one process holds.
type Pebble struct {
	db       *pebble.DB
	fs       *walFS
	locks    keyLocks
	room     room
	broke    chan struct{} // closed once broken is set
	onBroken func(error)
	broken   atomic.Pointer[error]
	troubles troubles
	tables   sstable.ReaderOptions

	// purging is held for a whole purge. Its holder may assume that no other purge turns
	// the recycling of write-ahead logs back on.
	purging sync.Mutex

	// closing guards closed. Whoever holds it and finds closed false may add to users,
	// since Close has not begun to wait for them.
	closing sync.RWMutex
	closed  bool
	users   sync.WaitGroup // calls under way
}

// OpenPebble opens the store in dir, or makes it.
func OpenPebble(dir string, options PebbleOptions) (*Pebble, error) {
	if options.FS == nil {
		options.FS = vfs.Default
	}
	p := &Pebble{fs: newWALFS(dir, options), onBroken: options.Broken, broke: make(chan struct{})}
	p.room = room{disk: options.FS, dir: dir, minFree: options.MinFree}
	tuned := &pebble.Options{
		FS:                    p.fs,
		ReadOnly:              options.ReadOnly,
		Logger:                pebbleLogger{p},
		FormatMajorVersion:    pebble.FormatColumnarBlocks,
		CacheSize:             int64(cmp.Or(options.Cache, 128<<20)), // Memory tables count against it.
		MemTableSize:          8 << 20,                               // The disk holds four write-ahead logs of this size.
		MaxOpenFiles:          256,
		L0StopWritesThreshold: 100,
		WALMinSyncInterval:    p.syncInterval,
		EventListener: &pebble.EventListener{
			// By default this ends the process; one damaged log must not stop the others.
			DataCorruption:  func(info pebble.DataCorruptionInfo) { p.troubles.log("a store file is damaged", "file", info.Path) },
			BackgroundError: p.troubles.inBackground,
		},
	}
	// Values are hashes, or are compressed and encrypted already.
	tuned.ApplyCompressionSettings(func() pebble.DBCompressionSettings { return pebble.DBCompressionNone })
	tuned.Levels[0].FilterPolicy = bloom.FilterPolicy(10)
	tuned.TargetFileSizes[0] = 4 << 20
	// A key's first byte is its space, and a log only adds to the end of each.
	// Files that keep to one space then move down the levels without a rewrite.
	tuned.Experimental.SpanPolicyFunc = func(start []byte) (pebble.SpanPolicy, []byte, error) {
		if len(start) == 0 || start[0] == 0xFF {
			return pebble.SpanPolicy{}, nil, nil
		}
		return pebble.SpanPolicy{}, []byte{start[0] + 1}, nil
	}
	tuned.EnsureDefaults()
	p.tables = tuned.MakeReaderOptions()
	var err error
	if p.db, err = p.troubles.open(dir, tuned); err != nil {
		return nil, explainOpen(dir, err)
	}
	return p, nil
}

// syncInterval spaces syncs out while many logs commit at once. Each sync then serves
// more of them, which saves more time than the wait costs.
func (p *Pebble) syncInterval() time.Duration {
	const many = 16
	if p.locks.commits.Load() < many {
		return 0
	}
	return 2 * time.Millisecond
}

// enter admits a call. Unless it fails, the caller must call p.users.Done.
func (p *Pebble) enter(ctx context.Context) error {
	p.closing.RLock()
	defer p.closing.RUnlock()
	if p.closed {
		return ErrClosed
	}
	if err := ctx.Err(); err != nil {
		return err
	}
	p.users.Add(1)
	return nil
}

// Get implements Store.
func (p *Pebble) Get(ctx context.Context, key []byte) ([]byte, error) {
	if err := p.enter(ctx); err != nil {
		return nil, err
	}
	defer p.users.Done()
	return p.get(key)
}

func (p *Pebble) get(key []byte) ([]byte, error) {
	value, closer, err := p.db.Get(key)
	if errors.Is(err, pebble.ErrNotFound) {
		return nil, nil
	}
	if err != nil {
		return nil, readError(err)
	}
	return bytes.Clone(value), closer.Close()
}

func readError(err error) error {
	if pebble.IsCorruptionError(err) {
		return fmt.Errorf("%w: %w", ErrCorrupt, err)
	}
	return err
}

// Scan implements Store.
func (p *Pebble) Scan(ctx context.Context, keys Range, limit int) (items []Item, more bool, err error) {
	if err := p.enter(ctx); err != nil {
		return nil, false, err
	}
	defer p.users.Done()
	cursor, err := p.db.NewIter(&pebble.IterOptions{LowerBound: keys.From, UpperBound: keys.To})
	if err != nil {
		return nil, false, err
	}
	size := 0
	for valid := cursor.First(); valid; valid = cursor.Next() {
		item := Item{bytes.Clone(cursor.Key()), bytes.Clone(cursor.Value())}
		items, size = append(items, item), size+len(item.Value)
		if more = len(items) == limit || size >= scanBytes; more {
			break
		}
	}
	return items, more, readError(cursor.Close())
}

// Commit implements Store. Concurrent commits share one sync.
func (p *Pebble) Commit(ctx context.Context, batch *Batch) error {
	if err := p.enter(ctx); err != nil {
		return err
	}
	defer p.users.Done()
	size := batch.Size()
	if err := p.room.take(size, batch.Essential); err != nil {
		return err
	}
	defer p.locks.lock(batch.conditions)()
	for _, condition := range batch.conditions {
		found, err := p.get(condition.Key)
		if err != nil {
			return err
		}
		if !bytes.Equal(found, condition.Value) {
			return ErrConflict
		}
	}
	// Only an indexed batch can fail to take a change.
	writes := p.db.NewBatchWithSize(size + 16*len(batch.changes) + 64)
	for _, keys := range batch.cleared {
		_ = writes.DeleteRange(keys.From, keys.To, nil)
	}
	for _, change := range batch.changes {
		if change.Value == nil {
			_ = writes.Delete(change.Key, nil)
		} else {
			_ = writes.Set(change.Key, change.Value, nil)
		}
	}
	return p.apply(writes)
}

// apply writes and syncs. Pebble reports a failed write by an error, a panic or
// Logger.Fatalf, according to where it strikes; here all break the store.
func (p *Pebble) apply(writes *pebble.Batch) (err error) {
	if cause := p.broken.Load(); cause != nil {
		return *cause
	}
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("%v", cause)
		}
		if err != nil {
			err = p.fail(err)
		}
	}()
	if err := p.db.ApplyNoSyncWait(writes, pebble.Sync); err != nil {
		return err
	}
	if err := writes.SyncWait(); err != nil {
		return err
	}
	return writes.Close()
}

func (p *Pebble) fail(cause error) error {
	err := fmt.Errorf("a write to the disk failed, and the store must be reopened: %w", cause)
	if p.broken.CompareAndSwap(nil, &err) {
		close(p.broke)
		if p.onBroken != nil {
			p.onBroken(err)
		}
	}
	return err
}

// Sync implements Store.
func (p *Pebble) Sync(ctx context.Context) error {
	if err := p.enter(ctx); err != nil {
		return err
	}
	defer p.users.Done()
	if p.locks.commits.Load() == 0 && p.broken.Load() == nil {
		return nil
	}
	barrier := p.db.NewBatch()
	_ = barrier.LogData([]byte{0}, nil) // Only an indexed batch can fail.
	return p.apply(barrier)
}

// Close implements Store. It waits for the calls that are under way.
func (p *Pebble) Close() error {
	p.closing.Lock()
	wasClosed := p.closed
	p.closed = true
	p.closing.Unlock()
	if cause := p.broken.Load(); cause != nil {
		return *cause // Pebble may hold its own locks for good.
	}
	if wasClosed {
		return nil
	}
	p.users.Wait()
	return p.db.Close()
}

type pebbleLogger struct{ store *Pebble }

func (pebbleLogger) Infof(format string, args ...any) { slog.Debug(fmt.Sprintf(format, args...)) }

func (pebbleLogger) Errorf(format string, args ...any) { slog.Error(fmt.Sprintf(format, args...)) }

// Fatalf must not return.
func (l pebbleLogger) Fatalf(format string, args ...any) {
	err := l.store.fail(fmt.Errorf(format, args...))
	if l.store.onBroken == nil {
		panic(err)
	}
	select {} // The owner has been told, and is ending the process.
}

// keyLocks keeps a condition's key still from its check until its batch is durable.
type keyLocks struct {
	// mu guards held, so that a batch takes all of its keys or none. It is not held while waiting for one.
	mu      sync.Mutex
	held    map[string]chan struct{} // closed on release
	commits atomic.Int64             // under way
}

func (k *keyLocks) lock(conditions []Item) (unlock func()) {
	k.mu.Lock()
	for i := 0; i < len(conditions); i++ {
		if released := k.held[string(conditions[i].Key)]; released != nil {
			k.mu.Unlock()
			<-released
			k.mu.Lock()
			i = -1
		}
	}
	if k.held == nil {
		k.held = map[string]chan struct{}{}
	}
	released := make(chan struct{})
	for _, condition := range conditions {
		k.held[string(condition.Key)] = released
	}
	k.commits.Add(1)
	k.mu.Unlock()
	return func() {
		k.mu.Lock()
		for _, condition := range conditions {
			delete(k.held, string(condition.Key))
		}
		k.commits.Add(-1)
		k.mu.Unlock()
		close(released)
	}
}
