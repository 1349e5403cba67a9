package backup

import (
	"context"
	"errors"
	"time"

	"github.com/tallystick-log/tallystick/internal/engine"
	"github.com/tallystick-log/tallystick/internal/server/cluster"
	"github.com/tallystick-log/tallystick/internal/storage/records"
	"github.com/tallystick-log/tallystick/internal/storage/store"
	"github.com/tallystick-log/tallystick/internal/storage/vault"
)

// RotateMaster replaces the master key of a store that no server is using, and protects the new
// one with a passphrase, which may be empty. It returns the file that keeps the old key for
// older backups, or "" if it only finished a change that was interrupted.
//
// Until the last step, master.key has both keys under the old passphrase. So after a crash
// anywhere the server starts as before, and this can be run again.
func RotateMaster(ctx context.Context, s store.Store, secrets vault.Folder, passphrase []byte, now time.Time) (kept string, _ error) {
	set, err := engine.Open(ctx, engine.Options{Store: s, Secrets: secrets, Inspect: true})
	if err != nil {
		return "", err
	}
	install, errInstall := engine.ReadInstall(ctx, s)
	keys, errKeys := secrets.Masters()
	if err := errors.Join(errInstall, errKeys, cluster.CheckIdle(ctx, set)); err != nil {
		return "", err
	}
	if install.State != "" {
		return "", errors.New("this store has been migrated, or a migration has not finished: name the store that is served")
	}
	current, err := install.OpenMaster(secrets)
	if err != nil {
		return "", err
	}
	after := vault.Folder{Dir: secrets.Dir, Passphrase: passphrase}
	if current != keys[0] {
		if err := s.Purge(ctx, records.Meta.All()); err != nil {
			return "", err
		}
		return "", after.SaveMaster(current)
	}
	if kept, err = secrets.KeepOldMaster(current, now); err != nil {
		return "", err
	}
	next := vault.NewKey()
	if err := secrets.SaveMaster(current, next); err != nil {
		return "", err
	}
	if err := install.ChangeMaster(ctx, s, current, next); err != nil {
		return "", err
	}
	return kept, after.SaveMaster(next)
}
