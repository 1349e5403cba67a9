package client

import (
	"context"
	"errors"
	"fmt"
	"net/http"

	"github.com/tallystick-log/tallystick/keys"
	"github.com/tallystick-log/tallystick/verify"
)

// inquiry is the log as it stood when a confirmation began, which is after its
// receipts were made. It serves one goroutine.
type inquiry struct {
	client *Client
	policy *verify.Policy

	served  *keys.Registry // the seals that the log shows
	trust   *keys.Registry // the client's, with the served ones if those continue them
	own     *keys.Registry // those that a standing may rest on: the client's, and trust once that is adopted
	shared  uint64         // how many trust and served have in common
	parted  error          // why the log does not show the rest of trust, if there is a rest
	finding error          // what is wrong with the log, whatever the receipts
	doubted bool           // the log contradicts something, or withheld a proof; nothing is rewritten
	late    bool           // it shows less than the client has seen, perhaps innocently; no seal is adopted

	// Why head is not proved to lead to the next seal, and to the checkpoints that the client remembers.
	shortOfSeal, shortOfMemory error

	head      statement // the newest checkpoint, verified against served
	witnessed []byte    // a verified checkpoint that meets the policy, or nil
	tree      *servedTree

	outage error // the request that failed; no more are made
	// What has been asked once.
	lastHeld struct {
		signed string
		err    error
	}
	sealed    map[uint64]offer // by seal number
	lacks     uint64           // the least size that the server has denied having, or zero
	cannotSay bool             // the place's being short shows nothing
}

func (q *inquiry) chains() []*keys.Registry { return []*keys.Registry{q.served, q.trust} }

// inquire reads the log's checkpoints and then its seals, so that these name their keys.
func (c *Client) inquire(ctx context.Context, policy *verify.Policy) (*inquiry, error) {
	q := &inquiry{client: c, policy: policy, sealed: map[uint64]offer{}}
	known, remembered := c.trust.Load(), c.history.top()
	limited, cancel := context.WithTimeout(ctx, c.config.Timeout)
	defer cancel()
	saved, err := c.peekHead(limited)
	if err != nil {
		return nil, err
	}
	var witnessed, head, seals []byte
	if policy != nil {
		// It is asked for once: a refusal means that there is none for now.
		err := c.do(limited, request{method: http.MethodGet, route: "checkpoint?witnessed=true"}, &witnessed)
		if _, refused := errors.AsType[*Error](err); err != nil && !refused {
			return nil, err
		}
	}
	err = c.get(ctx, "checkpoint", &head)
	if err == nil {
		err = c.get(ctx, "trust", &seals)
	}
	if isUnpublished(err) {
		return nil, fmt.Errorf("%s is neither a log nor a published copy of one: check the URL and the log's name. "+
			"A private log is never published: %w", c.place(), err)
	}
	if err != nil {
		return nil, err
	}
	if err := q.readSeals(seals); err != nil {
		return nil, err
	}
	if q.head, err = checkHead(head, q.served); err != nil {
		return nil, err
	}
	q.tree = c.tiles(ctx, q.head.Head)
	if _, err := verify.CheckCheckpoint(witnessed, q.trust); err == nil {
		q.witnessed = q.judged(witnessed)
	}
	if lost := q.trust.Seal(q.shared); lost != nil {
		if known.Seal(lost.Number) == nil && q.served.Seal(lost.Number) == nil {
			q.parted = errors.New("the log was sealed during this run; try again")
		} else {
			q.parted = q.lostSeal(ctx, lost)
		}
	}
	memory := []statement{remembered}
	if !remembered.isCheckpoint() {
		memory = nil // It is among the seals.
	}
	if other, ok := c.savedStatement(saved, q.trust); ok {
		memory = append(memory, other)
	}
	q.finding = q.holdsMemory(ctx, memory)
	return q, nil
}

// readSeals takes in the served seals, and finds where they part from the trusted ones.
func (q *inquiry) readSeals(file []byte) (err error) {
	c := q.client
	if !looksLikeSeal(file) {
		return fmt.Errorf("%s/trust is not what a Tallystick server gives; check the URL: %.60q", c.place(), file)
	}
	if q.served, err = verify.ParseTrust(file); err != nil {
		return fmt.Errorf("%w: the log's seals: %w", ErrBadEvidence, err)
	}
	q.own = c.trust.Load()
	q.trust = q.own
	for q.shared < uint64(min(q.own.Len(), q.served.Len())) && q.own.Seal(q.shared).Hash() == q.served.Seal(q.shared).Hash() {
		q.shared++
	}
	if q.shared == uint64(q.own.Len()) {
		q.trust, q.shared = q.served, uint64(q.served.Len())
	}
	if err := c.checkOrigin(q.served.Last().Origin, q.own); err != nil || q.shared > 0 {
		return err
	}
	return fmt.Errorf("%w: %s begins with another seal than the trusted log of that name: it was made anew, or this is another server",
		ErrBadEvidence, c.place())
}

// lostSeal judges a log that does not show a trusted seal.
func (q *inquiry) lostSeal(ctx context.Context, lost *keys.Seal) error {
	other := q.head.signed
	if q.served.Seal(lost.Number) != nil {
		other = q.served.Signed(lost.Number)
	}
	if proof := q.proven(&verify.Conflict{A: q.trust.Signed(lost.Number), B: other}); proof != nil {
		return proof
	}
	return q.shorter(ctx, lost.Size+1)
}

// check notes an error that is no answer, so that thousands of receipts do not each wait for one.
func (q *inquiry) check(err error) error {
	if err != nil && !errors.Is(err, errBadTiles) && !isMissing(err) {
		q.outage = err
	}
	return err
}
