package verify

import (
	"encoding/json"
	"sort"

	"github.com/tallystick-log/tallystick/internal/event/jsonscan"
)

// Removal is what a control entry says of the bodies that it accounts for.
type Removal struct {
	Type   string      `json:"type"`   // "bodies.erased" or "bodies.expired"
	Ranges [][2]uint64 `json:"ranges"` // half-open, rising, and not overlapping
}

// ParseRemoval reads a control entry's body. ok is false unless it is a
// well-formed erasure or expiry.
func ParseRemoval(body []byte) (removal Removal, ok bool) {
	if json.Unmarshal(body, &removal) != nil || removal.Type != "bodies.erased" && removal.Type != "bodies.expired" {
		return Removal{}, false
	}
	if _, err := jsonscan.PlainMembers(body, false); err != nil {
		return Removal{}, false
	}
	var end uint64
	for _, span := range removal.Ranges {
		if span[0] < end || span[1] <= span[0] {
			return Removal{}, false
		}
		end = span[1]
	}
	return removal, true
}

// Covers reports whether the removal names an index. It accounts for that body
// only if the entry is an event or an annotation, and came before the removal.
func (r Removal) Covers(index uint64) bool {
	at := sort.Search(len(r.Ranges), func(i int) bool { return r.Ranges[i][1] > index })
	return at < len(r.Ranges) && r.Ranges[at][0] <= index
}
