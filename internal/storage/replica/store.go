package replica

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/tallystick-log/tallystick/internal/storage/objects"
	"github.com/tallystick-log/tallystick/internal/storage/store"
)

// Options say where a store's replica is, if it has one.
type Options struct {
	Bucket objects.Bucket // nil for none
	Sync   bool           // a commit returns only once the replica has it
	Forget bool           // go on though an earlier synchronous replica cannot be told; see Leave
	S3     objects.Access // to reach that earlier one
}

// patience is how long the replica may fail before those who wait for it are refused.
const patience = 5 * time.Second

// Store is a Pebble store whose commits also go to a replica. Two goroutines do
// that: one ships segments, and one makes new bases.
type Store struct {
	*store.Pebble
	options Options
	secrets string
	fenced  func(error)
	place
	facts  []byte
	opened uint64 // the number of the first commit since the store was opened

	stop           context.CancelFunc
	work           sync.WaitGroup
	toShip, toBase chan struct{}

	// writing is held to write a segment. Its holder owns chain.
	writing sync.Mutex
	chain   chain
	// base belongs to whoever makes bases: first Start, and then its goroutine.
	base base

	// mu guards the fields below. It is never held across a read or write.
	mu        sync.Mutex
	started   bool
	waits     bool // commits wait for the replica
	next      uint64
	underWay  map[uint64]bool
	commits   demand // each commit asks, once it is in the store
	bases     demand // each purge asks
	needsBase bool   // no segment can follow until there is a new base
	// Since when commits have waited: those that the work under way will ship, and the later ones.
	taken, untaken   time.Time
	shipping, basing trouble
	fence            error
	news             chan struct{} // closed and replaced when waiters should look again
}

// demand counts requests for work. Work that begins after a request, and succeeds, serves it.
type demand struct{ asked, served uint64 }

// trouble is a run of failures. The zero value is none.
type trouble struct {
	since time.Time
	last  error
}

func (t trouble) lasting() bool { return t.last != nil && time.Since(t.since) >= patience }

// Wrap returns the store that must be used in local's place. Nothing is sent before Start.
// fenced, if not nil, is called once another server has taken over.
func Wrap(ctx context.Context, local *store.Pebble, secrets string, options Options, fenced func(error)) (*Store, error) {
	s := &Store{Pebble: local, options: options, secrets: secrets, fenced: fenced, stop: func() {}, needsBase: true}
	s.toShip, s.toBase, s.news = make(chan struct{}, 1), make(chan struct{}, 1), make(chan struct{})
	s.bucket, s.underWay = options.Bucket, map[uint64]bool{}
	snapshot, err := local.Snapshot(ctx)
	if err != nil {
		return nil, err
	}
	defer snapshot.Close()
	end, errEnd := outboxEnd(snapshot)
	s.base.standing, err = readStanding(ctx, local)
	s.opened = max(end, s.base.standing.From)
	s.next = s.opened
	return s, errors.Join(errEnd, err)
}

// Commit implements store.Store.
func (s *Store) Commit(ctx context.Context, batch *store.Batch) error {
	s.mu.Lock()
	refusal, number := s.fence, s.next
	if refusal == nil && s.waits {
		refusal = s.whyStuck()
	}
	if refusal != nil {
		s.mu.Unlock()
		return refusal
	}
	s.next++
	s.underWay[number] = true
	s.mu.Unlock()

	err := s.Pebble.Commit(ctx, withOutbox(batch, number))

	s.mu.Lock()
	defer s.mu.Unlock()
	delete(s.underWay, number)
	if err != nil {
		return err
	}
	return s.askToShip(ctx)
}

// Sync implements store.Store. With a synchronous replica, only what that has is durable.
func (s *Store) Sync(ctx context.Context) error {
	if err := s.Pebble.Sync(ctx); err != nil {
		return err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if !s.waits || len(s.underWay) == 0 && s.commits.served == s.commits.asked {
		return s.fence
	}
	return s.askToShip(ctx)
}

// Dump implements store.Store.
func (s *Store) Dump(ctx context.Context, visit func(store.Item) error) error {
	return cmp.Or(s.Pebble.Dump(ctx, visit), s.Sync(ctx))
}

// Purge implements store.Store. It also makes a new base, and deletes every object that this replaces.
func (s *Store) Purge(ctx context.Context, ranges ...store.Range) error {
	s.mu.Lock()
	s.bases.asked++
	wake(s.toBase)
	err := s.await(ctx, &s.bases, func() error { return cmp.Or(s.shipping.refusal(), s.basing.refusal()) })
	s.mu.Unlock()
	// This comes second, since a base that was being made has kept old files open.
	return errors.Join(err, s.Pebble.Purge(ctx, ranges...))
}

// Close implements store.Store. It first gives the replica a while to catch up.
func (s *Store) Close() error {
	ctx, cancel := context.WithTimeout(context.Background(), 2*patience)
	defer cancel()
	s.mu.Lock()
	if s.started && s.await(ctx, &s.commits, s.whyStuck) != nil && s.fence == nil {
		slog.Warn("the replica lacks the last commits, and gets them at the next start")
	}
	s.fence = cmp.Or(s.fence, store.ErrClosed)
	s.tell()
	s.mu.Unlock()
	s.stop()
	s.work.Wait()
	return s.Pebble.Close()
}

// Lag returns how long the oldest commit that the replica lacks has waited.
func (s *Store) Lag() time.Duration {
	s.mu.Lock()
	defer s.mu.Unlock()
	if since := cmp.Or(s.taken, s.untaken); !since.IsZero() {
		return time.Since(since)
	}
	return 0
}

// Failing reports whether the last try to write to the replica failed.
func (s *Store) Failing() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return cmp.Or(s.shipping.last, s.basing.last, s.fence) != nil
}

func wake(goroutine chan struct{}) {
	select {
	case goroutine <- struct{}{}:
	default:
	}
}

// askToShip has all that is in the store sent, and waits for that if commits do. The caller holds s.mu.
func (s *Store) askToShip(ctx context.Context) error {
	s.commits.asked++
	if s.untaken.IsZero() {
		s.untaken = time.Now()
	}
	wake(s.toShip)
	if !s.waits {
		return nil
	}
	return s.await(ctx, &s.commits, s.whyStuck)
}

// await waits until what has been asked so far is served. The caller holds s.mu, which it lets go meanwhile.
func (s *Store) await(ctx context.Context, d *demand, stuck func() error) error {
	for asked := d.asked; d.served < asked; {
		if err := cmp.Or(s.fence, stuck(), ctx.Err()); err != nil {
			return err
		}
		news := s.news
		s.mu.Unlock()
		select {
		case <-news:
		case <-ctx.Done():
		}
		s.mu.Lock()
	}
	return nil
}

func (s *Store) tell() {
	close(s.news)
	s.news = make(chan struct{})
}

// whyStuck returns why commits cannot reach the replica, or nil. The caller holds s.mu.
func (s *Store) whyStuck() error {
	if s.needsBase {
		return cmp.Or(s.shipping.refusal(), s.basing.refusal())
	}
	return s.shipping.refusal()
}

func (t trouble) refusal() error {
	if !t.lasting() {
		return nil
	}
	return fmt.Errorf("%w: %w", store.ErrUnreachable, t.last)
}

// report records how a try ended.
func (s *Store) report(t *trouble, err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	switch {
	case errors.Is(err, context.Canceled) || s.fence != nil:
	case errors.Is(err, ErrFenced):
		s.fence = err
		if s.fenced != nil {
			go s.fenced(err)
		}
	case err == nil:
		*t = trouble{}
	case t.last == nil:
		slog.Error("the replica cannot be written, and will be tried again", "error", err)
		*t = trouble{time.Now(), err}
	default:
		t.last = err
	}
	s.tell()
}

// moment is what a snapshot is sure to hold.
type moment struct {
	*store.Snapshot
	commits, bases uint64 // the requests that sending it serves
	settled        uint64 // it has every commit with a lower number, and may have others
	seen           uint64 // it has none from this number on
}

// snapshot must be called with s.writing held, so that segments and bases follow each other in time.
func (s *Store) snapshot(ctx context.Context) (m moment, err error) {
	s.mu.Lock()
	m = moment{commits: s.commits.asked, bases: s.bases.asked, settled: s.next}
	if len(s.underWay) > 0 {
		m.settled = slices.Min(slices.Collect(maps.Keys(s.underWay)))
	}
	s.taken, s.untaken = cmp.Or(s.taken, s.untaken), time.Time{}
	s.mu.Unlock()
	if m.Snapshot, err = s.Snapshot(ctx); err != nil {
		return m, err
	}
	if m.seen, err = outboxEnd(m.Snapshot); err != nil {
		m.Close()
	}
	return m, err
}

// arrived records that the replica has a moment. The caller holds s.writing.
func (s *Store) arrived(m moment) {
	s.chain.from = max(s.chain.from, m.settled)
	s.mu.Lock()
	defer s.mu.Unlock()
	if m.commits >= s.commits.served {
		s.commits.served, s.taken = m.commits, time.Time{}
	}
	s.tell()
}
