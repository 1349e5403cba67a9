package replica

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"github.com/tallystick-log/tallystick/internal/storage/objects"
	"github.com/tallystick-log/tallystick/internal/storage/records"
	"github.com/tallystick-log/tallystick/internal/storage/store"
	"github.com/tallystick-log/tallystick/internal/storage/vault"
	"github.com/tallystick-log/tallystick/internal/testkit/fakes3"
	"github.com/tallystick-log/tallystick/internal/testkit/storetest"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

var master = vault.Key{1}

// site is a store and its secrets.
type site struct {
	*Store
	t            testing.TB
	dir, secrets string
}

func newSite(t testing.TB) *site {
	s := &site{t: t, dir: t.TempDir(), secrets: t.TempDir()}
	t.Cleanup(s.stop)
	return s
}

func (s *site) stop() {
	if s.Store != nil {
		must(0, s.Close())
	}
	s.Store = nil
}

// crash stops without letting the replica catch up.
func (s *site) crash() {
	s.Store.stop()
	s.work.Wait()
	must(0, s.Pebble.Close())
	s.Store = nil
}

func (s *site) start(options Options) error {
	s.stop()
	ctx := context.Background()
	s.Store = must(Wrap(ctx, must(store.OpenPebble(s.dir, store.PebbleOptions{})), s.secrets, options, nil))
	must(0, s.set(records.Install.Key(""), "version"))
	if err := Leave(ctx, s.secrets, options); err != nil {
		return err
	}
	return s.Start(ctx, master, []byte("facts"))
}

func (s *site) set(key []byte, value string) error {
	var batch store.Batch
	batch.Set(key, []byte(value))
	return s.Commit(context.Background(), &batch)
}

// takeOver returns a site with what the replica has.
func takeOver(t *testing.T, bucket objects.Bucket) *site {
	s, c := newSite(t), must(Open(t.Context(), bucket, []vault.Key{master}))
	must(0, c.TakeOver(t.Context(), s.secrets))
	local := must(store.OpenPebble(s.dir, store.PebbleOptions{}))
	fill(t, c, local)
	must(0, local.Close())
	return s
}

func fill(t testing.TB, c *Copy, target store.Store) {
	var batch store.Batch
	for log, record := range must(c.Fill(t.Context(), target)) {
		batch.Set(records.Signing.Key(log), record)
	}
	must(0, target.Commit(t.Context(), &batch))
}

func contents(t testing.TB, s store.Store) (all []byte) {
	must(0, s.Dump(t.Context(), func(item store.Item) error {
		if isCopied(item.Key) {
			all = records.AppendSized(records.AppendSized(all, item.Key), item.Value)
		}
		return nil
	}))
	return all
}

func (s *site) wantSame(bucket objects.Bucket, when string) {
	s.t.Helper()
	copied := storetest.Memory(s.t)
	fill(s.t, must(Open(s.t.Context(), bucket, []vault.Key{master})), copied)
	if got, want := contents(s.t, copied), contents(s.t, s.Pebble); !bytes.Equal(got, want) {
		s.t.Fatalf("%s, the replica has %d bytes, and the store %d others", when, len(got), len(want))
	}
}

func (s *site) changeAtRandom(random *rand.Rand) error {
	var batch store.Batch
	for range 1 + random.IntN(4) {
		space, log := []records.Space{records.Bodies, records.Bodies, records.Heads}[random.IntN(3)], fmt.Sprint("log", random.IntN(3))
		key := space.Key(log, random.Uint64N(60))
		switch choice := random.IntN(20); {
		case choice == 0:
			batch.Clear(store.Range{From: key, To: space.Key(log, 60)})
		case choice == 1:
			batch.Set(records.Signing.Key(log), fmt.Append(nil, random.Uint64()))
		case choice == 2:
			batch.Delete(records.Signing.Key(log))
		case choice < 6:
			batch.Delete(key)
		default:
			batch.Set(key, bytes.Repeat([]byte{byte(random.Uint32())}, 1<<random.IntN(19)))
		}
	}
	return s.Commit(context.Background(), &batch)
}

func TestAReplicaEqualsItsStoreWhateverHappens(t *testing.T) {
	s3 := fakes3.Start(t, true)
	faults := rand.New(rand.NewPCG(3, 4))
	s3.Inject(func(*http.Request) fakes3.Fault {
		all := []fakes3.Fault{fakes3.Internal, fakes3.SlowDown, fakes3.Lost, fakes3.Cut, fakes3.FlipUpload}
		return append(all, make([]fakes3.Fault, 75)...)[faults.IntN(80)]
	})
	for name, bucket := range map[string]objects.Bucket{"folder": objects.Folder(t.TempDir()), "s3": s3.Open("replica")} {
		s, random := newSite(t), rand.New(rand.NewPCG(1, 2))
		options := Options{Bucket: bucket, Sync: true}
		must(0, s.start(options))
		for round := range uint64(10) {
			var writers sync.WaitGroup
			for writer := range uint64(4) {
				writers.Go(func() {
					own := rand.New(rand.NewPCG(round, writer))
					for range 8 {
						must(0, s.changeAtRandom(own))
					}
					if writer == 0 && round%3 == 0 {
						must(0, s.Purge(t.Context()))
					}
				})
			}
			writers.Wait()
			switch round % 5 {
			case 1:
				s.crash()
				s = takeOver(t, bucket)
			case 2: // What an asynchronous replica lacks after a crash is sent at the next start.
				must(0, s.start(Options{Bucket: bucket}))
				must(0, s.changeAtRandom(random))
				s.crash()
			case 3:
				must(0, MarkGap(t.Context(), s.Pebble))
				var batch store.Batch
				batch.Set(records.Seals.Key("unseen", round), []byte("x"))
				must(0, s.Pebble.Commit(t.Context(), &batch))
				s.crash()
			}
			if s.Store == nil {
				must(0, s.start(options))
			}
			s.stop() // So that no base is made while the replica is read.
			s.Store = must(Wrap(t.Context(), must(store.OpenPebble(s.dir, store.PebbleOptions{})), s.secrets, options, nil))
			s.wantSame(bucket, fmt.Sprint(name, " after round ", round))
			must(0, s.start(options))
		}
		s.stop()
	}
}

func TestAFencedWriterCommitsNothingEvenIfItsNextNumberIsLongPast(t *testing.T) {
	options := Options{Bucket: objects.Folder(t.TempDir()), Sync: true}
	old := newSite(t)
	must(0, old.start(options))
	next := takeOver(t, options.Bucket)
	must(0, next.start(options))
	must(0, next.set(records.Heads.Key("a"), "new"))
	must(0, next.Purge(t.Context()))
	for _, err := range []error{old.set(records.Heads.Key("a"), "old"), old.Sync(t.Context()), old.Purge(t.Context()), old.start(options), old.start(Options{})} {
		if !errors.Is(err, ErrFenced) {
			t.Errorf("the old writer got %v", err)
		}
	}
	next.wantSame(options.Bucket, "afterwards")
}

func TestAReplicaSaysWhetherItIsCurrent(t *testing.T) {
	dir := must(filepath.EvalSymlinks(t.TempDir()))
	bucket, s := objects.Folder(dir), newSite(t)
	why := func(bucket objects.Bucket) string {
		return must(Open(t.Context(), bucket, []vault.Key{master})).WhyNotCurrent()
	}
	for _, then := range []Options{{Bucket: bucket}, {Bucket: objects.Folder(t.TempDir())}} {
		must(0, s.start(Options{Bucket: bucket, Sync: true}))
		moved := t.TempDir()
		must(0, os.CopyFS(moved, os.DirFS(dir)))
		if here, there := why(bucket), why(objects.Folder(moved)); here != "" || !strings.Contains(there, "was moved") {
			t.Errorf("in place %q, and moved %q", here, there)
		}
		must(0, s.start(then))
		if got := why(bucket); !strings.Contains(got, "not synchronous") {
			t.Errorf("after a start with %+v: %q", then, got)
		}
	}
}

func TestNothingIsSignedWhileASynchronousReplicaCannotBeTold(t *testing.T) {
	dir := must(filepath.EvalSymlinks(t.TempDir()))
	s, options := newSite(t), Options{Bucket: objects.Folder(dir), Sync: true}
	must(0, s.start(options))
	s.stop()
	must(0, os.RemoveAll(filepath.Join(dir, segmentsDir)))
	for _, then := range []Options{options, {Bucket: options.Bucket}, {Bucket: objects.Folder(t.TempDir())}} {
		if err := s.start(then); err == nil || !strings.Contains(err.Error(), "--forget-replica") {
			t.Errorf("with %+v: %v", then, err)
		}
	}
	options.Forget = true
	must(0, s.start(options))
	s.wantSame(options.Bucket, "made anew")
}

func TestAStoreDoesNotOverwriteABetterCopy(t *testing.T) {
	s, stale, options := newSite(t), newSite(t), Options{Bucket: objects.Folder(t.TempDir()), Sync: true}
	must(0, s.start(options))
	must(0, os.CopyFS(stale.dir, os.DirFS(s.dir)))
	for range 3 {
		must(0, s.set(records.Heads.Key("a"), "later"))
	}
	s.stop()
	for want, other := range map[string]*site{"has lost": stale, "another store": newSite(t)} {
		if err := other.start(options); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("want %q, got %v", want, err)
		}
	}
}

func TestAPurgeLeavesNoVersionOfWhatWasReplaced(t *testing.T) {
	s3 := fakes3.Start(t, true)
	s := newSite(t)
	must(0, s.start(Options{Bucket: s3.Open("r"), Sync: true}))
	for i := range 40 {
		must(0, s.set(records.Signing.Key("a"), fmt.Sprint("key ", i)))
		must(0, s.set(records.Bodies.Key("a", 1), fmt.Sprint("secret ", i)))
	}
	must(0, s.set(records.Bodies.Key("a", 1), "erased"))
	must(0, s.Purge(t.Context()))
	var plain []string
	stored := s3.Versions()
	for key, versions := range stored {
		name := strings.TrimPrefix(key, "r/")
		for _, version := range versions {
			text, _ := s.box.Open(version.Data, []byte(name))
			if number, ok := segmentNumber(name); ok {
				found := must(decodeSegment(number, version.Data))
				text, _ = s.box.Open(found.sealed, found.place)
			}
			plain = append(plain, string(text))
			if bytes.Contains(version.Data, []byte("erased")) {
				t.Errorf("%s is in the clear", name)
			}
		}
	}
	all := strings.Join(plain, "\n")
	if strings.Contains(all, "secret") || strings.Count(all, "key ") != 1 || !strings.Contains(all, "erased") || len(stored) > 8 {
		t.Errorf("%d objects hold %q", len(stored), all)
	}
}

func TestABucketThatCannotFenceOrDeleteIsRefused(t *testing.T) {
	for want, spoil := range map[string]func(*http.Request){
		"If-None-Match":     func(r *http.Request) { r.Header.Del("If-None-Match") },
		"default retention": func(r *http.Request) { r.Header.Set("X-Amz-Object-Lock-Mode", "COMPLIANCE") },
	} {
		s3 := fakes3.Start(t, true)
		s3.Inject(func(r *http.Request) fakes3.Fault { spoil(r); return fakes3.None })
		if err := newSite(t).start(Options{Bucket: s3.Open("r")}); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("want %q, got %v", want, err)
		}
	}
}

func TestOnlyASynchronousReplicaThatIsDownStopsCommits(t *testing.T) {
	for _, sync := range []bool{false, true} {
		s3, s := fakes3.Start(t, false), newSite(t)
		bucket := s3.Open("r")
		must(0, s.start(Options{Bucket: bucket, Sync: sync}))
		must(0, s.Purge(t.Context()))
		s3.Fail("", 1<<30, fakes3.Internal)
		err := s.set(records.Heads.Key("a"), "1")
		if errors.Is(err, store.ErrUnreachable) != sync || errors.Is(s.Sync(t.Context()), store.ErrUnreachable) != sync || s.Lag() == 0 {
			t.Errorf("sync %v: the commit gave %v, and the lag is %v", sync, err, s.Lag())
		}
		s3.Inject(nil)
		s.mu.Lock()
		must(0, s.await(t.Context(), &s.commits, func() error { return nil }))
		s.mu.Unlock()
		if s.wantSame(bucket, "after the outage"); s.Lag() != 0 {
			t.Errorf("the lag is still %v", s.Lag())
		}
	}
}

func FuzzSegment(f *testing.F) {
	var some changes
	some.set(store.Item{Key: records.Signing.Key("a"), Value: []byte("key")})
	some.add(kindClear, []byte("a"), []byte("b"))
	f.Add(some.data)
	f.Add(encodeSegment(1, header{Session: "s"}, boxOf(master), some.data))
	f.Fuzz(func(t *testing.T, data []byte) {
		if found, err := decodeSegment(1, data); err == nil && len(found.sealed) > 0 {
			if plain, err := boxOf(master).Open(found.sealed, found.place); err == nil && !bytes.Equal(plain, some.data) {
				t.Errorf("a forged segment holds %q", plain)
			}
		}
		_ = decodeChanges(data, func(store.Range) {}, func(item store.Item) { _ = records.NameOf(item.Key) })
	})
}
