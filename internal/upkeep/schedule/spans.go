package schedule

import (
	"cmp"
	"slices"
	"sort"
)

// Spans is a set of indexes, as half-open ranges that rise and do not touch.
type Spans [][2]uint64

// Add adds an index above all that the set has.
func (s *Spans) Add(index uint64) {
	if last := len(*s) - 1; last >= 0 && (*s)[last][1] == index {
		(*s)[last][1]++
	} else {
		*s = append(*s, [2]uint64{index, index + 1})
	}
}

// Count returns the number of indexes.
func (s Spans) Count() (count uint64) {
	for _, span := range s {
		count += span[1] - span[0]
	}
	return count
}

// Bounds returns the range that holds the set, which must not be empty.
func (s Spans) Bounds() (from, to uint64) { return s[0][0], s[len(s)-1][1] }

// Without returns the set less another.
func (s Spans) Without(other Spans) (rest Spans) {
	for _, span := range s {
		other = other[sort.Search(len(other), func(i int) bool { return other[i][1] > span[0] }):]
		for _, cut := range other {
			if cut[0] >= span[1] {
				break
			}
			if cut[0] > span[0] {
				rest = append(rest, [2]uint64{span[0], cut[0]})
			}
			span[0] = cut[1]
		}
		if span[0] < span[1] {
			rest = append(rest, span)
		}
	}
	return rest
}

// Union returns the indexes that are in any of the ranges, which may be empty, overlap and be out of order.
func Union(sets ...Spans) (all Spans) {
	ranges := slices.Concat(sets...)
	slices.SortFunc(ranges, func(a, b [2]uint64) int { return cmp.Compare(a[0], b[0]) })
	for _, span := range ranges {
		all.Extend(span[0], span[1])
	}
	return all
}

// Extend adds the indexes [from, to). No range of the set may begin after from.
func (s *Spans) Extend(from, to uint64) {
	if last := len(*s) - 1; last >= 0 && (*s)[last][1] >= from {
		(*s)[last][1] = max((*s)[last][1], to)
	} else if from < to {
		*s = append(*s, [2]uint64{from, to})
	}
}

// Within returns the indexes of the set that are in [from, to).
func (s Spans) Within(from, to uint64) (part Spans) {
	for _, span := range s[sort.Search(len(s), func(i int) bool { return s[i][1] > from }):] {
		if span[0] >= to {
			break
		}
		part.Extend(max(span[0], from), min(span[1], to))
	}
	return part
}
