package follow

import (
	"context"
	"fmt"

	"github.com/tallystick-log/tallystick/internal/text"
	"github.com/tallystick-log/tallystick/keys"
	"github.com/tallystick-log/tallystick/verify"
	"github.com/tallystick-log/tallystick/witness/internal/folder"
)

// This file looks for proof of a fork, which others can check, before a poll settles for
// an alarm that is only the witness's word. Each function returns the alarm, or nil.

// reportIfFork raises an alarm if two signed statements cannot both be true.
func (p *poll) reportIfFork(place string, held, served []byte, trust *keys.Registry) error {
	conflict := &verify.Conflict{A: held, B: served}
	found, err := conflict.Check(trust)
	if err != nil {
		return nil //nolint:nilerr // They prove no fork.
	}
	conflict.Trust = trust.Bytes()
	return p.log.Report(place, folder.ForkAlarm(conflict, found.Detail))
}

// contradicted holds a checkpoint against every trusted seal.
func (p *poll) contradicted(checkpoint []byte) error {
	for number := p.trust.Last().Number; number > 0; number-- {
		if fork := p.reportIfFork(fmt.Sprint("seal-", number), p.trust.Signed(number), checkpoint, p.trust); fork != nil {
			return fork
		}
	}
	return nil
}

// forkedEarlier is for a log that lacks the last trusted seal. It may have others in the place of earlier ones.
func (p *poll) forkedEarlier(ctx context.Context, checkpoint []byte) error {
	var file []byte
	_ = p.get(ctx, &file, "trust") // Without it, the checkpoint may still prove a fork.
	for _, served := range text.SignedNotes(text.Lines(file)) {
		seal, err := keys.ParseSeal(served)
		if err != nil || p.trust.Seal(seal.Number) == nil || p.trust.Seal(seal.Number).Hash() == seal.Hash() {
			continue
		}
		if fork := p.reportIfFork(fmt.Sprint("seal-", seal.Number), p.trust.Signed(seal.Number), served, p.trust); fork != nil {
			return fork
		}
	}
	return p.contradicted(checkpoint)
}
