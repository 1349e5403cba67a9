// Package repair mends a stopped installation from copies of it.
//
// What can still be read goes into a new store. Each damaged log is then filled in from the copies, as far
// as that agrees with what the log signed, and all that is derived is made anew. No removed body, revoked token
// or retired key comes back. The damaged store is kept, and nothing changes until the last step.
package repair

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/tallystick-log/tallystick/internal/atomicfile"
	"github.com/tallystick-log/tallystick/internal/engine"
	"github.com/tallystick-log/tallystick/internal/engine/marks"
	"github.com/tallystick-log/tallystick/internal/server/cluster"
	"github.com/tallystick-log/tallystick/internal/storage/records"
	"github.com/tallystick-log/tallystick/internal/storage/replica"
	"github.com/tallystick-log/tallystick/internal/storage/store"
	"github.com/tallystick-log/tallystick/internal/storage/vault"
	"github.com/tallystick-log/tallystick/internal/upkeep/backup"
)

// Result is what a repair did, and how the logs stand afterwards.
type Result struct {
	Steps    []Step           `json:"steps"`
	KeptIn   string           `json:"kept_in,omitempty"` // the damaged store
	Findings []backup.Finding `json:"items"`
}

// Step is one thing that was mended, or that no copy has.
type Step struct {
	Log  string `json:"log"`
	Lost bool   `json:"lost"`
	What string `json:"what"`
}

// repair is one run.
type repair struct {
	Result
	folder engine.Folder
	work   store.Store   // the store that is being mended
	holes  []store.Range // that could not be read from the damaged one
	opened bool          // the damaged one could be opened at all
	copies *copies
	master vault.Key
	signed marks.Marks
	closed bool // the server stopped cleanly
}

// Run mends a folder's store. from.Place may be empty.
func Run(ctx context.Context, folder engine.Folder, from backup.Source, now time.Time) (_ *Result, err error) {
	if _, err := folder.Secrets().Masters(); err != nil {
		return nil, err
	}
	handBack := backup.KeepOwner(folder.Dir, folder.Secrets().Dir)
	defer func() { err = errors.Join(err, handBack()) }()
	r := &repair{folder: folder, Result: Result{Steps: []Step{}}}
	if r.signed, r.closed, err = marks.Read(vfs.Default, folder.Secrets().Dir); err != nil {
		return nil, err
	}
	if folder.StoreURL != "" {
		return &r.Result, r.inPlace(ctx, from)
	}
	r.KeptIn = filepath.Join(folder.DamagedDir(), "store-"+now.UTC().Format("20060102T150405Z"))
	if _, err := os.Stat(r.dir("mended")); err == nil { // An earlier run was interrupted in its last step.
		if _, err := os.Stat(folder.StoreDir()); err != nil {
			if err := os.Rename(r.dir("mended"), folder.StoreDir()); err != nil {
				return nil, err
			}
		}
	}
	changed, err := r.intoNewStore(ctx, from)
	if err != nil || !changed {
		r.KeptIn = ""
		return &r.Result, errors.Join(err, os.RemoveAll(r.dir("mending")))
	}
	return &r.Result, r.swap()
}

func (r *repair) dir(what string) string { return r.folder.StoreDir() + "." + what }

func (r *repair) inPlace(ctx context.Context, from backup.Source) (err error) {
	if r.work, err = r.folder.OpenStore(ctx, nil); err != nil {
		return err
	}
	defer func() { err = errors.Join(err, r.work.Close()) }()
	r.opened = true
	if set, err := r.inspect(ctx); err == nil {
		if err := cluster.CheckIdle(ctx, set); err != nil {
			return err
		}
	}
	return r.mend(ctx, from)
}

func (r *repair) inspect(ctx context.Context) (*engine.Set, error) {
	return engine.Open(ctx, engine.Options{Store: r.work, Secrets: r.folder.Secrets(), Archive: r.folder.Archive, Inspect: true})
}

func needsMending(f backup.Finding) bool {
	return f.IsDamaged() || f.Halt != nil && (f.Halt.Code == engine.HaltViolation || f.Halt.Code == engine.HaltRollback)
}

// intoNewStore leaves a mended store beside the damaged one, unless there is nothing to mend.
func (r *repair) intoNewStore(ctx context.Context, from backup.Source) (changed bool, err error) {
	if _, err := os.Stat(r.folder.StoreDir()); err != nil {
		return false, fmt.Errorf("%s has no store; name the data folder with --data, or use tally restore: %w", r.folder.Dir, err)
	}
	options := store.PebbleOptions{ReadOnly: true}
	damaged, err := store.OpenPebble(r.folder.StoreDir(), options)
	if options.ToSalvage = errors.Is(err, store.ErrCorrupt); options.ToSalvage {
		damaged, err = store.OpenPebble(r.folder.StoreDir(), options)
	}
	if r.opened = err == nil; r.opened {
		defer damaged.Close() // Its lock keeps servers out meanwhile.
		r.Findings, err = backup.Check(ctx, damaged, r.folder, false)
		if err == nil && !options.ToSalvage && !slices.ContainsFunc(r.Findings, needsMending) {
			return false, nil
		}
		changed = options.ToSalvage || slices.ContainsFunc(r.Findings, func(f backup.Finding) bool { return f.Log == "" }) || len(damaged.Damage()) > 0
	} else if !errors.Is(err, store.ErrCorrupt) {
		return false, err
	} else if from.Place == "" {
		return false, fmt.Errorf("nothing can be read from the store, so name a copy with --from: %w", err)
	}
	if err := errors.Join(os.RemoveAll(r.dir("mending")), os.RemoveAll(r.dir("mended"))); err != nil {
		return false, err
	}
	if r.work, err = store.OpenPebble(r.dir("mending"), store.PebbleOptions{}); err != nil {
		return false, err
	}
	defer func() { err = errors.Join(err, r.work.Close()) }()
	if err := r.salvage(ctx, damaged); err != nil {
		return false, err
	}
	if err := r.mend(ctx, from); err != nil {
		return false, err
	}
	return changed || len(r.holes)+len(r.Steps) > 0, replica.MarkGap(ctx, r.work)
}

func (r *repair) salvage(ctx context.Context, damaged *store.Pebble) error {
	if !r.opened {
		r.holes = []store.Range{store.Everything}
		r.note("", "the store could not be opened, so all of it comes from the copy")
		return nil
	}
	filler, err := backup.NewFiller(ctx, r.work)
	if err != nil {
		return err
	}
	var install []byte
	r.holes, err = damaged.Salvage(ctx, func(item store.Item) error {
		if records.SpaceOf(item.Key) == records.Install {
			install = slices.Clone(item.Value)
		}
		return filler.Add(ctx, item)
	})
	if err != nil {
		return err
	}
	if install == nil {
		return filler.Flush(ctx)
	}
	return filler.Finish(ctx)
}

// swap puts the mended store in the damaged one's place. A crash leaves the damaged
// one there, or none, and then the next run finishes this.
func (r *repair) swap() error {
	if err := os.MkdirAll(r.folder.DamagedDir(), 0o700); err != nil {
		return err
	}
	for _, move := range [][2]string{{r.dir("mending"), r.dir("mended")}, {r.folder.StoreDir(), r.KeptIn}, {r.dir("mended"), r.folder.StoreDir()}} {
		if err := atomicfile.Rename(move[0], move[1]); err != nil {
			return err
		}
	}
	return nil
}

func (r *repair) note(log, format string, args ...any) {
	r.Steps = append(r.Steps, Step{Log: log, What: fmt.Sprintf(format, args...)})
}

func (r *repair) lose(log, format string, args ...any) {
	r.Steps = append(r.Steps, Step{Log: log, Lost: true, What: fmt.Sprintf(format, args...)})
}

func (r *repair) isHole(key []byte) bool {
	return slices.ContainsFunc(r.holes, func(hole store.Range) bool { return hole.Has(key) })
}

func (r *repair) hasHole(keys store.Range) bool { return slices.ContainsFunc(r.holes, keys.Overlaps) }

func (r *repair) mend(ctx context.Context, from backup.Source) (err error) {
	if r.copies, err = openCopies(ctx, from, r.folder, r.work, r.dir("copy")); err != nil {
		return err
	}
	defer func() { err = errors.Join(err, r.copies.close()) }()
	if err := r.mendInstall(ctx); err != nil {
		return err
	}
	if r.Findings, err = backup.Check(ctx, r.work, r.folder, false); err != nil {
		return err
	}
	names, err := r.logsToMend(ctx)
	if err != nil {
		return err
	}
	for _, name := range names {
		if err := (&logRepair{repair: r, name: name}).run(ctx); err != nil {
			return fmt.Errorf("mending log %s: %w", name, err)
		}
	}
	if err := r.copies.adopt(ctx, r.work); err != nil {
		return err
	}
	r.Findings, err = backup.Check(ctx, r.work, r.folder, false)
	return err
}

func (r *repair) mendInstall(ctx context.Context) error {
	var failure error
	for _, s := range r.copies.stores(r.work) {
		install, err := engine.ReadInstall(ctx, s)
		if err == nil && install != nil {
			r.master, err = install.OpenMaster(r.folder.Secrets())
		}
		if failure = cmp.Or(failure, err); err != nil || install == nil {
			continue
		}
		if s == r.work {
			return nil
		}
		r.note("", "the version record comes from the copy")
		return install.Save(ctx, r.work, install.State)
	}
	return cmp.Or(failure, errors.New("the store's version record is lost: name a backup or a replica with --from"))
}

// logsToMend also finds the logs of which the store has lost every trace.
func (r *repair) logsToMend(ctx context.Context) ([]string, error) {
	all, damaged := map[string]bool{}, map[string]bool{}
	for name, mark := range r.signed {
		all[name] = mark.Size > 0
	}
	for _, s := range r.copies.stores(r.work) {
		err := store.Each(ctx, s, records.Meta.All(), func(item store.Item) error {
			_, marked := r.signed[records.NameOf(item.Key)]
			if s == r.work || marked || !r.opened {
				all[records.NameOf(item.Key)] = true
			}
			return nil
		})
		if err != nil && s == r.work {
			return nil, err
		}
	}
	for name, exists := range all {
		inHole := func(h records.Handling) bool { return r.hasHole(h.Space.Of(name)) }
		if exists && slices.ContainsFunc(records.Spaces, inHole) {
			damaged[name] = true
		}
	}
	for _, finding := range r.Findings {
		if finding.Log != "" && needsMending(finding) {
			damaged[finding.Log] = true
		}
	}
	return slices.Sorted(maps.Keys(damaged)), nil
}
