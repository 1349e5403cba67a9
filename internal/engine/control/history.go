package control

import (
	"bytes"
	"encoding/json"
	"fmt"
	"time"

	"github.com/tallystick-log/tallystick/tree"
)

// maxPageBytes ends a page of a history early.
const maxPageBytes = 8 << 20

// History gathers one page of all the tokens or holds that a log has had, from its control
// entries in order. They are numbered from 0 as they were made. Its memory follows the page.
type History[Key comparable, Item any] struct {
	Page  []*Item // oldest first
	First uint64  // the number of Page[0]
	Bytes int     // about what Page takes

	below uint64
	limit int
	want  func(Key) bool // nil for all
	kind  kind[Key, Item]
	slots []slot[Key] // one for each of Page
	ends  map[Key]**time.Time
}

type slot[Key any] struct {
	key   Key
	bytes int
}

// kind is how tokens or holds appear in control entries.
type kind[Key comparable, Item any] struct {
	begins, ends string
	keyOf        func(entry Entry, index uint64) (Key, bool)
	make         func(entry Entry, index uint64, logged time.Time) (item *Item, ended **time.Time)
}

var tokens = kind[tree.Writer, Token]{
	begins: TokenCreated, ends: TokenRevoked,
	keyOf: func(entry Entry, _ uint64) (tree.Writer, bool) {
		if entry.Token == nil {
			return tree.Writer{}, false
		}
		return entry.Token.ID, true
	},
	make: func(entry Entry, index uint64, logged time.Time) (*Token, **time.Time) {
		token := &Token{TokenEntry: *entry.Token, Index: index, CreatedAt: logged}
		return token, &token.RevokedAt
	},
}

var holds = kind[uint64, Hold]{
	begins: HoldPlaced, ends: HoldReleased,
	keyOf: func(entry Entry, index uint64) (uint64, bool) {
		if entry.Hold != nil && entry.Type == HoldReleased {
			return entry.Hold.ID, true
		}
		return index, entry.Hold != nil
	},
	make: func(entry Entry, index uint64, logged time.Time) (*Hold, **time.Time) {
		hold := holdOf(entry, index, logged)
		return &hold, &hold.ReleasedAt
	},
}

// TokenHistory returns the history of at most limit tokens, the last ones with a number under below.
func TokenHistory(below uint64, limit int) *History[tree.Writer, Token] {
	return &History[tree.Writer, Token]{below: below, limit: limit, kind: tokens}
}

// HoldHistory is TokenHistory for holds.
func HoldHistory(below uint64, limit int) *History[uint64, Hold] {
	return &History[uint64, Hold]{below: below, limit: limit, kind: holds}
}

// Only narrows the history to the token or hold with this id.
func (h *History[Key, Item]) Only(id Key) *History[Key, Item] {
	h.want = func(key Key) bool { return key == id }
	return h
}

// Apply takes in the next control entry. Of several that end the same thing, the first stands.
func (h *History[Key, Item]) Apply(index uint64, logged time.Time, body []byte) error {
	full := h.First+uint64(len(h.Page)) >= h.below
	mayBegin := !full && bytes.Contains(body, []byte(h.kind.begins))
	if !mayBegin && !bytes.Contains(body, []byte(h.kind.ends)) {
		return nil // Most entries are passed over unparsed.
	}
	var entry Entry
	if err := json.Unmarshal(body, &entry); err != nil {
		return fmt.Errorf("control entry %d is malformed: %w", index, err)
	}
	switch key, ok := h.kind.keyOf(entry, index); {
	case !ok || h.want != nil && !h.want(key):
	case entry.Type == h.kind.begins && !full:
		item, ended := h.kind.make(entry, index, logged)
		h.add(item, ended, slot[Key]{key, len(body) + 256})
	case entry.Type == h.kind.ends:
		if ended := h.ends[key]; ended != nil && *ended == nil {
			*ended = &logged
		}
	}
	return nil
}

func (h *History[Key, Item]) add(item *Item, ended **time.Time, added slot[Key]) {
	if h.ends == nil {
		h.ends = map[Key]**time.Time{}
	}
	h.Page, h.slots, h.Bytes = append(h.Page, item), append(h.slots, added), h.Bytes+added.bytes
	h.ends[added.key] = ended
	for len(h.Page) > h.limit || len(h.Page) > 1 && h.Bytes > maxPageBytes {
		delete(h.ends, h.slots[0].key)
		h.First, h.Bytes = h.First+1, h.Bytes-h.slots[0].bytes
		h.Page[0] = nil
		h.Page, h.slots = h.Page[1:], h.slots[1:]
	}
}
