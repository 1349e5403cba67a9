package atomicfile

import (
	"os"
	"path/filepath"
	"testing"
)

func TestWriteReplacesThroughLinkAndLeavesNothingElse(t *testing.T) {
	dir := t.TempDir()
	path, link := filepath.Join(dir, "file"), filepath.Join(dir, "link")
	if err := Write(path, []byte("the old content"), 0o644); err != nil {
		t.Fatal(err)
	}
	if err := os.Symlink(path, link); err != nil {
		t.Skip("no symbolic links here:", err)
	}
	if err := Write(link, []byte("new"), 0o600); err != nil {
		t.Fatal(err)
	}
	data, _ := os.ReadFile(path)
	info, _ := os.Stat(path)
	files, _ := os.ReadDir(dir)
	if string(data) != "new" || info.Mode().Perm() != 0o600 || len(files) != 2 {
		t.Errorf("content %q, mode %v, files %v", data, info.Mode(), files)
	}
	if Write(dir, nil, 0o600) == nil || Write(filepath.Join(dir, "missing", "file"), nil, 0o600) == nil {
		t.Error("wrote over a folder, or into a missing one")
	}
}
