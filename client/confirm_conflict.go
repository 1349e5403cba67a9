package client

import (
	"context"
	"errors"
	"fmt"

	"github.com/tallystick-log/tallystick/keys"
	"github.com/tallystick-log/tallystick/verify"
)

// errBehind is for a place that is shorter than the log has been, and may be so innocently.
var errBehind = errors.New("it may be late, or the log was rolled back")

// contradiction is a fault of the log that a conflict proves.
type contradiction struct {
	conflict *verify.Conflict
	detail   string
}

func (c *contradiction) Error() string { return fmt.Sprintf("%v: %s", ErrBadEvidence, c.detail) }
func (c *contradiction) Unwrap() error { return ErrBadEvidence }

func conflictOf(err error) *verify.Conflict {
	if found, ok := errors.AsType[*contradiction](err); ok {
		return found.conflict
	}
	return nil
}

// proven returns a contradiction if the conflict holds for someone who has nothing
// else, and otherwise nil. It adds the genesis seal, or if that is too little a whole chain.
func (q *inquiry) proven(conflict *verify.Conflict) error {
	for _, seals := range [][]byte{q.served.Signed(0), q.served.Bytes(), q.trust.Bytes()} {
		conflict.Trust = seals
		if found, err := conflict.Check(nil); err == nil {
			return &contradiction{conflict, found.Detail}
		}
	}
	return nil
}

// holdsReceipt returns nil if the log extends the tree of a receipt that it issued.
func (q *inquiry) holdsReceipt(ctx context.Context, r *verify.Receipt) error {
	err := q.holds(ctx, stated(r.Checkpoint))
	if err == nil || !errors.Is(err, ErrBadEvidence) && !errors.Is(err, errBehind) {
		return err
	}
	if conflictOf(err) == nil { // The log is shorter, but the receipt's own proof may reach down to it.
		for _, smaller := range []statement{q.head, lastSeal(q.served)} {
			if proof := prefixIn(r, smaller.Size); proof != nil && proof[0] != smaller.Root {
				err = worse(q.proven(&verify.Conflict{A: r.Checkpoint, B: smaller.signed, Proof: proof}), err)
			}
		}
	}
	index := r.Leaf.Index
	if index >= q.head.Size {
		if errors.Is(err, ErrBadEvidence) {
			return fmt.Errorf("the log dropped entry %d: %w", index, err)
		}
		return err
	}
	hash, _, failure := q.tree.entry(index, q.head.Head)
	switch {
	case q.check(failure) != nil:
		return err
	case hash != r.Leaf.Hash() && errors.Is(err, ErrBadEvidence):
		return fmt.Errorf("the log dropped entry %d, and has another in its place: %w", index, err)
	case hash != r.Leaf.Hash(): // No delay explains that.
		return fmt.Errorf("the log dropped entry %d, and has another in its place: %w: %s", index, ErrBadEvidence, noProofYet(stated(r.Checkpoint).Size))
	case errors.Is(err, ErrBadEvidence):
		return fmt.Errorf("the log still has entry %d, but dropped others that this receipt signs for: %w", index, err)
	}
	return err
}

// holds returns nil if the log extends a checkpoint that it signed.
func (q *inquiry) holds(ctx context.Context, s statement) error {
	if q.lastHeld.signed != string(s.signed) {
		q.lastHeld.signed, q.lastHeld.err = string(s.signed), q.compare(ctx, s)
	}
	return q.lastHeld.err
}

func (q *inquiry) compare(ctx context.Context, s statement) error {
	if s.Size > q.head.Size {
		return q.beyondHead(ctx, s)
	}
	proof, err := q.tree.prefix(s.Size)
	if q.check(err) != nil || proof[0] == s.Root {
		return err
	}
	if s.Size == q.head.Size {
		proof = nil
	}
	if found := q.proven(&verify.Conflict{A: s.signed, B: q.head.signed, Proof: proof}); found != nil {
		return found
	}
	// Each side of the fork has a log key of its own. Their seals still contradict each other.
	return worse(q.parted, fmt.Errorf("%w: the log signed root %s for its first %d entries, and now has another", ErrBadEvidence, s.Root, s.Size))
}

// beyondHead judges a checkpoint of more entries than the log shows.
func (q *inquiry) beyondHead(ctx context.Context, s statement) error {
	for _, line := range signatures(s.signed) {
		for opening := q.served.Seal(0); opening != q.served.Last(); opening = q.served.Seal(opening.Number + 1) {
			if !line.by(opening.NextKey) {
				continue
			}
			if found := q.overrun(s, opening); found != nil {
				return found
			}
		}
	}
	if conflictOf(q.parted) != nil {
		return q.parted
	}
	return q.shorter(ctx, s.Size)
}

// overrun returns a contradiction if the log sealed a period below a checkpoint that the period's keys signed.
func (q *inquiry) overrun(s statement, opening *keys.Seal) error {
	if q.served.Seal(opening.Number+1).Size >= s.Size {
		return nil
	}
	return q.proven(&verify.Conflict{A: s.signed, B: q.served.Signed(opening.Number + 1)})
}

// shorter judges a place that shows fewer entries than the log has signed for. Only a
// server can say that the log has no more: a copy, or a cache, may be late.
func (q *inquiry) shorter(ctx context.Context, size uint64) error {
	if !q.cannotSay && (q.lacks == 0 || size < q.lacks) {
		err := q.client.get(ctx, fmt.Sprintf("consistency?from=%d&to=%d", size, size), nil)
		switch {
		case codeOf(err) == codeTooShort:
			q.lacks = size
		case err == nil || isUnpublished(err):
			q.cannotSay = true
		default:
			return q.check(err)
		}
	}
	if q.lacks > 0 && size >= q.lacks {
		return fmt.Errorf("%w: the log has signed for %d entries, and now has %d. %s", ErrBadEvidence, size, q.head.Size, noProofYet(size))
	}
	return q.behind(size)
}

// behind is the error for a place that may innocently show fewer entries than the log has signed for.
func (q *inquiry) behind(size uint64) error {
	return fmt.Errorf("the log has signed for %d entries, and %s shows %d: %w. Try again later, or ask the server itself",
		size, q.client.place(), q.head.Size, errBehind)
}

func noProofYet(size uint64) string {
	return fmt.Sprintf("No proof for others is possible yet: keep the receipt, and confirm it again after the next seal, or once the log has %d entries", size)
}
