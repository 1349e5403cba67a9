package backup_test

import (
	"context"
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/tallystick-log/tallystick/internal/engine"
	"github.com/tallystick-log/tallystick/internal/storage/store"
	"github.com/tallystick-log/tallystick/internal/storage/vault"
	"github.com/tallystick-log/tallystick/internal/testkit/testserver"
	"github.com/tallystick-log/tallystick/internal/upkeep/backup"
)

// dying fails its first commit, which is lost or stored after all.
type dying struct {
	store.Store
	stored bool
}

func (d dying) Commit(ctx context.Context, batch *store.Batch) (err error) {
	if d.stored {
		err = d.Store.Commit(ctx, batch)
	}
	return errors.Join(err, errors.New("crashed"))
}

func TestTheMasterKeyChangesInPlaceWhereverItIsInterrupted(t *testing.T) {
	for _, crash := range []*dying{nil, {stored: false}, {stored: true}} {
		s := testserver.Start(t)
		s.Must(201, "POST entries", `{"id":"before"}`)
		secrets := s.Config.Secrets()
		old, _ := secrets.Master(false)
		rotate := func(crash *dying) error {
			s.Stop()
			s.Server = nil
			return backup.WithStopped(t.Context(), s.Config.Folder, backup.ToChange, func(stopped store.Store) error {
				if crash != nil {
					crash.Store, stopped = stopped, crash
				}
				_, err := backup.RotateMaster(t.Context(), stopped, secrets, []byte("new words"), s.Clock.Now())
				return err
			})
		}
		if crash != nil {
			if rotate(crash) == nil {
				t.Fatal("the crash went unnoticed")
			}
			s.Restart()
			s.Must(201, "POST entries", `{"id":"between"}`)
		}
		if err := rotate(nil); err != nil {
			t.Fatal(err)
		}
		s.Config.Passphrase = []byte("new words")
		if keys, err := s.Config.Secrets().Masters(); err != nil || len(keys) != 1 || keys[0] == old {
			t.Errorf("%d keys, %v", len(keys), err)
		}

		kept, _ := filepath.Glob(filepath.Join(secrets.Dir, "master-until-*.key"))
		earlier := vault.Folder{Dir: t.TempDir()}
		if err := os.Rename(kept[0], earlier.MasterPath()); err != nil {
			t.Fatal(err)
		}
		if key, err := earlier.Master(false); key != old {
			t.Errorf("the old key is not kept: %v", err)
		}
		withOld := s.Config.Folder
		withOld.SecretsDir, withOld.Passphrase = earlier.Dir, nil
		if _, err := withOld.Open(t.Context(), engine.Options{}, nil); err == nil || !strings.Contains(err.Error(), "is not the one") {
			t.Errorf("with the old key: %v", err)
		}
		s.Restart()
		s.Must(200, "GET entries/1", "").Want("event.id", "before")
		s.Must(201, "POST entries", `{"id":"after"}`)
	}
}
