package engine

import (
	"context"
	"io"
	"slices"
	"time"

	"github.com/tallystick-log/tallystick/internal/engine/control"
	"github.com/tallystick-log/tallystick/internal/problem"
	"github.com/tallystick-log/tallystick/verify"
)

// Unremoved is a writer of an answer that was made from the bodies [From, To) after the view
// Since. A reader can take minutes over it, so it stops once one of those bodies has been removed.
type Unremoved struct {
	W        io.Writer
	Ctx      context.Context
	Since    *View
	From, To uint64
}

// AnswerPiece is the most of an answer that is sent with no look at what has changed.
const AnswerPiece = 64 << 10

// ErrRemovedMeanwhile ends an answer that has bodies which are gone by now.
func ErrRemovedMeanwhile() error {
	return problem.New(problem.Unavailable, "removed_meanwhile", "entries of this answer were erased or expired while it was made: ask again")
}

func (u *Unremoved) Write(data []byte) (written int, _ error) {
	for piece := range slices.Chunk(data, AnswerPiece) {
		if err := u.check(); err != nil {
			return written, err
		}
		n, err := u.W.Write(piece)
		if written += n; err != nil {
			return written, err
		}
	}
	return written, nil
}

func (u *Unremoved) check() error {
	if newest := u.Since.log.removal.Load(); newest == nil || newest.Index < u.Since.Size() {
		return nil
	}
	latest, err := u.Since.Latest(u.Ctx)
	if err != nil {
		return err
	}
	err = latest.st.records.EachControl(u.Ctx, u.Since.Size(), latest.Size(), func(_ uint64, _ time.Time, body []byte) error {
		if removal, _ := verify.ParseRemoval(body); (&control.Removal{Removal: removal}).Touches(u.From, u.To) {
			return ErrRemovedMeanwhile()
		}
		return nil
	})
	if err == nil {
		u.Since = latest
	}
	return err
}

// Removals counts the erasures and expiries that this process has committed, in any log.
func (s *Set) Removals() uint64 { return s.removals.Load() }
