package vault

import (
	"bytes"
	"encoding/base64"
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"
)

func TestABoxOpensOnlyInItsPlace(t *testing.T) {
	box := NewKey().Box()
	sealed := box.Seal([]byte("x"), []byte("secret"), []byte("here"))[1:]
	if plain, err := box.Open(sealed, []byte("here")); string(plain) != "secret" {
		t.Errorf("got %q, %v", plain, err)
	}
	if _, err := box.Open(sealed, []byte("there")); err == nil {
		t.Error("opened in another place")
	}
}

func TestMasterKey(t *testing.T) {
	dir := t.TempDir()
	wantError := func(passphrase, want string) {
		t.Helper()
		if _, err := (Folder{dir, []byte(passphrase)}).Master(false); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("want %q, got %v", want, err)
		}
	}
	wantError("", "is missing")
	key, err := Folder{Dir: dir}.Master(true)
	if err != nil {
		t.Fatal(err)
	}
	protected := Folder{dir, []byte("correct horse")}
	for range 2 {
		if again, err := protected.Master(true); again != key {
			t.Fatalf("got another key (%v)", err)
		}
	}
	if data, _ := os.ReadFile(protected.MasterPath()); bytes.Contains(data, base64.StdEncoding.AppendEncode(nil, key[:])) {
		t.Error("the key is still in the clear")
	}
	wantError("", "has a passphrase")
	wantError("wrong", "does not open")
	if err := os.WriteFile(protected.MasterPath(), []byte("{}"), 0o600); err != nil {
		t.Fatal(err)
	}
	wantError("", "is damaged")
}

func TestForgettingSparesAKeyThatIsBeingWritten(t *testing.T) {
	folder, now := Folder{Dir: t.TempDir()}, time.Date(2026, 1, 5, 9, 0, 0, 0, time.UTC)
	if _, err := folder.NewBackupKey(now); err != nil {
		t.Fatal(err)
	}
	for name, stays := range map[string]bool{".2026-01-05-A.123": true, ".2026-01-04-A.123": false, "2026-01-04-A": false} {
		path := filepath.Join(folder.backupKeys(), name)
		if err := errors.Join(os.WriteFile(path, nil, 0o600), folder.ForgetBackupKeys(now)); err != nil {
			t.Fatal(err)
		}
		if _, err := os.Stat(path); (err == nil) != stays {
			t.Errorf("%s: %v", name, err)
		}
	}
}
