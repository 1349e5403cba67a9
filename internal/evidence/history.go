package evidence

import (
	"cmp"
	"errors"
	"fmt"
	"math/bits"
	"slices"

	"github.com/tallystick-log/tallystick/keys"
	"github.com/tallystick-log/tallystick/tree"
	"github.com/tallystick-log/tallystick/verify"
)

// history is all that some files say of one log. Each is signed, and so verifies by
// itself; only together can they show that the log signed two histories.
//
// Every proof states the hashes of some runs of entries. Two files contradict each
// other if they give one run two hashes, or one seal two texts.
type history struct {
	reports []Report
	nodes   map[span]stated[tree.Hash]
	seals   map[uint64]stated[Statement]
	signed  []stated[Statement] // checkpoints
	leaves  []stated[tree.Leaf]
	ranges  []stated[*Bundle] // read last, since they have too many nodes to keep
	found   map[int]string    // by file: why it cannot be true with the others
}

// span is the entries [from, to).
type span struct{ from, to uint64 }

func (s span) String() string {
	if s.to-s.from == 1 {
		return fmt.Sprintf("entry %d", s.from)
	}
	return fmt.Sprintf("entries %d through %d", s.from, s.to-1)
}

// split returns the two children of a span of several entries (RFC 6962, section 2.1).
func (s span) split() (left, right span) {
	middle := s.from + 1<<(bits.Len64(s.to-s.from-1)-1)
	return span{s.from, middle}, span{middle, s.to}
}

func (s span) isPerfect() bool { return bits.OnesCount64(s.to-s.from) == 1 }

type stated[T any] struct {
	value T
	by    *claimant
}

// claimant is one piece of evidence: a file, or an item of a list.
type claimant struct {
	*history
	file int
}

func (c *claimant) next() *claimant {
	return &claimant{c.history, c.file}
}

func newHistory(reports []Report) *history {
	return &history{reports: reports, nodes: map[span]stated[tree.Hash]{}, seals: map[uint64]stated[Statement]{}, found: map[int]string{}}
}

// markContradictions makes Invalid the files that cannot all be true. trust may be nil.
func markContradictions(reports []Report, trust *keys.Registry) {
	h := newHistory(reports)
	proving := 0
	for i := range reports {
		if reports[i].Proves != nil {
			proving++
		}
	}
	for i := range reports {
		if reports[i].Proves != nil && proving > 1 || hasPieces(reports[i].Proves) {
			reports[i].Proves.claim(&claimant{h, i})
		}
	}
	h.walkRanges()
	h.compareRaggedNodes()
	h.compareTimes()
	if trust != nil {
		h.compareWithNewSeals(trust)
	}
	for file, reason := range h.found {
		r := &reports[file]
		r.Verdict, r.Reason, r.Standing, r.Proves, r.Unchecked = Invalid, reason, "", nil, nil
	}
}

// mostEntriesAlone bounds the time and memory that a lone bundle costs, to be held against itself.
const mostEntriesAlone = 100_000

// hasPieces reports whether one file rests on several signed statements, which its own
// check has not tied to each other.
func hasPieces(proof Proof) bool {
	switch proof := proof.(type) {
	case *List, *Extension:
		return true
	case *Bundle:
		return len(proof.Checkpoints) > 1 && proof.Entries <= mostEntriesAlone
	}
	return false
}

// contradict records that two pieces of evidence cannot both be true.
func (h *history) contradict(a, b *claimant, format string, args ...any) {
	if a == b { // What one piece proves is for its own check to say.
		return
	}
	for _, pair := range [][2]int{{a.file, b.file}, {b.file, a.file}} {
		other := h.reports[pair[1]].File
		if a.file == b.file {
			other = "itself"
		}
		reason := fmt.Sprintf("it contradicts %s: %s. The log signed both, so it has signed two histories", other, fmt.Sprintf(format, args...))
		h.found[pair[0]] = cmp.Or(h.found[pair[0]], reason)
	}
}

// compare holds a node against what is known, and reports whether anything is.
func (c *claimant) compare(at span, hash tree.Hash) (known bool) {
	before, known := c.nodes[at]
	if known && before.value != hash {
		c.contradict(before.by, c, "they differ on %v", at)
	}
	return known
}

func (c *claimant) node(at span, hash tree.Hash) {
	if at.to > at.from && !c.compare(at, hash) {
		c.nodes[at] = stated[tree.Hash]{hash, c}
	}
}

func (c *claimant) statements(all ...Statement) {
	for _, s := range all {
		c.node(span{0, s.Size}, s.Root)
		if s.Seal == nil {
			c.signed = append(c.signed, stated[Statement]{s, c})
			continue
		}
		// A seal is also the entry at its size.
		c.leaves = append(c.leaves, stated[tree.Leaf]{tree.Leaf{Index: s.Size, Micros: s.Seal.Time.UnixMicro()}, c})
		if before, known := c.seals[s.Seal.Number]; !known {
			c.seals[s.Seal.Number] = stated[Statement]{s, c}
		} else if before.value.Seal.Hash() != s.Seal.Hash() {
			c.contradict(before.by, c, "they differ on seal %d", s.Seal.Number)
		}
	}
}

// compareRaggedNodes holds each node that is no perfect subtree, such as most roots,
// against its perfect parts, where other files state them all.
func (h *history) compareRaggedNodes() {
	for at, whole := range h.nodes {
		if at.isPerfect() {
			continue
		}
		hash, by, known := h.fromParts(at, whole.by)
		if known && hash != whole.value {
			h.contradict(whole.by, by, "they differ on %v", at)
		}
	}
}

// fromParts also returns who stated one of the parts: someone else than owner, if anyone did.
func (h *history) fromParts(at span, owner *claimant) (_ tree.Hash, by *claimant, known bool) {
	if at.isPerfect() {
		node, known := h.nodes[at]
		return node.value, node.by, known
	}
	left, right := at.split()
	leftHash, by, knownLeft := h.fromParts(left, owner)
	rightHash, byRight, knownRight := h.fromParts(right, owner)
	if by == owner {
		by = byRight
	}
	return tree.HashChildren(leftHash, rightHash), by, knownLeft && knownRight
}

// compareTimes finds a later entry with an earlier time, which no one history has.
func (h *history) compareTimes() {
	slices.SortStableFunc(h.leaves, func(a, b stated[tree.Leaf]) int { return cmp.Compare(a.value.Index, b.value.Index) })
	for i := 1; i < len(h.leaves); i++ {
		if before, after := h.leaves[i-1], h.leaves[i]; after.value.Micros < before.value.Micros {
			h.contradict(before.by, after.by, "entry %d claims an earlier time than entry %d", after.value.Index, before.value.Index)
		}
	}
}

// compareWithNewSeals checks the checkpoints again, under the seals that the files add to the trusted ones.
func (h *history) compareWithNewSeals(own *keys.Registry) {
	trust := own.Clone()
	for {
		seal, known := h.seals[uint64(trust.Len())]
		if !known || trust.Add(seal.value.Signed) != nil {
			break
		}
	}
	if trust.Len() == own.Len() {
		return
	}
	for _, checkpoint := range h.signed {
		_, err := verify.CheckCheckpoint(checkpoint.value.Signed, trust)
		if err == nil || errors.Is(err, verify.ErrUndecided) {
			continue
		}
		opening, _ := trust.Period(checkpoint.value.Size)
		if seal, known := h.seals[max(opening.Number, uint64(own.Len()))]; known {
			h.contradict(seal.by, checkpoint.by, "seal %d rules out the checkpoint of size %d", seal.value.Seal.Number, checkpoint.value.Size)
		}
	}
}
