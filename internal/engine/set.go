// Package engine runs the append-only logs: ordering, commit, seals and reads.
// Package log is its public face.
//
// An entry is shown, and a signature let out, only once the commit that holds it
// is durable. Every commit is conditional on the log's head, so two writers can
// never both extend it. An append goes through append.go, sequence.go and commit.go.
package engine

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/tallystick-log/tallystick/internal/budget"
	"github.com/tallystick-log/tallystick/internal/engine/marks"
	"github.com/tallystick-log/tallystick/internal/problem"
	"github.com/tallystick-log/tallystick/internal/storage/objects"
	"github.com/tallystick-log/tallystick/internal/storage/records"
	"github.com/tallystick-log/tallystick/internal/storage/replica"
	"github.com/tallystick-log/tallystick/internal/storage/store"
	"github.com/tallystick-log/tallystick/internal/storage/vault"
	"github.com/tallystick-log/tallystick/internal/worker"
	"github.com/tallystick-log/tallystick/keys"
)

// Options configure a Set. Store and Secrets are required.
type Options struct {
	Store        store.Store
	Secrets      vault.Folder
	OriginPrefix string           // for new logs; by default unique to the installation
	Now          func() time.Time // by default time.Now
	Rand         io.Reader        // for salts and signing keys; by default crypto/rand
	FS           vfs.FS           // that the marks are kept on; by default the system's
	Archive      objects.Bucket   // for old bodies; optional
	Memory       budget.Plan      // by default budget.Usual
	Shared       bool             // other processes use the store too; see Share
	Damaged      bool             // a write-ahead log was, now or at an earlier start
	// Inspect opens the logs only to look at them: none signs or is halted for good.
	Inspect bool
}

// Set is the logs of one installation.
type Set struct {
	options   Options
	budget    *budget.Budget
	master    vault.Key
	marks     *marks.File    // nil when inspecting
	replica   *replica.Store // nil without one
	leases    Leases         // nil unless the store is shared
	started   time.Time
	observers []Observer // fixed before the first append
	onHalt    []func(*Log, Halt)
	latest    atomic.Int64
	upkeep    *worker.Queue[*Log]
	removals  atomic.Uint64
	retired   atomic.Bool // a private key was replaced since the last purge

	// mu guards queues, and logs so that a name has one Log. It is never held across a read of the store.
	mu     sync.RWMutex
	queues []*worker.Queue[*Log]
	logs   map[string]*Log
}

// Open opens the logs in a store, or starts an installation in an empty one.
// The Set owns the store only if it succeeds.
func Open(ctx context.Context, options Options) (*Set, error) {
	if options.Now == nil {
		options.Now = time.Now
	}
	if options.Rand == nil {
		options.Rand = rand.Reader
	}
	if options.FS == nil {
		options.FS = vfs.Default
	}
	options.OriginPrefix = strings.TrimRight(options.OriginPrefix, "/")
	if _, err := keys.NewSigner(options.OriginPrefix+"/", [32]byte{}); err != nil || strings.Contains(options.OriginPrefix, "://") {
		return nil, fmt.Errorf("the origin prefix %q must have no scheme, space or plus sign: write it like audit.example.com",
			options.OriginPrefix)
	}
	s := &Set{options: options, budget: budget.New(options.Memory), logs: map[string]*Log{}, started: options.Now()}
	if err := s.openInstall(ctx); err != nil {
		return nil, err
	}
	s.retired.Store(true) // A crash may have come between a seal and its purge.
	s.upkeep = s.NewQueue("upkeep", func(ctx context.Context, l *Log) error { return l.tend(ctx) })
	_, err := s.Heads(ctx, "", 0)
	if err == nil && !options.Inspect {
		s.marks, err = marks.Open(options.FS, options.Secrets.Dir, options.Shared)
	}
	return s, err
}

// Close stops background work and closes the store.
func (s *Set) Close() error {
	s.mu.RLock()
	queues := s.queues
	s.mu.RUnlock()
	for _, queue := range queues {
		queue.Close()
	}
	err := s.options.Store.Close()
	if s.marks == nil {
		return err
	}
	for _, l := range s.Known() { // A commit that has just ended may still be setting its mark.
		if err == nil {
			l.writing.Lock()
			l.stale = true
			l.writing.Unlock()
		}
	}
	return errors.Join(err, s.marks.Close())
}

// Now returns the time on the set's clock.
func (s *Set) Now() time.Time { return s.options.Now().UTC() }

// Store returns the store under the logs.
func (s *Set) Store() store.Store { return s.options.Store }

// Budget returns the memory and the turns that the logs share.
func (s *Set) Budget() *budget.Budget { return s.budget }

// Secret returns a key for a purpose that concerns no one log.
func (s *Set) Secret(purpose string) vault.Key { return s.master.Derive(purpose) }

// Log returns the log with this name. It loads only when it is first used.
func (s *Set) Log(ctx context.Context, name string) (*Log, error) {
	s.mu.RLock()
	l := s.logs[name]
	s.mu.RUnlock()
	if l != nil {
		return l, nil
	}
	var record []byte
	var err error
	if validName.MatchString(name) {
		if record, err = s.options.Store.Get(ctx, records.Meta.Key(name)); err != nil {
			return nil, err
		}
	}
	if record == nil {
		return nil, NoSuchLog(name)
	}
	return s.handle(name), nil
}

// NoSuchLog is the answer for a log that doesn't exist, or isn't admitted to.
func NoSuchLog(name string) error {
	return problem.New(problem.NotFound, "log_not_found", "there is no log named %.70q, or it is private and needs a token", name)
}

func (s *Set) handle(name string) *Log {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.logs[name] == nil {
		name = strings.Clone(name)
		s.logs[name] = &Log{set: s, name: name}
	}
	return s.logs[name]
}

// Known returns the logs that this process has used.
func (s *Set) Known() []*Log {
	s.mu.RLock()
	defer s.mu.RUnlock()
	logs := make([]*Log, 0, len(s.logs))
	for _, l := range s.logs {
		logs = append(logs, l)
	}
	return logs
}

// NamedHead is where one log stands. If Err is set, its head is unreadable.
type NamedHead struct {
	Name string
	records.Head
	Err error
}

// Heads lists the logs whose names come after after, without loading them. A
// limit of zero lists all.
func (s *Set) Heads(ctx context.Context, after string, limit int) ([]NamedHead, error) {
	heads, err := s.listHeads(ctx, after, limit)
	if err != nil {
		return nil, err
	}
	return heads, s.options.Store.Sync(ctx)
}

// listHeads is Heads for background work: what it lists may not be durable yet.
func (s *Set) listHeads(ctx context.Context, after string, limit int) ([]NamedHead, error) {
	heads, err := ListHeads(ctx, s.options.Store, after, limit)
	if err == nil && s.CheckClock() != nil {
		err = s.readConfirmation(ctx)
	}
	for _, head := range heads {
		if head.Err == nil {
			s.raiseLatest(head.LastTime)
		}
	}
	return heads, err
}

// ListHeads lists the heads in a store, durable or not.
func ListHeads(ctx context.Context, s store.Store, after string, limit int) ([]NamedHead, error) {
	var heads []NamedHead
	enough := errors.New("enough")
	names := store.Range{From: append(records.Heads.Key(after), 0), To: records.Heads.All().To}
	err := store.Each(ctx, s, names, func(item store.Item) error {
		head, err := records.DecodeHead(item.Value)
		heads = append(heads, NamedHead{records.NameOf(item.Key), head, err})
		if len(heads) == limit {
			return enough
		}
		return nil
	})
	if err != nil && !errors.Is(err, enough) {
		return nil, err
	}
	return heads, nil
}

// PurgeKeys removes retired private keys from the store's files, if there are any.
func (s *Set) PurgeKeys(ctx context.Context) error {
	if !s.retired.Swap(false) {
		return nil
	}
	err := errors.Join(s.options.Store.Purge(ctx, records.Signing.All()), s.options.Secrets.ForgetBackupKeys(s.Now()))
	if err != nil {
		s.retired.Store(true)
	}
	return err
}

// CheckStore returns nil if the store answers, and can make commits durable.
func (s *Set) CheckStore(ctx context.Context) error {
	_, err := s.options.Store.Get(ctx, installKey)
	return errors.Join(err, s.options.Store.Sync(ctx))
}

// Ready returns nil if the store and the clock allow appends.
func (s *Set) Ready(ctx context.Context) error {
	if err := s.CheckStore(ctx); err != nil {
		return problem.New(problem.Unavailable, "store_unavailable",
			"the store does not answer; the server's log has the cause").Because(err)
	}
	if s.options.Store.Full() {
		return diskFull()
	}
	return errors.Join(s.checkMarks(), s.CheckClock())
}

// Secrets returns the secrets folder.
func (s *Set) Secrets() vault.Folder { return s.options.Secrets }
