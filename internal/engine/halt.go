package engine

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"time"

	"github.com/tallystick-log/tallystick/internal/engine/marks"
	"github.com/tallystick-log/tallystick/internal/problem"
	"github.com/tallystick-log/tallystick/internal/storage/records"
	"github.com/tallystick-log/tallystick/internal/storage/store"
	"github.com/tallystick-log/tallystick/tree"
)

// Why a log halts.
const (
	HaltViolation = "violation" // what is stored is not what was signed for
	HaltWitness   = "witness"   // a witness is ahead of the log, or disagrees with it
	HaltRollback  = "rollback"  // the store is behind what the log has signed
	HaltUnproven  = "unproven"  // nothing shows that the store is current
	HaltFrozen    = "frozen"    // it has been given up for a successor
)

var haltSlot = records.ProgressSlot("halt")

// Halt says why a log signs nothing more. It still serves reads.
type Halt struct {
	Code   string    `json:"code"`
	Reason string    `json:"reason"`
	Since  time.Time `json:"since"`
}

// Halted returns why the log has halted, or nil. It is known once the log has been loaded.
func (l *Log) Halted() *Halt { return l.halted.Load() }

// OnHalt adds a function to be called when a log halts, or is loaded halted. It
// must be added before the set is in use, and must not block.
func (s *Set) OnHalt(notify func(*Log, Halt)) { s.onHalt = append(s.onHalt, notify) }

// Halt stops the log from signing, also after a restart. The first reason stands.
func (l *Log) Halt(ctx context.Context, code, reason string) error {
	st, err := l.current(ctx)
	if err == nil {
		l.halt(ctx, st.records, Halt{Code: code, Reason: reason})
	}
	return err
}

func (l *Log) halt(ctx context.Context, stored *records.Log, halt Halt) {
	isNew := halt.Since.IsZero()
	if isNew {
		halt.Since = l.set.Now()
	}
	if !l.halted.CompareAndSwap(nil, &halt) || l.set.options.Inspect {
		return
	}
	if halt.Code != HaltFrozen {
		slog.Error("the log has stopped signing", "log", l.name, "code", halt.Code, "reason", halt.Reason)
	}
	for _, notify := range l.set.onHalt {
		notify(l, halt)
	}
	// The other reasons are found again at each load, and end when their cause does.
	if isNew && (halt.Code == HaltViolation || halt.Code == HaltWitness) {
		if err := stored.Save(context.WithoutCancel(ctx), haltSlot, halt); err != nil {
			slog.Error("the halt could not be stored", "log", l.name, "error", err)
		}
	}
}

func (l *Log) checkHalted() error {
	if halt := l.halted.Load(); halt != nil {
		return problem.New(problem.Halted, "log_halted",
			"log %s serves reads but signs nothing more, because %s; the operator's runbook is docs/runbooks.md",
			l.name, halt.Reason).With("halt", halt.Code)
	}
	return nil
}

func isDamage(err error) bool {
	_, ok := errors.AsType[*records.Damage](err)
	return ok || errors.Is(err, store.ErrCorrupt)
}

// findHalt readies a state for signing, or returns why it must not sign.
func (l *Log) findHalt(ctx context.Context, st *state) (halt *Halt, err error) {
	if err := st.records.Load(ctx, haltSlot, &halt); halt != nil || err != nil {
		return halt, err
	}
	return l.examine(ctx, st)
}

// examine is findHalt without regard to a halt that is on record.
func (l *Log) examine(ctx context.Context, st *state) (halt *Halt, err error) {
	if err = st.loadEdge(ctx); err == nil && !l.set.options.Inspect {
		mark, known := l.set.marks.Get(l.name)
		// Another node may have made the log too recently for its mark to have arrived.
		if known || l.set.leases == nil || st.head.Created < l.set.started.Add(-time.Minute).UnixMicro() {
			halt, err = (&View{l, st}).CompareMark(ctx, mark, known)
		}
	}
	if halt == nil && err == nil {
		if st.signers, err = st.readSigners(ctx); st.signers == nil && err == nil {
			halt = &Halt{Code: HaltUnproven, Reason: "it comes from a backup that could not be shown to be current"}
		}
	}
	if isDamage(err) {
		return &Halt{Code: HaltViolation, Reason: err.Error()}, nil
	}
	return halt, err
}

// CompareMark returns why the log must not sign, given its mark if it has one.
func (v *View) CompareMark(ctx context.Context, mark marks.Mark, known bool) (*Halt, error) {
	switch {
	case !known:
		reason := "the secrets folder has no record of what it has signed, so its store may be an old copy"
		return &Halt{Code: HaltUnproven, Reason: reason}, nil
	case mark.Frozen:
		return &Halt{Code: HaltFrozen, Reason: "it was frozen for a successor"}, nil
	case mark.Size > v.Size() && v.log.set.options.Damaged:
		return LostToDamage(v.Size(), mark.Size), nil
	case mark.Size > v.Size():
		reason := fmt.Sprintf("its store is an old copy: it holds %d entries, but the log has signed for %d", v.Size(), mark.Size)
		return &Halt{Code: HaltRollback, Reason: reason}, nil
	}
	stored, err := v.Reader(ctx).HeadAt(mark.Size)
	if err != nil || stored == mark.Head {
		return nil, err
	}
	reason := fmt.Sprintf("its store has root %s at size %d, but the log has signed root %s", stored.Root, mark.Size, mark.Root)
	return &Halt{Code: HaltRollback, Reason: reason}, nil
}

// LostToDamage is the halt of a log that is behind its mark, in a store that has been damaged.
func LostToDamage(held, signed uint64) *Halt {
	return &Halt{Code: HaltRollback, Reason: fmt.Sprintf("its store was damaged: it holds %d entries, but the log has signed for %d", held, signed)}
}

// checkMarks refuses to sign while signed heads cannot be recorded.
func (s *Set) checkMarks() error {
	if s.options.Inspect {
		return errors.New("the logs are open for inspection only")
	}
	if err := s.marks.Err(); err != nil {
		return problem.New(problem.Unavailable, "store_unavailable",
			"the server cannot write to its secrets folder, and signs nothing until it can").Because(err)
	}
	return nil
}

// reserveName gives a new log its first mark, so that every log has one.
func (s *Set) reserveName(name string) error {
	if err := s.checkMarks(); err != nil {
		return err
	}
	if mark, _ := s.marks.Get(name); mark.Size > 0 {
		return problem.New(problem.Conflict, "log_exists",
			"a log named %q has signed for %d entries, though this store lacks it; "+
				"a second history under its origin would be a fork: choose another name", name, mark.Size)
	}
	s.marks.Set(name, marks.Mark{Head: tree.Head{Root: tree.EmptyRoot()}})
	return s.marks.Sync()
}
