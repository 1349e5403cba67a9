package replica

import (
	"context"
	"errors"
	"log/slog"
	"maps"
	"slices"
	"time"

	"github.com/tallystick-log/tallystick/internal/storage/objects"
	"github.com/tallystick-log/tallystick/internal/worker"
)

const (
	// pace is the least time between two segments that nobody waits for.
	pace = 200 * time.Millisecond
	// lookEvery is how often the writer makes sure that the replica is still there, and still its own.
	lookEvery = 30 * time.Second
)

// chain is how the replica's segments stand.
type chain struct {
	header
	last  uint64            // the number of the newest
	from  uint64            // the commits from this number on may be missing
	bytes int               // in those since the base
	keys  map[string]string // by log, the object with its signing keys
	// baseBytes is the size of the base, and so about that of the store.
	baseBytes int
}

// isLong reports whether the segments cost more to keep and to read than a new base would to make.
func (c *chain) isLong() bool {
	return c.last-c.First >= 1000 || c.bytes >= min(max(c.baseBytes, 1<<20), 64<<20)
}

func (s *Store) shipSegments(ctx context.Context) {
	look := time.NewTicker(lookEvery)
	defer look.Stop()
	for failures := 0; ; {
		var err error
		select {
		case <-ctx.Done():
			return
		case <-look.C:
			err = s.look(ctx)
		case <-s.toShip:
			err = s.ship(ctx)
		}
		s.report(&s.shipping, err)
		if errors.Is(err, ErrFenced) {
			return
		}
		if err != nil {
			_ = worker.Sleep(ctx, retries.After(failures))
			failures++
			wake(s.toShip)
			continue
		}
		failures = 0
		if !s.options.Sync {
			_ = worker.Sleep(ctx, pace)
		}
	}
}

func (s *Store) lacksBase() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.needsBase
}

func (s *Store) askForBase() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.needsBase = true
	wake(s.toBase)
}

// ship sends one segment with all that has changed since the last.
func (s *Store) ship(ctx context.Context) error {
	s.writing.Lock()
	defer s.writing.Unlock()
	if s.lacksBase() {
		return nil
	}
	now, err := s.snapshot(ctx)
	if err != nil {
		return err
	}
	changed, err := gather(ctx, now.Snapshot, s.chain.from)
	now.Close()
	if errors.Is(err, errBehind) {
		s.askForBase()
		return nil
	}
	if err == nil && len(changed.data) > 0 {
		next := s.chain.header
		next.Seen = max(next.Seen, now.seen)
		err = s.writeSegment(ctx, next, changed)
	}
	if err != nil {
		return err
	}
	s.arrived(now)
	if s.chain.isLong() {
		wake(s.toBase)
	}
	return nil
}

// writeSegment stores the keys that changes name, and then the next segment. The caller holds s.writing.
func (s *Store) writeSegment(ctx context.Context, h header, changed *changes) error {
	err := inParallel(ctx, slices.Collect(maps.Values(changed.keys)), func(ctx context.Context, keys keysObject) error {
		if keys.record == nil {
			return nil
		}
		return s.put(ctx, keys.name, keys.record)
	})
	if err != nil {
		return err
	}
	// The commit point of the replica. After a failure the segment may be there or not,
	// so nothing else can be written until this one is known to be.
	number := s.chain.last + 1
	object := encodeSegment(number, h, s.box, changed.data)
	for failures := 0; ; failures++ {
		err := s.create(ctx, segmentName(number), object)
		if errors.Is(err, objects.ErrExists) {
			return permanent{ErrFenced}
		}
		if err != nil && !s.isStarted() {
			return permanent{err}
		}
		s.report(&s.shipping, err)
		if err == nil {
			break
		}
		if err := worker.Sleep(ctx, retries.After(failures)); err != nil {
			return err
		}
	}
	s.chain.header, s.chain.last, s.chain.bytes = h, number, s.chain.bytes+len(object)
	for log, keys := range changed.keys {
		s.chain.keys[log] = keys.name
	}
	return nil
}

func (s *Store) isStarted() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.started
}

// look notices a take-over while nothing is being written, and a replica that has been emptied.
func (s *Store) look(ctx context.Context) error {
	s.writing.Lock()
	defer s.writing.Unlock()
	if s.lacksBase() {
		return nil
	}
	_, errNext := objects.Read(ctx, s.bucket, segmentName(s.chain.last+1), 0, 1)
	_, errLast := objects.Read(ctx, s.bucket, s.chain.Manifest, 0, 1)
	switch {
	case errNext == nil:
		return ErrFenced
	case errors.Is(errLast, objects.ErrNotFound):
		slog.Error("the replica has lost objects, which will be sent again")
		s.askForBase()
		return nil
	}
	return errLast
}
