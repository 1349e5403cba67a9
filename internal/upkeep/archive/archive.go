// Package archive keeps what a server writes outside its store: each day's bundle,
// old bodies, and the public files of a log.
//
// Bundles are written in order, and none is skipped. Once Archiver.Copies has
// returned, no bundle holds a removed body but those that it names. All work is
// safe to repeat, and is taken up again after a failure or a crash.
package archive

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strings"
	"sync"
	"time"

	"github.com/tallystick-log/tallystick/internal/delivery/export"
	"github.com/tallystick-log/tallystick/internal/engine"
	"github.com/tallystick-log/tallystick/internal/search/index"
	"github.com/tallystick-log/tallystick/internal/storage/objects"
	"github.com/tallystick-log/tallystick/internal/storage/records"
)

const (
	every = 5 * time.Second
	// cosignGrace is how long a bundle waits for its seal's cosignatures and timestamp.
	cosignGrace = time.Minute
)

// Archiver writes to the archive that a set was opened with. Without one it has
// nothing to do, but Copies still answers for bundles that were written before.
type Archiver struct {
	engine.Chore
	source export.Source
	index  *index.Index
	lock   Lock
	grace  time.Duration

	writing sync.Map // a *sync.Mutex for each log, held while its bundles or their progress change
	waiting sync.Map // for each log that is behind, the time of its oldest seal without a bundle
}

// New returns an archiver.
func New(set *engine.Set, source export.Source, search *index.Index, lock Lock) *Archiver {
	a := &Archiver{source: source, index: search, lock: lock}
	if source.Witnesses != nil {
		a.WaitForOthers()
	}
	a.Set, a.What, a.Do = set, "archiving", a.archive
	a.Stamp = func(head *engine.NamedHead) uint64 {
		if a.settled(time.UnixMicro(head.Opened)) { // The end of the grace makes a log due again.
			return 2*engine.Daily(head) + 1
		}
		return 2 * engine.Daily(head)
	}
	return a
}

// WaitForOthers gives witnesses and a time-stamping authority a minute with each seal,
// before its bundle is written. The archiver must not be in use yet.
func (a *Archiver) WaitForOthers() { a.grace = cosignGrace }

// Run archives until ctx is done.
func (a *Archiver) Run(ctx context.Context) { a.Chore.Run(ctx, every) }

// Lag reports for how many seconds a log's oldest seal without a bundle has
// waited. It suits metrics.MaxByLog.
func (a *Archiver) Lag(_ context.Context, report func(log string, value float64)) error {
	for name, since := range a.waiting.Range {
		report(name.(string), max(0, a.Set.Now().Sub(since.(time.Time)).Seconds()))
	}
	return nil
}

func (a *Archiver) settled(sealed time.Time) bool {
	return a.grace == 0 || !a.Set.Now().Before(sealed.Add(a.grace))
}

func (a *Archiver) archive(ctx context.Context, view *engine.View) error {
	if a.Set.Archive() == nil {
		return nil
	}
	// Bundles come first, while their bodies are still near.
	for more := true; more; {
		err := a.withProgress(ctx, view, func(view *engine.View, at *progress) (err error) {
			more, err = a.writeNext(ctx, view, at)
			return err
		})
		if err != nil {
			return err
		}
	}
	if err := a.moveBodies(ctx, view); err != nil {
		return err
	}
	return a.withProgress(ctx, view, func(view *engine.View, at *progress) error {
		if err := a.settle(ctx, view, at); err != nil {
			return err
		}
		return a.pruneUnlocked(ctx, view, at)
	})
}

// claim makes sure that a log's folder in the archive is its own. Every server
// has a log named main, and two in one place would overwrite and sweep each
// other's objects. used says that the log has written there before.
func claim(ctx context.Context, view *engine.View, used bool) error {
	log, bucket := view.Log().Name(), view.Log().Set().Archive()
	name, ours := log+"/origin", view.Period().Origin+"\n"
	genesis, err := view.Seal(ctx, 0)
	if err != nil {
		return err
	}
	ours += genesis.Hash().String() + "\n" // Two servers may have been given one origin.
	found, err := objects.Read(ctx, bucket, name, 0, 4096)
	switch {
	case errors.Is(err, objects.ErrNotFound) && used:
		err = fmt.Errorf("it has no %s, so it is not where this log's bundles went: mount that archive, or copy all of it here", name)
	case errors.Is(err, objects.ErrNotFound):
		err = bucket.Put(ctx, name, strings.NewReader(ours), int64(len(ours)), objects.PutOptions{ContentType: plainText})
	case err == nil && string(found) != ours:
		origin, _, _ := strings.Cut(string(found), "\n")
		err = fmt.Errorf("%s/ belongs to another log, %q: give each server a place of its own", log, cmp.Or(origin, "unnamed"))
	}
	if err != nil {
		return records.ArchiveDown(err)
	}
	return nil
}
