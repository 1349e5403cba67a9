package cosign

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"strings"
	"time"

	"github.com/tallystick-log/tallystick/internal/engine"
	"github.com/tallystick-log/tallystick/internal/signature/logkey"
	"github.com/tallystick-log/tallystick/internal/storage/records"
	"github.com/tallystick-log/tallystick/keys"
)

// Dispute is a witness's claim to have cosigned a history that the log does not have.
// It is stored, so it outlasts a restart, a move to another node and the witness's
// silence. It ends when the witness cosigns the log's head, unless it has a proof.
type Dispute struct {
	Witness string    `json:"witness"`
	Number  uint64    `json:"number"` // among this witness's disputes, from 1
	Since   time.Time `json:"since"`
	State   string    `json:"state"` // StateAhead or StateDisagrees
	Detail  string    `json:"detail"`
	Proof   string    `json:"proof,omitempty"` // a checkpoint that contradicts the log, and that its key signed
	Ended   bool      `json:"ended,omitempty"`
}

func (d Dispute) stands() bool { return d.Number > 0 && !d.Ended }

// Disputes returns the last dispute of each witness that has had one, by its key's name and id.
func Disputes(ctx context.Context, view *engine.View) (map[string]Dispute, error) {
	var s standing
	err := load(ctx, view, 0, &s)
	return s.Disputes, err
}

// settle ends the dispute of a witness that has cosigned the head, and reports whether there was one to end.
func (s *standing) settle(id string) bool {
	dispute := s.Disputes[id]
	if !dispute.stands() || dispute.Proof != "" {
		return false
	}
	dispute.Ended = true
	s.Disputes[id] = dispute
	return true
}

// haltReason returns why the disputes of the policy's witnesses call for a halt, or "".
// A bare claim is unsigned, so it counts only where the quorum cannot do without those
// who make it. There it must: only they can catch a rollback of store and secrets together.
func (c *Collector) haltReason(s standing) string {
	var names, details []string
	now := c.roster()
	for _, p := range now.peers {
		dispute := s.Disputes[p.id]
		if dispute.Proof != "" {
			return dispute.Detail
		}
		if dispute.stands() {
			names, details = append(names, p.name), append(details, dispute.Detail)
		}
	}
	if now.policy.CanMeetWithout(names...) {
		return ""
	}
	return "witnesses that the quorum needs dispute it, though none has shown proof: " + strings.Join(details, "; ")
}

// dispute looks for proof of a witness's claim, records it, and halts the log if that is called for.
func (t *talk) dispute(ctx context.Context, claim *contradiction) error {
	l := t.view.Log()
	found, unjudged := t.seekProof(ctx)
	if ctx.Err() != nil && found.Proof == "" {
		return ctx.Err() // The next start asks again.
	}
	ctx = context.WithoutCancel(ctx)
	// The halt happens under the lock too, so that none rests on a dispute which has just ended.
	lock := &t.storing[t.stripe(l.Name())]
	lock.Lock()
	defer lock.Unlock()
	s := standing{Witnesses: map[string]progress{}, Disputes: map[string]Dispute{}}
	unread := load(ctx, t.view, 0, &s)
	before := s.Disputes[t.peer.id]
	found.Witness, found.Number, found.Since = t.peer.name, before.Number, before.Since
	found.State, found.Detail = cmp.Or(found.State, claim.state), cmp.Or(found.Detail, claim.detail)
	if !before.stands() {
		found.Number, found.Since = before.Number+1, t.set.Now()
	}
	t.peer.setAlarm(l.Name(), true)

	var unsaved, unhalted error
	changed := !before.stands() || before.Proof == "" && (found.Proof != "" || found.State != before.State)
	if changed {
		s.Disputes[t.peer.id] = found
		slog.Error("a witness disputes the log", "witness", t.peer.name, "log", l.Name(), "detail", found.Detail, "proof", found.Proof)
	}
	if reason := t.haltReason(s); reason != "" {
		unhalted = l.Halt(ctx, engine.HaltWitness, reason)
		t.tell(l.Name())
	}
	if changed && unread == nil {
		unsaved = l.Save(ctx, records.CosignatureSlot(0), s)
	}
	if !before.stands() && t.alarm != nil {
		t.alarm(l.Name(), found.Detail)
	}
	return errors.Join(unjudged, unread, unsaved, unhalted)
}

// seekProof fetches the witness's checkpoint. The result is empty unless that contradicts
// the log and one of the log's keys signed it. The error is the store's.
func (t *talk) seekProof(ctx context.Context) (Dispute, error) {
	origin := t.view.Head().Origin
	limited, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	signed, unfetched := t.peer.client.Latest(limited, origin)
	held, unparsed := keys.ParseCheckpoint(signed)
	if unfetched != nil || unparsed != nil || held.Origin != origin {
		return Dispute{}, nil // Not every witness serves its checkpoint.
	}
	// No checkpoint gets out before it is durable, so a view that is newer than the
	// answer has everything that this log has ever shown.
	view, err := t.view.Latest(ctx)
	if err != nil {
		return Dispute{}, err
	}
	state, fact := StateAhead, fmt.Sprintf("of %d entries, and the store holds only %d", held.Size, view.Size())
	if held.Size <= view.Size() {
		ours, err := view.Reader(ctx).HeadAt(held.Size)
		if err != nil || ours == held.Head {
			return Dispute{}, err
		}
		state, fact = StateDisagrees, fmt.Sprintf("with root %s at size %d, and the store has root %s", held.Root, held.Size, ours.Root)
	}
	var logKeys logkey.Set
	err = view.EachSeal(ctx, 0, view.Head().Seals, func(seal records.Seal) error {
		logKeys.Add(seal.Seal)
		return nil
	})
	key := logKeys.Signer(signed)
	if key == "" {
		return Dispute{}, err
	}
	const cause = "the store is an old copy, or someone else has that key"
	detail := fmt.Sprintf("witness %s holds a checkpoint that log key %s signed, %s: %s", t.peer.name, key.ID(), fact, cause)
	return Dispute{State: state, Detail: detail, Proof: string(signed)}, nil
}
