package replica

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"log/slog"
	"slices"

	"github.com/tallystick-log/tallystick/internal/storage/objects"
	"github.com/tallystick-log/tallystick/internal/storage/store"
	"github.com/tallystick-log/tallystick/internal/storage/vault"
)

// Start begins to send commits. facts are kept with the base for whoever takes over.
// A synchronous replica has caught up when it returns; any other may still be out of reach.
func (s *Store) Start(ctx context.Context, master vault.Key, facts []byte) error {
	s.box, s.facts = boxOf(master), facts
	promised, err := readPromise(s.secrets)
	if err != nil {
		return err
	}
	err = s.connect(ctx, promised != nil)
	if err == nil && s.options.Sync {
		err = insist(ctx, func() error { return s.rebase(ctx) })
	}
	if err != nil && (s.options.Sync || promised != nil || isPermanent(err)) {
		return fmt.Errorf("the replica at %s: %w", objects.Where(s.bucket), err)
	}
	s.report(&s.basing, err)

	s.mu.Lock()
	defer s.mu.Unlock()
	s.started, s.waits = true, s.options.Sync
	if s.needsBase {
		wake(s.toBase)
		_ = s.askToShip(ctx) // It does not wait. The lag counts from now.
	}
	ctx, s.stop = context.WithCancel(context.WithoutCancel(ctx))
	s.work.Go(func() { s.shipSegments(ctx) })
	s.work.Go(func() { s.makeBases(ctx) })
	return nil
}

// connect makes this store the replica's writer, if the replica is its own or the place is empty.
func (s *Store) connect(ctx context.Context, promised bool) error {
	if err := s.probe(ctx); err != nil {
		return err
	}
	for range 3 { // The last write of the process before may land late.
		t, err := s.readTip(ctx)
		if err != nil {
			return err
		}
		if err := s.checkOwn(t, promised); err != nil {
			return permanent{err}
		}
		if err := s.follow(ctx, t); !errors.Is(err, objects.ErrExists) {
			return err
		}
	}
	return permanent{errors.New("another server is writing to it")}
}

func (s *Store) checkOwn(t tip, promised bool) error {
	sessions := s.base.standing.Sessions
	switch {
	case t.last == 0 && promised:
		return errors.New("it was synchronous, and is now empty: is it mounted? Otherwise, " + forgetAdvice)
	case t.last == 0:
		return nil
	case len(sessions) == 0:
		return errors.New("it is the copy of another store: name an empty place, or go on from that copy with tally restore --take-over")
	case !slices.Contains(sessions, t.writer):
		return ErrFenced
	case t.Seen > s.opened:
		return errors.New("it has commits that this store has lost: mend the store with tally repair --from, or name an empty place")
	}
	return nil
}

// follow writes the first segment of a new session. The session is on record beforehand, wherever a crash may come.
func (s *Store) follow(ctx context.Context, t tip) (err error) {
	where, session := objects.Where(s.bucket), rand.Text()
	own := &s.base.standing
	own.Sessions = []string{t.writer, session}
	own.Gap = own.Gap || t.InBase < own.From // The outbox no longer reaches back to that base.
	if err := own.save(ctx, s.Pebble, &store.Batch{}); err != nil {
		return err
	}
	staysSync := s.options.Sync && t.Sync && t.Where == where
	if s.options.Sync && t.last > 0 || t.Sync {
		if err := (promise{where, own.Sessions}).save(s.secrets); err != nil {
			return err
		}
	}
	t.Where = where
	s.writing.Lock()
	defer s.writing.Unlock()
	if s.chain.header, err = s.begin(ctx, t, session, staysSync); err != nil {
		return err
	}
	s.chain.last, s.base.connected = t.last+1, true
	if t.Manifest != "" && !own.Gap {
		if s.base.manifest, err = s.readManifest(ctx, t.Manifest); err != nil {
			slog.Warn("the whole store will be sent to the replica again", "because", err)
		}
	}
	if s.options.Sync { // No segment says so before the next base.
		return promise{where, own.Sessions}.save(s.secrets)
	}
	return dropPromise(s.secrets)
}
