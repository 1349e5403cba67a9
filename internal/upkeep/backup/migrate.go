package backup

import (
	"bytes"
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"slices"

	"github.com/tallystick-log/tallystick/internal/engine"
	"github.com/tallystick-log/tallystick/internal/server/cluster"
	"github.com/tallystick-log/tallystick/internal/storage/records"
	"github.com/tallystick-log/tallystick/internal/storage/store"
)

// Migrate moves an installation from one store to another, and recomputes every
// root there from the bodies. At no moment can both stores be served: the source is
// closed to servers first, and loses its signing keys before the target is opened to
// them. After an interruption, it can be run again.
func Migrate(ctx context.Context, source, target store.Store, folder engine.Folder) ([]Finding, error) {
	set, err := engine.Open(ctx, engine.Options{Store: source, Secrets: folder.Secrets(), Inspect: true})
	if err != nil {
		return nil, err
	}
	from, err := engine.ReadInstall(ctx, source)
	if err != nil {
		return nil, err
	}
	to, err := engine.ReadInstall(ctx, target)
	if err != nil {
		return nil, err
	}
	same := to != nil && to.Same(from)
	switch {
	case from.State == engine.StateLeft && same && to.State == engine.StateArriving && to.Move == from.Move:
		findings, err := Check(ctx, target, folder, false)
		if err != nil || damaged(findings) {
			return findings, err
		}
		return findings, from.Save(ctx, target, "")
	case from.State == engine.StateLeft || from.State == engine.StateArriving:
		return nil, errors.New("the source is not the store that this installation was last served from")
	case to != nil && (!same || to.State != engine.StateLeft && to.State != engine.StateArriving):
		return nil, errors.New("the target holds an installation already: name an empty store, or the one that this installation has left")
	case to == nil:
		if _, err := NewFiller(ctx, target); err != nil {
			return nil, err
		}
	}
	from.Move = rand.Text() // The target of an attempt that was given up must never be opened.
	if err := from.Save(ctx, source, engine.StateLeaving); err != nil {
		return nil, err
	}
	findings, err := copyAndCheck(ctx, set, from, target, folder)
	if err != nil || damaged(findings) {
		// The target stays closed, and the source can be served again.
		ctx = context.WithoutCancel(ctx)
		return findings, errors.Join(err, dropKeys(ctx, target, target, from, engine.StateArriving), from.Save(ctx, source, ""))
	}
	if err := dropKeys(ctx, source, target, from, engine.StateLeft); err != nil {
		return nil, fmt.Errorf("the copy is checked, but the source could not be closed; run this again: %w", err)
	}
	return findings, from.Save(ctx, target, "")
}

func damaged(findings []Finding) bool {
	return slices.ContainsFunc(findings, func(f Finding) bool { return f.IsDamaged() && !f.GivenUp })
}

func copyAndCheck(ctx context.Context, source *engine.Set, install *engine.Install, target store.Store, folder engine.Folder) ([]Finding, error) {
	if err := cluster.CheckIdle(ctx, source); err != nil {
		return nil, err
	}
	filler := &Filler{target: target}
	filler.batch.Clear(store.Everything)
	install.Put(&filler.batch, engine.StateArriving)
	err := source.Store().Dump(ctx, func(item store.Item) error {
		if records.SpaceOf(item.Key).Handling().Migration == records.LeftOut {
			return nil
		}
		return filler.Add(ctx, item)
	})
	if err = cmp.Or(err, filler.Flush(ctx)); err != nil {
		return nil, err
	}
	return Check(ctx, target, folder, false)
}

// dropKeys leaves a store unable to sign, even for a node that was only paused. It fails
// if such a node has woken and moved a head beyond the one in copied.
func dropKeys(ctx context.Context, s, copied store.Store, install *engine.Install, state string) error {
	var batch store.Batch
	var moved []store.Range
	for _, space := range records.Select(func(h records.Handling) bool { return h.Migration == records.Moved }) {
		batch.Clear(space.All())
		moved = append(moved, space.All())
	}
	install.Put(&batch, state)
	err := store.Each(ctx, s, records.Heads.All(), func(item store.Item) error {
		kept, err := copied.Get(ctx, item.Key)
		if err != nil {
			return err
		}
		if head, err := records.DecodeHead(item.Value); err == nil {
			head.Epoch += 2
			batch.Require(bytes.Clone(item.Key), kept)
			batch.Set(item.Key, head.Encode())
		}
		return nil
	})
	if err == nil {
		err = s.Commit(ctx, &batch)
	}
	if err != nil {
		return err
	}
	return s.Purge(ctx, moved...)
}
