// Package retention removes bodies: by age, and on request. It is the only code
// that does. Holds and floors bind both.
//
// The control entry that names the indexes comes first, and from then on those
// bodies are gone for every reader. Clearing them out of the store, the indexes
// and the archive follows, and is taken up again after a crash.
package retention

import (
	"context"
	"errors"
	"sync"

	"github.com/tallystick-log/tallystick/internal/budget"
	"github.com/tallystick-log/tallystick/internal/engine"
	"github.com/tallystick-log/tallystick/internal/engine/control"
	"github.com/tallystick-log/tallystick/internal/problem"
	"github.com/tallystick-log/tallystick/internal/search/query"
	"github.com/tallystick-log/tallystick/internal/storage/records"
	"github.com/tallystick-log/tallystick/internal/upkeep/schedule"
	"github.com/tallystick-log/tallystick/tree"
)

// maxRanges is how many ranges one control entry names.
const maxRanges = 100_000

type spans = schedule.Spans

// Service removes bodies from the logs of a set.
type Service struct {
	engine.Chore // the daily run
	searcher     *query.Searcher
	// Copies takes the last removal's bodies out of copies elsewhere, and returns
	// the names of those that it never can. It may be nil.
	Copies func(context.Context, *engine.View) (unreached []string, err error)

	busy sync.Map // a *sync.Mutex for each log that has had a removal
}

// New returns the retention of a set.
func New(set *engine.Set, searcher *query.Searcher) *Service {
	s := &Service{searcher: searcher}
	s.Set, s.What, s.Stamp, s.Do = set, "retention", engine.Daily, s.daily
	return s
}

// Outcome says what a removal did, or in a dry run would do.
type Outcome struct {
	DryRun bool        `json:"dry_run"`
	Count  uint64      `json:"count"`
	Ranges [][2]uint64 `json:"ranges"`
	Held   uint64      `json:"held"`  // bodies that a hold kept from expiring
	Index  *uint64     `json:"index"` // of the control entry, if one was needed
	// Complete is false while bodies, though hidden, may still be in a file.
	Complete  bool     `json:"complete"`
	Unreached []string `json:"unreached,omitempty"`
}

func (s *Service) lock(ctx context.Context, l *engine.Log) (unlock func()) {
	budget.Of(ctx).Pause()
	mu, _ := s.busy.LoadOrStore(l.Name(), new(sync.Mutex))
	mu.(*sync.Mutex).Lock()
	return mu.(*sync.Mutex).Unlock
}

var errChanged = errors.New("the log's holds or settings changed meanwhile")

// record appends a removal's control entry, unless the holds, the settings or the
// last removal are no longer those of the view that it was planned in.
func record(ctx context.Context, planned *engine.View, writer tree.Writer, entry control.Entry) (*engine.View, error) {
	return planned.Log().Decide(ctx, writer, func(now *engine.View, _ records.Edit) (control.Entry, error) {
		if now.Control().Revision != planned.Control().Revision {
			return entry, errChanged
		}
		return entry, nil
	})
}

func conflict(code, format string, args ...any) *problem.Error {
	return problem.New(problem.Conflict, code, format+"; nothing was erased", args...)
}
