package backup

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/tallystick-log/tallystick/internal/engine"
	"github.com/tallystick-log/tallystick/internal/engine/marks"
	"github.com/tallystick-log/tallystick/internal/storage/records"
	"github.com/tallystick-log/tallystick/internal/storage/store"
	"github.com/tallystick-log/tallystick/internal/storage/vault"
)

// Save writes the stream from Send as a backup in dir, which must not exist, and
// checks what it wrote. Bodies are checked only if the master key is in the folder's secrets.
// After an error, dir is gone again.
func Save(ctx context.Context, stream io.Reader, dir string, folder engine.Folder) (findings []Finding, err error) {
	if err := cmp.Or(os.MkdirAll(filepath.Dir(filepath.Clean(dir)), 0o700), os.Mkdir(dir, 0o700)); err != nil {
		return nil, fmt.Errorf("a backup needs a new folder: %w", err)
	}
	defer func() {
		if err != nil {
			err = errors.Join(err, os.RemoveAll(dir))
		}
	}()
	target, err := store.OpenPebble(engine.Folder{Dir: dir}.StoreDir(), store.PebbleOptions{})
	if err != nil {
		return nil, err
	}
	filler, err := NewFiller(ctx, target)
	if err == nil {
		err = receive(stream, func(item store.Item) error { return filler.Add(ctx, item) })
	}
	if err == nil {
		err = filler.Finish(ctx)
	}
	if err = errors.Join(err, target.Close()); err != nil {
		return nil, err
	}
	saved, err := Open(dir)
	if err != nil {
		return nil, err
	}
	defer saved.Close()
	if _, err := os.Stat(folder.Secrets().MasterPath()); err != nil {
		return checkWithoutKeys(ctx, saved)
	}
	return CheckStore(ctx, saved, folder)
}

// Open opens a backup to read it.
func Open(dir string) (store.Store, error) {
	path := engine.Folder{Dir: dir}.StoreDir()
	if _, err := os.Stat(path); err != nil {
		return nil, fmt.Errorf("%s is no backup: %w", dir, err)
	}
	return store.OpenPebble(path, store.PebbleOptions{ReadOnly: true})
}

// Restore copies the backup in dir to an empty store, and checks the copy. A log
// gets its signing keys back only if the secrets folder proves it current: the
// server stopped cleanly, and had signed nothing since the backup.
func Restore(ctx context.Context, dir string, target store.Store, folder engine.Folder) ([]Finding, error) {
	source, err := Open(dir)
	if err != nil {
		return nil, err
	}
	defer source.Close()
	inspect := engine.Options{Store: source, Secrets: folder.Secrets(), Archive: folder.Archive, Inspect: true}
	if _, err := engine.Open(ctx, inspect); err != nil {
		return nil, err // It is better to learn of a wrong master key before the copy.
	}
	signed, closed, err := marks.Read(vfs.Default, folder.Secrets().Dir)
	if err != nil {
		return nil, err
	}
	backupKeys, err := folder.Secrets().BackupKeys()
	if err != nil {
		return nil, err
	}
	filler, err := NewFiller(ctx, target)
	if err != nil {
		return nil, err
	}
	err = source.Dump(ctx, func(item store.Item) error {
		switch records.SpaceOf(item.Key) {
		case records.Outbox: // The source is a plain copy of a data folder, and must not pass for the replica's writer.
			return nil
		case records.Signing, records.Escrow:
			name := records.NameOf(item.Key)
			if proven, err := isProven(ctx, source, name, signed, closed); !proven {
				return err
			}
			item = store.Item{Key: records.Signing.Key(name), Value: Release(item, backupKeys)}
			if item.Value == nil {
				return nil
			}
		}
		return filler.Add(ctx, item)
	})
	if err == nil {
		err = filler.Finish(ctx)
	}
	if err != nil {
		return nil, err
	}
	return Check(ctx, target, folder, false)
}

// Release returns a record of signing keys as a live store holds it, or nil if
// its backup key is gone.
func Release(item store.Item, backupKeys []vault.Key) []byte {
	if records.SpaceOf(item.Key) == records.Signing {
		return item.Value // The source is a plain copy of a data folder.
	}
	for _, key := range backupKeys {
		if record, err := key.Box().Open(item.Value, item.Key); err == nil {
			return record
		}
	}
	return nil
}
