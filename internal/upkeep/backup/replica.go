package backup

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/tallystick-log/tallystick/internal/engine"
	"github.com/tallystick-log/tallystick/internal/engine/marks"
	"github.com/tallystick-log/tallystick/internal/storage/objects"
	"github.com/tallystick-log/tallystick/internal/storage/records"
	"github.com/tallystick-log/tallystick/internal/storage/replica"
	"github.com/tallystick-log/tallystick/internal/storage/store"
	"github.com/tallystick-log/tallystick/verify"
)

// Source is a copy to restore or to repair from.
type Source struct {
	Place string // a backup's folder, or a replica's place
	S3    objects.Access
	// TakeOver fences the replica's server. From a synchronous replica, the logs then sign again.
	TakeOver bool
	// Policy names the witnesses to ask before that, in place of those that the replica names.
	Policy           *verify.Policy
	WithoutWitnesses bool
}

// IsBackup reports whether the place is a folder with a store in it.
func (s Source) IsBackup() bool {
	_, err := os.Stat(engine.Folder{Dir: s.Place}.StoreDir())
	return err == nil
}

// OpenReplica opens the place as a replica.
func (s Source) OpenReplica(ctx context.Context, folder engine.Folder) (*replica.Copy, error) {
	bucket, err := s.S3.Open(ctx, s.Place)
	if err != nil {
		return nil, fmt.Errorf("%s is no backup and no replica: %w", s.Place, err)
	}
	masters, err := folder.Secrets().Masters()
	if err != nil {
		return nil, err
	}
	return replica.Open(ctx, bucket, masters)
}

// Restore copies a backup or a replica to an empty store, and checks the copy.
func (s Source) Restore(ctx context.Context, target store.Store, folder engine.Folder) (_ []Finding, err error) {
	switch {
	case s.IsBackup() && s.TakeOver:
		return nil, errors.New("only a replica can be taken over, and this is a backup: leave out --take-over")
	case s.IsBackup():
		return Restore(ctx, s.Place, target, folder)
	case s.TakeOver && folder.StoreURL != "":
		return nil, errors.New("a replica is taken over by the embedded store: leave out --store, and migrate afterwards")
	}
	if _, err := NewFiller(ctx, target); err != nil {
		return nil, err
	}
	source, err := s.OpenReplica(ctx, folder)
	if err != nil {
		return nil, err
	}
	signed, closed, err := marks.Read(vfs.Default, folder.Secrets().Dir)
	if err != nil {
		return nil, err
	}
	takeOver := s.TakeOver && (closed || source.WhyNotCurrent() == "") // Otherwise nothing would come of the fence.
	if takeOver {
		if err := source.TakeOver(ctx, folder.Secrets().Dir); err != nil {
			return nil, err
		}
	}
	current := takeOver && source.WhyNotCurrent() == ""
	signing, err := source.Fill(ctx, target)
	if err == nil && current {
		err = s.takeOverLogs(ctx, source, target, folder, signing)
	} else if err == nil {
		err = keepProven(ctx, target, signing, signed, closed)
	}
	if err == nil {
		err = putKeys(ctx, target, signing)
	}
	if err != nil {
		return nil, errors.Join(err, empty(context.WithoutCancel(ctx), target))
	}
	findings, err := Check(ctx, target, folder, false)
	if !current {
		explainHalts(findings, cmp.Or(source.WhyNotCurrent(), "the replica was not taken over: restore it again with --take-over"))
	}
	return findings, err
}

func explainHalts(findings []Finding, why string) {
	for _, finding := range findings {
		if finding.Halt != nil && finding.Halt.Code == engine.HaltUnproven {
			finding.Halt.Reason = "the secrets folder does not prove it current, and " + why
		}
	}
}

// isProven reports whether a copy of a log is current by the live secrets folder: the
// server stopped cleanly, and had signed nothing since the copy.
func isProven(ctx context.Context, copied store.Store, name string, signed marks.Marks, closed bool) (bool, error) {
	record, err := copied.Get(ctx, records.Heads.Key(name))
	head, _ := records.DecodeHead(record) // The check reports an unreadable one.
	return err == nil && closed && signed[name] == marks.Mark{Head: head.Head}, err
}

func keepProven(ctx context.Context, target store.Store, signing map[string][]byte, signed marks.Marks, closed bool) error {
	for name := range signing {
		proven, err := isProven(ctx, target, name, signed, closed)
		if err != nil {
			return err
		}
		if !proven {
			delete(signing, name)
		}
	}
	return nil
}

func putKeys(ctx context.Context, target store.Store, signing map[string][]byte) error {
	var batch store.Batch
	for name, record := range signing {
		batch.Set(records.Signing.Key(name), record)
	}
	return target.Commit(ctx, &batch)
}

func empty(ctx context.Context, target store.Store) error {
	batch := store.Batch{Essential: true}
	batch.Clear(store.Everything)
	return target.Commit(ctx, &batch)
}
