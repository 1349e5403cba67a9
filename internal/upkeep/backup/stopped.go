package backup

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"

	"github.com/tallystick-log/tallystick/internal/engine"
	"github.com/tallystick-log/tallystick/internal/storage/store"
)

// Use says what a command does with the store of an installation that no server is using.
type Use int

// The uses.
const (
	ToRead   Use = iota // nothing is written, so the folders may be read-only
	ToChange            // the store must exist
	ToFill              // the store is made if need be, but only once the master key has opened
)

// WithStopped opens a folder's store for work, and closes it again. What root makes
// meanwhile goes to the folder's owner, so that the service can still open it.
func WithStopped(ctx context.Context, folder engine.Folder, use Use, work func(store.Store) error) (err error) {
	if _, err := os.Stat(folder.StoreDir()); err != nil && use != ToFill && folder.StoreURL == "" {
		return fmt.Errorf("%s is no data folder; name one with --data: %w", folder.Dir, err)
	}
	if _, err := folder.Secrets().Masters(); err != nil {
		return err
	}
	if folder.ReadOnly = use == ToRead; !folder.ReadOnly {
		handBack := KeepOwner(folder.Dir, folder.Secrets().Dir)
		defer func() { err = errors.Join(err, handBack()) }()
	}
	opened, err := folder.OpenStore(ctx, nil)
	if err != nil {
		return err
	}
	return errors.Join(work(opened), opened.Close())
}

// MigrateTo is Migrate to the store at a postgres:// URL, or in a data folder.
func MigrateTo(ctx context.Context, source store.Store, to string, folder engine.Folder) ([]Finding, error) {
	sameFolder := folder.StoreURL == "" && filepath.Clean(to) == filepath.Clean(folder.Dir)
	if to == "" || to == folder.StoreURL || sameFolder {
		return nil, errors.New("name another store with --to")
	}
	destination := engine.Folder{Dir: to}
	if store.IsPostgres(to) {
		destination = engine.Folder{StoreURL: to}
	}
	handBack := KeepOwner(destination.Dir, folder.Secrets().Dir)
	target, err := destination.OpenStore(ctx, nil)
	if err != nil {
		return nil, err
	}
	findings, err := Migrate(ctx, source, target, folder)
	return findings, errors.Join(err, target.Close(), handBack())
}
