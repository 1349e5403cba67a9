package verify

import (
	"errors"
	"fmt"
	"time"

	"github.com/tallystick-log/tallystick/keys"
	"github.com/tallystick-log/tallystick/tree"
)

// Position is how far a Walk has come. A later walk can go on from it.
type Position struct {
	Size     uint64      `json:"size"`
	Frontier []tree.Hash `json:"frontier"`
	LastHash tree.Hash   `json:"last_hash"`
	LastTime int64       `json:"last_time"` // microseconds since 1970
}

// Walk checks a log entry by entry, in constant memory: indexes, chain links,
// times, bodies, and each seal's place and root. What it finds holds only once
// the caller has tied Head to a signed checkpoint.
type Walk struct {
	trust    *keys.Registry
	report   func(Violation)
	frontier tree.Frontier
	lastHash tree.Hash
	lastTime int64
}

// NewWalk begins a walk at from; the zero Position is the start of the log.
// trust must hold every seal among the entries. report gets each violation.
func NewWalk(trust *keys.Registry, from Position, report func(Violation)) (*Walk, error) {
	if trust.Len() == 0 {
		return nil, errors.New("a walk needs at least the genesis seal")
	}
	frontier, err := tree.NewFrontier(from.Size, from.Frontier)
	if err != nil {
		return nil, err
	}
	return &Walk{trust, report, frontier, from.LastHash, from.LastTime}, nil
}

// Add checks the next entry. content is nil if the body is not to be checked.
func (w *Walk) Add(leaf *tree.Leaf, content *tree.Content) {
	index := w.frontier.Size()
	fail := func(code, format string, args ...any) {
		w.report(Violation{index, index + 1, code, fmt.Sprintf(format, args...)})
	}
	opening, closing := w.trust.Period(index)
	if index == opening.Size && index > 0 {
		if root := w.frontier.Root(); root != opening.Root {
			w.report(Violation{w.trust.Seal(opening.Number - 1).Size, index, "seal_root",
				fmt.Sprintf("the first %d entries have root %s, but seal %d has root %s", index, root, opening.Number, opening.Root)})
		}
	}
	if leaf.Index != index {
		fail("index", "entry %d calls itself %d: entries were dropped, added or moved", index, leaf.Index)
	} else if err := checkPlace(leaf, opening, closing); err != nil {
		fail("period", "%v", err)
	}
	if leaf.Previous != w.lastHash {
		// Either end of a broken link may be the one that was changed.
		w.report(Violation{max(index, 1) - 1, index + 1, "chain",
			fmt.Sprintf("entry %d follows hash %s, but the entry before it has hash %s", index, leaf.Previous, w.lastHash)})
	}
	if index > 0 && leaf.Micros < w.lastTime {
		fail("time", "entry %d claims %s, earlier than the entry before it", index, leaf.Time().Format(time.RFC3339Nano))
	}
	if content != nil {
		if err := checkContent(leaf, content); err != nil {
			fail("body", "%v", err)
		}
	}
	w.lastHash, w.lastTime = leaf.Hash(), leaf.Micros
	w.frontier.Append(w.lastHash, nil)
}

// Head returns the tree of the entries so far.
func (w *Walk) Head() tree.Head { return tree.Head{Size: w.frontier.Size(), Root: w.frontier.Root()} }

// Position returns how far the walk has come.
func (w *Walk) Position() Position {
	return Position{w.frontier.Size(), w.frontier.Hashes(), w.lastHash, w.lastTime}
}
