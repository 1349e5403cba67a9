package vault

import (
	"crypto/rand"
	"encoding/base64"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/gofrs/flock"

	"github.com/tallystick-log/tallystick/internal/atomicfile"
	"github.com/tallystick-log/tallystick/internal/text"
)

// Folder is the secrets folder.
type Folder struct {
	Dir        string
	Passphrase []byte // protects the master key; may be empty
}

// Token returns the token in the file with this name, which it makes if needed.
func (f Folder) Token(name string) (string, error) {
	const shortest = 32
	path := filepath.Join(f.Dir, name)
	data, err := os.ReadFile(path)
	if errors.Is(err, fs.ErrNotExist) {
		if err = f.create(path, []byte(NewToken())); err == nil {
			data, err = os.ReadFile(path)
		}
	}
	if err != nil {
		return "", err
	}
	lines := text.Lines(data)
	if len(lines) != 1 || len(lines[0]) < shortest {
		return "", fmt.Errorf("%s must hold one token of at least %d characters: delete it to get a new one", path, shortest)
	}
	return lines[0], nil
}

// NewToken returns "tally_" and 256 random bits in 43 characters.
func NewToken() string {
	secret := NewKey()
	return "tally_" + base64.RawURLEncoding.EncodeToString(secret[:])
}

func (f Folder) write(path string, line []byte) error {
	if err := os.MkdirAll(f.Dir, 0o700); err != nil {
		return err
	}
	return atomicfile.Write(path, append(line, '\n'), 0o600)
}

// create writes a file unless it is there. Of servers that start together, the first wins.
func (f Folder) create(path string, line []byte) error {
	if err := os.MkdirAll(f.Dir, 0o700); err != nil {
		return err
	}
	lock := flock.New(filepath.Join(f.Dir, "create.lock"))
	if err := lock.Lock(); err != nil {
		return err
	}
	defer lock.Close()
	if _, err := os.Stat(path); err == nil {
		return nil
	}
	return f.write(path, line)
}

func (f Folder) backupKeys() string { return filepath.Join(f.Dir, "backup-keys") }

// NewBackupKey makes and keeps a key for one backup's signing keys. It is deleted
// once the day keys of today retire, which takes them out of the backup too.
func (f Folder) NewBackupKey(now time.Time) (Key, error) {
	if err := os.MkdirAll(f.backupKeys(), 0o700); err != nil {
		return Key{}, err
	}
	key := NewKey()
	return key, atomicfile.Write(filepath.Join(f.backupKeys(), now.UTC().Format(time.DateOnly)+"-"+rand.Text()), key[:], 0o600)
}

// BackupKeys returns the backup keys that are still kept.
func (f Folder) BackupKeys() (keys []Key, err error) {
	err = f.eachBackupKey(func(path string) error {
		data, err := os.ReadFile(path)
		if errors.Is(err, fs.ErrNotExist) { // It has just been forgotten, or renamed.
			return nil
		}
		if len(data) == len(Key{}) {
			keys = append(keys, Key(data))
		}
		return err
	})
	return keys, err
}

// ForgetBackupKeys deletes the backup keys that were made before today.
func (f Folder) ForgetBackupKeys(now time.Time) error {
	return f.eachBackupKey(func(path string) error {
		name := strings.TrimPrefix(filepath.Base(path), ".") // A key that is being written has a dot before its name.
		if name >= now.UTC().Format(time.DateOnly) {
			return nil
		}
		if err := os.Remove(path); !errors.Is(err, fs.ErrNotExist) {
			return err
		}
		return nil
	})
}

func (f Folder) eachBackupKey(visit func(path string) error) error {
	files, err := os.ReadDir(f.backupKeys())
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	for _, file := range files {
		err = errors.Join(err, visit(filepath.Join(f.backupKeys(), file.Name())))
	}
	return err
}
