package backup_test

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/tallystick-log/tallystick/internal/engine"
	"github.com/tallystick-log/tallystick/internal/upkeep/backup"
	"github.com/tallystick-log/tallystick/tree"
)

func TestNoStoreIsMadeForNothing(t *testing.T) {
	folder := engine.Folder{Dir: t.TempDir()}
	for use, want := range map[backup.Use]string{backup.ToChange: "is no data folder", backup.ToFill: "master"} {
		if err := backup.WithStopped(t.Context(), folder, use, nil); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("use %v: %v", use, err)
		}
	}
	if _, err := os.Stat(folder.StoreDir()); err == nil {
		t.Error("a store was made")
	}
}

func TestMigrateToTakesOnlyAnotherStore(t *testing.T) {
	folder := engine.Folder{Dir: t.TempDir()}
	set, err := folder.Open(t.Context(), engine.Options{}, nil)
	if err != nil {
		t.Fatal(err)
	}
	if _, err := set.Create(t.Context(), "main", tree.Writer{}); err != nil {
		t.Fatal(err)
	}
	if err := set.Close(); err != nil {
		t.Fatal(err)
	}
	source, err := folder.OpenStore(t.Context(), nil)
	if err != nil {
		t.Fatal(err)
	}
	defer source.Close()
	for _, to := range []string{"", folder.Dir, folder.Dir + "/."} {
		if _, err := backup.MigrateTo(t.Context(), source, to, folder); err == nil || !strings.Contains(err.Error(), "another store") {
			t.Errorf("to %q: %v", to, err)
		}
	}
	findings, err := backup.MigrateTo(t.Context(), source, filepath.Join(t.TempDir(), "new"), folder)
	if err != nil || len(findings) != 1 || findings[0].Log != "main" || len(findings[0].Violations) > 0 {
		t.Errorf("got %+v, %v", findings, err)
	}
}
