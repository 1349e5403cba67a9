package client

import (
	"context"
	"errors"
	"fmt"

	"golang.org/x/sync/errgroup"

	"github.com/tallystick-log/tallystick/keys"
	"github.com/tallystick-log/tallystick/verify"
)

// A chain of seals shows who signed them, and not that their trees extend each other. So new
// seals are trusted only once they are proved to be on one history with what the client knew.
// Each costs a proof, and a call has one timeout for all, so only the newest are proved one by one.
const (
	provedByAppend = 16
	provedByUpdate = 256
	provers        = 16
)

// vouch returns nil once anchor, a tree that has all the new seals of extended below it, is on one
// history with the last trusted seal, the highest checkpoint, and the newest few of those seals.
func (c *Client) vouch(ctx context.Context, trust, extended *keys.Registry, anchor statement, newest int, saved []byte) error {
	var proofs errgroup.Group
	proofs.SetLimit(provers)
	failures := make([]error, extended.Len())
	for i := max(trust.Len()-1, 0); i < extended.Len(); i++ {
		if i >= trust.Len() && i < extended.Len()-newest {
			continue
		}
		proofs.Go(func() error {
			failures[i] = c.compare(ctx, sealAt(extended, uint64(i)), anchor, nil)
			return nil
		})
	}
	_ = proofs.Wait() // The errors are in failures.
	var err error
	for _, failure := range failures {
		err = worse(err, failure)
	}
	if err != nil {
		return err
	}
	if other, ok := c.savedStatement(saved, extended); ok {
		if err := c.withinSeals(other, extended); err != nil {
			return err
		}
		if err := c.admit(ctx, other, 0, nil); err != nil {
			return err
		}
	}
	return c.admit(ctx, anchor, 0, nil)
}

// withinSeals fails if seals close a period below a checkpoint that the log signed, or with another root.
func (c *Client) withinSeals(s statement, seals *keys.Registry) error {
	if !s.isCheckpoint() {
		return nil
	}
	if _, err := verify.CheckCheckpoint(s.signed, seals); err != nil && !errors.Is(err, verify.ErrUndecided) {
		return c.rolledBack("its seals rule out a checkpoint of %d entries that it signed (%v)", s.Size, err)
	}
	return nil
}

// sealsWithin returns trust with those seals of served that a tree of some size can vouch for.
// The rest were made after its checkpoint was read, and wait for the next call.
func sealsWithin(trust, served *keys.Registry, size uint64) (*keys.Registry, error) {
	if served.Len() <= trust.Len() {
		return trust, nil
	}
	if served.Last().Size <= size {
		return served, nil
	}
	var update []byte
	for seal := served.Seal(uint64(trust.Len())); seal.Size <= size; seal = served.Seal(seal.Number + 1) {
		update = append(update, served.Signed(seal.Number)...)
	}
	return verify.ExtendTrust(trust, update)
}

// aim makes sure, once, that the server's log is the trusted one, before anything is sent to it or held against it.
func (c *Client) aim(ctx context.Context) error {
	if c.aimed.Load() || c.trust.Load().Len() == 0 {
		return nil
	}
	_, err := c.changeTrust(ctx, func(trust *keys.Registry) (*keys.Registry, error) {
		if c.aimed.Load() {
			return trust, nil
		}
		var signed []byte
		err := c.get(ctx, "checkpoint", &signed)
		if _, refused := errors.AsType[*Error](err); refused {
			c.aimed.Store(isUnpublished(err)) // A proxy may never let the route through.
			return trust, nil
		}
		if err == nil {
			err = c.checkOriginOf(signed, trust)
		}
		c.aimed.Store(err == nil)
		return trust, err
	})
	return err
}

// checkOriginOf is checkOrigin for a checkpoint. It passes anything else.
func (c *Client) checkOriginOf(signed []byte, trust *keys.Registry) error {
	if checkpoint, err := keys.ParseCheckpoint(signed); err == nil {
		return c.checkOrigin(checkpoint.Origin, trust)
	}
	return nil
}

// checkOrigin accuses nobody: a log of another name has promised the client nothing.
func (c *Client) checkOrigin(origin string, trust *keys.Registry) error {
	if last := trust.Last(); last != nil && last.Origin != origin {
		return fmt.Errorf("the trusted seals are those of %q, but %s is %.200q: check the URL and the log's name", last.Origin, c.place(), origin)
	}
	return nil
}

// notOurs is the error for an answer that is no evidence at all, such as a proxy's login page.
func notOurs(answer []byte) error {
	return fmt.Errorf("the answer is not what a Tallystick server gives; check the URL: %.60q", answer)
}
