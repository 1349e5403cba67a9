package records

import (
	"context"
	"encoding/binary"
	"fmt"

	"github.com/tallystick-log/tallystick/internal/storage/store"
	"github.com/tallystick-log/tallystick/tree"
)

// Leaves are stored without their hashes, which follow from the chain. A record
// holds consecutive leaves of one tile: one record for each commit while the
// tile is partial, and a single record once it is full. Each leaf is its kind,
// its time less the one before, and its commitment.

// AnchorEvery is how often a leaf is stored with its previous hash, as a
// record's first always is. It bounds both the hashing to read one leaf and the
// range that damage can be blamed on.
const AnchorEvery = 16

func encodeLeaves(leaves []tree.Leaf) []byte {
	record := make([]byte, 0, 48+38*len(leaves))
	var before int64
	for i := range leaves {
		leaf := &leaves[i]
		if i == 0 || leaf.Index%AnchorEvery == 0 {
			record = append(record, leaf.Previous[:]...)
		}
		record = binary.AppendUvarint(append(record, byte(leaf.Kind)), uint64(leaf.Micros-before))
		record, before = append(record, leaf.Commitment[:]...), leaf.Micros
	}
	return record
}

// LeafRun is consecutive leaves with their hashes.
type LeafRun struct {
	Leaves []tree.Leaf
	Hashes []tree.Hash
}

// decode adds the record's leaves that lie in [from, to). from is an anchor.
func (r *LeafRun) decode(item store.Item, from, to uint64) error {
	in := Cursor{Rest: item.Value}
	first := LastNumber(item.Key)
	for leaf := (tree.Leaf{Index: first}); len(in.Rest) > 0 && leaf.Index < to; leaf.Index++ {
		if leaf.Index == first || leaf.Index%AnchorEvery == 0 {
			derived := leaf.Previous
			if len(r.Hashes) > 0 {
				derived = r.Hashes[len(r.Hashes)-1]
			}
			in.Fill(leaf.Previous[:])
			if len(r.Hashes) > 0 && derived != leaf.Previous {
				return &Damage{max((leaf.Index-1)/AnchorEvery*AnchorEvery, from), leaf.Index + 1, "the leaves do not chain"}
			}
		}
		leaf.Kind = tree.Kind(in.Byte())
		leaf.Micros += int64(in.Uvarint())
		in.Fill(leaf.Commitment[:])
		if in.Bad || leaf.Index >= from && leaf.Index != from+uint64(len(r.Leaves)) {
			return &Damage{from + uint64(len(r.Leaves)), to, "leaves are cut short or out of place"}
		}
		if leaf.Index >= from {
			r.Leaves = append(r.Leaves, leaf)
			leaf.Previous = leaf.Hash()
			r.Hashes = append(r.Hashes, leaf.Previous)
		}
	}
	return nil
}

// LeafTile is the stored leaves of one tile.
type LeafTile []store.Item

// LeafTile reads the tile that holds an entry, in a log of at least size entries.
func (l *Log) LeafTile(ctx context.Context, index, size uint64) (LeafTile, error) {
	first := index / tree.TileWidth * tree.TileWidth
	if first+tree.TileWidth <= size {
		key := Leaves.Key(l.Name, first)
		record, err := l.Store.Get(ctx, key)
		return LeafTile{{Key: key, Value: record}}, err
	}
	items, _, err := l.Store.Scan(ctx, l.Between(Leaves, first, first+tree.TileWidth), tree.TileWidth)
	return items, err
}

// Decode returns the leaves [from, to), which must lie in the tile.
func (t LeafTile) Decode(from, to uint64) (LeafRun, error) {
	anchor := from / AnchorEvery * AnchorEvery
	run := LeafRun{make([]tree.Leaf, 0, to-anchor), make([]tree.Hash, 0, to-anchor)}
	for _, item := range t {
		if err := run.decode(item, anchor, to); err != nil {
			return LeafRun{}, err
		}
	}
	if have := anchor + uint64(len(run.Leaves)); have < to {
		return LeafRun{}, &Damage{max(have, from), to, "leaves are missing"}
	}
	return LeafRun{run.Leaves[from-anchor:], run.Hashes[from-anchor:]}, nil
}

// ReadLeaves returns the leaves [from, to), which must lie in one tile.
func (l *Log) ReadLeaves(ctx context.Context, from, to uint64) (LeafRun, error) {
	tile, err := l.LeafTile(ctx, from, to)
	if err != nil {
		return LeafRun{}, err
	}
	return tile.Decode(from, to)
}

// ReadLastLeaves returns all the stored leaves of the tile that begins at an index, which may be none.
func (l *Log) ReadLastLeaves(ctx context.Context, from uint64) (run LeafRun, _ error) {
	tile, err := l.LeafTile(ctx, from, from)
	for i := 0; i < len(tile) && err == nil; i++ {
		err = run.decode(tile[i], from, from+tree.TileWidth)
	}
	return run, err
}

// PutLeaves adds the leaves that follow the stored ones.
func (l *Log) PutLeaves(ctx context.Context, batch *store.Batch, leaves []tree.Leaf) error {
	for len(leaves) > 0 {
		first := leaves[0].Index
		stored := first % tree.TileWidth
		part := leaves[:min(len(leaves), int(tree.TileWidth-stored))]
		leaves = leaves[len(part):]
		if stored > 0 && int(stored)+len(part) == tree.TileWidth {
			tile, err := l.LeafTile(ctx, first, first)
			if err != nil {
				return err
			}
			earlier, err := tile.Decode(first-stored, first)
			if err != nil {
				return err
			}
			if earlier.Hashes[stored-1] != part[0].Previous {
				return &Damage{first - stored, first, "the stored leaves are not those that were signed for"}
			}
			for _, item := range tile[1:] {
				batch.Delete(item.Key)
			}
			part = append(earlier.Leaves, part...)
		}
		batch.Set(Leaves.Key(l.Name, part[0].Index), encodeLeaves(part))
	}
	return nil
}

// ReadTile returns the hashes of a tile, which the log must have reached.
func (l *Log) ReadTile(ctx context.Context, tile tree.Tile) ([]tree.Hash, error) {
	if tile.Width == 0 {
		return nil, nil
	}
	first := tile.Index * tree.TileWidth
	if tile.Level == 0 {
		run, err := l.ReadLeaves(ctx, first, first+uint64(tile.Width))
		return run.Hashes, err
	}
	record, err := l.Store.Get(ctx, Tiles.Key(l.Name, uint64(tile.Level), tile.Index))
	if err != nil {
		return nil, err
	}
	in, hashes := Cursor{Rest: record}, make([]tree.Hash, tile.Width)
	for i := range hashes {
		in.Fill(hashes[i][:])
	}
	if in.Bad {
		shift := tile.Level * tree.TileHeight
		return nil, &Damage{first << shift, (first + uint64(tile.Width)) << shift, fmt.Sprintf("%s is cut short", tile.Path())}
	}
	return hashes, nil
}

// PutTiles adds nodes to the tiles of a level from 1 up. first is the index of
// the first of them, and the number that are stored.
func (l *Log) PutTiles(ctx context.Context, batch *store.Batch, level int, first uint64, nodes []tree.Hash) error {
	tile := tree.Tile{Level: level, Index: first / tree.TileWidth, Width: int(first % tree.TileWidth)}
	stored, err := l.ReadTile(ctx, tile)
	if err != nil {
		return err
	}
	for nodes = append(stored, nodes...); len(nodes) > 0; tile.Index++ {
		part := nodes[:min(len(nodes), tree.TileWidth)]
		record := make([]byte, 0, len(part)*len(tree.Hash{}))
		for i := range part {
			record = append(record, part[i][:]...)
		}
		batch.Set(Tiles.Key(l.Name, uint64(level), tile.Index), record)
		nodes = nodes[len(part):]
	}
	return nil
}

// Nodes returns a reader of the tree of the first size entries.
func (l *Log) Nodes(ctx context.Context, size uint64) *tree.TileReader {
	return tree.NewTileReader(func(level int, index uint64) ([]tree.Hash, error) {
		return l.ReadTile(ctx, tree.TileAt(level, index, size))
	})
}
