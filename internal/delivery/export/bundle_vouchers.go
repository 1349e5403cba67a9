package export

import (
	"github.com/tallystick-log/tallystick/internal/engine"
	"github.com/tallystick-log/tallystick/internal/evidence/bundle"
	"github.com/tallystick-log/tallystick/internal/evidence/stamper"
	"github.com/tallystick-log/tallystick/internal/problem"
	"github.com/tallystick-log/tallystick/keys"
	"github.com/tallystick-log/tallystick/tree"
)

// This file adds to a bundle what others than the log have said of it.

// addWitnessed adds what witnesses have said of the seals in a range. Each cosigned
// checkpoint bounds the time of the entries before it, and one that holds the closing
// seal's own entry shows that no later seal closed the same day.
func (b *bundler) addWitnessed(reader *engine.Reader, from, to uint64) error {
	if b.Witnesses == nil {
		return nil
	}
	seals, err := b.view.Seals(b.ctx)
	if err != nil {
		return err
	}
	for _, seal := range seals {
		if seal.Size <= from || seal.Size > to {
			continue
		}
		if _, err := b.addCosigned(seal.Size-1, to); err != nil {
			return err
		}
		if seal.Size < to {
			continue
		}
		closing, err := b.addCosigned(to, b.view.Size())
		if err != nil || closing.Size == 0 {
			return err
		}
		path, err := reader.Consistency(to+1, closing.Size)
		b.proofs.Range.Closing = &bundle.ClosingProof{TreeSize: closing.Size, Consistency: append([]tree.Hash{}, path...)}
		return err
	}
	return nil
}

// addCosigned adds a checkpoint that holds an entry and meets the quorum, if there is
// one of at most this size. Otherwise it returns the zero head.
func (b *bundler) addCosigned(at, largest uint64) (tree.Head, error) {
	signed, err := b.Witnesses.CheckpointFor(b.ctx, b.view, at)
	if problem.Code(err) == "not_witnessed_yet" {
		return tree.Head{}, nil
	} else if err != nil {
		return tree.Head{}, err
	}
	checkpoint, err := keys.ParseCheckpoint(signed)
	if err != nil || checkpoint.Size > largest {
		return tree.Head{}, err
	}
	b.addCheckpoint(checkpoint.Size, signed)
	return checkpoint.Head, nil
}

// addCheckpoint keeps one checkpoint of each size. A later one may have more cosignatures.
func (b *bundler) addCheckpoint(size uint64, signed []byte) {
	at, known := b.heads[size]
	if !known {
		b.heads[size], b.proofs.Checkpoints = len(b.proofs.Checkpoints), append(b.proofs.Checkpoints, string(signed))
	} else if len(signed) > len(b.proofs.Checkpoints[at]) {
		b.proofs.Checkpoints[at] = string(signed)
	}
}

// addTimestamps adds the tokens of the seals that close the periods of the entries and removals.
func (b *bundler) addTimestamps() error {
	seals, err := b.view.Seals(b.ctx)
	if err != nil || b.manifest.Entries == 0 {
		return err
	}
	b.proofs.Timestamps = map[uint64][]byte{}
	for number := 1; number < len(seals); number++ {
		_, provedUnder := b.heads[seals[number].Size]
		inRange := b.manifest.Kind == bundle.KindRange && seals[number].Size > b.manifest.From && seals[number-1].Size < b.manifest.To
		if !provedUnder && !inRange {
			continue
		}
		token, err := stamper.Token(b.ctx, b.view, uint64(number))
		if token == nil || err != nil { // Seals are stamped in order.
			return err
		}
		b.proofs.Timestamps[uint64(number)] = token
	}
	return nil
}
