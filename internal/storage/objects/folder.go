package objects

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"math"
	"os"
	"path/filepath"
	"runtime"
)

// Folder is a Bucket in a folder, which must exist: a volume that is not mounted
// is then an error, not a new and empty archive.
type Folder string

// partial ends the name of a file that is still being written. List shows such
// files, so that one left by a crash can be found and deleted.
const partial = ".partial"

func (f Folder) path(name string) (string, error) {
	if err := checkName(name); err != nil {
		return "", err
	}
	if _, err := os.Stat(string(f)); err != nil {
		return "", fmt.Errorf("the folder is not there: %w", err)
	}
	return filepath.Join(string(f), filepath.FromSlash(name)), nil
}

// Put implements Bucket.
func (f Folder) Put(ctx context.Context, name string, data io.Reader, size int64, options PutOptions) error {
	path, err := f.path(name)
	if err != nil {
		return err
	}
	if err := f.makeFolder(filepath.Dir(path)); err != nil {
		return err
	}
	mode := fs.FileMode(0o666)
	if options.Private {
		mode = 0o600
	}
	temporary := path + partial
	if options.IfAbsent { // Others may be writing under this name too.
		temporary = path + "." + rand.Text() + partial
	}
	file, err := os.OpenFile(temporary, os.O_WRONLY|os.O_CREATE|os.O_TRUNC, mode)
	if err != nil {
		return err
	}
	_, err = io.Copy(file, &source{ctx: ctx, data: data, size: size})
	if err = errors.Join(err, file.Sync(), file.Close()); err != nil {
		return errors.Join(err, os.Remove(temporary))
	}
	if options.IfAbsent {
		err = linkOnce(temporary, path)
	} else {
		err = os.Rename(temporary, path)
	}
	// Whoever gets ErrExists may go on to rely on the object, so that too is made durable.
	return errors.Join(err, syncFolder(filepath.Dir(path)))
}

// linkOnce is a rename that replaces nothing.
func linkOnce(temporary, path string) error {
	err := os.Link(temporary, path)
	_ = os.Remove(temporary) // List shows one that is left over.
	if errors.Is(err, fs.ErrExist) {
		return ErrExists
	}
	return err
}

func (f Folder) makeFolder(path string) error {
	if _, err := os.Stat(path); err == nil {
		return nil
	}
	if err := f.makeFolder(filepath.Dir(path)); err != nil {
		return err
	}
	if err := os.MkdirAll(path, 0o755); err != nil {
		return err
	}
	return syncFolder(filepath.Dir(path))
}

func syncFolder(path string) error {
	if runtime.GOOS == "windows" { // It cannot, and needs not.
		return nil
	}
	folder, err := os.Open(path)
	if err != nil {
		return err
	}
	return errors.Join(folder.Sync(), folder.Close())
}

// Get implements Bucket.
func (f Folder) Get(_ context.Context, name string, offset, length int64) (io.ReadCloser, error) {
	path, err := f.path(name)
	if err != nil {
		return nil, err
	}
	file, err := os.Open(path)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, fmt.Errorf("%w: %s", ErrNotFound, name)
	}
	if err != nil {
		return nil, err
	}
	if length < 0 {
		length = math.MaxInt64 - offset
	}
	return readCloser{io.NewSectionReader(file, offset, length), file}, nil
}

// List implements Bucket.
func (f Folder) List(_ context.Context, folder string, visit func(name string) error) error {
	if _, err := f.path(folder); err != nil {
		return err
	}
	return fs.WalkDir(os.DirFS(string(f)), folder, func(name string, entry fs.DirEntry, err error) error {
		switch {
		case errors.Is(err, fs.ErrNotExist):
			return nil
		case err != nil || entry.IsDir():
			return err
		}
		return visit(name)
	})
}

// Delete implements Bucket.
func (f Folder) Delete(ctx context.Context, name string) error {
	return errors.Join(f.remove(name), f.Prune(ctx, name))
}

// Prune implements Bucket.
func (f Folder) Prune(_ context.Context, name string) error { return f.remove(name + partial) }

func (f Folder) remove(name string) error {
	path, err := f.path(name)
	if err != nil {
		return err
	}
	if err := os.Remove(path); errors.Is(err, fs.ErrNotExist) {
		return nil
	} else if err != nil {
		return err
	}
	return syncFolder(filepath.Dir(path))
}
