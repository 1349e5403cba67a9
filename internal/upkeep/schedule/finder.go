package schedule

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"

	"github.com/tallystick-log/tallystick/internal/engine"
	"github.com/tallystick-log/tallystick/internal/event"
	"github.com/tallystick-log/tallystick/internal/search/index"
	"github.com/tallystick-log/tallystick/internal/search/query"
	"github.com/tallystick-log/tallystick/tree"
)

// Finder picks out events and annotations of a view that still have their bodies.
type Finder struct {
	Searcher *query.Searcher
	View     *engine.View
}

var errEnough = errors.New("enough ranges")

// Find returns the entries that the index finds for a filter, up to a number of
// ranges. If it stopped there, next is the first entry that it left out, and else 0.
func (f Finder) Find(ctx context.Context, filter *query.Filter, most int) (found Spans, next uint64, err error) {
	err = f.Searcher.Each(ctx, f.View, filter.Removable(), func(_ *index.RowReader, at uint64) error {
		if found.Add(at); len(found) > most {
			found, next = found[:most], at // Entry 0 is a seal.
			return errEnough
		}
		return nil
	})
	if errors.Is(err, errEnough) {
		err = nil
	}
	return found, next, err
}

// Selection is the entries that a filter matches, such as those that a hold keeps.
type Selection struct {
	*query.Filter
	Roles *event.Profile // under which it is read; nil for the log's
}

// Unkept returns the entries that no selection matches, and the position of one that matches some, or -1.
//
// An index's word is enough to keep a body, which spares reading all that is kept.
// It is never enough to let one go: the rest are read.
func (f Finder) Unkept(ctx context.Context, entries Spans, kept []Selection) (free Spans, keeping int, err error) {
	keeping = -1
	if entries.Count() >= uint64(len(kept)) { // Fewer are read sooner than each selection is searched for.
		if entries, keeping, err = f.withoutIndexed(ctx, entries, kept); err != nil {
			return nil, 0, err
		}
	}
	matcher := NewMatcher(ctx, f.View)
	for _, span := range entries {
		for at := span[0]; at < span[1]; at++ {
			found, err := matcher.First(at, kept)
			switch {
			case err != nil:
				return nil, 0, err
			case found < 0:
				free.Add(at)
			case keeping < 0:
				keeping = found
			}
		}
	}
	return free, keeping, nil
}

// withoutIndexed is Unkept by the index alone, which knows only the log's own roles.
func (f Finder) withoutIndexed(ctx context.Context, entries Spans, kept []Selection) (rest Spans, keeping int, err error) {
	const rangesAtOnce = 1 << 16
	keeping = -1
	for i, selection := range kept {
		for from := uint64(0); len(entries) > 0 && selection.Roles == nil; {
			found, next, err := f.Find(ctx, selection.Within(entries.Bounds()).Within(from, math.MaxUint64), rangesAtOnce)
			if err != nil {
				return nil, 0, err
			}
			before := entries.Count()
			if entries = entries.Without(found); keeping < 0 && entries.Count() < before {
				keeping = i
			}
			if from = next; next == 0 {
				break
			}
		}
	}
	return entries, keeping, nil
}

// Confirm fails unless each entry, which an index found, passes one of the filters by its own body.
func (f Finder) Confirm(ctx context.Context, entries Spans, filters ...Selection) error {
	matcher := NewMatcher(ctx, f.View)
	for _, span := range entries {
		for at := span[0]; at < span[1]; at++ {
			if found, err := matcher.First(at, filters); found < 0 || err != nil {
				return cmp.Or(err, errIndexWrong(at))
			}
		}
	}
	return nil
}

func errIndexWrong(at uint64) error {
	return fmt.Errorf("the search index is wrong about entry %d, so nothing was removed: stop the server and run tally check --rebuild", at)
}

// Matcher decides from an entry's own leaf and body, with no index. It serves one goroutine.
type Matcher struct {
	*engine.Reader
	ctx  context.Context
	rows map[*event.Profile]*index.RowReader
}

// NewMatcher returns a matcher for a view's entries.
func NewMatcher(ctx context.Context, view *engine.View) *Matcher {
	return &Matcher{view.Reader(ctx), ctx, map[*event.Profile]*index.RowReader{}}
}

// First returns the position of the first selection that an event or annotation matches, or -1.
func (m *Matcher) First(at uint64, kept []Selection) (int, error) {
	leaf, _, err := m.Leaf(at)
	if err = cmp.Or(err, m.ctx.Err()); err != nil {
		return 0, err
	}
	if leaf.Kind != tree.KindEvent && leaf.Kind != tree.KindAnnotation {
		return 0, errIndexWrong(at)
	}
	for i, selection := range kept {
		rows := m.rows[selection.Roles]
		if rows == nil {
			rows = index.NewRowReader(m.Reader)
			rows.Profile, m.rows[selection.Roles] = selection.Roles, rows
		}
		if matches, err := selection.Matches(rows, at); matches || err != nil {
			return i, err
		}
	}
	return -1, nil
}
