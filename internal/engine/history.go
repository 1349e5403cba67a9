package engine

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/tallystick-log/tallystick/internal/budget"
	"github.com/tallystick-log/tallystick/internal/engine/control"
	"github.com/tallystick-log/tallystick/internal/problem"
	"github.com/tallystick-log/tallystick/tree"
)

// gather shows a history the view's control entries from an index on.
func gather[Key comparable, Item any](ctx context.Context, v *View, from uint64, history *control.History[Key, Item]) error {
	ticket := budget.Of(ctx)
	return v.st.records.EachControl(ctx, from, v.Size(), func(index uint64, logged time.Time, body []byte) error {
		return cmp.Or(history.Apply(index, logged, body), ticket.Need(3*history.Bytes+4*len(body)), ticket.Pace(ctx))
	})
}

// Tokens returns a page of all the tokens that the log has had, oldest first, and the
// number of the first. See control.TokenHistory.
func (v *View) Tokens(ctx context.Context, below uint64, limit int) ([]*control.Token, uint64, error) {
	history := control.TokenHistory(below, limit)
	err := gather(ctx, v, 0, history)
	for _, token := range history.Page {
		token.RevokedAt = cmp.Or(token.RevokedAt, v.Control().Tokens[token.ID].RevokedAt) // While the log was halted.
	}
	return history.Page, history.First, err
}

// Holds is Tokens for holds.
func (v *View) Holds(ctx context.Context, below uint64, limit int) ([]*control.Hold, uint64, error) {
	history := control.HoldHistory(below, limit)
	err := gather(ctx, v, 0, history)
	return history.Page, history.First, err
}

// Token returns a token that the log has or has had.
func (v *View) Token(ctx context.Context, id tree.Writer) (*control.Token, error) {
	if token, ok := v.Control().Tokens[id]; ok {
		return &token, nil
	}
	history := control.TokenHistory(1, 1).Only(id)
	if err := gather(ctx, v, 0, history); err != nil {
		return nil, err
	}
	if len(history.Page) == 0 {
		return nil, problem.New(problem.NotFound, "token_not_found", "this log has no token %s: GET tokens lists them", id)
	}
	return history.Page[0], nil
}

// Hold returns a hold that the log has or has had.
func (v *View) Hold(ctx context.Context, id uint64) (*control.Hold, error) {
	if at := slices.IndexFunc(v.Control().Holds, func(h control.Hold) bool { return h.ID == id }); at >= 0 {
		return &v.Control().Holds[at], nil
	}
	history := control.HoldHistory(1, 1).Only(id)
	if err := gather(ctx, v, id, history); err != nil {
		return nil, err
	}
	if len(history.Page) == 0 {
		return nil, problem.New(problem.NotFound, "hold_not_found", "this log has no hold %d: GET holds lists them", id)
	}
	return history.Page[0], nil
}
