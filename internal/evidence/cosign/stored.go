package cosign

import (
	"context"
	"errors"
	"log/slog"
	"maps"
	"slices"
	"time"

	"github.com/tallystick-log/tallystick/internal/engine"
	"github.com/tallystick-log/tallystick/internal/storage/records"
	"github.com/tallystick-log/tallystick/witness"
)

// cosigned is a signed checkpoint with its cosignatures.
type cosigned struct {
	Size       uint64            `json:"size"`
	Checkpoint string            `json:"checkpoint"`
	Lines      map[string]string `json:"lines"` // by the name and id of the witness's key
}

func (c cosigned) note() []byte {
	signed := []byte(c.Checkpoint)
	for _, id := range slices.Sorted(maps.Keys(c.Lines)) {
		signed = append(signed, c.Lines[id]...)
	}
	return signed
}

// standing is how a log stands with its witnesses.
type standing struct {
	// Newest is the last checkpoint that met the quorum. Before is the one before it,
	// for a reader whose view is older than Newest.
	Newest    cosigned            `json:"newest"`
	Before    cosigned            `json:"before"`
	Witnesses map[string]progress `json:"witnesses"`          // keyed like Lines
	Disputes  map[string]Dispute  `json:"disputes,omitempty"` // likewise
}

// progress is the last that one witness cosigned.
type progress struct {
	Size   uint64    `json:"size"`
	Line   string    `json:"line"`
	Time   time.Time `json:"time"`
	Seal   uint64    `json:"seal"`   // the last that it was offered
	Missed uint64    `json:"missed"` // seals that it can no longer cosign
}

// load reads the cosignatures of a seal or, under number 0, the log's standing.
func load(ctx context.Context, view *engine.View, number uint64, value any) error {
	return view.Slots().Load(ctx, records.CosignatureSlot(number), value)
}

// read is load for what is durable.
func (c *Collector) read(ctx context.Context, view *engine.View, number uint64, value any) error {
	if c != nil {
		lock := &c.storing[c.stripe(view.Log().Name())]
		lock.RLock()
		defer lock.RUnlock()
	}
	return load(ctx, view, number, value)
}

func (c *Collector) standing(ctx context.Context, view *engine.View) (s standing, err error) {
	err = c.read(ctx, view, 0, &s)
	return s, err
}

// record stores a cosignature on the checkpoint of a seal, or with seal 0 of the head.
// An empty one records that the witness has missed the seal.
func (t *talk) record(ctx context.Context, seal, size uint64, signed []byte, got witness.Cosignature) error {
	log, id := t.view.Log().Name(), t.peer.id
	lock := &t.storing[t.stripe(log)]
	lock.Lock()
	defer lock.Unlock()
	s := standing{Witnesses: map[string]progress{}}
	all := cosigned{size, string(signed), map[string]string{}}
	err := load(ctx, t.view, 0, &s)
	if seal > 0 {
		err = errors.Join(err, load(ctx, t.view, seal, &all))
	}
	if err != nil {
		return err
	}
	mine := s.Witnesses[id]
	mine.Seal = max(mine.Seal, seal)
	if got.Line != "" {
		mine.Size, mine.Line, mine.Time = size, got.Line, got.Time
	}
	s.Witnesses[id] = mine
	settled := seal == 0 && s.settle(id)
	s.gather(all)
	missed := all.Lines[id] == ""
	if missed {
		mine.Missed++
		s.Witnesses[id] = mine
	}
	_, short := t.roster().policy.CheckQuorum(all.note())
	if short == nil {
		t.promote(&s, all)
	}
	err = t.view.Log().Update(ctx, func(edit records.Edit) error {
		edit.CanWait()
		edit.Put(records.CosignatureSlot(0), s)
		if seal > 0 {
			edit.Put(records.CosignatureSlot(seal), all)
		}
		return nil
	})
	if seal > 0 {
		t.reviseSeals(log)
	}
	if err != nil {
		return err
	}
	if settled {
		slog.Info("a witness that disputed the log has cosigned it", "witness", t.peer.name, "log", log)
		t.peer.setAlarm(log, false)
	}
	t.reached(t.peer, log, size, short == nil)
	if short == nil || missed {
		t.tell(log)
	}
	return nil
}

// gather adds to c the other cosignatures that are known for its size, the newest last.
func (s *standing) gather(c cosigned) {
	for _, known := range []cosigned{s.Before, s.Newest} {
		if known.Size == c.Size {
			maps.Copy(c.Lines, known.Lines)
		}
	}
	for id, other := range s.Witnesses {
		if other.Size == c.Size {
			c.Lines[id] = other.Line
		}
	}
}

// promote takes in a checkpoint that meets the quorum.
func (c *Collector) promote(s *standing, met cosigned) {
	switch {
	case met.Size > s.Newest.Size:
		s.Before, s.Newest = s.Newest, met
	case met.Size == s.Newest.Size:
		s.Newest = met
	case met.Size >= s.Before.Size || !c.meets(s.Before.note()): // It met an earlier policy.
		s.Before = met
	}
}

func (c *Collector) meets(signed []byte) bool {
	_, err := c.roster().policy.CheckQuorum(signed)
	return len(signed) > 0 && err == nil
}
