package cosign

import (
	"context"
	"fmt"
	"slices"

	"github.com/tallystick-log/tallystick/internal/engine"
	"github.com/tallystick-log/tallystick/verify"
	"github.com/tallystick-log/tallystick/witness"
)

// roster is a policy with its witnesses. It is replaced, never changed.
type roster struct {
	policy *verify.Policy
	peers  []*peer
}

func (c *Collector) roster() *roster { return c.current.Load() }

// CheckPolicy returns an error unless a server can ask all of a policy's witnesses.
func CheckPolicy(policy *verify.Policy) error {
	parties := policy.Witnesses()
	if len(parties) > maxWitnesses {
		return fmt.Errorf("the policy has %d witnesses, and a server asks at most %d", len(parties), maxWitnesses)
	}
	for _, party := range parties {
		if _, err := witness.NewClient(party.URL, party.Key, nil); err != nil {
			return fmt.Errorf("the line of witness %q must end with its URL: %w", party.Name, err)
		}
	}
	return nil
}

// SetPolicy makes the collector go by another policy, which should have passed CheckPolicy.
// A witness whose name, key and URL stay the same goes on where it was. One goroutine calls it at a time.
func (c *Collector) SetPolicy(policy *verify.Policy) {
	var known []*peer
	if before := c.roster(); before != nil {
		known = before.peers
	}
	next := &roster{policy: policy}
	for _, party := range policy.Witnesses() {
		p := &peer{name: party.Name, id: party.Key.Name() + "+" + party.Key.ID(), url: party.URL, tasks: map[string]*task{}}
		if at := slices.IndexFunc(known, func(old *peer) bool { return old.name == p.name && old.id == p.id && old.url == p.url }); at >= 0 {
			next.peers = append(next.peers, known[at])
			continue
		}
		p.client, p.unusable = witness.NewClient(party.URL, party.Key, c.transport)
		for i := range p.lanes {
			p.lanes[i] = c.set.NewQueue("asking a witness", func(ctx context.Context, l *engine.Log) error {
				_ = c.visit(ctx, p, l.Name(), true) // visit has recorded the error.
				return nil
			})
		}
		next.peers = append(next.peers, p)
	}
	c.current.Store(next)
}
