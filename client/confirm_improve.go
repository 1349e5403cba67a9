package client

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/tallystick-log/tallystick/keys"
	"github.com/tallystick-log/tallystick/verify"
)

// offer is a verified checkpoint that the log extends, or else a remark or an error that says why there is none.
type offer struct {
	signed []byte
	remark string
	err    error
}

// improve replaces a confirmed receipt with the strongest that loses nothing of it.
func (q *inquiry) improve(ctx context.Context, result *Confirmation) error {
	old := *result
	if old.Assessment.SealedBy != nil && (q.policy == nil || old.Assessment.Standing == verify.Witnessed) {
		return nil
	}
	for _, find := range []func(context.Context, uint64) offer{q.sealOffer, q.witnessedOffer} {
		offered := find(ctx, old.Receipt.Leaf.Index)
		if offered.err != nil {
			return offered.err
		}
		remark := offered.remark
		if offered.signed != nil {
			receipt, found, err := q.under(old.Receipt, offered.signed)
			if err != nil {
				return err
			}
			if stronger(found, result.Assessment) {
				if remark = loss(&old, receipt, found); remark == "" {
					result.Receipt, result.Assessment, result.Improved = receipt, found, true
				}
			}
		}
		if result.Remark == "" {
			result.Remark = remark
		}
		if result.Assessment.Standing == verify.Witnessed {
			break
		}
	}
	return nil
}

func stronger(a, b verify.Assessment) bool {
	return !b.Standing.Meets(a.Standing) || a.SealedBy != nil && b.SealedBy == nil
}

// loss says what an old receipt proves that a new one does not, or returns "".
func loss(old *Confirmation, receipt *verify.Receipt, found verify.Assessment) string {
	was := old.Assessment
	if bytes.HasPrefix(receipt.Checkpoint, old.Receipt.Checkpoint) {
		return ""
	}
	origin, _, _ := bytes.Cut(receipt.Checkpoint, []byte("\n"))
	cosignatures := slices.DeleteFunc(signatures(old.Receipt.Checkpoint), func(s signature) bool { return s.name == string(origin) })
	demandsNone := was.Shortfall == "" && was.Standing != verify.Witnessed
	switch {
	case len(cosignatures) > len(was.Cosigners) || len(cosignatures) > 0 && demandsNone:
		return "it is left as it is, since a newer one would lose cosignatures that only a policy with their witnesses can judge"
	case !found.Standing.Meets(was.Standing):
		return "it is left as it is, since the seal's checkpoint lacks the quorum"
	case !was.ExistedBy.IsZero() && (found.ExistedBy.IsZero() || found.ExistedBy.After(was.ExistedBy)):
		return "it is left as it is, since its cosignatures prove an earlier time than the seal's"
	case was.SealedBy != nil && found.SealedBy == nil:
		return "it is left as it is, since the checkpoint that has the quorum is not the seal's"
	}
	return ""
}

// under returns a receipt for the same entry and body under another checkpoint, fully checked.
func (q *inquiry) under(old *verify.Receipt, signed []byte) (*verify.Receipt, verify.Assessment, error) {
	receipt := *old
	if head := stated(signed).Head; head == stated(old.Checkpoint).Head {
		receipt.Checkpoint = q.merge(old.Checkpoint, signed)
	} else {
		_, proof, err := q.tree.entry(old.Leaf.Index, head)
		if q.check(err) != nil {
			return nil, verify.Assessment{}, err
		}
		receipt.Checkpoint, receipt.Proof = signed, proof
	}
	found, err := receipt.Assess(q.own, q.policy)
	if err != nil {
		return nil, found, fmt.Errorf("%w: the newer receipt that the log offers for entry %d: %w", ErrBadEvidence, old.Leaf.Index, err)
	}
	return &receipt, found, nil
}

// merge adds to a checkpoint the cosignatures that it lacks from the policy's witnesses.
// Those that it has are the earlier ones, and stay.
func (q *inquiry) merge(old, offered []byte) []byte {
	if q.policy == nil {
		return old
	}
	merged, had, lines := bytes.Clone(old), signatures(old), signatures(offered)
	for _, witness := range q.policy.Witnesses() {
		byIt := func(s signature) bool { return s.by(witness.Key) }
		if at := slices.IndexFunc(lines, byIt); at >= 0 && !slices.ContainsFunc(had, byIt) {
			merged = append(merged, lines[at].line...)
		}
	}
	return merged
}

// judged returns a verified checkpoint without the signatures that nothing here has verified. A wrong
// one among those would make the receipt invalid for whoever does check it.
func (q *inquiry) judged(signed []byte) []byte {
	if _, err := q.policy.Assess(signed); err != nil {
		return signed // under reports it.
	}
	return q.sift(signed, func(cosigners int, _ error) bool { return cosigners > 0 })
}

// mend removes a receipt's wrong cosignatures, and reports whether that satisfies the policy's check.
func (q *inquiry) mend(result *Confirmation) bool {
	mended := *result.Receipt
	mended.Checkpoint = q.sift(mended.Checkpoint, func(_ int, err error) bool { return err == nil })
	if _, err := q.policy.Assess(mended.Checkpoint); err != nil || q.doubted {
		return false
	}
	result.Receipt, result.Improved, result.Remark = &mended, true, "a wrong cosignature was removed"
	return true
}

// sift returns a checkpoint with the log's own signatures, and the others that keep
// accepts. keep gets what the policy makes of each by itself.
func (q *inquiry) sift(signed []byte, keep func(cosigners int, err error) bool) []byte {
	text, _, _ := strings.Cut(string(signed), "\n\n")
	text += "\n\n"
	bare := text
	var others []signature
	for _, s := range signatures(signed) {
		if key, _ := findKey(s, q.chains()); key != "" && key.Check([]byte(text+s.line)) == nil {
			bare += s.line
		} else {
			others = append(others, s)
		}
	}
	sifted := []byte(bare)
	for _, s := range others {
		if found, err := q.policy.Assess([]byte(bare + s.line)); keep(len(found.Cosigners), err) {
			sifted = append(sifted, s.line...)
		}
	}
	return sifted
}

// sealOffer returns the checkpoint of the seal that closes an entry's period.
func (q *inquiry) sealOffer(ctx context.Context, index uint64) offer {
	_, closing := q.own.Period(index)
	if closing == nil {
		return offer{remark: "its period is still open; confirm it again after the next seal"}
	}
	if _, asked := q.sealed[closing.Number]; !asked {
		q.sealed[closing.Number] = q.fetchSealed(ctx, closing, index)
	}
	return q.sealed[closing.Number]
}

func (q *inquiry) fetchSealed(ctx context.Context, closing *keys.Seal, index uint64) offer {
	if closing.Size > q.head.Size {
		return offer{remark: fmt.Sprintf("seal %d is only just being published; confirm it again in a moment", closing.Number)}
	}
	if err := q.holds(ctx, statement{closing.Head, q.trust.Signed(closing.Number)}); err != nil {
		return offer{err: fmt.Errorf("seal %d: %w", closing.Number, err)}
	}
	var signed []byte
	route := fmt.Sprintf("seals/%d/checkpoint", closing.Number)
	err := q.client.get(ctx, route, &signed)
	if isMissing(err) { // An older server has it only in its receipts.
		var file []byte
		if err = q.client.get(ctx, fmt.Sprintf("inclusion/%d", index), &file); err == nil {
			if receipt, failure := verify.ParseReceipt(file); failure == nil {
				signed = receipt.Checkpoint
			}
		}
	}
	if isMissing(err) {
		return offer{remark: fmt.Sprintf("it is under seal %d, but %s lacks %s; confirm it with the server itself", closing.Number, q.client.place(), route)}
	}
	if q.check(err) != nil {
		return offer{err: err}
	}
	checkpoint, err := verify.CheckCheckpoint(signed, q.trust)
	if err == nil && checkpoint.Head != closing.Head {
		err = errors.New("it is that of another tree")
	}
	if err != nil {
		return offer{err: fmt.Errorf("the checkpoint that %s gives for seal %d is damaged: %w", q.client.place(), closing.Number, err)}
	}
	return offer{signed: q.judged(signed)}
}

// witnessedOffer returns the newest cosigned checkpoint, if it is of an entry's period and includes it.
func (q *inquiry) witnessedOffer(ctx context.Context, index uint64) offer {
	s := stated(q.witnessed)
	if _, closing := q.trust.Period(index); s.Size <= index || closing != nil && s.Size > closing.Size {
		return offer{}
	}
	if err := q.holds(ctx, s); err != nil {
		return offer{err: fmt.Errorf("the cosigned checkpoint: %w", err)}
	}
	return offer{signed: s.signed}
}
