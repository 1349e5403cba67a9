package model_test

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"slices"

	"github.com/tallystick-log/tallystick/keys"
	"github.com/tallystick-log/tallystick/tree"
)

// stored is an item of GET contents.
type stored struct {
	tree.Content
	RemovedBy int
}

func (w *world) contents(from, to int) (all []stored) {
	in := bytes.NewBuffer(w.ask(fmt.Sprintf("GET contents?from=%d&to=%d", from, to), nil).Body)
	for in.Len() > 0 {
		var item stored
		if size := binary.BigEndian.Uint32(in.Next(4)); size == 0 {
			item.RemovedBy = int(binary.BigEndian.Uint64(in.Next(8)))
		} else {
			raw := in.Next(int(size))
			item.Content = tree.Content{Salt: tree.Salt(raw), Writer: tree.Writer(raw[16:]), Body: raw[24:]}
		}
		all = append(all, item)
	}
	agree("the number of contents", len(all), to-from)
	return all
}

// signedHead asks as the owner, since a crash may have left it open who else may.
func (w *world) signedHead() tree.Head {
	const line = "GET checkpoint"
	return must(keys.ParseCheckpoint(w.judge(line, w.sendAs(w.owner, line, ""), 200, nil).Body)).Head
}

func (w *world) storedSize() int { return int(w.signedHead().Size) }

// learn takes from the server what the model cannot know of its new entries: their salts,
// and the wording of the server's own. The model's tree must then be the signed one.
func (w *world) learn() {
	signed := w.signedHead()
	agree("the size of "+w.name, signed.Size, len(w.entries))
	from := slices.IndexFunc(w.entries, func(e *entry) bool { return e.hash == tree.Hash{} })
	if from < 0 {
		return
	}
	for i, item := range w.contents(from, len(w.entries)) {
		e := w.entries[from+i]
		switch {
		case e.kind == tree.KindSeal:
			e.text = string(item.Body)
		case e.text == "":
			body := fromJSON[object](item.Body)
			agree(fmt.Sprint("the body of entry ", e.index), body, e.body)
			e.body, e.text = body, string(item.Body)
		}
		e.salt = item.Salt
		e.leaf = tree.Leaf{Kind: e.kind, Index: uint64(e.index), Micros: e.logged.UnixMicro(), Commitment: e.content().Commitment()}
		if e.index > 0 {
			e.leaf.Previous = w.entries[e.index-1].hash
		}
		e.hash = e.leaf.Hash()
	}
	if signed != w.head(len(w.entries)) {
		for _, e := range w.entries[from:] { // To name the cause.
			w.ask(fmt.Sprint("GET entries/", e.index), e.shown())
		}
		failf("the signed head is %v, and the model's %v", signed, w.head(len(w.entries)))
	}
}

func (e *entry) content() *tree.Content {
	return &tree.Content{Salt: e.salt, Writer: e.writer, Body: []byte(e.text)}
}

func (w *world) askContents(d dice) {
	from, to := w.anySpan(d)
	agree("contents", w.contents(from, to), each(w.entries[from:to], func(e *entry) stored {
		if e.isGone() {
			return stored{RemovedBy: e.removedBy}
		}
		return stored{Content: *e.content()}
	}))
}

// anySpan returns a range of entries that is not empty.
func (w *world) anySpan(d dice) (from, to int) {
	a, b := w.anyEntry(d).index, w.anyEntry(d).index
	return min(a, b), max(a, b) + 1
}
