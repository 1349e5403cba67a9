package store

import (
	"errors"
	"io"
	"slices"
	"strings"
	"sync"

	"github.com/cockroachdb/pebble/v2/vfs"
)

// walFS watches over Pebble's write-ahead logs. It looks for damage in those that are
// replayed, and lets Purge clear out recycled ones. Recycling stays on otherwise, since
// overwriting a file syncs faster than growing one.
type walFS struct {
	vfs.FS
	dir, keepIn string
	readOnly    bool
	toSalvage   bool
	damage      []WALDamage // found while the store opens

	// mu guards noReuse. Its holder may assume that no write-ahead log is being recycled.
	mu      sync.Mutex
	noReuse bool
}

func newWALFS(dir string, options PebbleOptions) *walFS {
	return &walFS{FS: options.FS, dir: dir, keepIn: options.KeepDamagedIn, readOnly: options.ReadOnly, toSalvage: options.ToSalvage}
}

// Lock takes a lock without writing, if the store is only read.
func (fs *walFS) Lock(path string) (lock io.Closer, err error) {
	if fs.readOnly && fs.FS == vfs.Default {
		lock, err = lockToRead(path)
	} else {
		lock, err = fs.FS.Lock(path)
	}
	if err != nil {
		return nil, lockError{err}
	}
	return lock, nil
}

type lockError struct{ error }

func (e lockError) Unwrap() error { return e.error }

func (fs *walFS) List(dir string) ([]string, error) {
	names, err := fs.FS.List(dir)
	return slices.DeleteFunc(names, func(name string) bool { return fs.toSalvage && strings.HasPrefix(name, "OPTIONS-") }), err
}

// Open sees a write-ahead log or a manifest only when Pebble is about to replay it.
func (fs *walFS) Open(path string, options ...vfs.OpenOption) (vfs.File, error) {
	if strings.HasSuffix(path, ".log") {
		if err := fs.examine(path); err != nil {
			return nil, err
		}
	}
	if strings.HasPrefix(fs.PathBase(path), "MANIFEST-") {
		if err := fs.examineManifest(path); err != nil {
			return nil, err
		}
	}
	return fs.FS.Open(path, options...)
}

func (fs *walFS) setReuse(reuse bool) {
	fs.mu.Lock()
	defer fs.mu.Unlock()
	fs.noReuse = !reuse
}

func (fs *walFS) ReuseForWrite(oldName, newName string, category vfs.DiskWriteCategory) (vfs.File, error) {
	fs.mu.Lock()
	defer fs.mu.Unlock()
	if !fs.noReuse {
		return fs.FS.ReuseForWrite(oldName, newName, category)
	}
	if err := fs.Remove(oldName); err != nil {
		return nil, err
	}
	return fs.Create(newName, category)
}

func (fs *walFS) listLogs() (paths []string, err error) {
	names, err := fs.List(fs.dir)
	for _, name := range names {
		if strings.HasSuffix(name, ".log") {
			paths = append(paths, fs.PathJoin(fs.dir, name))
		}
	}
	return paths, err
}

// empty replaces each of the files that still exists by an empty one.
func (fs *walFS) empty(paths []string) error {
	fs.mu.Lock()
	defer fs.mu.Unlock()
	for _, path := range paths {
		if _, err := fs.Stat(path); err != nil {
			continue
		}
		file, err := fs.Create(path, vfs.WriteCategoryUnspecified)
		if err != nil {
			return err
		}
		if err := errors.Join(file.Sync(), file.Close()); err != nil {
			return err
		}
	}
	return nil
}
