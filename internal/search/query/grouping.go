package query

import (
	"cmp"

	"github.com/tallystick-log/tallystick/internal/problem"
	"github.com/tallystick-log/tallystick/internal/search/index"
)

// sortIntoGroups splits a segment's rows by one dimension after another. It works on
// codes, and makes a key only once for each group that the segment has.
func (a *aggregation) sortIntoGroups(j *job, rows []uint16, columns []*index.Column) ([]member, error) {
	whole := &split{keys: []string{""}, members: a.members[0][:0]}
	for _, row := range rows {
		whole.members = append(whole.members, member{row: row})
	}
	spare := a.members[1]
	for i := range a.dimensions {
		finer := &split{members: spare[:0], bytes: whole.bytes}
		if err := finer.refine(j, whole, a.dimensions[i].labelsOf(columns[i], rows)); err != nil {
			return nil, err
		}
		whole, spare = finer, whole.members
	}
	a.members = [2][]member{whole.members, spare}
	numbers := make([]uint32, len(whole.keys))
	for i, key := range whole.keys {
		number, known := a.byKey[key]
		if !known {
			number = uint32(len(a.groups))
			a.byKey[key], a.groups = number, append(a.groups, group{key: key})
			if len(a.groups) > maxGroups {
				return nil, tooManyGroups()
			}
			if err := j.charge(2*len(key) + 128 + 32*len(a.metrics)); err != nil {
				return nil, err
			}
		}
		numbers[i] = number
	}
	for i := range whole.members {
		whole.members[i].group = numbers[whole.members[i].group]
	}
	return whole.members, nil
}

// split is a segment's rows, in groups by some of the dimensions.
type split struct {
	keys    []string // by group
	members []member
	bytes   int // that it and the coarser splits have taken
}

// refine fills s with the members of a coarser split, parted by their labels in one
// more dimension. Lists multiply, so even one row can pass every limit.
func (s *split) refine(j *job, coarser *split, values labels) error {
	var lastRow []int // by group, so that a row joins each only once
	byKey, slots := map[string]uint32{}, newSlots(len(coarser.keys), len(values.Dict))
	for _, m := range coarser.members {
		codes := values.Row(m.row)
		for _, code := range codes {
			slot := slots.at(m.group, code)
			if *slot == 0 {
				key := coarser.keys[m.group] + "\x00" + values.label(code)
				if byKey[key] == 0 { // Two spellings of a string share a label.
					s.keys, lastRow, s.bytes = append(s.keys, key), append(lastRow, -1), s.bytes+len(key)
					byKey[key] = uint32(len(s.keys))
				}
				*slot, s.bytes = byKey[key], s.bytes+slotBytes
				if err := cmp.Or(s.check(j), j.step(len(key)/16)); err != nil {
					return err
				}
			}
			if group := *slot - 1; lastRow[group] != int(m.row) {
				s.members, lastRow[group] = append(s.members, member{m.row, group}), int(m.row)
			}
		}
		if len(codes) > 1 {
			if err := cmp.Or(s.check(j), j.step(len(codes))); err != nil {
				return err
			}
		}
	}
	return nil
}

const slotBytes, memberBytes = 100, 24

func (s *split) check(j *job) error {
	if len(s.members) > maxMembers || len(s.keys) > maxGroups {
		return tooManyGroups()
	}
	return j.ticket.Need(s.bytes + memberBytes*len(s.members))
}

func tooManyGroups() error {
	return problem.New(problem.TooCostly, "too_many_groups",
		"the query has more than %d groups: narrow it, or group by fewer or coarser fields", maxGroups)
}

// slots has a number for each pair of a group and a code: in an array if that is small.
type slots struct {
	codes  uint32
	dense  []uint32
	sparse map[[2]uint32]*uint32
}

func newSlots(groups, codes int) slots {
	if groups*codes <= 1<<16 {
		return slots{codes: uint32(codes), dense: make([]uint32, groups*codes)}
	}
	return slots{sparse: map[[2]uint32]*uint32{}}
}

func (s *slots) at(group, code uint32) *uint32 {
	if s.dense != nil {
		return &s.dense[group*s.codes+code]
	}
	slot := s.sparse[[2]uint32{group, code}]
	if slot == nil {
		slot = new(uint32)
		s.sparse[[2]uint32{group, code}] = slot
	}
	return slot
}
