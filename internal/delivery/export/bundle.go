package export

import (
	"archive/zip"
	"bufio"
	"context"
	"encoding/json"
	"io"
	"maps"
	"slices"

	"github.com/klauspost/compress/flate"

	"github.com/tallystick-log/tallystick/internal/engine"
	"github.com/tallystick-log/tallystick/internal/evidence/bundle"
	"github.com/tallystick-log/tallystick/internal/search/index"
	"github.com/tallystick-log/tallystick/internal/storage/records"
	"github.com/tallystick-log/tallystick/keys"
	"github.com/tallystick-log/tallystick/tree"
)

// Bundle writes a zip that verify.CheckBundle checks offline. A selection that is
// only a range gets entries of every kind, and proof that none is left out. A
// halted log leaves the manifest unsigned. Nothing is logged.
func Bundle(ctx context.Context, w io.Writer, source Source, view *engine.View, selection Selection) error {
	return (&bundler{Source: source, ctx: ctx, view: view}).write(w, selection)
}

// DailyBundle is Bundle for the entries [from, to), for a series that is kept
// together. It leaves out the seals before the range, which every bundle would
// repeat, and fails on a halted log rather than go unsigned.
//
// unsealed is the index of the newest removal in it that no seal follows yet, or 0.
func DailyBundle(ctx context.Context, w io.Writer, source Source, view *engine.View, from, to uint64) (unsealed uint64, err error) {
	firstSeal, err := view.PeriodOf(ctx, from)
	if err != nil {
		return 0, err
	}
	b := &bundler{Source: source, ctx: ctx, view: view, firstSeal: firstSeal, mustSign: true}
	err = b.write(w, Range(from, to))
	for removal := range b.removals {
		if removal >= view.Period().Size {
			unsealed = max(unsealed, removal)
		}
	}
	return unsealed, err
}

type bundler struct {
	Source
	ctx       context.Context
	view      *engine.View
	firstSeal uint64
	mustSign  bool

	zip      *zip.Writer
	manifest bundle.Manifest
	proofs   bundle.Proofs
	heads    map[uint64]int // by size: the place of a checkpoint in proofs
	head     tree.Head      // of the checkpoint that the last proof led to
	removals map[uint64]bool
	line     []byte
}

func (b *bundler) write(w io.Writer, selection Selection) error {
	b.zip, b.heads, b.removals = zip.NewWriter(w), map[uint64]int{}, map[uint64]bool{}
	b.zip.RegisterCompressor(zip.Deflate, func(w io.Writer) (io.WriteCloser, error) { return flate.NewWriter(w, 3) })
	b.proofs.Checkpoints = []string{}
	b.manifest = bundle.Manifest{Origin: b.view.Period().Origin, Kind: bundle.KindRange, Time: b.Now().UTC()}
	b.manifest.From, b.manifest.To = selection.bounds(b.view)
	entries := b.writeRange
	if selection.Filter == nil || !selection.Filter.IsRange() {
		b.manifest.Kind, b.manifest.Filter = bundle.KindSelection, selection.Text
		entries = func(w io.Writer) error { return b.each(b.ctx, b.view, selection, b.proved(w, &b.manifest.Entries)) }
	}
	if err := b.add(bundle.EntriesFile, entries); err != nil {
		return err
	}
	if err := b.add(bundle.RemovalsFile, b.writeRemovals); err != nil {
		return err
	}
	if err := b.addTimestamps(); err != nil {
		return err
	}
	if err := b.add(bundle.ProofsFile, func(w io.Writer) error { return json.NewEncoder(w).Encode(b.proofs) }); err != nil {
		return err
	}
	seals, manifest, err := b.sign()
	if err != nil {
		return err
	}
	if err := b.add(bundle.SealsFile, func(w io.Writer) error { return writeAll(w, seals) }); err != nil {
		return err
	}
	if err := b.add(bundle.ManifestFile, func(w io.Writer) error { return writeAll(w, manifest) }); err != nil {
		return err
	}
	return b.zip.Close()
}

// add writes a file into the zip, and lists it in the manifest.
func (b *bundler) add(name string, write func(io.Writer) error) error {
	file, err := b.zip.CreateHeader(&zip.FileHeader{Name: name, Method: zip.Deflate, Modified: b.manifest.Time})
	if err != nil {
		return err
	}
	sum := newDigest()
	buffered := bufio.NewWriterSize(io.MultiWriter(file, sum), bufferSize)
	if err := write(buffered); err != nil {
		return err
	}
	err = buffered.Flush()
	b.manifest.Files = append(b.manifest.Files, sum.file(name))
	return err
}

const bufferSize = 64 << 10

func (b *bundler) writeLine(w io.Writer, entry *engine.Entry, treeSize uint64, proof []tree.Hash) error {
	line := bundle.Line{Leaf: entry.Leaf, Hash: entry.Hash, RemovedBy: entry.RemovedBy, TreeSize: treeSize, Proof: proof}
	if entry.RemovedBy == 0 {
		line.Content = &entry.Content
	} else {
		b.removals[entry.RemovedBy] = true
	}
	b.line = append(line.Append(b.line[:0]), '\n')
	return writeAll(w, b.line)
}

// writeRange writes every entry. One proof serves them all, because the verifier
// rebuilds the tree from the frontier before them, and so meets each seal's root.
func (b *bundler) writeRange(w io.Writer) error {
	from, to := b.manifest.From, b.manifest.To
	b.manifest.Entries = to - from
	if from == to {
		return nil
	}
	rows := index.NewRowReader(b.view.Reader(b.ctx))
	frontier, err := rows.Frontier(from)
	if err != nil {
		return err
	}
	// Before the long part, while the witnesses' newest checkpoint is still within the view.
	if err := b.cover(rows.Reader, to-1); err != nil {
		return err
	}
	path, err := rows.Consistency(to, b.head.Size)
	if err != nil {
		return err
	}
	b.proofs.Range = &bundle.RangeProof{
		Frontier: append([]tree.Hash{}, frontier.Hashes()...), TreeSize: b.head.Size, Consistency: append([]tree.Hash{}, path...),
	}
	if err := b.addWitnessed(rows.Reader, from, to); err != nil {
		return err
	}
	read := checked(b.ctx, func(_ *index.RowReader, entry *engine.Entry) error {
		frontier.Append(entry.Hash, nil)
		return b.writeLine(w, entry, 0, nil)
	})
	for at := from; at < to; at++ {
		if err := read(rows, at); err != nil {
			return err
		}
	}
	if err := tree.CheckConsistency(path, tree.Head{Size: to, Root: frontier.Root()}, b.head); err != nil {
		return &records.Damage{Index: from, End: to, What: "the stored entries are not the signed ones: " + err.Error()}
	}
	return nil
}

// proved returns a visitor that writes each entry with a proof of its own.
func (b *bundler) proved(w io.Writer, count *uint64) visitor {
	b.head = tree.Head{}
	return func(rows *index.RowReader, entry *engine.Entry) error {
		// Entries rise, and no checkpoint reaches past its period.
		if entry.Index >= b.head.Size {
			if err := b.cover(rows.Reader, entry.Index); err != nil {
				return err
			}
		}
		proof, err := rows.Inclusion(entry.Index, b.head.Size)
		if err != nil {
			return err
		}
		if err := tree.CheckInclusion(proof, entry.Index, entry.Hash, b.head); err != nil {
			return &records.Damage{Index: entry.Index, End: entry.Index + 1, What: err.Error()}
		}
		*count++
		return b.writeLine(w, entry, b.head.Size, proof)
	}
}

// cover moves head to a checkpoint of an entry's own period: a witnessed one, if there is one.
func (b *bundler) cover(reader *engine.Reader, at uint64) error {
	signed, err := b.Witnesses.CheckpointFor(b.ctx, reader.View, at)
	if err != nil {
		period, err := reader.PeriodOf(b.ctx, at)
		if err != nil {
			return err
		}
		if signed, err = reader.CheckpointFor(at); err != nil {
			return err
		}
		signed = b.Witnesses.Decorate(b.ctx, reader.View, period+1, signed)
	}
	checkpoint, err := keys.ParseCheckpoint(signed)
	if err != nil {
		return err
	}
	b.head = checkpoint.Head
	b.addCheckpoint(checkpoint.Size, signed)
	return nil
}

// writeRemovals writes the control entries that account for absent bodies. Some
// may have been logged while the export ran.
func (b *bundler) writeRemovals(w io.Writer) error {
	latest, err := b.view.Latest(b.ctx)
	if err != nil {
		return err
	}
	return b.each(b.ctx, latest, Selection{Indexes: slices.Collect(maps.Keys(b.removals))}, b.proved(w, new(uint64)))
}

// sign returns the manifest, and the seals up to the one that names its signers.
func (b *bundler) sign() (seals, signed []byte, err error) {
	for {
		latest, err := b.view.Latest(b.ctx)
		if err != nil {
			return nil, nil, err
		}
		if seals, err = latest.Trust(b.ctx, b.firstSeal); err != nil {
			return nil, nil, err
		}
		manifest := b.manifest
		manifest.Period, manifest.Files = latest.Period().Number, append(slices.Clip(manifest.Files), fileOf(bundle.SealsFile, seals))
		if signed, err = signManifest(b.ctx, latest, &manifest, b.mustSign); err != nil || manifest.Period == latest.Period().Number {
			return seals, signed, err
		}
		// A seal came in between.
	}
}

// signManifest sets the manifest's period to that of the keys that sign it.
func signManifest(ctx context.Context, view *engine.View, manifest *bundle.Manifest, mustSign bool) ([]byte, error) {
	signed, err := view.Log().SignStatement(ctx, func(period *keys.Seal) []byte {
		manifest.Period = period.Number
		return manifest.Text()
	})
	if isHalted(err) && !mustSign {
		return manifest.Text(), nil
	}
	return signed, err
}
