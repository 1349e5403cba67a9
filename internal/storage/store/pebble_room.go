package store

import (
	"sync"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"
)

// room refuses writes while the disk is nearly full, since Pebble cannot recover
// from a write that fails. What is kept free is for its flushes and compactions.
type room struct {
	disk    vfs.FS
	dir     string
	minFree uint64 // 0: an eighth of the disk, from 64 to 256 MiB

	// mu guards the fields below, so that two writes never count on the same room.
	mu       sync.Mutex
	measured time.Time
	free     int64 // as measured, less an allowance for what was written since
	reserve  int64
}

// take returns ErrFull unless size more bytes can be written. An essential write
// may use half of the reserve.
func (r *room) take(size int, essential bool) error {
	const (
		measureEvery = 200 * time.Millisecond
		copies       = 3 // in the write-ahead log, in a table, and in a compaction
	)
	r.mu.Lock()
	defer r.mu.Unlock()
	need := int64(copies * size)
	if r.free-need < r.reserve || time.Since(r.measured) > measureEvery {
		usage, err := r.disk.GetDiskUsage(r.dir)
		if err != nil {
			return nil // This file system cannot tell.
		}
		r.measured, r.free, r.reserve = time.Now(), int64(usage.AvailBytes), int64(r.minFree)
		if r.minFree == 0 {
			r.reserve = int64(min(max(usage.TotalBytes/8, 64<<20), 256<<20))
		}
	}
	if left := r.free - need; left < r.reserve/2 || left < r.reserve && !essential {
		return ErrFull
	}
	r.free -= need
	return nil
}

// Full reports whether ordinary writes are being refused for lack of room.
func (p *Pebble) Full() bool { return p.room.take(0, false) != nil }
