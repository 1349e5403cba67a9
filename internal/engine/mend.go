package engine

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/tallystick-log/tallystick/internal/storage/records"
	"github.com/tallystick-log/tallystick/internal/storage/store"
	"github.com/tallystick-log/tallystick/internal/storage/vault"
	"github.com/tallystick-log/tallystick/keys"
	"github.com/tallystick-log/tallystick/tree"
	"github.com/tallystick-log/tallystick/verify"
)

// This file is what a repair needs of the engine, for a log that may not load.

// OpenRecords returns a log's records in a store, given its wrapped data key.
func OpenRecords(s store.Store, name string, master vault.Key, wrapped []byte) (*records.Log, error) {
	dataKey, err := master.Box().Open(wrapped, records.Meta.Key(name))
	if err != nil {
		return nil, &records.Damage{End: 1, What: "the log's data key is missing or does not decrypt"}
	}
	return records.NewLog(s, name, vault.Key(dataKey)), nil
}

// AreKeysOf reports whether a record of private keys is that of the period which a seal opens.
func AreKeysOf(stored *records.Log, record []byte, period *keys.Seal) bool {
	return openSigners(stored, record, period) != nil
}

// RemakeHead signs the stored leaves again, for a log whose head is lost. They must
// begin with the highest head that it is known to have signed, so this is no new history.
func RemakeHead(ctx context.Context, stored *records.Log, signed tree.Head) error {
	st := &state{records: stored}
	head, holdsSigned := &st.head, false
	for whole := true; whole; {
		run, err := stored.ReadLastLeaves(ctx, st.frontier.Size())
		if err != nil {
			return err
		}
		whole = len(run.Leaves) == tree.TileWidth
		for i, leaf := range run.Leaves {
			st.frontier.Append(run.Hashes[i], nil)
			holdsSigned = holdsSigned || leaf.Index+1 == signed.Size && st.frontier.Root() == signed.Root
			head.Created, head.LastTime = cmp.Or(head.Created, leaf.Micros), leaf.Micros
			switch leaf.Kind {
			case tree.KindSeal:
				head.Seals++
			case tree.KindControl:
				head.Controls++
			}
		}
	}
	if !holdsSigned {
		return fmt.Errorf("the leaves do not give the root that was signed at size %d", signed.Size)
	}
	period, err := stored.ReadSeal(ctx, head.Seals-1)
	if err != nil {
		return err
	}
	st.period, head.Origin, head.Head = period.Seal, period.Origin, tree.Head{Size: st.frontier.Size(), Root: st.frontier.Root()}
	head.Opened, head.Deadline = period.Time.UnixMicro(), period.Deadline().UnixMicro()
	if st.signers, err = st.readSigners(ctx); st.signers == nil {
		return cmp.Or(err, errors.New("its private keys are gone"))
	}
	head.Signed = st.signers.sign(head.Text(), head.LastTime)
	var batch store.Batch
	batch.Set(records.Heads.Key(stored.Name), head.Encode())
	return stored.Store.Commit(ctx, &batch)
}

// HaltSlots returns the slots with a stored halt, and with the tokens that were revoked during a halt.
func HaltSlots() (halt, revoked records.Slot) { return haltSlot, revokedSlot }

// RevokeAll revokes every token beside the log, for one whose record of such revocations is lost.
func (v *View) RevokeAll(ctx context.Context) error {
	revoked := map[tree.Writer]time.Time{}
	for id := range v.Control().Tokens {
		revoked[id] = v.log.set.Now()
	}
	return v.st.records.Save(ctx, revokedSlot, revoked)
}

// SetViolation stores a halt for the report of a whole log, or ends one if that is clean. Any other halt stays.
func SetViolation(ctx context.Context, stored *records.Log, report *verify.Report, now time.Time) error {
	halt := Halt{Code: HaltViolation, Since: now}
	if err := stored.Load(ctx, haltSlot, &halt); err != nil || halt.Code != HaltViolation {
		return err
	}
	return stored.Update(ctx, func(edit records.Edit) error {
		edit.Delete(haltSlot)
		if report.Total() > 0 {
			halt.Reason = reasonOf(report)
			edit.Put(haltSlot, halt)
		}
		return nil
	})
}

// Undecryptable returns the keys of the damaged records that services keep beside the log.
func (v *View) Undecryptable(ctx context.Context) ([][]byte, error) {
	return v.st.records.Undecryptable(ctx)
}
