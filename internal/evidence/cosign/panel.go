package cosign

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"

	"github.com/tallystick-log/tallystick/internal/engine"
	"github.com/tallystick-log/tallystick/internal/signature/logkey"
	"github.com/tallystick-log/tallystick/keys"
	"github.com/tallystick-log/tallystick/tree"
	"github.com/tallystick-log/tallystick/verify"
	"github.com/tallystick-log/tallystick/witness"
)

// Panel asks a policy's witnesses what they have cosigned, and offers them nothing. A nil Panel has none.
type Panel struct {
	policy  *verify.Policy
	clients map[string]*witness.Client // by name; one that has failed is not asked again
	silent  []string
	why     error
}

// NewPanel returns the panel of a policy whose witnesses all have URLs. It serves one goroutine.
func NewPanel(policy *verify.Policy) (_ *Panel, err error) {
	p := &Panel{policy: policy, clients: map[string]*witness.Client{}}
	for _, party := range policy.Witnesses() {
		if p.clients[party.Name], err = witness.NewClient(party.URL, party.Key, nil); err != nil {
			return nil, fmt.Errorf("the line of witness %q must end with its URL: %w", party.Name, err)
		}
	}
	return p, nil
}

// Cosigned returns the heads that the witnesses hold of a log, each signed by one of its log keys.
// It fails if those who answer make no quorum.
func (p *Panel) Cosigned(ctx context.Context, view *engine.View) (heads []tree.Head, _ error) {
	if p == nil {
		return nil, nil
	}
	trust, err := view.Registry(ctx)
	if err != nil {
		return nil, err
	}
	for name, client := range p.clients {
		limited, cancel := context.WithTimeout(ctx, patience)
		signed, err := client.Latest(limited, view.Head().Origin)
		cancel()
		if statusOf(err) == http.StatusNotFound { // It has not seen the log, or does not serve what it has.
			continue
		}
		checkpoint, unreadable := keys.ParseCheckpoint(signed)
		if err = cmp.Or(err, unreadable); err != nil {
			delete(p.clients, name)
			p.silent, p.why = append(p.silent, name), errors.Join(p.why, fmt.Errorf("witness %s: %w", name, err))
			continue
		}
		if checkpoint.Origin != view.Head().Origin || logkey.Of(trust).Signer(signed) == "" {
			// The log may have had a newer key than this copy knows, so that is no good answer.
			return nil, fmt.Errorf("witness %s has cosigned %d entries of %s under a key that this copy lacks, so the copy may be old",
				name, checkpoint.Size, view.Head().Origin)
		}
		heads = append(heads, checkpoint.Head)
	}
	if !p.policy.CanMeetWithout(p.silent...) {
		return nil, fmt.Errorf("too few witnesses say what they have cosigned: %w", p.why)
	}
	return heads, nil
}
