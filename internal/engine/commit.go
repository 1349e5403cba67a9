package engine

import (
	"context"
	"errors"
	"math/bits"
	"time"

	"github.com/tallystick-log/tallystick/internal/engine/ids"
	"github.com/tallystick-log/tallystick/internal/engine/marks"
	"github.com/tallystick-log/tallystick/internal/problem"
	"github.com/tallystick-log/tallystick/internal/storage/records"
	"github.com/tallystick-log/tallystick/internal/storage/store"
	"github.com/tallystick-log/tallystick/tree"
	"github.com/tallystick-log/tallystick/verify"
)

// commitTimeout bounds the wait for a store that has stopped answering.
const commitTimeout = 30 * time.Second

// draft is a commit in the making. Nothing in it is seen until it is durable.
type draft struct {
	before, after *state
	batch         store.Batch
	leaves        []tree.Leaf
	sources       []Source
	edge          []tree.Hash   // before's frontier
	nodes         [][]tree.Hash // by height: the nodes that the commit completes
	unpacked      []records.Body
	loose         int
	ids           [2][]ids.Entry
}

func (st *state) draft() *draft {
	after := *st
	after.frontier = st.frontier.Clone()
	return &draft{before: st, after: &after, edge: st.frontier.Hashes()}
}

func (d *draft) size() uint64 { return d.after.frontier.Size() }

func (d *draft) holdsSeal() bool { return d.after.period != d.before.period }

// reserve makes room for this many entries.
func (d *draft) reserve(count int) {
	d.leaves, d.sources = make([]tree.Leaf, 0, count), make([]Source, 0, count)
	for ; count > 0; count /= 2 {
		d.nodes = append(d.nodes, make([]tree.Hash, 0, count+1))
	}
}

// addLeaf gives an entry the next index.
func (d *draft) addLeaf(kind tree.Kind, logged time.Time, commitment tree.Hash) {
	leaf := tree.Leaf{Kind: kind, Index: d.size(), Micros: logged.UnixMicro(), Previous: d.after.lastHash, Commitment: commitment}
	d.leaves = append(d.leaves, leaf)
	d.after.lastHash, d.after.head.LastTime = leaf.Hash(), leaf.Micros
	d.after.frontier.Append(d.after.lastHash, d.keepNode)
}

func (d *draft) keepNode(height int, hash tree.Hash) {
	if height == len(d.nodes) {
		d.nodes = append(d.nodes, nil)
	}
	d.nodes[height] = append(d.nodes[height], hash)
}

func (d *draft) addEntry(kind tree.Kind, logged time.Time, content *tree.Content) {
	d.batch.Essential = true // Only the server's own entries come one by one.
	d.addLeaf(kind, logged, content.Commitment())
	d.sources = append(d.sources, Source{Content: content})
	d.unpacked = append(d.unpacked, records.Body{Content: *content})
}

func (d *draft) addSubmission(sub *submission, now time.Time) {
	sub.first = d.size()
	if sub.blocks == nil {
		d.unpacked = append(d.unpacked, sub.bodies...)
	} else {
		d.packBodies()
		d.putBlocks(sub.first, sub.blocks)
	}
	for i, commitment := range sub.commitments {
		d.addLeaf(tree.KindEvent, now, commitment)
		d.sources = append(d.sources, Source{&sub.bodies[i].Content, sub.events[i]})
	}
	for kind, hashes := range sub.hashes {
		for i, hash := range hashes {
			if hash != 0 {
				d.ids[kind] = append(d.ids[kind], ids.Entry{Hash: hash, Index: sub.first + uint64(i)})
			}
		}
	}
	if sub.request != nil {
		sub.request.put(&d.batch, d.after.records, now, sub.plan, sub.first)
	}
}

// packBodies stores the bodies of the last entries, which came without blocks.
func (d *draft) packBodies() {
	d.putBlocks(d.size()-uint64(len(d.unpacked)), records.Pack(d.unpacked))
	d.unpacked = nil
}

func (d *draft) putBlocks(first uint64, blocks []records.Block) {
	d.after.records.PutBlocks(&d.batch, first, blocks)
	for _, block := range blocks {
		if block.Loose {
			d.loose += block.Count
		}
	}
}

// finish adds to the batch the leaves, the tiles and the newly signed head.
func (d *draft) finish(ctx context.Context) error {
	before, after := d.before, d.after
	d.packBodies()
	if err := after.records.PutLeaves(ctx, &d.batch, d.leaves); err != nil {
		return err
	}
	for height := tree.TileHeight; height < len(d.nodes) && len(d.nodes[height]) > 0; height += tree.TileHeight {
		level, first := height/tree.TileHeight, before.head.Size>>height
		if err := after.records.PutTiles(ctx, &d.batch, level, first, d.nodes[height]); err != nil {
			return err
		}
	}
	after.head.Head = tree.Head{Size: d.size(), Root: after.frontier.Root()}
	after.head.Signed = after.signers.sign(after.head.Text(), after.head.LastTime)
	after.headRaw = after.head.Encode()
	key := records.Heads.Key(after.records.Name)
	d.batch.Require(key, before.headRaw)
	d.batch.Set(key, after.headRaw)
	return nil
}

// commit is the one place where a log grows. The caller holds l.writing.
func (l *Log) commit(ctx context.Context, d *draft) (*state, error) {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), commitTimeout)
	defer cancel()
	// A crash here loses nothing: the signature exists only in memory.
	if err := d.finish(ctx); err != nil {
		return nil, l.refuse(ctx, d, err)
	}
	var publishIDs [2]func()
	for kind, entries := range d.ids {
		if len(entries) > 0 {
			publishIDs[kind] = d.after.session.indexes[kind].Load().Stage(&d.batch, entries, d.size())
		}
	}

	// The commit point. After a crash inside it, the next load finds all of the
	// batch or none; either is right, since nobody has been answered.
	if err := d.after.records.Store.Commit(ctx, &d.batch); err != nil {
		return nil, l.refuse(ctx, d, err)
	}

	// A crash here leaves entries that nobody was told of. A retry finds them.
	for _, publish := range publishIDs {
		if publish != nil {
			publish()
		}
	}
	l.set.marks.Set(l.name, marks.Mark{Head: d.after.head.Head})
	if d.holdsSeal() {
		_ = l.set.marks.Sync() // The seal stands either way; a failure stops the next commit.
	}
	l.set.raiseLatest(d.after.head.LastTime)
	l.publish(d.after)
	l.afterCommit(d)
	return d.after, nil
}

// errStale asks for the log to be reloaded before a request is checked again.
var errStale = errors.New("the log must be reloaded")

// refuse turns a failed commit into the callers' answer.
func (l *Log) refuse(ctx context.Context, d *draft, cause error) error {
	if isDamage(cause) {
		l.halt(ctx, d.before.records, Halt{Code: HaltViolation, Reason: cause.Error()})
		return l.checkHalted()
	}
	if errors.Is(cause, store.ErrFull) {
		return diskFull()
	}
	l.stale = true
	if errors.Is(cause, store.ErrConflict) && l.set.leases != nil {
		return NotWriter(l.name).Because(cause)
	}
	return problem.New(problem.Unavailable, "commit_failed",
		"the store did not confirm the write, which may or may not have happened: try again with the same id or Idempotency-Key",
	).Because(cause)
}

func diskFull() error {
	return problem.New(problem.Unavailable, "disk_full",
		"the server's disk is nearly full, so it is read-only until there is room; nothing was appended")
}

// Node implements tree.NodeReader for the proofs of the commit's own entries,
// which need only the nodes that it made and the frontier that it began with.
func (d *draft) Node(height int, index uint64) (tree.Hash, error) {
	begin := d.before.head.Size
	if index >= begin>>height {
		return d.nodes[height][index-begin>>height], nil
	}
	return d.edge[bits.OnesCount64(begin>>(height+1))], nil
}

func (d *draft) receipt(index uint64, content *tree.Content) (*verify.Receipt, error) {
	path, err := tree.ProveInclusion(d, index, d.size())
	leaf := d.leaves[index-d.before.head.Size]
	return &verify.Receipt{Leaf: leaf, Content: content, Proof: path, Checkpoint: d.after.head.Signed}, err
}
