package follow

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/tallystick-log/tallystick/internal/text"
	"github.com/tallystick-log/tallystick/keys"
	"github.com/tallystick-log/tallystick/tree"
	"github.com/tallystick-log/tallystick/verify"
	"github.com/tallystick-log/tallystick/witness/internal/folder"
)

// poll is one look at a log.
type poll struct {
	*Follower
	log   *folder.Log
	began time.Time
	held  folder.Cosigned // when the poll began
	trust *keys.Registry  // with the seals that the poll has found
}

func (p *poll) run(ctx context.Context) error {
	// The checkpoint comes first, so that the seals are sure to name its keys.
	var signed, seals []byte
	if err := p.get(ctx, &signed, "checkpoint"); err != nil {
		return err
	}
	if err := p.get(ctx, &seals, "trust?from=%d", p.trust.Len()-1); err != nil {
		return err
	}
	claimed, err := keys.ParseCheckpoint(signed)
	if err != nil { // More likely a proxy's page than a lie.
		return fmt.Errorf("the answer is not a checkpoint: %w", err)
	}
	if err := p.extend(ctx, seals, signed); err != nil {
		return err
	}
	if _, err := verify.CheckCheckpoint(signed, p.trust); err != nil {
		if fork := p.contradicted(signed); fork != nil {
			return fork
		}
		return p.report(folder.BadEvidence, signed, "the checkpoint of size %d: %v", claimed.Size, err)
	}
	if claimed.Size < p.held.Size {
		return p.report(folder.Rollback, signed, "the log serves %d entries, and the witness has cosigned %d", claimed.Size, p.held.Size)
	}
	if err := p.archive(ctx); err != nil {
		return err
	}
	return p.advance(ctx, signed, claimed.Head)
}

// report raises an alarm at the held size, which stays while a fault lasts.
func (p *poll) report(kind string, served []byte, format string, args ...any) error {
	return p.log.Report(fmt.Sprint("size-", p.held.Size),
		&folder.Alarm{Kind: kind, Detail: fmt.Sprintf(format, args...), Held: string(p.held.Signed), Served: clip(served)})
}

func clip(served []byte) string { return string(served[:min(len(served), 64<<10)]) }

// extend adds the seals of a trust file's tail, which must begin with the last trusted one.
func (p *poll) extend(ctx context.Context, file, checkpoint []byte) error {
	last := p.trust.Last()
	held := p.trust.Signed(last.Number)
	fail := func(kind string, number uint64, served []byte, format string, args ...any) error {
		return p.log.Report(fmt.Sprint("seal-", number), &folder.Alarm{Kind: kind, Detail: fmt.Sprintf(format, args...), Held: string(held), Served: clip(served)})
	}
	notes := text.SignedNotes(text.Lines(file))
	if len(notes) == 0 {
		if fork := p.forkedEarlier(ctx, checkpoint); fork != nil {
			return fork
		}
		return fail(folder.Rollback, last.Number, checkpoint, "the log no longer has seal %d", last.Number)
	}
	if seal, err := keys.ParseSeal(notes[0]); err != nil || seal.Hash() != last.Hash() {
		if fork := p.reportIfFork(fmt.Sprint("seal-", last.Number), held, notes[0], p.trust); fork != nil {
			return fork
		}
		return fail(folder.BadEvidence, last.Number, notes[0], "the log serves another seal %d, which the trusted keys did not sign: it is another history", last.Number)
	}
	if len(notes) == 1 {
		return nil
	}
	trust := p.trust.Clone()
	for _, signed := range notes[1:] {
		last = trust.Last()
		// A log that lost entries, and sealed before it had as many again, contradicts what was cosigned.
		if fork := p.reportIfFork(fmt.Sprint("size-", p.held.Size), p.held.Signed, signed, trust); fork != nil {
			return fork
		}
		err := trust.Add(signed)
		if err == nil {
			continue
		}
		held = trust.Signed(last.Number)
		if seal, bad := keys.ParseSeal(signed); bad == nil && seal.Date.After(last.OpenDate()) {
			return fail(folder.MissingDay, last.Number+1, signed, "%s has no seal: %v", last.OpenDate().Format(time.DateOnly), err)
		}
		return fail(folder.BadEvidence, last.Number+1, signed, "%v", err)
	}
	p.trust = trust
	return p.log.ExtendTrust(trust)
}

// archive cosigns and keeps the seals that are not archived yet, in order. Only then
// are they counted, so after a crash or a failure the next poll does the rest.
func (p *poll) archive(ctx context.Context) (err error) {
	from := p.log.Archived()
	next := from
	for ; p.trust.Seal(next) != nil; next++ {
		if err = p.archiveSeal(ctx, p.trust.Seal(next)); err != nil {
			break
		}
	}
	if next == from {
		return err
	}
	return errors.Join(err, p.log.SetArchived(next))
}

func (p *poll) archiveSeal(ctx context.Context, seal *keys.Seal) error {
	// The receipt of a period's last entry holds the checkpoint of the seal that closes it.
	var file []byte
	if err := p.get(ctx, &file, "inclusion/%d", seal.Size-1); err != nil {
		return err
	}
	receipt, err := verify.ParseReceipt(file)
	if err != nil {
		return fmt.Errorf("the receipt of entry %d: %w", seal.Size-1, err)
	}
	checkpoint, err := verify.CheckCheckpoint(receipt.Checkpoint, p.trust)
	if err == nil && checkpoint.Head != seal.Head {
		err = fmt.Errorf("it has size %d, expected %d", checkpoint.Size, seal.Size)
	}
	if err != nil {
		return p.report(folder.BadEvidence, receipt.Checkpoint, "the checkpoint of seal %d: %v", seal.Number, err)
	}
	if err := p.advance(ctx, receipt.Checkpoint, seal.Head); err != nil {
		return err
	}
	return p.log.Archive(seal.Number, receipt.Checkpoint)
}

// advance holds a verified checkpoint against the last cosigned one, and cosigns it
// unless that one is larger.
func (p *poll) advance(ctx context.Context, signed []byte, head tree.Head) error {
	opened, err := p.log.Open(signed)
	if err != nil {
		return err
	}
	for ctx.Err() == nil { // Each further turn follows a checkpoint that the log sent in.
		latest := p.log.Latest()
		if latest.Head == head && p.began.Sub(latest.Time).Abs() < renewAfter {
			return nil
		}
		proof, err := p.connect(ctx, latest, opened)
		if err != nil || latest.Size > head.Size {
			return err
		}
		_, err = p.log.Cosign(latest.Size, proof, opened)
		if _, overtaken := errors.AsType[*folder.SizeError](err); !overtaken {
			return err
		}
	}
	return ctx.Err()
}

// connect returns the checked proof that the larger of two trees extends the smaller.
func (p *poll) connect(ctx context.Context, latest folder.Cosigned, served *folder.Note) ([]tree.Hash, error) {
	older, newer := latest.Head, served.Head
	if older.Size > newer.Size {
		older, newer = newer, older
	}
	var answer struct{ Proof []tree.Hash }
	needed := older.Size > 0 && older.Size < newer.Size
	if needed {
		if err := p.get(ctx, &answer, "consistency?from=%d&to=%d", older.Size, newer.Size); err != nil {
			return nil, err
		}
	}
	failure := folder.Extends(answer.Proof, older, newer)
	if failure == nil {
		return answer.Proof, nil
	}
	// A proof that fails shows nothing to others. With the root that the log now gives
	// for the smaller size it may hold, and then it proves the fork.
	trust := p.log.Trust() // It may be longer than the poll's, and name the keys of latest.
	conflict := &verify.Conflict{A: latest.Signed, B: served.Bytes(), Trust: trust.Bytes()}
	var now tree.Head
	if needed && p.get(ctx, &now, "inclusion/0?size=%d", older.Size) == nil {
		conflict.Proof = slices.Insert(answer.Proof, 0, now.Root)
	}
	found, err := conflict.Check(trust)
	if err != nil {
		found, err = conflict.CheckWithLogKey(trust.Last().LogKey)
	}
	if err == nil {
		return nil, p.log.ReportFork(latest, served, conflict, found.Detail)
	}
	place := fmt.Sprint("size-", latest.Size)
	return nil, p.log.Report(place, &folder.Alarm{Kind: folder.BadEvidence, Held: string(latest.Signed), Served: string(conflict.B),
		Detail: fmt.Sprintf("the log does not prove that its tree of %d entries extends that of %d, and may have forked: %v", newer.Size, older.Size, failure)})
}

// checkOverdue reports a day whose seal the witness has not seen in time, whether the
// log is without it or does not answer.
func (p *poll) checkOverdue() error {
	last := p.trust.Last()
	if p.began.Before(last.Deadline().Add(sealGrace)) {
		return nil
	}
	date := last.OpenDate().Format(time.DateOnly)
	return p.log.Report(date, &folder.Alarm{Kind: folder.MissingDay, Held: string(p.trust.Signed(last.Number)),
		Detail: fmt.Sprintf("%s ended more than %.0f minutes ago, and the log has shown no seal for it", date, sealGrace.Minutes())})
}
