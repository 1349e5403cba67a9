// Package marks keeps the highest head that each log has signed, in the secrets
// folder and so apart from the store. A store that is behind its marks is an old
// copy, and signing from it would fork the log.
//
// A mark is written before its signature is let out, so killing the process
// loses none. It is synced within half a second, and at once on request.
package marks

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/tallystick-log/tallystick/internal/text"
	"github.com/tallystick-log/tallystick/tree"
)

const (
	// The file has a line "NAME SIZE ROOT" for each mark, with " frozen" added once
	// the log may never sign again, and ends in closedLine after a clean stop.
	fileName   = "heads"
	closedLine = "closed"
	syncEvery  = 500 * time.Millisecond
	rewriteAt  = 4 << 20 // bytes appended
)

// Mark is the highest head that a log has signed.
type Mark struct {
	tree.Head
	Frozen bool
}

// Marks is the marks of all logs, by name.
type Marks map[string]Mark

func (m Marks) raise(name string, mark Mark) {
	known, ok := m[name]
	if mark.Frozen = mark.Frozen || known.Frozen; ok && known.Size >= mark.Size {
		mark.Head = known.Head
	}
	m[name] = mark
}

func appendLine(lines []byte, name string, mark Mark) []byte {
	lines = strconv.AppendUint(append(append(lines, name...), ' '), mark.Size, 10)
	if lines, _ = mark.Root.AppendText(append(lines, ' ')); mark.Frozen {
		lines = append(lines, " frozen"...)
	}
	return append(lines, '\n')
}

// Read returns the marks in a folder, and whether the server that kept them
// stopped cleanly. A folder without the file has none.
func Read(disk vfs.FS, dir string) (found Marks, closed bool, err error) {
	found = Marks{}
	path := disk.PathJoin(dir, fileName)
	file, err := disk.Open(path)
	if errors.Is(err, fs.ErrNotExist) {
		return found, false, nil
	}
	if err != nil {
		return nil, false, err
	}
	defer file.Close()
	data, err := io.ReadAll(file)
	if err != nil {
		return nil, false, err
	}
	if closed, err = found.parse(data); err != nil {
		return nil, false, fmt.Errorf("%s is damaged, so it cannot be told whether the store is current: %w", path, err)
	}
	return found, closed, nil
}

func (m Marks) parse(data []byte) (closed bool, err error) {
	// A power cut can leave zeros, or half a line, where the last writes were going.
	whole, _, _ := strings.Cut(string(text.Decode(data)), "\x00")
	lines := text.Lines([]byte(whole))
	for i, line := range lines {
		if closed = line == closedLine; closed {
			continue
		}
		fields := append(strings.Fields(line), "", "", "")
		size, sizeErr := strconv.ParseUint(fields[1], 10, 63)
		root, rootErr := tree.ParseHash(fields[2])
		if sizeErr == nil && rootErr == nil {
			m.raise(fields[0], Mark{tree.Head{Size: size, Root: root}, fields[3] == "frozen"})
		} else if i < len(lines)-1 || strings.HasSuffix(whole, "\n") {
			return false, fmt.Errorf("it has the line %.80q", line)
		}
	}
	return closed, nil
}

// File keeps marks. It is safe for concurrent use.
type File struct {
	disk vfs.FS
	dir  string
	lock io.Closer

	syncing sync.Mutex // held to sync or replace the file; taken before mu

	mu              sync.Mutex
	marks           Marks
	file            vfs.File
	closed          bool
	start           int // the length of file when it was made
	line            []byte
	written, synced int         // bytes appended to file
	timer           *time.Timer // set while a sync is pending
	failure         error       // marks may be missing from file
}

// Open reads the marks in a folder and begins to keep them.
func Open(disk vfs.FS, dir string) (*File, error) {
	f, err := &File{disk: disk, dir: dir}, disk.MkdirAll(dir, 0o700)
	if err == nil {
		f.lock, err = disk.Lock(disk.PathJoin(dir, fileName+".lock"))
	}
	if err != nil {
		return nil, fmt.Errorf("the secrets folder must be writable, and in use by no other server, to keep each log's highest signed head: %w", err)
	}
	if f.marks, _, err = Read(disk, dir); err == nil {
		err = f.rewrite()
	}
	if err != nil {
		return nil, errors.Join(err, f.lock.Close())
	}
	return f, nil
}

// rewrite replaces the file by one with a line for each log. The caller holds both locks.
func (f *File) rewrite() error {
	var lines []byte
	for name, mark := range f.marks {
		lines = appendLine(lines, name, mark)
	}
	path := f.disk.PathJoin(f.dir, fileName)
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

// Set raises a log's mark. If it cannot be written, Err says so until it is.
func (f *File) Set(name string, mark Mark) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.marks.raise(name, mark); f.closed {
		return
	}
	if f.failure == nil {
		f.line = appendLine(f.line[:0], name, f.marks[name])
		f.append(f.line)
	}
	f.syncSoon()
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
	if f.closed = true; f.timer != nil {
		f.timer.Stop()
	}
	if err == nil {
		f.append([]byte(closedLine + "\n"))
		err = errors.Join(f.failure, f.file.Sync())
	}
	return errors.Join(err, f.file.Close(), f.lock.Close())
}
