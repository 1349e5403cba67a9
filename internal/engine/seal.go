package engine

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/tallystick-log/tallystick/internal/budget"
	"github.com/tallystick-log/tallystick/internal/problem"
	"github.com/tallystick-log/tallystick/internal/storage/records"
	"github.com/tallystick-log/tallystick/keys"
	"github.com/tallystick-log/tallystick/tree"
)

// maxOutgoing is how many replaced log keys may overlap at once.
const maxOutgoing = 3

// Rotation says what a seal replaces besides the day key.
type Rotation struct {
	LogKey bool
	// Overlap is how long the old log key goes on signing checkpoints. Zero also
	// ends any earlier overlap.
	Overlap time.Duration
	// Rationed holds the rotation to a limit for each day, which is for a log's own tokens.
	Rationed bool
}

// writable returns a state that may be extended at the returned time: it has
// closed every day that has ended. The caller holds l.writing.
func (l *Log) writable(ctx context.Context) (*state, time.Time, error) {
	st, err := l.claimed(ctx)
	if err != nil {
		return nil, time.Time{}, err
	}
	if err := cmp.Or(l.checkHalted(), l.set.checkMarks()); err != nil {
		return nil, time.Time{}, err
	}
	now, err := l.set.clock()
	if now.UnixMicro() < st.head.LastTime { // The clock stepped back: hold log time still.
		now = time.UnixMicro(st.head.LastTime).UTC()
	}
	for err == nil && now.UnixMicro() >= st.head.Deadline {
		st, err = l.seal(ctx, st, keys.ReasonDay, Rotation{}, now)
	}
	return st, now, err
}

// CloseDays seals every day that has ended. Appends do the same before they land.
func (l *Log) CloseDays(ctx context.Context) error {
	l.writing.Lock()
	defer l.writing.Unlock()
	_, _, err := l.writable(ctx)
	return err
}

// Rotate seals the log now and changes its day key. When it returns, the retired
// keys are gone from the store's files.
func (l *Log) Rotate(ctx context.Context, rotation Rotation) (records.Seal, error) {
	budget.Of(ctx).Pause()
	st, err := l.rotate(ctx, rotation)
	if err != nil {
		return records.Seal{}, err
	}
	ctx = context.WithoutCancel(ctx)
	if err := l.set.PurgeKeys(ctx); err != nil {
		return records.Seal{}, problem.New(problem.Halted, "purge_failed",
			"seal %d was made, but the old key may still be in the store's files until the server's next try: see its log",
			st.period.Number).Because(err)
	}
	return st.records.ReadSeal(ctx, st.period.Number)
}

func (l *Log) rotate(ctx context.Context, rotation Rotation) (*state, error) {
	l.writing.Lock()
	defer l.writing.Unlock()
	st, now, err := l.writable(ctx)
	if err != nil {
		return nil, err
	}
	if rotation.Rationed {
		if err := checkRation(ctx, &View{l, st}); err != nil {
			return nil, err
		}
	}
	if rotation.LogKey && rotation.Overlap > 0 && len(st.signers.outgoing) >= maxOutgoing {
		return nil, problem.New(problem.Conflict, "too_many_keys",
			"%d old log keys are still signing: wait for an overlap to end, or rotate with no overlap", maxOutgoing)
	}
	return l.seal(ctx, st, keys.ReasonRotation, rotation, now)
}

// checkRation refuses one more rotation on a day that has had many. Every seal stays in
// the trust file for good, and whoever checks the log holds all of that in memory.
func checkRation(ctx context.Context, view *View) error {
	const perDay = 100
	seals, err := view.Seals(ctx)
	if err != nil || len(seals) <= perDay {
		return err
	}
	if slices.ContainsFunc(seals[len(seals)-perDay:], func(seal SealRef) bool { return seal.Closes }) {
		return nil
	}
	return problem.New(problem.Conflict, "too_many_keys",
		"the keys were rotated %d times today, which is the most for a log's own tokens: wait for midnight UTC, or ask the owner", perDay)
}

// seal closes the period. The seal, its checkpoint, the new day key and the end
// of the old one are a single commit, so no key signs before a seal names it.
func (l *Log) seal(ctx context.Context, st *state, reason keys.Reason, rotation Rotation, now time.Time) (*state, error) {
	next, err := st.signers.next(st.head.Origin, l.set.options.Rand, rotation, now)
	if err != nil {
		return nil, err
	}
	seal := &keys.Seal{
		Origin: st.head.Origin, Number: st.head.Seals, Reason: reason, Date: st.period.OpenDate(), Head: st.head.Head,
		Previous: st.period.Hash(), Time: now, NextKey: next.day.VKey(), LogKey: next.log.VKey(),
	}
	signed := keys.Sign(seal.Text(), st.signers.log, st.signers.day)
	d := st.draft()
	// The head's checkpoint has the seal's size and the closing period's signatures.
	d.addSeal(records.Seal{Seal: seal, Signed: signed, Checkpoint: st.head.Signed}, next)
	defer l.set.retired.Store(true)
	return l.commit(ctx, d)
}

func (d *draft) addSeal(seal records.Seal, next *signers) {
	d.addEntry(tree.KindSeal, seal.Time, seal.Content())
	d.after.records.PutSeal(&d.batch, seal)
	next.put(d)
	d.after.period, d.after.signers = seal.Seal, next
	d.after.head.Seals++
	d.after.head.Opened, d.after.head.Deadline = seal.Time.UnixMicro(), seal.Deadline().UnixMicro()
}
