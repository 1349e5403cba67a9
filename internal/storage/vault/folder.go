package vault

import (
	"crypto/rand"
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"time"

	"github.com/gofrs/flock"
	"golang.org/x/crypto/argon2"

	"github.com/tallystick-log/tallystick/internal/atomicfile"
	"github.com/tallystick-log/tallystick/internal/text"
)

// Folder is the secrets folder.
type Folder struct {
	Dir        string
	Passphrase []byte // protects the master key; may be empty
}

// masterFile is master.key. Key is encrypted if Argon2id is set.
type masterFile struct {
	Version  int      `json:"version"`
	Argon2id *stretch `json:"argon2id,omitempty"`
	Key      []byte   `json:"key"`
}

type stretch struct {
	Passes    uint32 `json:"passes"`
	MemoryKiB uint32 `json:"memory_kib"`
	Lanes     uint8  `json:"lanes"`
	Salt      []byte `json:"salt"`
}

func (s *stretch) box(passphrase []byte) Box {
	return Key(argon2.IDKey(passphrase, s.Salt, s.Passes, s.MemoryKiB, s.Lanes, uint32(len(Key{})))).Box()
}

func (s *stretch) sane() bool {
	return s.Passes >= 1 && s.Passes <= 100 && s.Lanes >= 1 && s.MemoryKiB <= 4<<20
}

// MasterPath returns the path of the master key.
func (f Folder) MasterPath() string { return filepath.Join(f.Dir, "master.key") }

// Master reads the master key. If it is missing, it is made when mayCreate is
// true. A key that has no passphrase gets the folder's.
func (f Folder) Master(mayCreate bool) (Key, error) {
	path := f.MasterPath()
	data, err := os.ReadFile(path)
	switch {
	case errors.Is(err, fs.ErrNotExist) && mayCreate:
		if err := f.saveMaster(NewKey(), f.create); err != nil {
			return Key{}, err
		}
		return f.Master(false)
	case errors.Is(err, fs.ErrNotExist):
		return Key{}, fmt.Errorf("the master key %s is missing, and the store cannot be read without it: "+
			"restore that file, or name its folder with --secrets", path)
	case err != nil:
		return Key{}, fmt.Errorf("reading the master key: %w", err)
	}
	var file masterFile
	damaged := fmt.Errorf("the master key %s is damaged or is no master key: restore it from a copy", path)
	if json.Unmarshal(text.Decode(data), &file) != nil || file.Version != 1 || file.Argon2id != nil && !file.Argon2id.sane() {
		return Key{}, damaged
	}
	if file.Argon2id != nil {
		if len(f.Passphrase) == 0 {
			return Key{}, fmt.Errorf("the master key %s has a passphrase: give it with --passphrase-file or TALLY_PASSPHRASE", path)
		}
		if file.Key, err = file.Argon2id.box(f.Passphrase).Open(file.Key, nil); err != nil {
			return Key{}, fmt.Errorf("the passphrase does not open the master key %s", path)
		}
	}
	if len(file.Key) != len(Key{}) {
		return Key{}, damaged
	}
	if file.Argon2id == nil && len(f.Passphrase) > 0 {
		err = f.SaveMaster(Key(file.Key))
	}
	return Key(file.Key), err
}

// SaveMaster writes the master key, under the folder's passphrase if it has one.
func (f Folder) SaveMaster(key Key) error { return f.saveMaster(key, f.write) }

func (f Folder) saveMaster(key Key, write func(path string, line []byte) error) error {
	file := masterFile{Version: 1, Key: key[:]}
	if len(f.Passphrase) > 0 {
		// The second recommended setting of RFC 9106, section 4.
		file.Argon2id = &stretch{Passes: 3, MemoryKiB: 64 << 10, Lanes: 4, Salt: make([]byte, 16)}
		rand.Read(file.Argon2id.Salt)
		file.Key = file.Argon2id.box(f.Passphrase).Seal(nil, key[:], nil)
	}
	data, err := json.Marshal(file)
	if err != nil {
		return err
	}
	return write(f.MasterPath(), data)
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
		if filepath.Base(path) < now.UTC().Format(time.DateOnly) {
			return os.Remove(path)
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
