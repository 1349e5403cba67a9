package archive

import (
	"context"
	"sort"

	"github.com/tallystick-log/tallystick/internal/engine"
	"github.com/tallystick-log/tallystick/internal/engine/control"
	"github.com/tallystick-log/tallystick/internal/storage/records"
	"github.com/tallystick-log/tallystick/internal/upkeep/schedule"
)

// groupSize is how many entries at most stay in the store for the sake of one. Smaller
// groups would make objects too small for a bucket.
const groupSize = 256

var coldSlot = records.ProgressSlot("cold")

// coldProgress is how far the bodies that have hot days by rule have been moved.
type coldProgress struct {
	schedule.Pass
	// Touched has the days that lost bodies after that pass, last by the control entry Removal. A
	// removal brings the rest of an object back to the store, and may take what kept a group there.
	Touched schedule.Spans `json:"touched"`
	Removal uint64         `json:"removal"`
}

// moveBodies counts hot days from the last midnight, so that bodies move a day at a time.
func (a *Archiver) moveBodies(ctx context.Context, view *engine.View) error {
	policy, midnight := schedule.ForArchive(view.Control()), view.Period().OpenDate()
	if policy.Never() {
		return nil
	}
	due, err := policy.At(ctx, schedule.Finder{Searcher: a.source.Searcher, View: view}, midnight)
	if err != nil || due.End() == 0 {
		return err
	}
	err = a.withProgress(ctx, view, func(view *engine.View, at *progress) error { return claim(ctx, view, at.Begun > 0) })
	if err != nil {
		return err
	}
	if err := a.index.CatchUp(ctx, view.Log()); err != nil {
		return err
	}
	if policy.Rules == nil {
		return view.Log().ArchiveBodies(ctx, due.All)
	}
	return a.moveGroups(ctx, due, policy.PassAt(midnight))
}

// moveGroups moves all that is past the longest hot days, and the later groups that are due.
func (a *Archiver) moveGroups(ctx context.Context, due *schedule.Schedule, pass schedule.Pass) error {
	view := due.View
	var last coldProgress
	if err := view.Slots().Load(ctx, coldSlot, &last); err != nil {
		return err
	}
	windows, err := due.Windows(ctx, pass.Since(last.Pass))
	if err != nil {
		return err
	}
	groups, err := dueGroups(ctx, due, schedule.Union(windows, last.Touched).Within(due.All, due.End()))
	if err != nil {
		return err
	}
	if err := view.Log().ArchiveBodies(ctx, due.All, groups...); err != nil {
		return err
	}
	return a.withProgress(ctx, view, func(view *engine.View, _ *progress) error {
		var now coldProgress
		if err := view.Slots().Load(ctx, coldSlot, &now); err != nil {
			return err
		}
		if now.Pass = pass; now.Removal == last.Removal {
			now.Touched = nil
		}
		return view.Log().Save(ctx, coldSlot, now)
	})
}

// dueGroups returns the groups within the windows in which every body is due. A group
// ends at each seal and at each multiple of groupSize. One range never crosses a seal,
// so that what a removal brings back lies within the days that it touches.
func dueGroups(ctx context.Context, due *schedule.Schedule, windows schedule.Spans) (groups [][2]uint64, err error) {
	seals, err := due.View.Seals(ctx)
	if err != nil {
		return nil, err
	}
	for _, window := range windows {
		for from := window[0]; from < window[1]; {
			to := min(window[1], (from/schedule.Stride+1)*schedule.Stride)
			if next := sort.Search(len(seals), func(i int) bool { return seals[i].Size > from }); next < len(seals) {
				to = min(to, seals[next].Size)
			}
			hot, err := due.NotDue(ctx, from, to)
			if err != nil {
				return nil, err
			}
			var staying schedule.Spans
			for _, span := range hot {
				staying.Extend(span[0]/groupSize*groupSize, (span[1]+groupSize-1)/groupSize*groupSize)
			}
			groups = append(groups, schedule.Spans{{from, to}}.Without(staying)...)
			from = to
		}
	}
	return groups, nil
}

// noteRemoval makes the next pass look again at the days that a removal touched.
// The caller holds the log's lock.
func noteRemoval(ctx context.Context, view *engine.View, removal *control.Removal, touched schedule.Spans) error {
	var cold coldProgress
	// With no such rules and no pass so far, the first pass will look at everything.
	err := view.Slots().Load(ctx, coldSlot, &cold)
	if err != nil || cold.Policy == "" && schedule.ForArchive(view.Control()).Rules == nil {
		return err
	}
	cold.Touched, cold.Removal = schedule.Union(cold.Touched, touched), removal.Index
	return view.Log().Save(ctx, coldSlot, cold)
}
