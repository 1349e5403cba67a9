// Package model_test holds the whole server against a plain model in memory, over
// seeded random sequences of steps.
//
// steps_test.go lists what can happen, and routes_test.go what is asked. The model's state
// is in this file. Each feature has a file with its rules, its steps and its questions.
// The rules follow the docs, and use no code of the server's but the formats in tree.
package model_test

import (
	"math/bits"
	"time"

	"github.com/tallystick-log/tallystick/keys"
	"github.com/tallystick-log/tallystick/tree"
)

const day = 24 * time.Hour

// object is a JSON object. In what the model expects, it names only the members that it knows.
type object = map[string]any

// model is a log with no index, no store and no cache.
type model struct {
	name       string
	entries    []*entry
	settings   settings
	pastFloors []floor
	holds      []*hold
	tokens     []*token
	sink       *sink
	requests   map[string]request // by Idempotency-Key

	sent        []sending      // lately, to be sent again
	removing    bool           // a crash may have left the last removal unfinished
	hasHadTable bool           // a sink of type postgres
	stamped     int            // how many seals have a timestamp
	trusted     *keys.Registry // the seals that have been verified
	scrubbed    object
}

type entry struct {
	index       int
	kind        tree.Kind
	logged      time.Time
	writer      tree.Writer
	body        object // nil for a seal
	text        string // the body as stored. The server words its own entries, so theirs is learned
	retryKey    string
	formerFloor int // in days: the highest that it had under earlier settings
	removedBy   int
	erased      bool
	closes      time.Time // the date, if it is a seal that closes one

	// The salt is random, so it is learned. The model works out the leaf from it.
	salt tree.Salt
	leaf tree.Leaf
	hash tree.Hash
}

func (e *entry) isGone() bool { return e.removedBy != 0 }

func (e *entry) isRemovable() bool {
	return !e.isGone() && (e.kind == tree.KindEvent || e.kind == tree.KindAnnotation)
}

// shown is the entry as the API gives it.
func (e *entry) shown() object {
	shown := object{
		"index": e.index, "kind": e.kind, "hash": e.hash, "previous_hash": e.leaf.Previous, "logged_at": e.logged,
		"writer": e.writer, "event": e.body, "removed": nil,
	}
	if e.isGone() {
		shown["writer"], shown["event"], shown["removed"] = nil, nil, object{"by": e.removedBy}
	} else if e.kind == tree.KindSeal {
		shown["event"] = e.text
	}
	return shown
}

func (m *model) add(e entry) *entry {
	e.index = len(m.entries)
	m.entries = append(m.entries, &e)
	return &e
}

func (m *model) last() *entry { return m.entries[len(m.entries)-1] }

func (m *model) seals() []*entry {
	return keep(m.entries, func(e *entry) bool { return e.kind == tree.KindSeal })
}

// head returns the head of the first size entries.
func (m *model) head(size int) tree.Head {
	return tree.Head{Size: uint64(size), Root: rootOf(m.entries[:size])}
}

// rootOf is the definition in RFC 6962, section 2.1.
func rootOf(entries []*entry) tree.Hash {
	switch len(entries) {
	case 0:
		return tree.EmptyRoot()
	case 1:
		return entries[0].hash
	}
	split := 1 << (bits.Len(uint(len(entries)-1)) - 1)
	return tree.HashChildren(rootOf(entries[:split]), rootOf(entries[split:]))
}

func indexesOf(entries []*entry) []int { return each(entries, func(e *entry) int { return e.index }) }

// rangesOf returns entries that are in order as half-open ranges.
func rangesOf(entries []*entry) [][2]int {
	ranges := [][2]int{}
	for _, e := range entries {
		if last := len(ranges) - 1; last >= 0 && ranges[last][1] == e.index {
			ranges[last][1]++
		} else {
			ranges = append(ranges, [2]int{e.index, e.index + 1})
		}
	}
	return ranges
}
