package client

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/tallystick-log/tallystick/verify"
)

// Confirmation says whether the log kept the promise of one receipt.
type Confirmation struct {
	// Err is nil if the log still has the entry, and all else that the receipt signs for.
	// It wraps ErrBadEvidence if the log is at fault. Any other error leaves that open:
	// the receipt is damaged, say, or a published copy is late.
	Err error
	// Conflict, if not nil, proves the log's fault to anyone. It holds no event.
	Conflict *verify.Conflict

	// Receipt is the one to keep: a stronger one with the same body if Improved, and
	// else the one that was given. It is nil for a file that holds none.
	Receipt  *verify.Receipt
	Improved bool
	// Assessment is that of Receipt, if Err is nil. Remark may say why it is no stronger.
	Assessment verify.Assessment
	Remark     string

	File, ConflictFile string // from ConfirmFiles: where Receipt and Conflict are
}

// Confirm asks the log, or a published copy, whether it kept the entries of receipts, and
// returns for each the strongest receipt that there is. It needs no token unless the log
// is private, and it extends the trusted seals. policy, which judges cosignatures, may be nil.
// If the log contradicts one of the receipts, or what the client has seen, it trusts no
// new seal and improves no receipt.
//
// The error is nil only if every receipt is confirmed, and the log holds all else that
// the client has seen. It wraps ErrBadEvidence if anything shows the log to be at fault.
// There are results even so, in the order of receipts, unless the log could not be read.
// Config.Timeout applies to each request.
func (c *Client) Confirm(ctx context.Context, policy *verify.Policy, receipts ...*verify.Receipt) ([]Confirmation, error) {
	if slices.Contains(receipts, nil) {
		return nil, errors.New("one of the receipts is nil")
	}
	q, err := c.inquire(ctx, policy)
	if err != nil {
		return nil, err
	}
	q.probe(ctx, receipts)
	q.settle(ctx)
	results := q.confirmAll(ctx, receipts)
	var count tally
	for i := range results {
		count.add(&results[i])
	}
	return results, count.verdict(q)
}

// confirmAll goes through receipts by index, so that neighbours share their tiles.
func (q *inquiry) confirmAll(ctx context.Context, receipts []*verify.Receipt) []Confirmation {
	results, order := make([]Confirmation, len(receipts)), make([]*Confirmation, len(receipts))
	for i, receipt := range receipts {
		results[i].Receipt, order[i] = receipt, &results[i]
	}
	slices.SortStableFunc(order, func(a, b *Confirmation) int { return cmp.Compare(a.Receipt.Leaf.Index, b.Receipt.Leaf.Index) })
	for _, result := range order {
		if result.Err = cmp.Or(q.outage, ctx.Err()); result.Err != nil {
			continue
		}
		given := result.Receipt
		if err := q.confirm(ctx, result); err != nil {
			*result = Confirmation{Receipt: given, Err: err, Conflict: conflictOf(err)}
		}
	}
	return results
}

func (q *inquiry) confirm(ctx context.Context, result *Confirmation) error {
	r := result.Receipt
	invalid := r.Check(q.trust)
	if invalid != nil && !q.issued(r) {
		return notGenuine(invalid)
	}
	if err := q.holdsReceipt(ctx, r); err != nil {
		return err
	}
	if _, closing := q.trust.Period(r.Leaf.Index); q.parted != nil && (closing == nil || closing.Number >= q.shared) {
		return fmt.Errorf("entry %d is there, but not the seal that the trust file has after it: %w", r.Leaf.Index, q.parted)
	}
	if invalid != nil && conflictOf(q.finding) != nil {
		return fmt.Errorf("entry %d is there, but in a history that the log has contradicted: %w", r.Leaf.Index, invalid)
	}
	if invalid != nil {
		return notGenuine(invalid)
	}
	if err := q.outlasts(r.Leaf.Index); err != nil {
		return err
	}
	if q.own != q.trust && r.Check(q.own) != nil {
		return fmt.Errorf("entry %d is there, but under seals that are not trusted, since the log's history is not proved", r.Leaf.Index)
	}
	if _, err := q.policy.Assess(r.Checkpoint); err != nil && !q.mend(result) {
		return notGenuine(err)
	}
	var err error
	if result.Assessment, err = result.Receipt.Assess(q.own, q.policy); err != nil {
		return fmt.Errorf("%w: %w", ErrBadEvidence, err)
	}
	if q.doubted {
		result.Remark = "it is left as it is, since the log's history is not proved to hold all else that it signed"
		return nil
	}
	return q.improve(ctx, result)
}

func notGenuine(cause error) error {
	if errors.Is(cause, verify.ErrUndecided) {
		cause = errors.New("it is signed by a key that none of the log's seals names")
	}
	return fmt.Errorf("the receipt is damaged or not from this log, and shows nothing about it: %w", cause)
}

// issued reports whether the log made a receipt, on whichever side of a rollback.
func (q *inquiry) issued(r *verify.Receipt) bool {
	key := issuerOf(r.Checkpoint, q.chains()...)
	return key != "" && r.CheckWithLogKey(key) == nil
}

// tally sums up confirmations in one error.
type tally struct {
	all, failed int
	worst       error // the first that accuses the log, or else the first
}

func (t *tally) add(result *Confirmation) {
	if t.all++; result.Err != nil {
		t.failed++
		t.worst = worse(t.worst, result.Err)
	}
}

func worse(first, second error) error {
	if first == nil || !errors.Is(first, ErrBadEvidence) && errors.Is(second, ErrBadEvidence) {
		return second
	}
	return first
}

func (t *tally) verdict(q *inquiry) error {
	var failure error
	if t.worst != nil {
		failure = fmt.Errorf("%d of %d not confirmed: %w", t.failed, t.all, t.worst)
	}
	return worse(failure, q.finding)
}
