package engine

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"time"

	"github.com/tallystick-log/tallystick/internal/engine/control"
	"github.com/tallystick-log/tallystick/internal/engine/marks"
	"github.com/tallystick-log/tallystick/internal/problem"
	"github.com/tallystick-log/tallystick/internal/storage/records"
	"github.com/tallystick-log/tallystick/internal/storage/store"
	"github.com/tallystick-log/tallystick/tree"
	"github.com/tallystick-log/tallystick/verify"
)

// Audit is View.Check on a view of this log, except that a violation halts the log.
func (l *Log) Audit(ctx context.Context, view *View, from, to uint64, options CheckOptions) (*verify.Report, error) {
	report, err := view.Check(ctx, from, to, options)
	if err != nil || report.Total() == 0 {
		return report, err
	}
	l.halt(ctx, view.st.records, Halt{Code: HaltViolation, Reason: reasonOf(report)})
	return report, nil
}

func reasonOf(report *verify.Report) string {
	first := report.Violations[0]
	return fmt.Sprintf("entries %d to %d fail their check: %s", first.Index, first.End-1, first.Detail)
}

// Resume lets a halted log sign again, if all of it passes its check and it is not
// behind its mark. The caller answers for what witnesses have said.
func (l *Log) Resume(ctx context.Context, writer tree.Writer) error {
	view, err := l.View(ctx)
	halt := l.Halted()
	if err != nil || halt == nil {
		return err
	}
	refuse := func(reason string) error {
		return problem.New(problem.Conflict, "cannot_resume",
			"log %s must not sign, because %s: start a successor, as docs/runbooks.md describes", l.name, reason)
	}
	report, err := view.Check(ctx, 0, view.Size(), CheckOptions{})
	if err != nil {
		return err
	}
	if report.Total() > 0 {
		return refuse(fmt.Sprintf("entry %d fails its check (%s)", *report.FirstInvalid(), report.Violations[0].Detail))
	}
	if remains, err := l.lift(ctx); err != nil {
		return err
	} else if remains != nil {
		return refuse(remains.Reason)
	}
	_, err = l.Control(ctx, writer, control.Entry{Type: control.LogResumed, Reason: "it had halted because " + halt.Reason})
	return err
}

// lift ends the halt, unless a fresh look finds a reason for one.
func (l *Log) lift(ctx context.Context) (remains *Halt, err error) {
	l.writing.Lock()
	defer l.writing.Unlock()
	st, err := l.load(ctx, 1)
	if err != nil {
		return nil, err
	}
	if remains, err = l.examine(ctx, st); remains != nil || err != nil {
		return remains, err
	}
	batch := store.Batch{Essential: true}
	st.records.Edit(&batch).Delete(haltSlot)
	if err := st.records.Store.Commit(ctx, &batch); err != nil {
		return nil, err
	}
	l.stale = true
	l.halted.Store(nil)
	return nil, nil
}

// Succeed freezes a log for good, and makes a new one with the same settings,
// whose first entries name it. Nothing is signed under the old origin again, so
// this is a way on from any halt that cannot fork.
func (s *Set) Succeed(ctx context.Context, old *Log, name string, writer tree.Writer) (*Log, error) {
	if err := s.checkName(ctx, name); err != nil {
		return nil, err
	}
	view, reason, err := old.freeze(ctx, name)
	for errors.Is(err, store.ErrConflict) && ctx.Err() == nil { // Another node is still writing it.
		view, _, err = old.freeze(ctx, name)
	}
	if err != nil {
		return nil, err
	}
	mark, _ := s.marks.Get(old.name)
	settings, err := json.Marshal(view.Control().Settings.ForSuccessor(view.Size()))
	if err != nil {
		return nil, err
	}
	predecessor := &control.Predecessor{Origin: view.Head().Origin, Kept: view.Head().Head, Signed: mark.Head}
	return s.Create(ctx, name, writer,
		control.Entry{Type: control.LogSucceeded, Reason: reason, Predecessor: predecessor},
		control.Entry{Type: control.SettingsChanged, Settings: settings})
}

// freeze destroys the log's private keys, and returns its last view and why it had halted, if it had.
func (l *Log) freeze(ctx context.Context, successor string) (_ *View, reason string, _ error) {
	l.writing.Lock()
	defer l.writing.Unlock()
	st, err := l.loaded(ctx)
	if err != nil {
		return nil, "", err
	}
	if before := l.Halted(); before != nil {
		reason = before.Reason
	}
	frozen := &Halt{Code: HaltFrozen, Reason: "it was frozen, and the log " + successor + " succeeds it", Since: l.set.Now()}
	l.halted.Store(frozen)
	l.set.marks.Set(l.name, marks.Mark{Head: st.head.Head, Frozen: true})
	if err := l.set.marks.Sync(); err != nil {
		return nil, "", err
	}
	batch := store.Batch{Essential: true}
	batch.Delete(records.Signing.Key(l.name))
	st.records.Edit(&batch).Put(haltSlot, frozen)
	if err := l.commitAside(ctx, st, &batch); err != nil {
		return nil, "", err
	}
	l.set.retired.Store(true)
	return &View{l, st}, reason, l.set.PurgeKeys(ctx)
}

// Frozen reports whether a log was given up for a successor, without loading it.
func (s *Set) Frozen(name string) bool {
	mark, _ := s.marks.Get(name)
	return mark.Frozen
}

var revokedSlot = records.ProgressSlot("revoked")

// Revoke revokes a token, unless it is revoked already. A halted log can take no entry, so
// there the revocation is kept beside the log, and is applied whenever that is loaded.
func (l *Log) Revoke(ctx context.Context, writer, token tree.Writer) error {
	view, err := l.View(ctx)
	if err != nil {
		return err
	}
	if known, err := view.Token(ctx, token); err != nil || known.RevokedAt != nil {
		return err
	}
	_, err = l.Control(ctx, writer, control.Entry{Type: control.TokenRevoked, Token: &control.TokenEntry{ID: token}})
	if problem.Code(err) != "log_halted" {
		return err
	}
	l.writing.Lock()
	defer l.writing.Unlock()
	st, err := l.loaded(ctx)
	revoked := map[tree.Writer]time.Time{}
	if err == nil {
		err = st.records.Load(ctx, revokedSlot, &revoked)
	}
	if err != nil {
		return err
	}
	revoked[token] = l.set.Now()
	batch := store.Batch{Essential: true}
	st.records.Edit(&batch).Put(revokedSlot, revoked)
	if err := l.commitAside(ctx, st, &batch); err != nil {
		return err
	}
	_, err = l.loaded(ctx)
	return err
}

func (st *state) applyRevocations(ctx context.Context) error {
	var revoked map[tree.Writer]time.Time
	err := st.records.Load(ctx, revokedSlot, &revoked)
	for token, at := range revoked {
		st.control.RevokeAside(token, at)
	}
	return err
}

// commitAside commits a change that is no entry. It changes the head's epoch, so
// that every process loads the log again before it reads or writes. The caller holds l.writing.
func (l *Log) commitAside(ctx context.Context, st *state, batch *store.Batch) error {
	head, key := st.head, records.Heads.Key(l.name)
	head.Epoch += 2
	batch.Require(key, st.headRaw)
	batch.Set(key, head.Encode())
	l.stale = true
	return st.records.Store.Commit(ctx, batch)
}
