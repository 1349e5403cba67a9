package engine

import (
	"bytes"
	"cmp"
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"strings"

	"github.com/tallystick-log/tallystick/internal/engine/marks"
	"github.com/tallystick-log/tallystick/internal/storage/records"
	"github.com/tallystick-log/tallystick/internal/storage/store"
)

// FormatVersion is the version of the storage format that this release writes.
const FormatVersion = 1

// The states of a store during and after a migration. In each, it cannot be served.
const (
	StateLeaving  = "leaving"
	StateLeft     = "left"
	StateArriving = "arriving"
)

// Install is the record that says what a store is.
type Install struct {
	Format       int    `json:"format"`
	OriginPrefix string `json:"origin_prefix"`
	MasterCheck  []byte `json:"master_check"` // opens only under the right master key
	State        string `json:"state,omitempty"`
	Move         string `json:"move,omitempty"` // names the last migration, in both of its stores
}

var installKey = records.Install.Key("")

// ReadInstall returns a store's record, or nil if it has none.
func ReadInstall(ctx context.Context, s store.Store) (*Install, error) {
	record, err := s.Get(ctx, installKey)
	if record == nil || err != nil {
		return nil, err
	}
	var found Install
	if err := json.Unmarshal(record, &found); err != nil {
		return nil, fmt.Errorf("%w: the store's version record is unreadable: %w", store.ErrCorrupt, err)
	}
	if found.Format != FormatVersion {
		return nil, fmt.Errorf("the store has format version %d, and this release reads version %d: use a newer release",
			found.Format, FormatVersion)
	}
	return &found, nil
}

// Same reports whether two records belong to one installation.
func (i *Install) Same(other *Install) bool { return bytes.Equal(i.MasterCheck, other.MasterCheck) }

// Put adds the record to a batch, in a state.
func (i Install) Put(batch *store.Batch, state string) {
	i.State, batch.Essential = state, true
	record, _ := json.Marshal(i) // Its fields always encode.
	batch.Set(installKey, record)
}

// Save commits the record in a state.
func (i *Install) Save(ctx context.Context, s store.Store, state string) error {
	var batch store.Batch
	i.Put(&batch, state)
	return s.Commit(ctx, &batch)
}

func (s *Set) openInstall(ctx context.Context) error {
	found, err := ReadInstall(ctx, s.options.Store)
	if found == nil && err == nil {
		// If this fails because another node has just been first, its record serves.
		failure := s.install(ctx)
		if found, err = ReadInstall(ctx, s.options.Store); found == nil || failure == nil {
			return errors.Join(failure, err)
		}
	}
	switch {
	case err != nil:
		return err
	case s.options.Inspect:
	case found.State == StateLeft:
		return errors.New("this installation has been migrated to another store, and this one can never sign again: serve the other")
	case found.State != "":
		return errors.New("a migration from or to this store has not finished: run tally migrate again")
	}
	if s.master, err = found.OpenMaster(s.options.Secrets); err != nil {
		return err
	}
	if len(s.options.Secrets.Passphrase) > 0 && !s.options.Inspect {
		if _, err := s.options.Secrets.Master(false); err != nil { // This protects a key that has no passphrase yet.
			return err
		}
	}
	s.options.OriginPrefix = cmp.Or(s.options.OriginPrefix, found.OriginPrefix)
	return nil
}

func (s *Set) install(ctx context.Context) error {
	items, _, err := s.options.Store.Scan(ctx, store.Everything, 1)
	if err != nil {
		return err
	}
	if len(items) > 0 {
		return errors.New("the store holds data but no version record: it is damaged, or a restore into it did not finish")
	}
	signed, _, err := marks.Read(s.options.FS, s.options.Secrets.Dir)
	if err != nil {
		return err
	}
	if len(signed) > 0 || s.options.Inspect {
		return fmt.Errorf("the store is empty, but the secrets in %s belong to one with %d logs: "+
			"name the right store, restore a backup, or start afresh with a new secrets folder",
			s.options.Secrets.Dir, len(signed))
	}
	if s.master, err = s.options.Secrets.Master(true); err != nil {
		return err
	}
	record := Install{Format: FormatVersion, MasterCheck: s.master.Box().Seal(nil, nil, installKey)}
	record.OriginPrefix = cmp.Or(s.options.OriginPrefix, "tally-"+strings.ToLower(rand.Text()[:12])+".invalid")
	var batch store.Batch
	batch.Require(installKey, nil)
	record.Put(&batch, "")
	if err = s.options.Store.Commit(ctx, &batch); err == nil {
		s.options.OriginPrefix = record.OriginPrefix
	}
	return err
}
