package store

import (
	"bytes"
	"fmt"
	"io/fs"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/cockroachdb/pebble/v2/vfs/errorfs"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// written returns a closed store whose one write-ahead log holds some commits, and that log's path.
func written(t testing.TB, commits int) (dir, wal string) {
	dir = t.TempDir()
	s := must(OpenPebble(dir, PebbleOptions{}))
	for i := range commits {
		var batch Batch
		batch.Set(fmt.Appendf(nil, "k%03d", i), bytes.Repeat([]byte{1}, 1+i*i*7))
		must(0, s.Commit(t.Context(), &batch))
	}
	must(0, s.Close())
	return dir, must(filepath.Glob(filepath.Join(dir, "*.log")))[0]
}

func TestNoFlippedBitDropsCommitsInSilence(t *testing.T) {
	const commits = 40
	dir, wal := written(t, commits)
	sound, random := must(os.ReadFile(wal)), rand.New(rand.NewPCG(1, 2))
	for round := range 120 {
		data, at := bytes.Clone(sound), random.IntN(len(sound))
		if round < 2*walChunkHeader {
			at = round
		}
		if round < 119 {
			data[at] ^= 1 << random.IntN(8)
		}
		must(0, os.WriteFile(wal, data, 0o600))
		s, err := OpenPebble(dir, PebbleOptions{ReadOnly: true})
		if err != nil {
			t.Fatalf("byte %d: %v", at, err)
		}
		items, _, _ := s.Scan(t.Context(), Everything, 100)
		if found := s.Damage(); (len(items) < commits) != (len(found) == 1 && found[0].Certain) {
			t.Errorf("byte %d: %d commits are left, and the damage is %v", at, len(items), found)
		}
		must(0, s.Close())
	}
}

func TestOpeningKeepsADamagedLogButNotATornOne(t *testing.T) {
	for _, torn := range []bool{false, true} {
		dir, wal := written(t, 10)
		data, keep := must(os.ReadFile(wal)), t.TempDir()
		if torn {
			data = data[:len(data)-50]
		} else {
			data[len(data)/2] ^= 1
		}
		must(0, os.WriteFile(wal, data, 0o600))
		must(0, must(OpenPebble(dir, PebbleOptions{KeepDamagedIn: keep})).Close())
		if kept, _ := os.ReadFile(filepath.Join(keep, filepath.Base(wal))); bytes.Equal(kept, data) == torn {
			t.Errorf("torn %v: %d bytes were kept", torn, len(kept))
		}
	}
}

func TestOpeningOnAFullDiskFailsWithTheCause(t *testing.T) {
	dir, _ := written(t, 3)
	full := errorfs.Wrap(vfs.Default, errorfs.InjectorFunc(func(op errorfs.Op) error {
		if op.Kind == errorfs.OpFileWrite && strings.HasSuffix(op.Path, ".sst") {
			return &fs.PathError{Op: "write", Path: op.Path, Err: syscall.ENOSPC}
		}
		return nil
	}))
	if _, err := OpenPebble(dir, PebbleOptions{FS: full}); err == nil || !strings.Contains(err.Error(), "is full") {
		t.Errorf("got %v", err)
	}
}

func FuzzWALDamage(f *testing.F) {
	_, wal := written(f, 5)
	f.Add(must(os.ReadFile(wal)), uint32(2))
	f.Fuzz(func(t *testing.T, data []byte, number uint32) {
		if at, found := findManifestDamage(data); found && at >= len(data) {
			t.Errorf("damage at %d of %d bytes", at, len(data))
		}
		damage, found := findWALDamage(data, number)
		if _, before := findWALDamage(data[:damage.Offset], number); found && before {
			t.Errorf("there is damage before %d", damage.Offset)
		}
	})
}
