package repair_test

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/tallystick-log/tallystick/internal/engine"
	"github.com/tallystick-log/tallystick/internal/server"
	"github.com/tallystick-log/tallystick/internal/storage/objects"
	"github.com/tallystick-log/tallystick/internal/storage/records"
	"github.com/tallystick-log/tallystick/internal/storage/replica"
	"github.com/tallystick-log/tallystick/internal/storage/store"
	"github.com/tallystick-log/tallystick/internal/testkit/testserver"
	"github.com/tallystick-log/tallystick/internal/upkeep/backup"
	"github.com/tallystick-log/tallystick/internal/upkeep/repair"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

const erased = 10

// scene is a stopped server. Its backup is older than an erasure and a revocation, and its replica is current.
type scene struct {
	*testserver.Server
	t               *testing.T
	backup, replica string
	revoked         string
}

func newScene(t *testing.T) scene {
	s := scene{t: t, backup: filepath.Join(t.TempDir(), "backup"), replica: must(filepath.EvalSymlinks(t.TempDir()))}
	s.Server = testserver.Start(t, func(c *server.Config) {
		c.StoreURL, c.Replica = "", replica.Options{Bucket: objects.Folder(s.replica), Sync: true}
	})
	s.Must(200, "PATCH settings", `{"allow_erasure":true}`)
	made := s.Must(201, "POST tokens", `{"name":"gone","scopes":["read"]}`)
	s.revoked = made.Get("token")
	var lines []byte
	for i := range 300 {
		lines = fmt.Appendf(lines, "{\"id\":\"e%d\"}\n", i)
	}
	s.Must(201, "POST batch", string(lines))
	s.NextDay()
	must(backup.Save(t.Context(), bytes.NewReader(s.Must(200, "POST /v1/backup", "").Body), s.backup, s.Config.Folder))
	s.Must(201, "POST erasures", fmt.Sprintf(`{"reason":"asked","indexes":[%d]}`, erased))
	s.Must(204, "DELETE tokens/"+made.Get("id"), "")
	s.Stop()
	s.Server.Server = nil
	return s
}

func (s scene) withStore(use func(store.Store)) {
	opened := must(store.OpenPebble(s.Config.StoreDir(), store.PebbleOptions{}))
	use(opened)
	must(0, opened.Close())
}

// flip changes one bit of a record in a space, under a sound checksum. Of bodies, it takes the block with the erased entry.
func (s scene) flip(space records.Space) {
	s.withStore(func(opened store.Store) {
		var chosen store.Item
		must(0, store.Each(s.t.Context(), opened, space.All(), func(item store.Item) error {
			if chosen.Key == nil || space == records.Bodies && bytes.Compare(item.Key, space.Key("main", erased+1)) < 0 {
				chosen = store.Item{Key: bytes.Clone(item.Key), Value: bytes.Clone(item.Value)}
			}
			return nil
		}))
		chosen.Value[len(chosen.Value)/2] ^= 1
		var batch store.Batch
		batch.Set(chosen.Key, chosen.Value)
		must(0, opened.Commit(s.t.Context(), &batch))
	})
}

func (s scene) repair(from string) *repair.Result {
	return must(repair.Run(s.t.Context(), engine.Folder{Dir: s.Config.Dir, SecretsDir: s.Config.SecretsDir}, backup.Source{Place: from}, time.Now()))
}

func hasLoss(result *repair.Result) bool {
	return slices.ContainsFunc(result.Steps, func(step repair.Step) bool { return step.Lost })
}

func (s scene) wantMended(result *repair.Result) {
	s.t.Helper()
	if hasLoss(result) || result.KeptIn == "" || len(result.Findings) != 1 || result.Findings[0].IsDamaged() || result.Findings[0].Halt != nil {
		s.t.Fatalf("%+v", result)
	}
	s.Restart()
	s.Must(201, "POST entries", `{}`)
	s.Must(200, "GET entries?id=e1", "").Want("items.event.id", "e1")
	s.Must(200, fmt.Sprint("GET entries/", erased), "").Want("event", "null")
	if got := s.Do(s.revoked, "GET entries", "").Status; got != 401 {
		s.t.Errorf("a revoked token gets %d", got)
	}
}

func TestAFlippedBitIsMendedAndTheSameLogGoesOn(t *testing.T) {
	for _, space := range []records.Space{
		records.Meta, records.Heads, records.Signing, records.Leaves, records.Tiles, records.Seals, records.Controls, records.Bodies,
	} {
		for _, from := range []string{"backup", "replica"} {
			t.Run(fmt.Sprintf("%c from the %s", space, from), func(t *testing.T) {
				s := newScene(t)
				s.flip(space)
				s.wantMended(s.repair(map[string]string{"backup": s.backup, "replica": s.replica}[from]))
			})
		}
	}
}

func TestDamagedFilesAreMendedFromTheReplica(t *testing.T) {
	for _, pattern := range []string{"*.sst", "MANIFEST-*"} {
		t.Run(pattern, func(t *testing.T) {
			s := newScene(t)
			s.withStore(func(store.Store) {}) // Opening moves the write-ahead log into a table.
			for _, path := range must(filepath.Glob(filepath.Join(s.Config.StoreDir(), pattern))) {
				data := must(os.ReadFile(path))
				data[len(data)/4] ^= 1
				must(0, os.WriteFile(path, data, 0o600))
			}
			s.wantMended(s.repair(s.replica))
		})
	}
}

func TestWhatNoCopyHasIsNamedAndTheLogStaysHalted(t *testing.T) {
	s := newScene(t)
	s.flip(records.Bodies)
	if result := s.repair(""); !hasLoss(result) || !result.Findings[0].IsDamaged() {
		t.Fatalf("%+v", result)
	}
	s.Restart()
	s.Must(503, "POST entries", `{}`)
}

func TestASoundStoreIsLeftAlone(t *testing.T) {
	s := newScene(t)
	if result := s.repair(s.backup); len(result.Steps) > 0 || result.KeptIn != "" {
		t.Errorf("%+v", result)
	}
}
