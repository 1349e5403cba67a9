package engine

import (
	"context"

	"github.com/tallystick-log/tallystick/internal/budget"
	"github.com/tallystick-log/tallystick/internal/problem"
	"github.com/tallystick-log/tallystick/internal/storage/records"
	"github.com/tallystick-log/tallystick/keys"
	"github.com/tallystick-log/tallystick/tree"
	"github.com/tallystick-log/tallystick/verify"
)

// Entry is a whole entry.
type Entry struct {
	tree.Leaf
	Hash tree.Hash
	records.Body
}

// Reader reads entries and proofs from a view. It remembers what it read last,
// so nearby entries cost little. It serves one goroutine and one context.
type Reader struct {
	*View
	ctx     context.Context
	nodes   *tree.TileReader
	bodies  *records.BodyReader
	removal uint64 // the index of the last removal when bodies was last read
	tile    records.LeafTile
	tileAt  uint64
	run     records.LeafRun
	closing records.Seal // of the period that a receipt was last made for
}

// Reader returns a new reader.
func (v *View) Reader(ctx context.Context) *Reader {
	return &Reader{View: v, ctx: ctx, nodes: v.st.records.Nodes(ctx, v.Size()), bodies: v.st.records.NewBodyReader()}
}

// Ticket returns the ticket that the reader's work is charged to.
func (r *Reader) Ticket() *budget.Ticket { return budget.Of(r.ctx) }

// Leaf returns an entry's leaf and hash.
func (r *Reader) Leaf(index uint64) (*tree.Leaf, tree.Hash, error) {
	if err := r.Has(index); err != nil {
		return nil, tree.Hash{}, err
	}
	if len(r.run.Leaves) == 0 || index-r.run.Leaves[0].Index >= uint64(len(r.run.Leaves)) {
		var err error
		if r.tile == nil || r.tileAt != index/tree.TileWidth {
			if r.tile, err = r.st.records.LeafTile(r.ctx, index, r.Size()); err != nil {
				return nil, tree.Hash{}, err
			}
			r.tileAt = index / tree.TileWidth
		}
		// Each leaf costs a hash, so those after index are left out unless the reader is moving up to them.
		from, to := index/records.AnchorEvery*records.AnchorEvery, index+1
		if len(r.run.Leaves) > 0 && index-r.run.Leaves[0].Index < 2*records.AnchorEvery {
			to = min(from+records.AnchorEvery, r.Size())
		}
		if r.run, err = r.tile.Decode(from, to); err != nil {
			return nil, tree.Hash{}, err
		}
	}
	at := index - r.run.Leaves[0].Index
	return &r.run.Leaves[at], r.run.Hashes[at], nil
}

// Body returns an entry's body. The view must have that entry. A body that has been
// removed is gone for every reader at once, however old its view.
func (r *Reader) Body(index uint64) (*records.Body, error) {
	removal := &r.st.control.Removal
	if r.log != nil {
		if newest := r.log.removal.Load(); newest != nil && newest.Index > removal.Index {
			removal = newest
		}
	}
	// All removals before this one have left the store, but not the blocks that were read ahead.
	if removal.Index != r.removal {
		r.removal = removal.Index
		r.bodies.Forget()
	}
	if removal.Index > index && removal.Covers(index) {
		return &records.Body{RemovedBy: removal.Index}, nil
	}
	return r.bodies.Body(r.ctx, index)
}

// Entry returns an entry.
func (r *Reader) Entry(index uint64) (Entry, error) {
	leaf, hash, err := r.Leaf(index)
	if err != nil {
		return Entry{}, err
	}
	body, err := r.Body(index)
	if err != nil {
		return Entry{}, err
	}
	return Entry{*leaf, hash, *body}, nil
}

// Each visits the entries [from, to). The Entry is reused; its body is not.
func (r *Reader) Each(from, to uint64, visit func(*Entry) error) (err error) {
	var entry Entry
	for index := from; index < to && err == nil; index++ {
		if entry, err = r.Entry(index); err == nil {
			err = visit(&entry)
		}
	}
	return err
}

func (r *Reader) checkSize(size uint64) error {
	if size > r.Size() {
		return problem.New(problem.NotFound, "size_not_reached", "the log has %d entries, not yet %d", r.Size(), size)
	}
	return nil
}

// Frontier returns the frontier of the first size entries.
func (r *Reader) Frontier(size uint64) (tree.Frontier, error) {
	if err := r.checkSize(size); err != nil {
		return tree.Frontier{}, err
	}
	return tree.ReadFrontier(r.nodes, size)
}

// HeadAt returns the tree of the first size entries.
func (r *Reader) HeadAt(size uint64) (tree.Head, error) {
	frontier, err := r.Frontier(size)
	if err != nil {
		return tree.Head{}, err
	}
	return tree.Head{Size: size, Root: frontier.Root()}, nil
}

// Inclusion returns the proof that an entry is among the first size.
func (r *Reader) Inclusion(index, size uint64) ([]tree.Hash, error) {
	if err := r.checkSize(size); err != nil {
		return nil, err
	}
	if index >= size {
		return nil, problem.New(problem.Invalid, "not_included",
			"entry %d is not among the first %d entries: ask for a later root", index, size)
	}
	return tree.ProveInclusion(r.nodes, index, size)
}

// Consistency returns the proof that the first to entries extend the first from.
func (r *Reader) Consistency(from, to uint64) ([]tree.Hash, error) {
	if err := r.checkSize(max(from, to)); err != nil {
		return nil, err
	}
	if from > to {
		return nil, problem.New(problem.Invalid, "invalid_range", "from is size %d and to is size %d: give the older one as from", from, to)
	}
	return tree.ProveConsistency(r.nodes, from, to)
}

// CheckpointFor returns the signed checkpoint of an entry's own period: the
// closing seal's once there is one.
func (r *Reader) CheckpointFor(index uint64) ([]byte, error) {
	number, err := r.PeriodOf(r.ctx, index)
	if err != nil || number == r.st.period.Number {
		return r.st.head.Signed, err
	}
	if r.closing.Seal == nil || r.closing.Number != number+1 {
		r.closing, err = r.st.records.ReadSeal(r.ctx, number+1)
	}
	return r.closing.Checkpoint, err
}

// Receipt returns an entry's receipt.
func (r *Reader) Receipt(index uint64, withBody bool) (*verify.Receipt, error) {
	checkpoint, err := r.CheckpointFor(index)
	if err != nil {
		return nil, err
	}
	return r.ReceiptUnder(checkpoint, index, withBody)
}

// ReceiptUnder returns a receipt with the given checkpoint. It is checked first,
// so that damage in the store is reported here rather than handed out.
func (r *Reader) ReceiptUnder(signed []byte, index uint64, withBody bool) (*verify.Receipt, error) {
	leaf, hash, err := r.Leaf(index)
	if err != nil {
		return nil, err
	}
	receipt := &verify.Receipt{Leaf: *leaf, Checkpoint: signed}
	checkpoint, err := keys.ParseCheckpoint(signed)
	if err != nil {
		return nil, err
	}
	if receipt.Proof, err = r.Inclusion(index, checkpoint.Size); err != nil {
		return nil, err
	}
	if err := tree.CheckInclusion(receipt.Proof, index, hash, checkpoint.Head); err != nil {
		return nil, &records.Damage{Index: index, End: index + 1, What: err.Error()}
	}
	if !withBody {
		return receipt, nil
	}
	body, err := r.Body(index)
	if err != nil || body.RemovedBy != 0 {
		return receipt, err
	}
	if err := attach(receipt, &body.Content); err != nil {
		return nil, err
	}
	return receipt, nil
}

// attach gives a receipt its content, if that is what its leaf commits to.
func attach(receipt *verify.Receipt, content *tree.Content) error {
	if index := receipt.Leaf.Index; content.Commitment() != receipt.Leaf.Commitment {
		return &records.Damage{Index: index, End: index + 1, What: "the body does not match its commitment"}
	}
	receipt.Content = content
	return nil
}
