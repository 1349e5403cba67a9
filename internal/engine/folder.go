package engine

import (
	"context"
	"errors"
	"os"
	"path/filepath"

	"github.com/tallystick-log/tallystick/internal/budget"
	"github.com/tallystick-log/tallystick/internal/storage/objects"
	"github.com/tallystick-log/tallystick/internal/storage/replica"
	"github.com/tallystick-log/tallystick/internal/storage/store"
	"github.com/tallystick-log/tallystick/internal/storage/vault"
)

// Folder is a data folder: a Pebble store and, by default, the secrets.
type Folder struct {
	Dir        string
	StoreURL   string          // of a PostgreSQL database, in place of the folder's own store
	SecretsDir string          // optional
	Passphrase []byte          // optional
	Archive    objects.Bucket  // for old bodies; optional
	MinFree    uint64          // bytes to keep free on the store's disk; optional
	Memory     budget.Plan     // optional
	Replica    replica.Options // optional
	// PolicyText is the server's witness policy. It goes to the replica, so that a take-over can ask those witnesses.
	PolicyText []byte
	ReadOnly   bool // the folder's own store is opened without any write
	// Through, if set, stands between the logs and their store, as a test's failing disk does.
	Through func(store.Store) store.Store
}

// StoreDir returns where the store is.
func (f Folder) StoreDir() string { return filepath.Join(f.Dir, "store") }

// DamagedDir returns where damaged files are kept as evidence.
func (f Folder) DamagedDir() string { return filepath.Join(f.Dir, "damaged") }

// Secrets returns the secrets folder.
func (f Folder) Secrets() vault.Folder {
	if f.SecretsDir == "" {
		f.SecretsDir = filepath.Join(f.Dir, "secrets")
	}
	return vault.Folder{Dir: f.SecretsDir, Passphrase: f.Passphrase}
}

// OpenStore opens the folder's store, making both if need be, for work that does not go to its
// replica. broken, if not nil, is called if the disk fails.
func (f Folder) OpenStore(ctx context.Context, broken func(error)) (store.Store, error) {
	if f.StoreURL != "" {
		if !store.IsPostgres(f.StoreURL) {
			return nil, errors.New("the store's URL must begin with postgres://")
		}
		return store.OpenPostgres(ctx, f.StoreURL)
	}
	local, err := f.openPebble(broken)
	if err != nil {
		return nil, err
	}
	if f.ReadOnly {
		return local, nil
	}
	if err := replica.MarkGap(ctx, local); err != nil {
		return nil, errors.Join(err, local.Close())
	}
	return local, nil
}

func (f Folder) openPebble(broken func(error)) (*store.Pebble, error) {
	if err := os.MkdirAll(f.Dir, 0o700); err != nil {
		return nil, err
	}
	return store.OpenPebble(f.StoreDir(), store.PebbleOptions{
		Broken: broken, MinFree: f.MinFree, Cache: f.Memory.StoreCache(), ReadOnly: f.ReadOnly, KeepDamagedIn: f.DamagedDir(),
	})
}

// Open opens the folder's logs. It fills in the options' Store, Secrets, Archive and Memory.
// broken is also called if another server takes the replica over.
func (f Folder) Open(ctx context.Context, options Options, broken func(error)) (*Set, error) {
	opened, err := f.openToServe(ctx, broken)
	if err != nil {
		return nil, err
	}
	replicated, _ := opened.(*replica.Store)
	kept, _ := os.ReadDir(f.DamagedDir()) // It is rarely there.
	options.Damaged = len(kept) > 0 || len(store.DamageOf(opened)) > 0
	if f.Through != nil {
		opened = f.Through(opened)
	}
	options.Store, options.Secrets, options.Archive = opened, f.Secrets(), f.Archive
	options.Shared, options.Memory = f.StoreURL != "", f.Memory
	set, err := Open(ctx, options)
	if err != nil {
		return nil, errors.Join(err, opened.Close())
	}
	if err := f.startReplica(ctx, set, replicated); err != nil {
		return nil, errors.Join(err, set.Close())
	}
	return set, nil
}
