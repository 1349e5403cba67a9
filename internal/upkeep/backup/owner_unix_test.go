//go:build unix

package backup_test

import (
	"io/fs"
	"os"
	"path/filepath"
	"syscall"
	"testing"

	"github.com/tallystick-log/tallystick/internal/engine"
	"github.com/tallystick-log/tallystick/internal/storage/store"
	"github.com/tallystick-log/tallystick/internal/upkeep/backup"
)

func TestWhatRootMakesGoesToTheService(t *testing.T) {
	if os.Geteuid() != 0 {
		t.Skip("only root can give files away")
	}
	const service = 65534
	folder := engine.Folder{Dir: filepath.Join(t.TempDir(), "new"), SecretsDir: t.TempDir()}
	if _, err := folder.Secrets().Master(true); err != nil || os.Chown(folder.SecretsDir, service, service) != nil {
		t.Fatal(err)
	}
	if err := backup.WithStopped(t.Context(), folder, backup.ToFill, func(store.Store) error { return nil }); err != nil {
		t.Fatal(err)
	}
	files := 0
	_ = filepath.Walk(folder.Dir, func(path string, info fs.FileInfo, _ error) error {
		if files++; info.Sys().(*syscall.Stat_t).Uid != service {
			t.Errorf("%s is still root's", path)
		}
		return nil
	})
	if files < 3 {
		t.Errorf("only %d files were made", files)
	}
}
