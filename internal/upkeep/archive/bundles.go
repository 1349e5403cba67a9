package archive

import (
	"context"
	"errors"
	"io"
	"iter"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/tallystick-log/tallystick/internal/delivery/export"
	"github.com/tallystick-log/tallystick/internal/engine"
	"github.com/tallystick-log/tallystick/internal/problem"
	"github.com/tallystick-log/tallystick/internal/storage/objects"
	"github.com/tallystick-log/tallystick/internal/storage/records"
	"github.com/tallystick-log/tallystick/internal/upkeep/schedule"
)

var progressSlot = records.ProgressSlot("bundles")

// progress is how far a log's bundles have come, by the numbers of their seals.
type progress struct {
	Written uint64 `json:"written"`
	// Begun is saved before a bundle is sent, because a write that fails may still have landed.
	Begun uint64 `json:"begun"`
	// Locked names the bundles whose old versions hold removed bodies, each with
	// the time from which it is worth trying to delete those.
	Locked map[string]time.Time `json:"locked,omitempty"`
	// Provisional has the bundles that hold a removal which no seal had yet followed, each
	// with that removal's index. They are written once more when one has.
	Provisional map[uint64]uint64 `json:"provisional,omitempty"`
}

func (p *progress) save(ctx context.Context, view *engine.View) error {
	return view.Log().Save(ctx, progressSlot, p)
}

// day is the entries [from, to) that the seal with this number closed.
type day struct {
	seal, from, to uint64
	date           time.Time
}

// days returns the sealed days whose seals come after a number.
func days(ctx context.Context, view *engine.View, after uint64) (iter.Seq[day], error) {
	seals, err := view.Seals(ctx)
	return func(yield func(day) bool) {
		for number := after + 1; number < uint64(len(seals)); number++ {
			if seal := seals[number]; seal.Closes {
				if !yield(day{number, seals[after].Size, seal.Size, time.Unix(seal.Date, 0).UTC()}) {
					return
				}
				after = number
			}
		}
	}, err
}

func (d day) name(view *engine.View) string {
	return view.Log().Name() + "/bundles/" + d.date.Format(time.DateOnly) + ".zip"
}

// withProgress runs work under the log's lock, on a view that is taken under that
// lock. So a bundle either is written from a view that knows of a removal, or is
// finished before Copies looks for it.
func (a *Archiver) withProgress(ctx context.Context, view *engine.View, work func(*engine.View, *progress) error) error {
	mu, _ := a.writing.LoadOrStore(view.Log().Name(), new(sync.Mutex))
	mu.(*sync.Mutex).Lock()
	defer mu.(*sync.Mutex).Unlock()
	view, err := view.Latest(ctx)
	if err != nil {
		return err
	}
	at := progress{Locked: map[string]time.Time{}, Provisional: map[uint64]uint64{}}
	if err := view.Slots().Load(ctx, progressSlot, &at); err != nil {
		return err
	}
	return work(view, &at)
}

// writeNext writes the oldest bundle that is due, and reports whether there was one.
func (a *Archiver) writeNext(ctx context.Context, view *engine.View, at *progress) (bool, error) {
	due, err := days(ctx, view, at.Written)
	if err != nil {
		return false, err
	}
	for d := range due {
		seal, err := view.Seal(ctx, d.seal)
		if err != nil {
			return false, err
		}
		a.waiting.Store(view.Log().Name(), seal.Time)
		if !a.settled(seal.Time) {
			return false, nil
		}
		if err := claim(ctx, view, at.Begun > 0); err != nil {
			return false, err
		}
		if at.Begun < d.seal {
			at.Begun = d.seal
			err = at.save(ctx, view)
		} else if err = a.Set.Archive().Prune(ctx, d.name(view)); errors.Is(err, objects.ErrLocked) {
			err = nil // The aim was only to drop the parts that the last try left.
		}
		if err != nil {
			return false, err
		}
		if err := a.write(ctx, view, d, at); err != nil {
			return false, err
		}
		at.Written = d.seal
		return true, at.save(ctx, view)
	}
	a.waiting.Delete(view.Log().Name())
	return false, nil
}

// lockUntil counts from the day's end, so that writing a bundle again never prolongs its lock.
func (a *Archiver) lockUntil(d day) time.Time { return d.date.AddDate(0, 0, 1+a.lock.Days) }

// write writes a day's bundle. The caller saves the progress.
func (a *Archiver) write(ctx context.Context, view *engine.View, d day, at *progress) error {
	options := objects.PutOptions{ContentType: "application/zip", Private: true, Compliance: a.lock.Compliance}
	if until := a.lockUntil(d); a.lock.Days > 0 && until.After(a.Set.Now()) {
		options.LockUntil = until
	}
	var own error
	var unsealed uint64
	err := objects.Write(ctx, a.Set.Archive(), d.name(view), options, func(w io.Writer) error {
		unsealed, own = export.DailyBundle(ctx, w, a.source, view, d.from, d.to)
		return own
	})
	if err != nil && (own == nil || !errors.Is(err, own)) {
		return records.ArchiveDown(err)
	}
	if err != nil {
		return err
	}
	delete(at.Provisional, d.seal)
	if unsealed != 0 {
		at.Provisional[d.seal] = unsealed
	}
	return nil
}

// settle writes anew the bundles whose removals have since been sealed. Until then a
// verifier calls those provisional, and a bundle is meant to outlive the server.
func (a *Archiver) settle(ctx context.Context, view *engine.View, at *progress) error {
	if len(at.Provisional) == 0 || !a.settled(view.Period().Time) {
		return nil
	}
	all, err := days(ctx, view, 0)
	if err != nil {
		return err
	}
	for d := range all {
		if removal, waits := at.Provisional[d.seal]; !waits || removal >= view.Period().Size {
			continue
		}
		if err := claim(ctx, view, true); err != nil {
			return err
		}
		if err := a.write(ctx, view, d, at); err != nil {
			return err
		}
		// The version before holds no more bodies than this one, so a lock may keep it.
		if err := a.Set.Archive().Prune(ctx, d.name(view)); err != nil && !errors.Is(err, objects.ErrLocked) {
			return records.ArchiveDown(err)
		}
		if err := at.save(ctx, view); err != nil {
			return err
		}
	}
	return nil
}

// Copies writes anew each bundle that the view's last removal touches, and deletes
// its earlier versions. It returns the names of those of which a lock keeps one.
// It suits retention.Service.Copies.
func (a *Archiver) Copies(ctx context.Context, view *engine.View) (unreached []string, err error) {
	removal := &view.Control().Removal
	err = a.withProgress(ctx, view, func(view *engine.View, at *progress) error {
		bucket := a.Set.Archive()
		if bucket != nil {
			if err := claim(ctx, view, at.Begun > 0); err != nil {
				return err
			}
		}
		all, err := days(ctx, view, 0)
		if err != nil {
			return err
		}
		var touched schedule.Spans
		for d := range all {
			if d.seal > at.Begun || !removal.Touches(d.from, d.to) {
				continue
			}
			if bucket == nil {
				return problem.New(problem.Unavailable, "archive_unavailable", "removed bodies are still in the archive's bundles: start the server with --archive")
			}
			if err := a.write(ctx, view, d, at); err != nil {
				return err
			}
			touched.Extend(d.from, d.to)
			if err := bucket.Prune(ctx, d.name(view)); errors.Is(err, objects.ErrLocked) {
				unreached, at.Locked[d.name(view)] = append(unreached, d.name(view)), a.lockUntil(d)
			} else if err != nil {
				return records.ArchiveDown(err)
			}
		}
		if len(touched) == 0 {
			return nil
		}
		if err := noteRemoval(ctx, view, removal, touched); err != nil {
			return err
		}
		return at.save(ctx, view)
	})
	return unreached, err
}

// pruneUnlocked deletes the versions that Copies could not, once their locks have run out.
func (a *Archiver) pruneUnlocked(ctx context.Context, view *engine.View, at *progress) error {
	before := len(at.Locked)
	for _, name := range slices.Sorted(maps.Keys(at.Locked)) {
		if at.Locked[name].After(a.Set.Now()) {
			continue
		}
		if err := claim(ctx, view, true); err != nil {
			return err
		}
		if err := a.Set.Archive().Prune(ctx, name); err == nil {
			delete(at.Locked, name)
		} else if !errors.Is(err, objects.ErrLocked) {
			return records.ArchiveDown(err)
		}
	}
	if len(at.Locked) == before {
		return nil
	}
	return at.save(ctx, view)
}
