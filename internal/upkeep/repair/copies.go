package repair

import (
	"cmp"
	"context"
	"errors"
	"os"
	"path/filepath"

	"github.com/tallystick-log/tallystick/internal/engine"
	"github.com/tallystick-log/tallystick/internal/storage/objects"
	"github.com/tallystick-log/tallystick/internal/storage/records"
	"github.com/tallystick-log/tallystick/internal/storage/replica"
	"github.com/tallystick-log/tallystick/internal/storage/store"
	"github.com/tallystick-log/tallystick/internal/storage/vault"
	"github.com/tallystick-log/tallystick/internal/upkeep/backup"
	"github.com/tallystick-log/tallystick/tree"
)

// copies are what a repair can draw on. None of it is trusted.
type copies struct {
	store      store.Store // a backup's, or what a replica holds; nil if there is neither
	scratch    string
	replica    *replica.Copy     // set if it is the damaged store's own
	signing    map[string][]byte // a replica's records of keys
	backupKeys []vault.Key
	archives   []objects.Bucket // with daily bundles
}

func openCopies(ctx context.Context, from backup.Source, folder engine.Folder, work store.Store, scratch string) (_ *copies, err error) {
	c := &copies{scratch: scratch}
	if err := cmp.Or(os.RemoveAll(scratch), os.MkdirAll(scratch, 0o700)); err != nil {
		return nil, err
	}
	if folder.Archive != nil {
		c.archives = append(c.archives, folder.Archive)
	}
	switch {
	case from.Place == "":
	case from.IsBackup():
		if c.backupKeys, err = folder.Secrets().BackupKeys(); err == nil {
			c.store, err = backup.Open(from.Place)
		}
	default:
		err = c.openPlace(ctx, from, folder, work)
	}
	if err != nil {
		return nil, errors.Join(err, c.close())
	}
	return c, nil
}

// openPlace takes a place that is no backup for a replica, or else for an archive.
func (c *copies) openPlace(ctx context.Context, from backup.Source, folder engine.Folder, work store.Store) error {
	source, err := from.OpenReplica(ctx, folder)
	if errors.Is(err, replica.ErrNoReplica) {
		archive, err := from.S3.Open(ctx, from.Place)
		c.archives = append(c.archives, archive)
		return err
	} else if err != nil {
		return err
	}
	fetched, err := store.OpenPebble(filepath.Join(c.scratch, "store"), store.PebbleOptions{})
	if err != nil {
		return err
	}
	c.store = fetched
	if source.IsOwn(ctx, work, folder.Secrets().Dir) {
		c.replica = source
	}
	c.signing, err = source.Fill(ctx, fetched)
	return err
}

func (c *copies) close() (err error) {
	if c.store != nil {
		err = c.store.Close()
	}
	return errors.Join(err, os.RemoveAll(c.scratch))
}

func (c *copies) adopt(ctx context.Context, work store.Store) error {
	if c.replica == nil {
		return nil
	}
	return c.replica.Adopt(ctx, work)
}

// stores returns the store that is being mended, and then the copy, if there is one.
func (c *copies) stores(work store.Store) []store.Store {
	if c.store == nil {
		return []store.Store{work}
	}
	return []store.Store{work, c.store}
}

// isCurrent reports whether the copy has all that was ever acknowledged.
func (c *copies) isCurrent() bool { return c.replica != nil && c.replica.WhyNotCurrent() == "" }

// keysOf returns the copy's record of a log's private keys, or nil.
func (c *copies) keysOf(ctx context.Context, name string) []byte {
	if c.store == nil || c.signing != nil {
		return c.signing[name]
	}
	for _, space := range []records.Space{records.Escrow, records.Signing} {
		if record, _ := c.store.Get(ctx, space.Key(name)); record != nil { // The copy may be damaged too.
			return backup.Release(store.Item{Key: space.Key(name), Value: record}, c.backupKeys)
		}
	}
	return nil
}

// donor has parts of one log. Each method gives nil for what it lacks or cannot read.
type donor interface {
	seals(ctx context.Context, number uint64) []records.Seal
	leaves(ctx context.Context, from, to uint64) []tree.Leaf // within one tile
	content(ctx context.Context, index uint64) *tree.Content
}

// storeDonor is a log in a store.
type storeDonor struct {
	*records.Log
	bodies *records.BodyReader
}

func donorOf(stored *records.Log) storeDonor { return storeDonor{stored, stored.NewBodyReader()} }

func (d storeDonor) seals(ctx context.Context, number uint64) []records.Seal {
	seal, err := d.ReadSeal(ctx, number)
	if err != nil {
		return nil
	}
	return []records.Seal{seal}
}

func (d storeDonor) leaves(ctx context.Context, from, to uint64) []tree.Leaf {
	run, _ := d.ReadLeaves(ctx, from, to)
	return run.Leaves
}

func (d storeDonor) content(ctx context.Context, index uint64) *tree.Content {
	body, err := d.bodies.Body(ctx, index)
	if err != nil || body.RemovedBy != 0 {
		return nil
	}
	return &body.Content
}
