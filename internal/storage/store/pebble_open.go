package store

import (
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"sync"
	"syscall"
	"time"

	"github.com/cockroachdb/pebble/v2"
)

// troubles takes Pebble's reports of failed background work. Pebble tries again at once
// and for ever, so they can come many thousand times a second.
type troubles struct {
	mu      sync.Mutex
	opening chan error           // set until the store is open, and for good if that was given up
	logged  map[string]time.Time // when each message was last logged
}

// open is pebble.Open, except that it gives up if the first flush fails, as on a full disk.
func (t *troubles) open(dir string, options *pebble.Options) (*pebble.DB, error) {
	t.opening = make(chan error, 1)
	failed, done := t.opening, make(chan error, 1)
	var db *pebble.DB
	go func() {
		var err error
		defer func() {
			if cause := recover(); cause != nil { // Pebble panics on some damage.
				err = fmt.Errorf("%v", cause)
			}
			done <- err
		}()
		db, err = pebble.Open(dir, options)
	}()
	select {
	case err := <-failed:
		return nil, err
	case err := <-done:
		t.mu.Lock()
		defer t.mu.Unlock()
		t.opening = nil
		select {
		case failure := <-failed: // Its reporter is stuck for good, with Pebble's lock.
			return nil, failure
		default:
			return db, err
		}
	}
}

func (t *troubles) inBackground(err error) {
	t.mu.Lock()
	givenUp := t.opening != nil && errors.Is(err, syscall.ENOSPC)
	if givenUp {
		t.opening <- err
	}
	t.mu.Unlock()
	if givenUp {
		select {} // There is no other way to end the tries.
	}
	t.log("store upkeep failed", "error", err.Error()) // The error itself would print its stack.
}

// log writes a message, unless it did so just now.
func (t *troubles) log(message string, args ...any) {
	const every = 10 * time.Second
	t.mu.Lock()
	defer t.mu.Unlock()
	if time.Since(t.logged[message]) < every {
		return
	}
	if t.logged == nil {
		t.logged = map[string]time.Time{}
	}
	t.logged[message] = time.Now()
	slog.Error(message, args...)
}

// explainOpen names the cause of a failure to open a store.
func explainOpen(dir string, err error) error {
	_, ofPath := errors.AsType[*fs.PathError](err)
	_, locked := errors.AsType[lockError](err)
	switch {
	case errors.Is(err, syscall.ENOSPC):
		return fmt.Errorf("the disk of %s is full, and opening the store needs about 50 MB: free some room: %w", dir, err)
	case errors.Is(err, syscall.EROFS):
		return fmt.Errorf("the store in %s is on a read-only file system: %w", dir, err)
	case ofPath && errors.Is(err, fs.ErrPermission):
		return fmt.Errorf("this user may not use a file of the store: give all of %s to the service's user with chown -R: %w", dir, err)
	case locked:
		return fmt.Errorf("opening the store in %s (is another server using it?): %w", dir, err)
	case errors.Is(err, pebble.ErrDBDoesNotExist) || ofPath && !errors.Is(err, fs.ErrNotExist):
		return fmt.Errorf("opening the store in %s: %w", dir, err)
	}
	return fmt.Errorf("%w, so the store in %s cannot be opened; mend it with tally repair: %w", ErrCorrupt, dir, err)
}
