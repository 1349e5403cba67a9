package marks

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"strconv"
	"sync"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"
)

// File keeps marks. It is safe for concurrent use.
type File struct {
	disk      vfs.FS
	dir, path string
	lock      io.Closer

	// syncing is held to sync, replace or close the file. Its holder may assume that file
	// stays the same and open, even while it lets go of mu. It is taken before mu.
	syncing sync.Mutex

	// mu guards the fields below. Sync lets go of it for an ordinary sync, so that Set does not wait for the disk.
	mu              sync.Mutex
	marks           Marks
	version         uint64            // rises with each change
	versions        map[string]uint64 // of each mark that has changed since Open
	file            vfs.File
	closed          bool
	start           int // the length of file when it was made
	line            []byte
	written, synced int         // bytes appended to file
	timer           *time.Timer // set while a sync is pending
	failure         error       // marks may be missing from file
}

// Open reads the marks in a folder and begins to keep them. If shared is true,
// other servers may be keeping theirs in the same folder.
func Open(disk vfs.FS, dir string, shared bool) (*File, error) {
	const mostServers = 64
	f := &File{disk: disk, dir: dir, path: disk.PathJoin(dir, fileName), versions: map[string]uint64{}, version: 1}
	err := disk.MkdirAll(dir, 0o700)
	for slot := 1; f.lock == nil && (slot == 1 && err == nil || slot > 1 && slot <= mostServers && shared); slot++ {
		if f.lock, err = disk.Lock(f.path + ".lock"); err != nil {
			f.lock, f.path = nil, disk.PathJoin(dir, fileName+"-"+strconv.Itoa(slot))
		}
	}
	if err != nil {
		return nil, fmt.Errorf("the secrets folder must be writable, and in use by no other server, "+
			"to keep each log's highest signed head: %w", err)
	}
	if err := f.takeOver(); err != nil {
		return nil, errors.Join(err, f.lock.Close())
	}
	return f, nil
}

// takeOver reads every file into its own, and removes those that no server keeps.
func (f *File) takeOver() error {
	paths, err := listFiles(f.disk, f.dir)
	var abandoned []string
	for _, path := range paths {
		if path == f.path {
			continue
		}
		if lock, err := f.disk.Lock(path + ".lock"); err == nil {
			defer lock.Close()
			abandoned = append(abandoned, path)
		}
	}
	if err == nil {
		f.marks, _, err = Read(f.disk, f.dir)
	}
	if err == nil {
		err = f.rewrite()
	}
	for i := 0; i < len(abandoned) && err == nil; i++ {
		if err = f.disk.Remove(abandoned[i]); errors.Is(err, fs.ErrNotExist) {
			err = nil
		}
	}
	return err
}

// rewrite replaces the file by one with a line for each log. The caller holds both locks.
func (f *File) rewrite() error {
	var lines []byte
	for name, mark := range f.marks {
		lines = appendLine(lines, name, mark)
	}
	path := f.path
	fresh, err := f.disk.Create(path+".new", vfs.WriteCategoryUnspecified)
	if err != nil {
		return err
	}
	_, err = fresh.Write(lines)
	if err = errors.Join(err, fresh.Sync(), fresh.Close()); err != nil {
		return err
	}
	if f.file != nil {
		_ = f.file.Close() // Windows cannot replace an open file; the new one has all that it had.
	}
	if err := f.disk.Rename(path+".new", path); err != nil {
		return err
	}
	folder, err := f.disk.OpenDir(f.dir)
	if err != nil {
		return err
	}
	if err := errors.Join(folder.Sync(), folder.Close()); err != nil {
		return err
	}
	reopened, err := f.disk.OpenReadWrite(path, vfs.WriteCategoryUnspecified)
	if err == nil {
		f.file, f.start, f.written, f.synced = reopened, len(lines), 0, 0
	}
	return err
}

// Get returns a log's mark.
func (f *File) Get(name string) (Mark, bool) {
	f.mu.Lock()
	defer f.mu.Unlock()
	mark, ok := f.marks[name]
	return mark, ok
}

// Set raises a log's mark, and reports whether that changed it. If it cannot be
// written, Err says so until it is.
func (f *File) Set(name string, mark Mark) (changed bool) {
	f.mu.Lock()
	defer f.mu.Unlock()
	before, known := f.marks[name]
	f.marks.raise(name, mark)
	if f.closed || known && f.marks[name] == before {
		return false
	}
	f.version++
	if f.failure == nil {
		f.line = appendLine(f.line[:0], name, f.marks[name])
		f.append(f.line)
	}
	f.versions[name] = f.version
	f.syncSoon()
	return true
}

// Since returns the marks that changed after a version, all for zero, and the present version.
func (f *File) Since(version uint64) (Marks, uint64) {
	f.mu.Lock()
	defer f.mu.Unlock()
	changed := Marks{}
	for name, mark := range f.marks {
		if version == 0 || f.versions[name] > version {
			changed[name] = mark
		}
	}
	return changed, f.version
}

func (f *File) append(line []byte) {
	_, f.failure = f.file.WriteAt(line, int64(f.start+f.written))
	f.written += len(line)
}

func (f *File) syncSoon() {
	if f.timer == nil && !f.closed {
		f.timer = time.AfterFunc(syncEvery, func() {
			f.mu.Lock()
			f.timer = nil
			f.mu.Unlock()
			_ = f.Sync() // Err reports it.
		})
	}
}

// Err returns why marks are not being kept, or nil.
func (f *File) Err() error {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.failure
}

// Sync makes every mark so far durable. Concurrent calls share one sync.
func (f *File) Sync() error {
	f.syncing.Lock()
	defer f.syncing.Unlock()
	f.mu.Lock()
	defer f.mu.Unlock()
	switch written := f.written; {
	case f.closed:
	case f.failure != nil || written >= rewriteAt:
		f.failure = f.rewrite()
	case written > f.synced:
		f.mu.Unlock()
		err := f.file.SyncData()
		f.mu.Lock()
		f.synced, f.failure = written, errors.Join(f.failure, err)
	}
	if f.failure != nil {
		f.syncSoon()
	}
	return f.failure
}

// Close syncs the marks, and records that they are complete.
func (f *File) Close() error {
	err := f.Sync()
	f.syncing.Lock()
	defer f.syncing.Unlock()
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.closed {
		return nil
	}
	f.closed = true
	if f.timer != nil {
		f.timer.Stop()
	}
	if err == nil {
		f.append([]byte(closedLine + "\n"))
		err = errors.Join(f.failure, f.file.Sync())
	}
	return errors.Join(err, f.file.Close(), f.lock.Close())
}
