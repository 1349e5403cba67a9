package vault

import (
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"time"

	"golang.org/x/crypto/argon2"

	"github.com/tallystick-log/tallystick/internal/text"
)

// masterFile is master.key. Its keys are encrypted if Argon2id is set.
type masterFile struct {
	Version  int      `json:"version"`
	Argon2id *stretch `json:"argon2id,omitempty"`
	Key      []byte   `json:"key"`
	// Next is there while the master key is being changed. The store is under one of the two.
	Next []byte `json:"next,omitempty"`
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
	if _, err := os.Stat(f.MasterPath()); errors.Is(err, fs.ErrNotExist) && mayCreate {
		if err := f.saveMaster(f.create, NewKey()); err != nil {
			return Key{}, err
		}
	}
	keys, protected, err := f.readMaster()
	if err != nil {
		return Key{}, err
	}
	if !protected && len(f.Passphrase) > 0 {
		err = f.SaveMaster(keys...)
	}
	return keys[0], err
}

// Masters returns the master key and, if a change of it was interrupted, the next. It writes nothing.
func (f Folder) Masters() ([]Key, error) {
	keys, _, err := f.readMaster()
	return keys, err
}

func (f Folder) readMaster() (keys []Key, protected bool, _ error) {
	path := f.MasterPath()
	data, err := os.ReadFile(path)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, false, fmt.Errorf("the master key %s is missing, and the store cannot be read without it: "+
			"restore that file, or name its folder with --secrets", path)
	} else if err != nil {
		return nil, false, fmt.Errorf("reading the master key: %w", err)
	}
	var file masterFile
	damaged := fmt.Errorf("the master key %s is damaged or is no master key: restore it from a copy", path)
	if json.Unmarshal(text.Decode(data), &file) != nil || file.Version != 1 || file.Argon2id != nil && !file.Argon2id.sane() {
		return nil, false, damaged
	}
	stored := [][]byte{file.Key}
	if file.Next != nil {
		stored = append(stored, file.Next)
	}
	if protected = file.Argon2id != nil; protected {
		if len(f.Passphrase) == 0 {
			return nil, false, fmt.Errorf("the master key %s has a passphrase: "+
				"give it with --passphrase-file, --passphrase-command or TALLY_PASSPHRASE", path)
		}
		box := file.Argon2id.box(f.Passphrase)
		for i := range stored {
			if stored[i], err = box.Open(stored[i], nil); err != nil {
				return nil, false, fmt.Errorf("the passphrase does not open the master key %s", path)
			}
		}
	}
	for _, key := range stored {
		if len(key) != len(Key{}) {
			return nil, false, damaged
		}
		keys = append(keys, Key(key))
	}
	return keys, protected, nil
}

// SaveMaster writes the master key, and the next if one is given, under the folder's passphrase if it has one.
func (f Folder) SaveMaster(keys ...Key) error { return f.saveMaster(f.write, keys...) }

// KeepOldMaster saves a master key that is about to be replaced in a file of its own, and returns its path.
func (f Folder) KeepOldMaster(key Key, now time.Time) (string, error) {
	name := fmt.Sprintf("master-until-%s-%s.key", now.UTC().Format("2006-01-02T150405Z"), rand.Text()[:4])
	path := filepath.Join(f.Dir, name)
	return path, f.saveMaster(func(_ string, line []byte) error { return f.write(path, line) }, key)
}

func (f Folder) saveMaster(write func(path string, line []byte) error, keys ...Key) error {
	file := masterFile{Version: 1}
	protect := func(key Key) []byte { return key[:] }
	if len(f.Passphrase) > 0 {
		// The second recommended setting of RFC 9106, section 4.
		file.Argon2id = &stretch{Passes: 3, MemoryKiB: 64 << 10, Lanes: 4, Salt: make([]byte, 16)}
		rand.Read(file.Argon2id.Salt)
		box := file.Argon2id.box(f.Passphrase)
		protect = func(key Key) []byte { return box.Seal(nil, key[:], nil) }
	}
	file.Key = protect(keys[0])
	if len(keys) > 1 {
		file.Next = protect(keys[1])
	}
	data, err := json.Marshal(file)
	if err != nil {
		return err
	}
	return write(f.MasterPath(), data)
}
