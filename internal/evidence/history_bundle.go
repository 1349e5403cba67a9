package evidence

import (
	"archive/zip"
	"bufio"
	"cmp"
	"encoding/json"
	"io/fs"
	"math/bits"
	"slices"

	"github.com/tallystick-log/tallystick/internal/evidence/bundle"
	"github.com/tallystick-log/tallystick/internal/text"
	"github.com/tallystick-log/tallystick/keys"
	"github.com/tallystick-log/tallystick/tree"
)

// A bundle is checked in constant memory, and so keeps none of its entries. To hold
// it against other files, it is read a second time.

func (b *Bundle) claim(c *claimant) {
	c.reread(func(files fs.FS) error {
		seals, err := fs.ReadFile(files, bundle.SealsFile)
		if err != nil {
			return err
		}
		for _, signed := range slices.Concat(text.SignedNotes(text.Lines(seals)), b.Checkpoints) {
			s, err := parseNote(signed)
			if err != nil {
				return err
			}
			c.next().statements(s)
		}
		under := map[uint64]*claimant{} // Lines under one checkpoint are of one tree.
		proved := func(line *bundle.Line) {
			if under[line.TreeSize] == nil {
				under[line.TreeSize] = c.next()
			}
			under[line.TreeSize].entry(&line.Leaf, line.Proof, line.TreeSize)
		}
		if err := eachLine(files, bundle.RemovalsFile, proved); err != nil {
			return err
		}
		if !b.Complete {
			return eachLine(files, bundle.EntriesFile, proved)
		}
		if b.Entries > 0 {
			c.ranges = append(c.ranges, stated[*Bundle]{b, c})
		}
		return nil
	})
}

// reread opens the claimant's bundle again. If that fails, it was not compared, and so is undecided.
func (c *claimant) reread(read func(fs.FS) error) {
	report := &c.reports[c.file]
	archive, err := zip.OpenReader(report.path)
	if err == nil {
		err = read(archive)
		archive.Close()
	}
	if err != nil {
		report.Verdict, report.Reason = Undecided, "it could not be read again, to hold it against the other files: "+err.Error()
	}
}

// walkRanges holds every node of each range against what is known. It keeps only the
// frontiers at the range's ends, and where another file's tree ends. Ranges go in the
// order of their ends, so of two that overlap, the second passes the end of the first.
func (h *history) walkRanges() {
	ends := map[uint64]bool{}
	for at := range h.nodes {
		if !at.isPerfect() {
			ends[at.to] = true
		}
	}
	slices.SortStableFunc(h.ranges, func(a, b stated[*Bundle]) int { return cmp.Compare(a.value.To, b.value.To) })
	for _, r := range h.ranges {
		r.by.reread(func(files fs.FS) error { return r.by.walkRange(files, r.value, ends) })
	}
}

func (c *claimant) walkRange(files fs.FS, b *Bundle, ends map[uint64]bool) error {
	file, err := fs.ReadFile(files, bundle.ProofsFile)
	if err != nil {
		return err
	}
	proofs := bundle.Proofs{Range: &bundle.RangeProof{}}
	if err := json.Unmarshal(file, &proofs); err != nil || proofs.Range == nil {
		return cmp.Or(err, fs.ErrInvalid)
	}
	frontier, err := tree.NewFrontier(b.From, proofs.Range.Frontier)
	if err != nil {
		return err
	}
	c.frontier(&frontier)
	var last tree.Hash
	err = eachLine(files, bundle.EntriesFile, func(line *bundle.Line) {
		last = line.Hash
		end := line.Index + 1
		frontier.Append(line.Hash, func(height int, hash tree.Hash) { c.compare(span{end - 1<<height, end}, hash) })
		if ends[end] || end == b.To {
			c.frontier(&frontier)
		}
		if line.Index == b.From || end == b.To {
			c.leaves = append(c.leaves, stated[tree.Leaf]{line.Leaf, c})
		}
	})
	if err != nil {
		return err
	}
	c.extension(tree.Head{Size: b.To, Root: frontier.Root()}, proofs.Range.Consistency, proofs.Range.TreeSize)
	if closing := proofs.Range.Closing; closing != nil {
		return c.closingSeal(files, &frontier, last, closing)
	}
	return nil
}

// closingSeal takes in the proof of the seal's entry that follows a range.
func (c *claimant) closingSeal(files fs.FS, frontier *tree.Frontier, previous tree.Hash, proof *bundle.ClosingProof) error {
	seals, err := fs.ReadFile(files, bundle.SealsFile)
	for _, signed := range text.SignedNotes(text.Lines(seals)) {
		seal, err := keys.ParseSeal(signed)
		if err != nil || seal.Size != frontier.Size() {
			continue
		}
		leaf := tree.Leaf{Kind: tree.KindSeal, Index: seal.Size, Micros: seal.Time.UnixMicro(), Previous: previous}
		leaf.Commitment = seal.Content().Commitment()
		frontier.Append(leaf.Hash(), nil)
		c.extension(tree.Head{Size: frontier.Size(), Root: frontier.Root()}, proof.Consistency, proof.TreeSize)
		break
	}
	return err
}

func (c *claimant) frontier(frontier *tree.Frontier) {
	from := uint64(0)
	for _, hash := range frontier.Hashes() {
		to := from + 1<<(bits.Len64(frontier.Size()-from)-1)
		c.node(span{from, to}, hash)
		from = to
	}
}

func eachLine(files fs.FS, name string, visit func(*bundle.Line)) error {
	file, err := files.Open(name)
	if err != nil {
		return err
	}
	defer file.Close()
	lines := bufio.NewScanner(file)
	lines.Buffer(nil, bundle.MaxLine)
	for lines.Scan() {
		line, err := bundle.ParseLine(lines.Bytes())
		if err != nil {
			return err
		}
		visit(line)
	}
	return lines.Err()
}
