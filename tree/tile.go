package tree

import (
	"encoding/binary"
	"fmt"
	"slices"
	"strconv"
	"strings"
)

// The shape of a full tile.
const (
	TileHeight = 8
	TileWidth  = 1 << TileHeight
)

// BundleLevel is the Level of an entry bundle, which holds the leaves of the
// tile at level 0 with the same index.
const BundleLevel = -1

// Tile names a resource of c2sp.org/tlog-tiles: Width consecutive nodes at
// height Level*TileHeight, beginning with node Index*TileWidth.
type Tile struct {
	Level int
	Index uint64
	Width int
}

// TileAt returns the tile with this level and index as it stands in a tree of
// size entries. Its Width is zero if the tree doesn't reach it.
func TileAt(level int, index, size uint64) Tile {
	nodes := size >> (max(level, 0) * TileHeight)
	tile := Tile{Level: level, Index: index}
	switch {
	case index < nodes/TileWidth:
		tile.Width = TileWidth
	case index == nodes/TileWidth:
		tile.Width = int(nodes % TileWidth)
	}
	return tile
}

// Path returns the tile's path below the log's prefix, like "tile/0/x001/234.p/5".
func (t Tile) Path() string {
	number := fmt.Sprintf("%03d", t.Index%1000)
	for rest := t.Index / 1000; rest > 0; rest /= 1000 {
		number = fmt.Sprintf("x%03d/%s", rest%1000, number)
	}
	if t.Width != TileWidth {
		number += ".p/" + strconv.Itoa(t.Width)
	}
	if t.Level == BundleLevel {
		return "tile/entries/" + number
	}
	return "tile/" + strconv.Itoa(t.Level) + "/" + number
}

// ParseTilePath is the inverse of Tile.Path. It takes no other spelling.
func ParseTilePath(path string) (Tile, error) {
	const maxLevel = 63
	tile := Tile{Level: BundleLevel, Width: TileWidth}
	level, rest, _ := strings.Cut(strings.TrimPrefix(path, "tile/"), "/")
	number, width, partial := strings.Cut(rest, ".p/")
	// A part that fails to parse fails the comparison with Path below.
	if level != "entries" {
		tile.Level, _ = strconv.Atoi(level)
	}
	if partial {
		tile.Width, _ = strconv.Atoi(width)
	}
	tile.Index, _ = strconv.ParseUint(strings.NewReplacer("x", "", "/", "").Replace(number), 10, 64)
	if tile.Level < BundleLevel || tile.Level > maxLevel || tile.Width < 1 || tile.Width > TileWidth || tile.Path() != path {
		return Tile{}, fmt.Errorf("%.80q is not a tile path like tile/0/x001/234 or tile/entries/000.p/5", path)
	}
	return tile, nil
}

// AppendBundle appends leaves to dst as an entry bundle.
func AppendBundle(dst []byte, leaves []Leaf) []byte {
	for i := range leaves {
		dst = leaves[i].Append(binary.BigEndian.AppendUint16(dst, LeafSize))
	}
	return dst
}

// ParseBundle is the inverse of AppendBundle. With an error it returns the
// leaves that came before the bad one.
func ParseBundle(bundle []byte) ([]Leaf, error) {
	const stride = 2 + LeafSize
	leaves := make([]Leaf, 0, len(bundle)/stride)
	for ; len(bundle) > 0; bundle = bundle[stride:] {
		if len(bundle) < stride || binary.BigEndian.Uint16(bundle) != LeafSize {
			return leaves, fmt.Errorf("item %d of the entry bundle is not a leaf of %d bytes", len(leaves), LeafSize)
		}
		leaf, err := ParseLeaf(bundle[2:stride])
		if err != nil {
			return leaves, fmt.Errorf("item %d of the entry bundle: %w", len(leaves), err)
		}
		leaves = append(leaves, leaf)
	}
	return leaves, nil
}

// TileReader is a NodeReader over tiles. It keeps the last few tiles that it
// read, so proofs of nearby entries cost little. It serves one goroutine.
type TileReader struct {
	read   func(level int, index uint64) ([]Hash, error)
	recent []*expandedTile // most recently used first
}

type expandedTile struct {
	level int
	index uint64
	rows  [][]Hash // the tile's hashes, then each row of nodes above them
}

// NewTileReader returns a reader that gets each tile's hashes from read.
func NewTileReader(read func(level int, index uint64) ([]Hash, error)) *TileReader {
	return &TileReader{read: read}
}

// Node implements NodeReader.
func (r *TileReader) Node(height int, index uint64) (Hash, error) {
	row := height % TileHeight
	perTile := uint64(TileWidth >> row)
	tile, err := r.tile(height/TileHeight, index/perTile)
	if err != nil {
		return Hash{}, err
	}
	for len(tile.rows) <= row {
		below := tile.rows[len(tile.rows)-1]
		above := make([]Hash, len(below)/2)
		for i := range above {
			above[i] = HashChildren(below[2*i], below[2*i+1])
		}
		tile.rows = append(tile.rows, above)
	}
	if index%perTile >= uint64(len(tile.rows[row])) {
		return Hash{}, fmt.Errorf("tile %d at level %d has only %d hashes, too few for node %d at height %d",
			tile.index, tile.level, len(tile.rows[0]), index, height)
	}
	return tile.rows[row][index%perTile], nil
}

func (r *TileReader) tile(level int, index uint64) (*expandedTile, error) {
	const keep = 16 // a proof touches at most two tiles a level
	at := slices.IndexFunc(r.recent, func(t *expandedTile) bool { return t.level == level && t.index == index })
	if at < 0 {
		hashes, err := r.read(level, index)
		if err != nil {
			return nil, err
		}
		at = min(len(r.recent), keep-1)
		r.recent = append(r.recent[:at], &expandedTile{level, index, [][]Hash{hashes}})
	}
	tile := r.recent[at]
	copy(r.recent[1:], r.recent[:at])
	r.recent[0] = tile
	return tile, nil
}
