package client

import (
	"context"
	"errors"
	"fmt"

	"github.com/tallystick-log/tallystick/verify"
)

// A place may show a checkpoint below a seal, or below one that the client remembers. It may be
// late, or be the copy of a history that the log has left. Its having an entry does not say which.

// leadsTo checks that the place's checkpoint is the start of a longer tree that the log has signed.
// The error wraps errBehind if the place lacks the tiles to tell.
func (q *inquiry) leadsTo(ctx context.Context, longer statement) error {
	if q.head.Size == 0 {
		return nil
	}
	proof, err := q.client.tiles(ctx, longer.Head).prefix(q.head.Size)
	switch {
	case q.check(err) != nil && q.outage != nil:
		return err
	case err != nil:
		return q.behind(longer.Size)
	case proof[0] == q.head.Root:
		return nil
	}
	return worse(q.proven(&verify.Conflict{A: q.head.signed, B: longer.signed, Proof: proof}),
		fmt.Errorf("%w: the log signed root %s for its first %d entries, and later another", ErrBadEvidence, q.head.Root, q.head.Size))
}

// lookAhead holds the place against the first seal past its checkpoint, and against the remembered
// checkpoints past it. It returns the worst that it finds.
func (q *inquiry) lookAhead(ctx context.Context, remembered []statement) error {
	if _, next := q.trust.Period(q.head.Size); next != nil && q.outage == nil {
		q.shortOfSeal = q.leadsTo(ctx, sealAt(q.trust, next.Number))
	}
	for _, s := range remembered {
		if s.Size > q.head.Size && q.outage == nil {
			q.shortOfMemory = worse(q.shortOfMemory, q.leadsTo(ctx, s))
		}
	}
	return worse(q.shortOfSeal, q.shortOfMemory)
}

// outlasts returns nil unless an entry that the place has may be missing from a longer tree.
func (q *inquiry) outlasts(index uint64) (err error) {
	switch _, closing := q.trust.Period(index); {
	case closing != nil && closing.Size > q.head.Size:
		err = worse(q.shortOfSeal, q.shortOfMemory)
	case closing == nil || q.own.Seal(closing.Number) == nil:
		err = q.shortOfMemory
	}
	if errors.Is(err, errBehind) && errors.Is(q.finding, ErrBadEvidence) { // Being late does not explain that finding.
		err = errors.New("the log was rolled back or forked")
	}
	if err != nil {
		return fmt.Errorf("entry %d is there, but is not proved to be in the log's later history: %w", index, err)
	}
	return nil
}
