package replica

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"slices"
	"sync"

	"golang.org/x/sync/errgroup"

	"github.com/tallystick-log/tallystick/internal/storage/objects"
	"github.com/tallystick-log/tallystick/internal/storage/records"
	"github.com/tallystick-log/tallystick/internal/storage/store"
	"github.com/tallystick-log/tallystick/internal/storage/vault"
)

// ErrNoReplica means that a place has none.
var ErrNoReplica = errors.New("is neither a backup nor a replica")

// Copy is a replica that is being read.
type Copy struct {
	place
	tip      tip
	manifest manifest
	masters  []vault.Key
	session  string // once it has been taken over
}

// Open reads how a replica stands. One of the keys must be the master key that it is under.
func Open(ctx context.Context, bucket objects.Bucket, masters []vault.Key) (*Copy, error) {
	c := &Copy{place: place{bucket: bucket}, masters: masters}
	var err error
	if c.tip, err = c.readTip(ctx); err != nil {
		return nil, err
	}
	return c, c.openBase(ctx)
}

func (c *Copy) openBase(ctx context.Context) (err error) {
	switch {
	case c.tip.last == 0:
		return fmt.Errorf("%s %w", objects.Where(c.bucket), ErrNoReplica)
	case c.tip.Manifest == "":
		return errors.New("the replica's first copy of the store was never finished")
	}
	for _, master := range c.masters {
		c.box = boxOf(master)
		if c.manifest, err = c.readManifest(ctx, c.tip.Manifest); !errors.Is(err, vault.ErrDecrypt) {
			return err
		}
	}
	return fmt.Errorf("the replica is damaged, or is under another master key: %w", err)
}

// Facts returns what the replica's writer gave to Start.
func (c *Copy) Facts() []byte { return c.manifest.Facts }

// WhyNotCurrent returns "" if the replica, by its own word, has every commit that anyone was told of.
func (c *Copy) WhyNotCurrent() string {
	switch {
	case c.tip.Where != objects.Where(c.bucket):
		return fmt.Sprintf("the replica was moved from %s, where it may have gone on", c.tip.Where)
	case !c.tip.Sync:
		return "the replica was not synchronous to the end"
	}
	return ""
}

// IsOwn reports whether the replica was last written from a store, or with the secrets in a folder.
func (c *Copy) IsOwn(ctx context.Context, s store.Store, secrets string) bool {
	own, _ := readStanding(ctx, s) // Either may be damaged.
	if promised, _ := readPromise(secrets); promised != nil {
		own.Sessions = append(own.Sessions, promised.Sessions...)
	}
	return slices.Contains(own.Sessions, c.tip.writer)
}

// Adopt lets a store that has been mended from its own replica go on writing to it.
func (c *Copy) Adopt(ctx context.Context, s store.Store) error {
	return standing{Sessions: []string{c.tip.writer}, From: c.tip.Seen, Gap: true}.save(ctx, s, &store.Batch{})
}

// TakeOver fences the replica's writer. From then on, only the store that Fill fills can write to it.
func (c *Copy) TakeOver(ctx context.Context, secrets string) error {
	session := rand.Text()
	// A fence says nothing of the segment before, so it can be tried faster than a busy writer moves on.
	number := c.tip.last + 1
	for tries := 0; ; tries++ {
		err := c.claim(ctx, number, header{Session: session, Fence: true})
		if err == nil {
			break
		}
		if !errors.Is(err, objects.ErrExists) || tries == 1000 {
			return fmt.Errorf("fencing the old server: %w", err)
		}
		last, err := c.lastSegment(ctx)
		if err != nil {
			return err
		}
		number = last + 1
	}
	t, err := c.tipAt(ctx, number)
	if err != nil {
		return err
	}
	c.tip = t
	isCurrent := c.WhyNotCurrent() == ""
	if isCurrent {
		if err := (promise{t.Where, []string{session}}).save(secrets); err != nil {
			return err
		}
	}
	if c.tip.header, err = c.begin(ctx, t, session, isCurrent); errors.Is(err, objects.ErrExists) {
		return errors.New("somebody else is taking the replica over at this moment")
	} else if err != nil {
		return err
	}
	c.tip.last, c.session = number+1, session
	return c.openBase(ctx)
}

// Fill copies the replica into an empty store, and returns each log's record of signing keys, which it
// leaves out. The store's version record goes in last. After an error the store must be emptied.
func (c *Copy) Fill(ctx context.Context, target store.Store) (signing map[string][]byte, _ error) {
	f := &filler{target: target, next: c.tip.Seen, keysOf: map[string]string{}}
	var pieces []func(context.Context) ([]byte, error)
	for _, chunk := range c.manifest.Chunks {
		pieces = append(pieces, func(ctx context.Context) ([]byte, error) { return c.get(ctx, chunk.Name) })
	}
	for number := c.tip.First; number <= c.tip.last; number++ {
		pieces = append(pieces, func(ctx context.Context) ([]byte, error) { return c.changesIn(ctx, number) })
	}
	const atOnce = 8
	for at := 0; at < len(pieces); at += atOnce {
		fetched := make([][]byte, min(atOnce, len(pieces)-at))
		var work errgroup.Group
		for i := range fetched {
			work.Go(func() (err error) {
				fetched[i], err = pieces[at+i](ctx)
				return err
			})
		}
		err := work.Wait()
		for i := 0; i < len(fetched) && err == nil; i++ {
			isSegment := at+i >= len(c.manifest.Chunks)
			err = f.apply(ctx, fetched[i], isSegment && c.session != "")
		}
		if errors.Is(err, objects.ErrNotFound) && c.session == "" {
			return nil, fmt.Errorf("%w; if a server is still writing to the replica, try again", err)
		} else if err != nil {
			return nil, err
		}
	}
	signing, err := c.readKeys(ctx, f.keysOf)
	if err != nil {
		return nil, err
	}
	return signing, f.finish(ctx, c)
}

func (c *Copy) changesIn(ctx context.Context, number uint64) (plain []byte, err error) {
	err = c.read(ctx, segmentName(number), func(object []byte) error {
		found, err := decodeSegment(number, object)
		if err == nil && len(found.sealed) > 0 {
			plain, err = c.box.Open(found.sealed, found.place)
		}
		return err
	})
	return plain, err
}

// readKeys leaves out the keys that are gone, so that the other logs can still be restored.
func (c *Copy) readKeys(ctx context.Context, keysOf map[string]string) (map[string][]byte, error) {
	var mu sync.Mutex
	signing := map[string][]byte{}
	return signing, inParallel(ctx, slices.Collect(maps.Keys(keysOf)), func(ctx context.Context, log string) error {
		record, err := c.get(ctx, keysOf[log])
		if errors.Is(err, objects.ErrNotFound) || errors.Is(err, vault.ErrDecrypt) {
			slog.Warn("the replica lacks a log's signing keys", "log", log, "error", err)
			return nil
		}
		mu.Lock()
		defer mu.Unlock()
		signing[log] = record
		return err
	})
}

// filler applies changes to a store, but for the records that must wait.
type filler struct {
	target  store.Store
	next    uint64 // in the outbox
	install []byte
	keysOf  map[string]string
}

func (f *filler) apply(ctx context.Context, plain []byte, toOutbox bool) error {
	batch := &store.Batch{}
	err := decodeChanges(plain, batch.Clear, func(item store.Item) {
		switch space := records.SpaceOf(item.Key); {
		case space == records.Install:
			f.install = item.Value
		case space == records.Signing && len(item.Value) > 0:
			f.keysOf[records.NameOf(item.Key)] = keysName(item.Value)
		case space == records.Signing:
			delete(f.keysOf, records.NameOf(item.Key))
		case len(item.Value) == 0:
			batch.Delete(item.Key)
		default:
			batch.Set(item.Key, item.Value)
		}
	})
	if err != nil || batch.Empty() {
		return err
	}
	if toOutbox { // The next base must not keep the chunks that this changes.
		batch = withOutbox(batch, f.next)
		f.next++
	}
	return f.target.Commit(ctx, batch)
}

func (f *filler) finish(ctx context.Context, c *Copy) error {
	if len(f.install) == 0 {
		return errors.New("the replica has no version record")
	}
	batch := &store.Batch{}
	batch.Set(records.Install.Key(""), f.install)
	if c.session == "" {
		return f.target.Commit(ctx, batch)
	}
	batch.Clear(records.Signing.All()) // It is empty, but the caller will put some keys back.
	return standing{Sessions: []string{c.session}, From: c.tip.InBase}.save(ctx, f.target, withOutbox(batch, f.next))
}
