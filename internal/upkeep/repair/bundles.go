package repair

import (
	"archive/zip"
	"bufio"
	"context"
	"encoding/json"
	"errors"
	"io"
	"io/fs"
	"log/slog"
	"os"
	"slices"
	"time"

	"github.com/tallystick-log/tallystick/internal/evidence/bundle"
	"github.com/tallystick-log/tallystick/internal/storage/objects"
	"github.com/tallystick-log/tallystick/internal/storage/records"
	"github.com/tallystick-log/tallystick/internal/text"
	"github.com/tallystick-log/tallystick/keys"
	"github.com/tallystick-log/tallystick/tree"
)

// bundleDonor is a log's daily bundles in an archive. It reads fastest by rising index.
type bundleDonor struct {
	archive objects.Bucket
	log     string
	scratch string         // a file
	trust   *keys.Registry // as far as the log's seals are mended

	signed map[uint64][]records.Seal // by number; nil until one is needed
	name   string                    // of the bundle that is in scratch
	zip    *zip.ReadCloser           // nil if that could not be read
	lines  *bufio.Scanner
	next   uint64 // the index after the last line that was read
}

func (d *bundleDonor) close() {
	if d.zip != nil {
		d.zip.Close()
	}
	d.zip, d.lines = nil, nil
}

// open makes a bundle the current one, and reports whether it can be read.
func (d *bundleDonor) open(ctx context.Context, name string) bool {
	if name != d.name {
		d.close()
		d.name = name
		if err := d.fetch(ctx); err != nil && !errors.Is(err, objects.ErrNotFound) {
			slog.Warn("a bundle cannot be read", "name", name, "error", err)
		}
	}
	return d.zip != nil
}

func (d *bundleDonor) fetch(ctx context.Context) error {
	body, err := d.archive.Get(ctx, d.name, 0, -1)
	if err != nil {
		return err
	}
	defer body.Close()
	file, err := os.Create(d.scratch)
	if err != nil {
		return err
	}
	_, err = io.Copy(file, body)
	if err = errors.Join(err, file.Close()); err == nil {
		d.zip, err = zip.OpenReader(file.Name())
	}
	return err
}

// line returns an entry from the bundle of its day.
func (d *bundleDonor) line(ctx context.Context, index uint64) *bundle.Line {
	opening, _ := d.trust.Period(index)
	if opening == nil || !d.open(ctx, d.log+"/bundles/"+opening.OpenDate().Format(time.DateOnly)+".zip") {
		return nil
	}
	if d.lines == nil || index < d.next {
		file, err := d.zip.Open(bundle.EntriesFile)
		if err != nil {
			return nil
		}
		d.lines, d.next = bufio.NewScanner(file), 0
		d.lines.Buffer(nil, bundle.MaxLine)
	}
	for d.next <= index && d.lines.Scan() {
		line, err := bundle.ParseLine(slices.Clone(d.lines.Bytes()))
		if err != nil {
			continue
		}
		d.next = line.Index + 1
		if line.Index == index {
			return line
		}
	}
	return nil
}

func (d *bundleDonor) content(ctx context.Context, index uint64) *tree.Content {
	if line := d.line(ctx, index); line != nil {
		return line.Content
	}
	return nil
}

func (d *bundleDonor) leaves(ctx context.Context, from, to uint64) (leaves []tree.Leaf) {
	for index := from; index < to; index++ {
		line := d.line(ctx, index)
		if line == nil {
			return nil
		}
		leaves = append(leaves, line.Leaf)
	}
	return leaves
}

func (d *bundleDonor) seals(ctx context.Context, number uint64) []records.Seal {
	if d.signed == nil {
		d.signed = map[uint64][]records.Seal{}
		err := d.archive.List(ctx, d.log+"/bundles", func(name string) error {
			if d.open(ctx, name) {
				d.readSeals()
			}
			return nil
		})
		if err != nil {
			slog.Warn("the archive cannot be listed", "error", err)
		}
	}
	return d.signed[number]
}

// readSeals takes in the current bundle's seals that come with their checkpoints.
func (d *bundleDonor) readSeals() {
	var proofs bundle.Proofs
	file, _ := fs.ReadFile(d.zip, bundle.ProofsFile) // What cannot be read gives nothing.
	_ = json.Unmarshal(file, &proofs)
	file, _ = fs.ReadFile(d.zip, bundle.SealsFile)
	for _, signed := range text.SignedNotes(text.Lines(file)) {
		seal, err := keys.ParseSeal(signed)
		if err != nil {
			continue
		}
		if seal.Number == 0 {
			d.signed[0] = append(d.signed[0], records.Seal{Seal: seal, Signed: signed})
		}
		for _, checkpoint := range proofs.Checkpoints {
			if parsed, err := keys.ParseCheckpoint([]byte(checkpoint)); err == nil && parsed.Head == seal.Head {
				d.signed[seal.Number] = append(d.signed[seal.Number], records.Seal{Seal: seal, Signed: signed, Checkpoint: []byte(checkpoint)})
			}
		}
	}
}
