package engine

import (
	"context"
	"log/slog"
	"time"

	"github.com/tallystick-log/tallystick/internal/problem"
	"github.com/tallystick-log/tallystick/internal/records"
)

// Why a log halts.
const (
	HaltViolation = "violation" // what is stored is not what was signed for
)

const haltNote = "halt"

// Halt says why a log signs nothing more. It still serves reads.
type Halt struct {
	Code   string    `json:"code"`
	Reason string    `json:"reason"`
	Since  time.Time `json:"since"`
}

// Halted returns why the log has halted, or nil. It is known once the log has been loaded.
func (l *Log) Halted() *Halt { return l.halted.Load() }

// Halt stops the log from signing, also after a restart. The first reason stands.
func (l *Log) Halt(ctx context.Context, code, reason string) error {
	st, err := l.current(ctx)
	if err == nil {
		l.halt(ctx, st.records, Halt{Code: code, Reason: reason})
	}
	return err
}

func (l *Log) halt(ctx context.Context, stored *records.Log, halt Halt) {
	if halt.Since = l.set.Now(); !l.halted.CompareAndSwap(nil, &halt) {
		return
	}
	slog.Error("the log has stopped signing", "log", l.name, "code", halt.Code, "reason", halt.Reason)
	if err := stored.SaveNote(context.WithoutCancel(ctx), haltNote, halt); err != nil {
		slog.Error("the halt could not be stored", "log", l.name, "error", err)
	}
}

func (l *Log) checkHalted() error {
	if halt := l.halted.Load(); halt != nil {
		return problem.New(problem.Halted, "log_halted", "log %s serves reads but signs nothing more, because %s; the operator's runbook is docs/runbooks.md",
			l.name, halt.Reason).With("halt", halt.Code)
	}
	return nil
}
