package client

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/tallystick-log/tallystick/verify"
)

// settleWitnessed fills in what follows from the fields about witnesses.
func (config *Config) settleWitnessed() error {
	if policy := config.WitnessPolicy; policy != nil {
		if !policy.NeedsWitnesses() {
			return errors.New(`the witness policy says "quorum none", so no append could be witnessed under it: give it a quorum`)
		}
		config.Witnessed = true
	}
	if config.Witnessed && config.Timeout == 0 {
		config.Timeout = 30 * time.Second
	}
	return nil
}

// doWitnessed is do for an append that waits for the quorum. Each try lets the server
// wait for less than the time that is left, so that its word on what is logged arrives.
func (c *Client) doWitnessed(ctx context.Context, r request, out any) error {
	const shortest, longest = time.Millisecond, 10 * time.Second
	separator := "?"
	if strings.Contains(r.route, "?") {
		separator = "&"
	}
	deadline, _ := ctx.Deadline() // Every append has one.
	var answer []byte
	var logged error
	err := c.retry(ctx, true, func() error {
		wait, try := min(max(time.Until(deadline)*3/4, shortest), longest), r
		try.route += fmt.Sprintf("%switnessed=true&wait=%dms", separator, wait.Milliseconds())
		body, err := c.send(ctx, try)
		if err == nil {
			answer, err = readAnswer(body)
		}
		if refusal, ok := errors.AsType[*Error](err); ok && refusal.Code == "logged_not_witnessed" {
			// The server's advice is for one who can repeat the request with its keys.
			fact, _, _ := strings.Cut(refusal.Detail, "; ")
			refusal.Detail = fact + "; fetch the receipts later, since appending again doubles an event that has no id or retry key"
			logged = err
		}
		return err
	})
	if err != nil && logged != nil && !errors.Is(err, logged) {
		return fmt.Errorf("%w; the last try failed otherwise: %w", logged, err) // A 4xx alone would say that nothing is logged.
	}
	if err != nil {
		return err
	}
	return decode(answer, out)
}

// checkWitnessed holds verified receipts against the client's policy, if it has one.
func (c *Client) checkWitnessed(results []Result) error {
	if c.config.WitnessPolicy == nil {
		return nil
	}
	assessed := map[string]verify.Assessment{} // by checkpoint
	for _, result := range results {
		receipt := result.Receipt
		found, known := assessed[string(receipt.Checkpoint)]
		var err error
		if known {
			_, err = found.For(&receipt.Leaf)
		} else {
			found, err = receipt.Assess(c.trust.Load(), c.config.WitnessPolicy)
			assessed[string(receipt.Checkpoint)] = found
		}
		if err != nil {
			return fmt.Errorf("%w: %w", ErrBadEvidence, err)
		}
		// Too few cosignatures accuse nobody: the server may have another policy.
		if found.Standing != verify.Witnessed {
			const format = "entry %d is logged, but not witnessed as this client's policy demands: %s"
			return shortfall(fmt.Sprintf(format, receipt.Leaf.Index, found.Shortfall))
		}
	}
	return nil
}

// shortfall is a verify.ErrNoQuorum in other words.
type shortfall string

func (s shortfall) Error() string { return string(s) }

func (shortfall) Unwrap() error { return verify.ErrNoQuorum }
