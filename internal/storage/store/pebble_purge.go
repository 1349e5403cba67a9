package store

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"sync"

	"github.com/cockroachdb/pebble/v2/vfs"
)

// Purge implements Store. An old value may be in a table, which compaction
// rewrites, or in a write-ahead log that Pebble keeps for reuse.
func (p *Pebble) Purge(ctx context.Context, ranges ...Range) error {
	if err := p.enter(ctx); err != nil {
		return err
	}
	defer p.users.Done()
	if cause := p.broken.Load(); cause != nil {
		return *cause
	}
	// If the disk fails meanwhile, Pebble may panic or never return.
	done := make(chan error, 1)
	go func() {
		defer func() {
			if cause := recover(); cause != nil {
				done <- p.fail(fmt.Errorf("%v", cause))
			}
		}()
		done <- p.purge(ctx, ranges)
	}()
	select {
	case err := <-done:
		return err
	case <-p.broke:
		return *p.broken.Load()
	}
}

func (p *Pebble) purge(ctx context.Context, ranges []Range) error {
	p.purging.Lock()
	defer p.purging.Unlock()

	p.fs.setReuse(false)
	defer p.fs.setReuse(true)
	retired, err := p.fs.listLogs()
	if err != nil {
		return err
	}
	// The flush starts a new log, and leaves nothing needed in the earlier ones.
	if err := p.db.Flush(); err != nil {
		return err
	}
	if err := p.fs.empty(retired); err != nil {
		return err
	}
	for _, keys := range ranges {
		if err := p.db.Compact(ctx, keys.From, keys.To, false); err != nil {
			return err
		}
	}
	p.db.TestOnlyWaitForCleaning() // The only way to wait until replaced files are gone.
	return nil
}

// walFS lets Purge clear out Pebble's recycled write-ahead logs. Recycling stays
// on otherwise, since overwriting a file syncs faster than growing one.
type walFS struct {
	vfs.FS
	dir string

	// mu guards noReuse. Its holder may assume that no write-ahead log is being recycled.
	mu      sync.Mutex
	noReuse bool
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
