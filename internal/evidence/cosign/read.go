package cosign

import (
	"cmp"
	"context"
	"log/slog"
	"time"

	"github.com/tallystick-log/tallystick/internal/engine"
	"github.com/tallystick-log/tallystick/internal/problem"
)

// The states of a witness with a log.
const (
	StatePending   = "pending"   // it has not been asked since the server started
	StateOK        = "ok"        // the last exchange went well
	StateDown      = "down"      // it is unreachable, too slow or failing
	StateRefused   = "refused"   // most often, it does not know the log or its key
	StateFailed    = "failed"    // its answer did not verify, or could not be stored
	StateAhead     = "ahead"     // it says that it has cosigned more entries than the log has
	StateDisagrees = "disagrees" // it says that it has cosigned another history
)

// WitnessStatus is how one witness stands with one log.
type WitnessStatus struct {
	Name        string     `json:"name"`
	Size        uint64     `json:"size"` // of the last checkpoint that it cosigned
	Time        *time.Time `json:"time"` // of that cosignature, by its clock
	State       string     `json:"state"`
	LastError   string     `json:"last_error,omitempty"`
	Evidence    string     `json:"evidence,omitempty"` // see Dispute.Proof
	MissedSeals uint64     `json:"missed_seals"`
}

func errNoPolicy() error {
	return problem.New(problem.Conflict, "no_witness_policy", "this server asks no witnesses: its operator can start it with --witness-policy")
}

func errNotYet(what string) error {
	return problem.New(problem.Unavailable, "not_witnessed_yet", "too few witnesses have cosigned %s so far: try again in a few seconds, or see GET witnesses", what)
}

// Checkpoint returns the newest checkpoint within the view that meets the quorum.
func (c *Collector) Checkpoint(ctx context.Context, view *engine.View) ([]byte, error) {
	if c == nil {
		return nil, errNoPolicy()
	}
	signed, err := c.newest(ctx, view, 0, view.Size())
	if signed == nil && err == nil {
		err = errNotYet("a checkpoint of this log")
	}
	return signed, err
}

// newest returns the newest checkpoint that meets the quorum with a size in (above, upTo], or nil.
func (c *Collector) newest(ctx context.Context, view *engine.View, above, upTo uint64) ([]byte, error) {
	s, err := c.standing(ctx, view)
	if err != nil {
		return nil, err
	}
	head := cosigned{view.Size(), string(view.Head().Signed), map[string]string{}}
	s.gather(head)
	for _, candidate := range []cosigned{head, s.Newest, s.Before} {
		if signed := candidate.note(); above < candidate.Size && candidate.Size <= upTo && c.meets(signed) {
			return signed, nil
		}
	}
	return nil, nil
}

// CheckpointFor returns a checkpoint of an entry's own period that includes the entry
// and meets the quorum: the closing seal's, if that does.
func (c *Collector) CheckpointFor(ctx context.Context, view *engine.View, index uint64) ([]byte, error) {
	if c == nil {
		return nil, errNoPolicy()
	}
	if _, _, err := view.Reader(ctx).Leaf(index); err != nil {
		return nil, err
	}
	period, err := view.PeriodOf(ctx, index)
	if err != nil {
		return nil, err
	}
	end := view.Size()
	if period < view.Period().Number {
		closing, err := view.Seal(ctx, period+1)
		if err != nil {
			return nil, err
		}
		if signed := c.Decorate(ctx, view, closing.Number, closing.Checkpoint); c.meets(signed) {
			return signed, nil
		}
		end = closing.Size
	}
	signed, err := c.newest(ctx, view, index, end)
	if signed == nil && err == nil {
		err = errNotYet("a checkpoint of this entry's period that includes it")
	}
	return signed, err
}

// Decorate returns a seal's checkpoint with the cosignatures that are stored for it.
// It works on a nil Collector too. If they cannot be read, it logs that and adds none.
func (c *Collector) Decorate(ctx context.Context, view *engine.View, sealNumber uint64, checkpoint []byte) []byte {
	if sealNumber == 0 {
		return checkpoint
	}
	var stored cosigned
	if err := c.read(ctx, view, sealNumber, &stored); err != nil && ctx.Err() == nil {
		slog.Warn("reading a seal's cosignatures", "log", view.Log().Name(), "seal", sealNumber, "error", err)
	}
	if stored.Checkpoint != string(checkpoint) {
		return checkpoint
	}
	return stored.note()
}

// Status lists the policy's witnesses, in its order. A nil Collector has none.
func (c *Collector) Status(ctx context.Context, view *engine.View) ([]WitnessStatus, error) {
	list := []WitnessStatus{}
	if c == nil {
		return list, nil
	}
	s, err := c.standing(ctx, view)
	if err != nil {
		return nil, err
	}
	for _, p := range c.roster().peers {
		last := s.Witnesses[p.id]
		status := WitnessStatus{Name: p.name, Size: last.Size, State: StatePending, MissedSeals: last.Missed}
		if last.Line != "" {
			status.Time = &last.Time
		}
		p.mu.Lock()
		if t := p.tasks[view.Log().Name()]; t != nil {
			if status.State = t.state; t.err != nil {
				status.LastError = t.err.Error()
			}
		}
		p.mu.Unlock()
		if dispute := s.Disputes[p.id]; dispute.stands() {
			status.State, status.Evidence = dispute.State, dispute.Proof
			status.LastError = cmp.Or(status.LastError, dispute.Detail)
		}
		list = append(list, status)
	}
	return list, nil
}
