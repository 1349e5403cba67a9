package store

import (
	"context"
	"fmt"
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
