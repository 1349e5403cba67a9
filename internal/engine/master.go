package engine

import (
	"context"
	"fmt"

	"github.com/tallystick-log/tallystick/internal/storage/records"
	"github.com/tallystick-log/tallystick/internal/storage/store"
	"github.com/tallystick-log/tallystick/internal/storage/vault"
)

// OpenMaster returns the master key that the installation's store is under.
func (i *Install) OpenMaster(secrets vault.Folder) (vault.Key, error) {
	keys, err := secrets.Masters()
	if err != nil {
		return vault.Key{}, err
	}
	for _, key := range keys {
		if _, err := key.Box().Open(i.MasterCheck, installKey); err == nil {
			return key, nil
		}
	}
	return vault.Key{}, fmt.Errorf("the master key %s is not the one that this store was made with: name the right secrets folder "+
		"with --secrets. A copy from before \"tally secrets rotate\" needs the key of that time", secrets.MasterPath())
}

// ChangeMaster puts all that is under one master key under another, in one commit, and
// clears the old records out of the store's files. No server may be using the store.
func (i Install) ChangeMaster(ctx context.Context, s store.Store, from, to vault.Key) error {
	var batch store.Batch
	oldBox, newBox := from.Box(), to.Box()
	err := store.Each(ctx, s, records.Meta.All(), func(item store.Item) error {
		dataKey, err := oldBox.Open(item.Value, item.Key)
		if err != nil {
			return fmt.Errorf("the data key of log %s is damaged; mend that first: %w", records.NameOf(item.Key), err)
		}
		batch.Set(item.Key, newBox.Seal(nil, dataKey, item.Key))
		return nil
	})
	if err != nil {
		return err
	}
	batch.Clear(records.Nodes.All())
	i.MasterCheck = newBox.Seal(nil, nil, installKey)
	i.Put(&batch, i.State)
	if err := s.Commit(ctx, &batch); err != nil {
		return err
	}
	return s.Purge(ctx, records.Meta.All())
}
