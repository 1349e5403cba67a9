package backup

import (
	"context"
	"encoding/json"
	"fmt"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/tallystick-log/tallystick/internal/engine"
	"github.com/tallystick-log/tallystick/internal/engine/marks"
	"github.com/tallystick-log/tallystick/internal/evidence/cosign"
	"github.com/tallystick-log/tallystick/internal/storage/replica"
	"github.com/tallystick-log/tallystick/internal/storage/store"
	"github.com/tallystick-log/tallystick/verify"
)

// takeOverLogs gives each log of a current replica its mark. It takes out of signing the logs that are behind
// what they are known to have signed: by the old secrets folder, by this one, or by a witness.
func (s Source) takeOverLogs(ctx context.Context, source *replica.Copy, target store.Store, folder engine.Folder, signing map[string][]byte) error {
	var facts engine.ReplicaFacts
	if err := json.Unmarshal(source.Facts(), &facts); err != nil {
		return fmt.Errorf("the replica's manifest is damaged: %w", err)
	}
	witnesses, err := s.witnessesToAsk(facts.Policy)
	if err != nil {
		return err
	}
	set, err := engine.Open(ctx, engine.Options{Store: target, Secrets: folder.Secrets(), Archive: folder.Archive, Inspect: true})
	if err != nil {
		return err
	}
	heads, err := set.Heads(ctx, "", 0)
	if err != nil {
		return err
	}
	found := marks.Marks{}
	for name, mark := range facts.Marks {
		if mark != nil {
			found[name] = *mark
		}
	}
	for _, head := range heads {
		if mark, listed := facts.Marks[head.Name]; listed && mark == nil || head.Err != nil {
			delete(signing, head.Name)
			continue
		}
		mark, behind, err := markOf(ctx, set, head, found, witnesses)
		if err != nil {
			return err
		}
		found[head.Name] = mark
		if behind {
			delete(signing, head.Name)
		}
	}
	file, err := marks.Open(vfs.Default, folder.Secrets().Dir, false)
	if err != nil {
		return err
	}
	for name, mark := range found {
		file.Set(name, mark) // A higher one that this folder has already stays, and halts the log.
	}
	return file.Close()
}

// markOf returns the log's head, or else a head that it has signed and does not hold.
func markOf(ctx context.Context, set *engine.Set, head engine.NamedHead, known marks.Marks, witnesses *cosign.Panel) (_ marks.Mark, behind bool, _ error) {
	own := marks.Mark{Head: head.Head.Head}
	l, err := set.Log(ctx, head.Name)
	if err != nil {
		return own, true, nil //nolint:nilerr // The check reports a log that does not load.
	}
	defer l.Unload()
	view, err := l.View(ctx)
	if err != nil {
		return own, true, ctx.Err() // Likewise.
	}
	if halt := l.Halted(); halt != nil && halt.Code == engine.HaltFrozen {
		return marks.Mark{Head: own.Head, Frozen: true}, true, nil
	}
	cosigned, err := witnesses.Cosigned(ctx, view)
	if err != nil {
		return own, true, fmt.Errorf("%w; the old server is fenced, so run this again once they answer, or with --without-witnesses", err)
	}
	var claims []marks.Mark
	if mark, ok := known[head.Name]; ok {
		claims = append(claims, mark)
	}
	for _, signed := range cosigned {
		claims = append(claims, marks.Mark{Head: signed})
	}
	for _, claim := range claims {
		if halt, err := view.CompareMark(ctx, claim, true); halt != nil || err != nil {
			return claim, true, ctx.Err()
		}
	}
	return own, false, nil
}

func (s Source) witnessesToAsk(recorded []byte) (_ *cosign.Panel, err error) {
	policy := s.Policy
	if policy == nil && recorded != nil {
		if policy, err = verify.ParsePolicy(recorded); err != nil {
			return nil, err
		}
	}
	if policy == nil || s.WithoutWitnesses {
		return nil, nil
	}
	return cosign.NewPanel(policy)
}
