package replica

import (
	"bytes"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/tallystick-log/tallystick/internal/storage/objects"
	"github.com/tallystick-log/tallystick/internal/storage/vault"
	"github.com/tallystick-log/tallystick/internal/worker"
)

// ErrFenced means that another server has written to the replica since this store last did.
var ErrFenced = errors.New("another server has taken the replica over, so this one must never sign again")

// permanent marks a failure that another try will not mend.
type permanent struct{ error }

func (p permanent) Unwrap() error { return p.error }

func isPermanent(err error) bool {
	_, ok := errors.AsType[permanent](err)
	return ok
}

var retries = worker.Backoff{First: 20 * time.Millisecond, Longest: 2 * time.Second}

// insist tries something for about a second, since buckets fail now and then.
func insist(ctx context.Context, try func() error) error {
	const tries = 6
	for failures := 0; ; failures++ {
		err := try()
		if err == nil || isPermanent(err) || failures == tries-1 || worker.Sleep(ctx, retries.After(failures)) != nil {
			return err
		}
	}
}

// inParallel does something for each item, a few at a time.
func inParallel[Item any](ctx context.Context, items []Item, do func(context.Context, Item) error) error {
	work, ctx := errgroup.WithContext(ctx)
	work.SetLimit(8)
	for _, item := range items {
		work.Go(func() error { return do(ctx, item) })
	}
	return work.Wait()
}

// place is where a replica is.
type place struct {
	bucket objects.Bucket
	box    vault.Box // derived from the master key
}

func boxOf(master vault.Key) vault.Box { return master.Derive("replica").Box() }

func (p place) put(ctx context.Context, name string, plain []byte) error {
	object := p.box.Seal(nil, plain, []byte(name))
	return insist(ctx, func() error {
		return p.bucket.Put(ctx, name, bytes.NewReader(object), int64(len(object)), objects.PutOptions{Private: true})
	})
}

// read gives an object to use, and reads it again if that fails: it may have been damaged on its way.
func (p place) read(ctx context.Context, name string, use func(object []byte) error) error {
	err := insist(ctx, func() error {
		object, err := objects.Read(ctx, p.bucket, name, 0, -1)
		if errors.Is(err, objects.ErrNotFound) {
			return permanent{err}
		} else if err != nil {
			return err
		}
		return use(object)
	})
	if err != nil {
		return fmt.Errorf("the replica's object %s: %w", name, err)
	}
	return nil
}

func (p place) get(ctx context.Context, name string) (plain []byte, err error) {
	err = p.read(ctx, name, func(object []byte) (err error) {
		plain, err = p.box.Open(object, []byte(name))
		return err
	})
	return plain, err
}

func (p place) list(ctx context.Context, folders ...string) (names []string, err error) {
	err = insist(ctx, func() error {
		names = nil
		for _, folder := range folders {
			err := p.bucket.List(ctx, folder, func(name string) error {
				names = append(names, name)
				return nil
			})
			if err != nil {
				return err
			}
		}
		return nil
	})
	slices.Sort(names)
	return names, err
}

// create stores an object under a name that must be free. If it was not, the error is objects.ErrExists.
func (p place) create(ctx context.Context, name string, object []byte) error {
	return insist(ctx, func() error {
		err := p.bucket.Put(ctx, name, bytes.NewReader(object), int64(len(object)), objects.PutOptions{Private: true, IfAbsent: true})
		if !errors.Is(err, objects.ErrExists) {
			return err
		}
		// An earlier try may have been stored after all. Only two like readings show that it is another's.
		var before []byte
		for range 4 {
			stored, err := objects.Read(ctx, p.bucket, name, 0, -1)
			switch {
			case err != nil || bytes.Equal(stored, object):
				return err
			case before != nil && bytes.Equal(stored, before):
				return permanent{objects.ErrExists}
			}
			before = stored
		}
		return errDamaged
	})
}

// probe refuses a place where fencing or the deletion of keys would not work.
func (p place) probe(ctx context.Context) error {
	name := baseDir + "/probe-" + rand.Text()
	if err := p.create(ctx, name, []byte("first")); err != nil {
		return err
	}
	second := p.create(ctx, name, []byte("second"))
	err := insist(ctx, func() error {
		err := p.bucket.Delete(ctx, name)
		if errors.Is(err, objects.ErrLocked) {
			return permanent{errors.New("its bucket locks new objects, so retired keys and erased bodies could not be deleted: " +
				"use one with no default retention")}
		}
		return err
	})
	switch {
	case second == nil:
		return permanent{errors.New("its server ignores If-None-Match, so two servers could both sign: use one with conditional writes")}
	case !errors.Is(second, objects.ErrExists):
		return second
	}
	return err
}

// tip is how a replica ends. The zero value is that of an empty place.
type tip struct {
	header        // the newest that is no fence, with any later fences among its TakeOvers
	last   uint64 // the highest segment's number
	writer string // and its session
}

func (p place) lastSegment(ctx context.Context) (last uint64, err error) {
	names, err := p.list(ctx, segmentsDir)
	for _, name := range names {
		if number, ok := segmentNumber(name); ok {
			last = max(last, number)
		}
	}
	return last, err
}

func (p place) readTip(ctx context.Context) (t tip, err error) {
	err = insist(ctx, func() error { // A running server may delete a segment that has just been listed.
		last, err := p.lastSegment(ctx)
		if err == nil {
			t, err = p.tipAt(ctx, last)
		}
		if errors.Is(err, objects.ErrNotFound) {
			return errors.New(err.Error())
		}
		return err
	})
	return t, err
}

func (p place) tipAt(ctx context.Context, last uint64) (tip, error) {
	t := tip{last: last}
	var fences []uint64
	for number := last; number > 0; number-- {
		var found segment
		err := p.read(ctx, segmentName(number), func(object []byte) (err error) {
			found, err = decodeSegment(number, object)
			return err
		})
		if err != nil {
			return t, err
		}
		if number == last {
			t.writer = found.Session
		}
		if !found.Fence {
			t.header = found.header
			break
		}
		fences = append(fences, number)
	}
	t.TakeOvers = append(t.TakeOvers, fences...)
	return t, nil
}

// claim ends the replica with a segment that has only a header. The error is
// objects.ErrExists if somebody else has written past the number before.
func (p place) claim(ctx context.Context, number uint64, h header) error {
	if err := p.create(ctx, segmentName(number), encodeSegment(number, h, p.box, nil)); err != nil {
		return err
	}
	// The number is also free if a writer has used it, gone on, and deleted it.
	last, err := p.lastSegment(ctx)
	if err == nil && last > number {
		return objects.ErrExists
	}
	return err
}

// begin claims the segment after the tip for a writer, and returns its header.
func (p place) begin(ctx context.Context, t tip, session string, sync bool) (header, error) {
	const startsKept = 32
	h := t.header
	h.Session, h.Sync = session, sync
	h.Starts = append(slices.Clone(h.Starts[max(len(h.Starts)-startsKept+1, 0):]), t.last+1)
	return h, p.claim(ctx, t.last+1, h)
}
