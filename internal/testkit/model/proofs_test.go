package model_test

import (
	"fmt"
	"slices"
	"time"

	"github.com/tallystick-log/tallystick/keys"
	"github.com/tallystick-log/tallystick/tree"
	"github.com/tallystick-log/tallystick/verify"
)

func (w *world) checkCheckpoint(signed []byte, size int) {
	agree("a checkpoint", must(verify.CheckCheckpoint(signed, w.trust())).Head, w.head(size))
}

// checkReceipt verifies a receipt, and holds its leaf, its body and its root against the model.
func (w *world) checkReceipt(text []byte, e *entry, withBody bool) {
	receipt, want := must(verify.ParseReceipt(text)), object{"Leaf": e.leaf, "Content": nil}
	check(receipt.Check(w.trust()))
	if withBody {
		want["Content"] = e.content()
	}
	agree(fmt.Sprint("the receipt of entry ", e.index), receipt, want)
	head := must(keys.ParseCheckpoint(receipt.Checkpoint)).Head
	agree("the head in a receipt", head, w.head(min(int(head.Size), len(w.entries))))
}

func (w *world) askCheckpoint(dice) {
	w.checkCheckpoint(w.ask("GET checkpoint", nil).Body, len(w.entries))
}

func (w *world) askReceipt(d dice) {
	e := w.anyEntry(d)
	w.checkReceipt(w.ask(fmt.Sprintf("GET entries/%d/receipt", e.index), nil).Body, e, !e.isGone())
}

type proofAnswer struct{ Proof []tree.Hash }

func (w *world) askInclusion(d dice) {
	index, size := w.anySpan(d)
	e, head := w.entries[index], w.head(size)
	w.checkReceipt(w.ask(fmt.Sprint("GET inclusion/", index), nil).Body, e, false)
	want := object{"index": index, "size": size, "root": head.Root, "hash": e.hash, "leaf": e.leaf.Append(nil)}
	answer := w.ask(fmt.Sprintf("GET inclusion/%d?size=%d", index, size), want)
	check(tree.CheckInclusion(fromJSON[proofAnswer](answer.Body).Proof, e.leaf.Index, e.hash, head))
}

func (w *world) askConsistency(d dice) {
	from, to := w.anySpan(d)
	answer := w.ask(fmt.Sprintf("GET consistency?from=%d&to=%d", from+1, to), object{"from": from + 1, "to": to})
	check(tree.CheckConsistency(fromJSON[proofAnswer](answer.Body).Proof, w.head(from+1), w.head(to)))
}

func (w *world) askTiles(d dice) {
	number := w.anyEntry(d).index / tree.TileWidth
	entries := w.entries[number*tree.TileWidth : min(len(w.entries), (number+1)*tree.TileWidth)]
	var hashes, above []byte
	for _, e := range entries {
		hashes = append(hashes, e.hash[:]...)
	}
	for full := range slices.Chunk(w.entries[:len(w.entries)/tree.TileWidth*tree.TileWidth], tree.TileWidth) {
		root := rootOf(full)
		above = append(above, root[:]...)
	}
	askTile := func(level string, number, width int, want []byte) {
		line := fmt.Sprintf("GET tile/%s/%03d", level, number)
		if width < tree.TileWidth {
			line += fmt.Sprint(".p/", width)
		}
		agree(line, w.ask(line, nil).Body, want)
	}
	askTile("0", number, len(entries), hashes)
	askTile("entries", number, len(entries), tree.AppendBundle(nil, each(entries, func(e *entry) tree.Leaf { return e.leaf })))
	if above != nil {
		askTile("1", 0, len(w.entries)/tree.TileWidth, above)
	}
}

func (w *world) askToVerify(d dice) {
	valid := func(from, to int) object {
		return object{"valid": true, "from": from, "to": to, "entries_checked": to - from, "violations": []any{}}
	}
	from, to := w.anySpan(d)
	w.ask(fmt.Sprintf("GET verify?from=%d&to=%d", from, to), valid(from, to))
	w.ask(fmt.Sprintf("GET entries/%d/verify", from), valid(from, from+1))
	date := must(time.Parse(time.DateOnly, w.anyDate(d)))
	w.ask("GET verify?since="+date.Format(time.DateOnly), valid(w.indexAt(date), len(w.entries)))
}

// indexAt returns how many entries were logged before a time.
func (m *model) indexAt(at time.Time) int {
	return len(keep(m.entries, func(e *entry) bool { return e.logged.Before(at) }))
}
