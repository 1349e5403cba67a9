package repair

import (
	"bytes"
	"cmp"
	"context"
	"fmt"
	"path/filepath"
	"slices"

	"github.com/tallystick-log/tallystick/internal/engine"
	"github.com/tallystick-log/tallystick/internal/storage/records"
	"github.com/tallystick-log/tallystick/internal/storage/store"
	"github.com/tallystick-log/tallystick/internal/upkeep/backup"
	"github.com/tallystick-log/tallystick/keys"
	"github.com/tallystick-log/tallystick/tree"
	"github.com/tallystick-log/tallystick/verify"
)

// logRepair mends one log.
type logRepair struct {
	*repair
	name   string
	own    *records.Log
	copied *records.Log // nil unless the copy has this log, with this history
	donors []donor
	trust  keys.Registry

	had       uint64 // the size of the store's own head; 0 if that is lost
	size      uint64 // that is being made whole
	hasHead   bool   // the store has a sound head of that size
	newer     bool   // it comes from the copy
	lacksSeal bool   // so nothing after it can be checked
	distrust  bool   // a revocation may have been lost
}

func (l *logRepair) run(ctx context.Context) error {
	if found, err := l.mendDataKey(ctx); !found {
		return err
	}
	l.findCopy(ctx)
	for i, archive := range l.copies.archives {
		bundles := &bundleDonor{archive: archive, log: l.name, scratch: filepath.Join(l.copies.scratch, fmt.Sprint("bundle", i)), trust: &l.trust}
		defer bundles.close()
		l.donors = append(l.donors, bundles)
	}
	steps := []func(context.Context) error{l.mendSeals, l.chooseHead, l.mendSlots, l.mendLeaves, l.mendKeys, l.mendHead, l.mendBodies, l.rebuild}
	for _, step := range steps {
		if err := cmp.Or(step(ctx), ctx.Err()); err != nil {
			return err
		}
	}
	return nil
}

// put stores a value, or deletes the key if that is nil.
func (l *logRepair) put(ctx context.Context, key, value []byte) error {
	var batch store.Batch
	batch.Delete(key)
	if value != nil {
		batch.Set(key, value)
	}
	return l.work.Commit(ctx, &batch)
}

func (l *logRepair) mendDataKey(ctx context.Context) (found bool, _ error) {
	key := records.Meta.Key(l.name)
	for _, s := range l.copies.stores(l.work) {
		wrapped, _ := s.Get(ctx, key) // One that cannot be read does not open.
		own, err := engine.OpenRecords(l.work, l.name, l.master, wrapped)
		if err != nil {
			continue
		}
		l.own, own.Archive = own, l.folder.Archive
		if s == l.work {
			return true, nil
		}
		l.note(l.name, "its data key comes from the copy")
		return true, l.put(ctx, key, wrapped)
	}
	l.lose(l.name, "its data key, without which none of its bodies can be read")
	return false, nil
}

func headIn(ctx context.Context, s store.Store, name string) (head records.Head, ok bool) {
	record, _ := s.Get(ctx, records.Heads.Key(name)) // One that cannot be read does not decode.
	head, err := records.DecodeHead(record)
	return head, err == nil
}

// findCopy passes over a copy that is known to be of another log, or of another history of this one.
func (l *logRepair) findCopy(ctx context.Context) {
	if l.copies.store == nil {
		return
	}
	copied := l.own.In(l.copies.store)
	theirs, ok := headIn(ctx, copied.Store, l.name)
	if !ok {
		return
	}
	mine, _ := headIn(ctx, l.work, l.name)
	for _, signed := range []tree.Head{mine.Head, l.signed[l.name].Head} {
		if signed.Size == 0 || signed.Size > theirs.Size {
			continue
		}
		frontier, err := tree.ReadFrontier(copied.Nodes(ctx, theirs.Size), signed.Size)
		if err == nil && frontier.Root() == signed.Root {
			break
		}
		if err == nil && signed == l.signed[l.name].Head {
			l.lose(l.name, "the copy, which has another history than the log has signed")
			return
		}
	}
	if donorOf(copied).content(ctx, 0) == nil && mine.Origin != "" && mine.Origin != theirs.Origin {
		return
	}
	l.copied, l.donors = copied, append(l.donors, donorOf(copied))
}

// mendSeals follows the chain for as long as anyone has its next seal.
func (l *logRepair) mendSeals(ctx context.Context) error {
	mine, _ := headIn(ctx, l.work, l.name)
	theirs := records.Head{}
	if l.copied != nil {
		theirs, _ = headIn(ctx, l.copied.Store, l.name)
	}
	highest := max(mine.Size, theirs.Size, l.signed[l.name].Size)
	for number := uint64(0); ; number++ {
		if slices.ContainsFunc(donorOf(l.own).seals(ctx, number), l.extend) {
			continue
		}
		if number > 0 && number >= max(mine.Seals, theirs.Seals) && mine.Size > 0 {
			return nil
		}
		var batch store.Batch
		for _, d := range l.donors {
			for _, seal := range d.seals(ctx, number) {
				if batch.Empty() && seal.Size < highest && l.extend(seal) {
					l.own.PutSeal(&batch, seal)
				}
			}
		}
		if batch.Empty() {
			if number < mine.Seals {
				l.lacksSeal = true
				l.lose(l.name, "seal %d", number)
			}
			return nil
		}
		if number < mine.Seals {
			l.note(l.name, "seal %d comes from a copy", number)
		}
		if err := l.work.Commit(ctx, &batch); err != nil {
			return err
		}
	}
}

// extend adds a seal to the chain, if it and its checkpoint are right.
func (l *logRepair) extend(seal records.Seal) bool {
	if last := l.trust.Last(); last != nil {
		checkpoint, err := keys.ParseCheckpoint(seal.Checkpoint)
		if err != nil || checkpoint.Head != seal.Head || last.CheckSigned(seal.Checkpoint) != nil {
			return false
		}
	}
	return l.trust.Add(seal.Signed) == nil
}

func (l *logRepair) isSound(head records.Head) bool {
	if l.trust.Len() == 0 {
		return false
	}
	_, err := verify.CheckCheckpoint(head.Signed, &l.trust)
	period, _ := l.trust.Period(head.Size - 1)
	return err == nil && head.Seals == period.Number+1 && head.Opened == period.Time.UnixMicro() && head.Deadline == period.Deadline().UnixMicro()
}

// chooseHead settles how long the log is to be: as the store has it, or the copy if that has more.
func (l *logRepair) chooseHead(ctx context.Context) error {
	if mine, ok := headIn(ctx, l.work, l.name); ok {
		l.size, l.hasHead = mine.Size, l.isSound(mine) || l.lacksSeal
		l.had = mine.Size
	}
	if !l.hasHead {
		l.size = l.signed[l.name].Size
	}
	if l.copied == nil {
		return nil
	}
	theirs, _ := headIn(ctx, l.copied.Store, l.name)
	if !l.isSound(theirs) || theirs.Size < l.size && l.opened || l.hasHead && theirs.Size == l.size {
		return nil
	}
	l.size, l.hasHead, l.newer = theirs.Size, true, theirs.Size > l.had && (l.had > 0 || !l.opened)
	l.note(l.name, "its head, of %d entries, comes from the copy", l.size)
	return l.put(ctx, records.Heads.Key(l.name), theirs.Encode())
}

// mendKeys takes private keys from the copy only if this store had them, or the copy is proved
// current. Otherwise they may have been withheld or destroyed on purpose.
func (l *logRepair) mendKeys(ctx context.Context) error {
	key, mark := records.Signing.Key(l.name), l.signed[l.name]
	mine, err := l.work.Get(ctx, key)
	if err != nil || l.trust.Len() == 0 || l.lacksSeal || engine.AreKeysOf(l.own, mine, l.trust.Last()) {
		return err
	}
	if mine == nil && !l.isHole(key) || mark.Frozen {
		return l.put(ctx, key, nil)
	}
	theirs := l.copies.keysOf(ctx, l.name)
	proven := l.opened || l.closed || l.copies.isCurrent()
	if proven && l.size >= mark.Size && engine.AreKeysOf(l.own, theirs, l.trust.Last()) {
		l.note(l.name, "the private keys of its open period come from the copy")
		return l.put(ctx, key, theirs)
	}
	l.lose(l.name, "the private keys of its open period")
	return l.put(ctx, key, nil)
}

// mendHead signs the leaves again if the head is lost, or else falls back on the copy's older one.
func (l *logRepair) mendHead(ctx context.Context) error {
	if l.hasHead {
		return nil
	}
	failure := engine.RemakeHead(ctx, l.own, l.signed[l.name].Head)
	if head, ok := headIn(ctx, l.work, l.name); failure == nil && ok {
		l.size = head.Size
		l.note(l.name, "its head was made again from the leaves")
		return nil
	}
	l.lose(l.name, "its head: %v", failure)
	if l.copied == nil {
		return nil
	}
	theirs, _ := headIn(ctx, l.copied.Store, l.name)
	l.size = theirs.Size
	return l.put(ctx, records.Heads.Key(l.name), theirs.Encode())
}

// mendSlots mends what is kept beside the log, and cannot be derived from it.
func (l *logRepair) mendSlots(ctx context.Context) error {
	bad, err := l.own.Undecryptable(ctx)
	if err != nil {
		return err
	}
	halt, revoked := engine.HaltSlots()
	isBad := func(key []byte) bool {
		return l.isHole(key) || slices.ContainsFunc(bad, func(other []byte) bool { return bytes.Equal(key, other) })
	}
	revokedKey := revoked.Key(l.name)
	l.distrust = isBad(revokedKey) && (!l.isHole(revokedKey) || l.signed[l.name].Frozen)
	var batch store.Batch
	for _, key := range bad {
		batch.Delete(key)
	}
	if l.hasHole(l.own.Range(records.Retries)) || l.newer {
		batch.Clear(l.own.Range(records.Retries))
	}
	if l.hasHole(l.own.Range(records.Retries)) && !l.newer {
		l.lose(l.name, "its retry keys, so events with no id may be doubled if they are sent again")
	}
	if err := l.work.Commit(ctx, &batch); err != nil || l.copied == nil {
		return err
	}
	// An older copy's retry keys and requests would bring back traces of erased bodies.
	spaces := []records.Space{records.Leaves, records.Cosignatures, records.Timestamps, records.Progress}
	if l.newer {
		spaces = append(spaces, records.Retries, records.Requests)
	}
	for _, space := range spaces {
		if !l.newer && len(bad) == 0 && !l.hasHole(l.own.Range(space)) {
			continue
		}
		filler := backup.Into(l.work)
		_ = store.Each(ctx, l.copied.Store, l.own.Range(space), func(item store.Item) error { // The copy may be damaged too.
			ofHalt := bytes.Equal(item.Key, revokedKey) || bytes.Equal(item.Key, halt.Key(l.name))
			if isBad(item.Key) || l.newer && !ofHalt && space != records.Leaves {
				err = filler.Add(ctx, item)
			}
			return err
		})
		if err = cmp.Or(err, filler.Flush(ctx)); err != nil {
			return err
		}
	}
	return nil
}

// rebuild makes what is derived anew, and halts the log or lets it go on, by how it then stands.
func (l *logRepair) rebuild(ctx context.Context) error {
	set, err := l.inspect(ctx)
	if err != nil {
		return err
	}
	log, err := set.Log(ctx, l.name)
	if err != nil {
		return err
	}
	if log.Rebuild(ctx) == nil { // Otherwise the check at the end says what is wrong.
		l.note(l.name, "its tiles and indexes were made anew")
	}
	view, err := log.View(ctx)
	if err != nil {
		return nil //nolint:nilerr // Likewise.
	}
	if l.distrust {
		l.lose(l.name, "its list of the tokens that were revoked while it was halted, so all of its tokens are now revoked")
		if err := view.RevokeAll(ctx); err != nil {
			return err
		}
	}
	report, err := view.Check(ctx, 0, view.Size(), engine.CheckOptions{SkipArchived: l.folder.Archive == nil})
	if err != nil {
		return err
	}
	return engine.SetViolation(ctx, l.own, report, set.Now())
}
