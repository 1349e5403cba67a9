package tree

import (
	"encoding/binary"
	"fmt"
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

// TileFunc is a NodeReader over tiles. The function returns the hashes of the
// tile with this level and index. Node calls it every time, so it should cache.
type TileFunc func(level int, index uint64) ([]Hash, error)

// Node implements NodeReader with at most TileWidth/2 hash operations.
func (read TileFunc) Node(height int, index uint64) (Hash, error) {
	level, above := height/TileHeight, height%TileHeight
	first := index << above
	hashes, err := read(level, first/TileWidth)
	if err != nil {
		return Hash{}, err
	}
	begin := int(first % TileWidth)
	end := begin + 1<<above
	if end > len(hashes) {
		return Hash{}, fmt.Errorf("tile %d at level %d has %d hashes, expected at least %d", first/TileWidth, level, len(hashes), end)
	}
	return perfectRoot(hashes[begin:end]), nil
}

func perfectRoot(hashes []Hash) Hash {
	if len(hashes) == 1 {
		return hashes[0]
	}
	half := len(hashes) / 2
	return HashChildren(perfectRoot(hashes[:half]), perfectRoot(hashes[half:]))
}
