package tree

import (
	"crypto/sha256"
	"slices"
	"testing"

	"golang.org/x/mod/sumdb/tlog"
)

type memoryTree [][]Hash

func (m memoryTree) Node(height int, index uint64) (Hash, error) { return m[height][index], nil }

func naiveRoot(hashes []Hash) Hash {
	switch len(hashes) {
	case 0:
		return sha256.Sum256(nil)
	case 1:
		return hashes[0]
	}
	split := 1
	for split*2 < len(hashes) {
		split *= 2
	}
	return Hash(tlog.NodeHash(tlog.Hash(naiveRoot(hashes[:split])), tlog.Hash(naiveRoot(hashes[split:]))))
}

func grow(t *testing.T, size int) (memoryTree, []Head) {
	nodes := make(memoryTree, 20)
	var frontier Frontier
	heads := []Head{{0, frontier.Root()}}
	for i := range size {
		leaf := Leaf{Index: uint64(i)}
		frontier.Append(leaf.Hash(), func(height int, hash Hash) { nodes[height] = append(nodes[height], hash) })
		if frontier.Root() != naiveRoot(nodes[0]) {
			t.Fatalf("wrong root at size %d", i+1)
		}
		heads = append(heads, Head{frontier.Size(), frontier.Root()})
	}
	return nodes, heads
}

func checkThenCorrupt(t *testing.T, path []Hash, check func([]Hash) error) {
	t.Helper()
	if err := check(path); err != nil {
		t.Fatal(err)
	}
	for i := range path {
		bad := slices.Clone(path)
		bad[i][7] ^= 1
		if check(bad) == nil || check(slices.Delete(slices.Clone(path), i, i+1)) == nil {
			t.Fatalf("accepted a proof with hash %d changed or dropped", i)
		}
	}
	if check(append(slices.Clone(path), Hash{})) == nil {
		t.Fatal("accepted a proof with a hash added")
	}
}

func TestEveryProofOfASmallTree(t *testing.T) {
	nodes, heads := grow(t, 40)
	for _, head := range heads {
		for index := range head.Size {
			path, err := ProveInclusion(nodes, index, head.Size)
			if err != nil {
				t.Fatal(err)
			}
			checkThenCorrupt(t, path, func(p []Hash) error { return CheckInclusion(p, index, nodes[0][index], head) })
			if path, err = ProveConsistency(nodes, index, head.Size); err != nil {
				t.Fatal(err)
			}
			checkThenCorrupt(t, path, func(p []Hash) error { return CheckConsistency(p, heads[index], head) })
		}
	}
	if CheckConsistency(nil, Head{0, Hash{1}}, heads[3]) == nil {
		t.Error("accepted an empty tree with a made-up root")
	}
}

func TestTilesGiveEveryNode(t *testing.T) {
	nodes, heads := grow(t, 777)
	tiles := NewTileReader(func(level int, index uint64) ([]Hash, error) {
		return nodes[level*TileHeight][index*TileWidth:][:TileAt(level, index, 777).Width], nil
	})
	for _, head := range heads {
		frontier, err := ReadFrontier(tiles, head.Size)
		if err != nil || frontier.Root() != head.Root {
			t.Fatalf("size %d: root %s, error %v", head.Size, frontier.Root(), err)
		}
	}
	if _, err := tiles.Node(0, 777); err == nil {
		t.Error("read a node past the end")
	}
}

func TestTilePaths(t *testing.T) {
	for path, want := range map[string]Tile{
		"tile/0/000": {0, 0, 256}, "tile/2/x001/x234/067.p/5": {2, 1234067, 5}, "tile/entries/x001/000.p/255": {BundleLevel, 1000, 255},
	} {
		if got, err := ParseTilePath(path); got != want || err != nil {
			t.Errorf("%s: got %v, %v", path, got, err)
		}
	}
	for _, path := range []string{"", "tile/0/0", "tile/00/000", "tile/-1/000", "tile/64/000", "tile/0/x000/001", "tile/0/000.p/0", "tile/0/000.p/256", "tile/0/000.p/05"} {
		if _, err := ParseTilePath(path); err == nil {
			t.Errorf("accepted %q", path)
		}
	}
}

func FuzzParse(f *testing.F) {
	f.Add(AppendBundle(nil, []Leaf{{Index: 3, Micros: 9}, {Kind: KindSeal}}))
	f.Add([]byte("tile/1/x001/002.p/3"))
	f.Fuzz(func(t *testing.T, data []byte) {
		if leaves, err := ParseBundle(data); err == nil && !slices.Equal(AppendBundle(nil, leaves), data) {
			t.Error("the bundle does not encode back to its bytes")
		}
		if tile, err := ParseTilePath(string(data)); err == nil && tile.Path() != string(data) {
			t.Error("the tile does not encode back to its path")
		}
	})
}
