package retention

import (
	"context"
	"fmt"

	"github.com/tallystick-log/tallystick/internal/budget"
	"github.com/tallystick-log/tallystick/internal/engine"
	"github.com/tallystick-log/tallystick/internal/engine/control"
	"github.com/tallystick-log/tallystick/internal/search/index"
	"github.com/tallystick-log/tallystick/internal/storage/records"
	"github.com/tallystick-log/tallystick/internal/storage/store"
)

var finishedSlot = records.ProgressSlot("removed")

// Progress says which removal has last been cleared out.
type Progress struct {
	Index     uint64   `json:"index"`
	Unreached []string `json:"unreached,omitempty"`
}

// ProgressOf returns a log's progress. Its last removal is complete if that is the one named.
func ProgressOf(ctx context.Context, view *engine.View) (progress Progress, err error) {
	err = view.Slots().Load(ctx, finishedSlot, &progress)
	return progress, err
}

// finish clears out the bodies of the view's last removal, unless that is done.
// Each step is safe to repeat, and only the last one records progress.
func (s *Service) finish(ctx context.Context, view *engine.View) (unreached []string, err error) {
	removal := &view.Control().Removal
	progress, err := ProgressOf(ctx, view)
	if err != nil || progress.Index >= removal.Index {
		return progress.Unreached, err
	}
	ctx = budget.With(ctx, nil) // The removal is logged, so its work must not be refused.
	var stale []store.Range
	for _, space := range spacesToClean(removal) {
		keys, err := s.clean(ctx, view, space)
		if err != nil {
			return nil, err
		}
		stale = append(stale, keys)
	}
	if err := s.Set.Purge(ctx, stale...); err != nil {
		return nil, err
	}
	if s.Copies != nil {
		if unreached, err = s.Copies(ctx, view); err != nil {
			return nil, err
		}
	}
	// Last, because Copies has made sure that the archive is this log's own.
	if err := view.Log().SweepArchive(ctx); err != nil {
		return nil, err
	}
	return unreached, view.Log().Save(ctx, finishedSlot, Progress{removal.Index, unreached})
}

func spacesToClean(removal *control.Removal) []records.Space {
	isErasure := removal.Type != control.BodiesExpired
	return records.Select(func(h records.Handling) bool {
		return h.Removal == records.Cleaned || isErasure && h.Removal == records.CleanedByErasure
	})
}

// clean takes the view's last removal out of one space, and returns the keys whose
// old values may still be in the store's files. It fails for a space that it does not
// know, so that no removal is called complete while a space was passed over.
func (s *Service) clean(ctx context.Context, view *engine.View, space records.Space) (stale store.Range, err error) {
	l, removal := view.Log(), &view.Control().Removal
	from, to := spans(removal.Ranges).Bounds()
	stale = space.Of(l.Name())
	switch space {
	case records.Bodies:
		return records.BlocksAround(l.Name(), from, to), l.RemoveBodies(ctx, removal.Ranges, removal.Index)
	case records.Search:
		if removal.Type == control.BodiesExpired {
			stale = index.SlotsOf(view, from, to).Keys(l.Name())
		}
		return stale, s.searcher.Index.Cleanse(ctx, l)
	case records.IDs, records.Retries:
		return stale, l.ForgetIDs(ctx, space, removal.Touches)
	case records.Requests:
		return stale, l.ForgetDigests(ctx, removal.Touches)
	}
	return stale, fmt.Errorf("the key space %q holds traces of bodies, and nothing removes them", space)
}
