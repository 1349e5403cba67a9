package query

import (
	"bytes"
	"context"
	"slices"

	"github.com/tallystick-log/tallystick/internal/budget"
	"github.com/tallystick-log/tallystick/internal/engine"
	"github.com/tallystick-log/tallystick/internal/event"
	"github.com/tallystick-log/tallystick/internal/event/jsonscan"
	"github.com/tallystick-log/tallystick/internal/search/index"
	"github.com/tallystick-log/tallystick/tree"
)

// scan applies a filter to one view.
type scan struct {
	*job
	*Filter
	rows      *index.RowReader
	from, to  uint64   // the range that is left once the view and the filter are applied
	withID    []uint64 // the entries that may have one of the filter's ids
	buffer    []uint16
	folded    []byte
	textBytes int // if set, columns needs to give only so much of each text
}

func (j *job) newScan(view *engine.View, filter *Filter) (*scan, error) {
	s := &scan{job: j, Filter: filter, rows: index.NewRowReader(view.Reader(j.ctx)), from: filter.From, to: min(filter.To, view.Size())}
	if filter.ids == nil {
		return s, nil
	}
	withID, known, err := view.FindIDs(j.ctx, filter.ids)
	s.withID = withID
	if !known {
		s.Filter = filter.Within(s.from, s.to) // The bodies must tell.
		s.ids = nil
	}
	return s, err
}

func (s *scan) field(name fieldName) index.Field { return name.in(s.rows.Control().Profile) }

// numbers returns the numbers of the segments that the range reaches.
func (s *scan) numbers() (from, to uint64) {
	if s.from >= s.to {
		return 0, 0
	}
	return s.from / index.Rows, (s.to + index.Rows - 1) / index.Rows
}

// segment returns a segment, or nil if nothing in it can match.
func (s *scan) segment(number uint64) (*index.Segment, error) {
	if at, _ := slices.BinarySearch(s.withID, number*index.Rows); s.ids != nil && (at == len(s.withID) || s.withID[at]/index.Rows != number) {
		return nil, nil
	}
	segment, err := s.Index.Segment(s.ctx, s.rows, number)
	if err != nil || segment.Kinds&s.kinds == 0 {
		return nil, err
	}
	for i := range s.conditions {
		if c := &s.conditions[i]; c.name.isNumber() && !c.mayHoldWithin(segment.Of(s.field(c.name))) {
			return nil, nil
		}
	}
	return segment, nil
}

var allRows = func() (rows [index.Rows]uint16) {
	for row := range rows {
		rows[row] = uint16(row)
	}
	return rows
}()

// candidates returns the rows that the columns let through, which last until the
// next call, and the conditions that only the bodies can decide.
func (s *scan) candidates(segment *index.Segment) (rows []uint16, undecided []*condition, err error) {
	from, to := max(s.from, segment.First)-segment.First, min(s.to-segment.First, uint64(segment.Len))
	s.buffer = append(s.buffer[:0], allRows[from:to]...)
	if rows = s.buffer; s.ids != nil {
		rows = slices.DeleteFunc(rows, func(row uint16) bool {
			_, found := slices.BinarySearch(s.withID, segment.First+uint64(row))
			return !found
		})
	}
	for i := range s.conditions {
		c := &s.conditions[i]
		field := s.field(c.name)
		if len(rows) == 0 || s.coversSegment(c, segment) {
			continue
		}
		column, err := segment.Column(s.ctx, field)
		if err != nil {
			return nil, nil, err
		}
		if column == nil {
			undecided = append(undecided, c)
		} else {
			rows = c.keep(rows, column)
		}
	}
	if segment.Kinds&^s.kinds == 0 || len(rows) == 0 {
		return rows, undecided, nil
	}
	ofKind := &condition{name: fieldName{slot: index.Kind}, texts: map[string]bool{}}
	for kind := range tree.KindAnnotation + 1 {
		ofKind.texts[kind.String()] = s.kinds>>kind&1 == 1
	}
	column, err := segment.Column(s.ctx, index.Field{Slot: index.Kind})
	if column == nil {
		return rows, append(undecided, ofKind), err
	}
	return ofKind.keep(rows, column), undecided, nil
}

// coversSegment reports whether a bound on time holds for every row.
func (s *scan) coversSegment(c *condition, segment *index.Segment) bool {
	if !c.name.is(event.Time) || c.op < below || c.op > atLeast {
		return false
	}
	bounds, limit := segment.Of(s.field(c.name)), c.numbers[0].Float()
	return c.op >= above && bounds.Min > limit || c.op < above && bounds.Max < limit
}

// confirm returns those of rows whose bodies pass, in rows' own memory.
func (s *scan) confirm(segment *index.Segment, rows []uint16, undecided []*condition) ([]uint16, error) {
	if len(undecided)+len(s.phrases) == 0 {
		return rows, nil
	}
	kept := rows[:0]
	for _, row := range rows {
		passed, err := s.passes(segment.First+uint64(row), undecided)
		if err != nil {
			return nil, err
		}
		if passed {
			kept = append(kept, row)
		}
	}
	return kept, nil
}

func (s *scan) passes(at uint64, undecided []*condition) (bool, error) {
	body, err := s.rows.Body(at)
	if err != nil {
		return false, err
	}
	text := body.Body
	if escaped := bytes.IndexByte(text, '\\') >= 0; !escaped {
		for _, c := range undecided { // Most bodies fail here, before they are parsed.
			if !bytes.Contains(text, c.needle()) {
				return false, nil
			}
		}
	} else if s.phrases != nil && text[0] == '{' {
		text = jsonscan.Unquote(text) // It takes off the braces as it would quotes.
		text = slices.Concat([]byte("{"), text, []byte("}"))
	}
	if s.phrases != nil {
		s.folded = fold(s.folded[:0], text)
	}
	for _, phrase := range s.phrases {
		if !bytes.Contains(s.folded, phrase) {
			return false, nil
		}
	}
	if len(undecided) == 0 {
		return true, nil
	}
	row, err := s.rows.Row(at)
	if err != nil {
		return false, err
	}
	return !slices.ContainsFunc(undecided, func(c *condition) bool { return !c.holdsForRow(row, s.field(c.name)) }), nil
}

// each visits the matching rows in order of index, some at a time, until visit
// returns false. No core is held during visit.
func (s *scan) each(descending bool, visit func(segment *index.Segment, rows []uint16) (more bool, err error)) error {
	const bodiesAtOnce = 256
	first, end := s.numbers()
	for step := uint64(0); step < end-first; {
		var segment *index.Segment
		var rows []uint16
		var undecided []*condition
		err := s.compute(func() (err error) {
			for last := step + 16; step < min(last, end-first) && len(rows) == 0 && err == nil; step++ {
				number := first + step
				if descending {
					number = end - 1 - step
				}
				if segment, err = s.segment(number); segment != nil {
					rows, undecided, err = s.candidates(segment)
				}
			}
			return err
		})
		for len(rows) > 0 && err == nil {
			part := rows
			if rows = nil; len(undecided)+len(s.phrases) > 0 {
				if cut := min(len(part), bodiesAtOnce); descending {
					part, rows = part[len(part)-cut:], part[:len(part)-cut]
				} else {
					part, rows = part[:cut], part[cut:]
				}
				err = s.compute(func() (err error) {
					part, err = s.confirm(segment, part, undecided)
					return err
				})
			}
			if descending {
				slices.Reverse(part)
			}
			if len(part) > 0 && err == nil {
				if more, err := visit(segment, part); !more || err != nil {
					return err
				}
			}
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// columns returns a column for each field that is right for at least these rows,
// which are in rising order. What the index lacks is read from the bodies.
func (s *scan) columns(segment *index.Segment, rows []uint16, fields ...index.Field) ([]*index.Column, error) {
	columns := make([]*index.Column, len(fields))
	const fewColumns = 6 // are within what the cache holds anyway
	lacking, size := map[int]*index.Texts{}, 0
	for i, field := range fields {
		var err error
		if columns[i], err = segment.Column(s.ctx, field); err != nil {
			return nil, err
		}
		if columns[i] == nil {
			lacking[i] = &index.Texts{Cut: s.textBytes}
			columns[i] = &lacking[i].Column
		} else if len(fields) > fewColumns {
			size += columns[i].Weight()
		}
		if err := s.ticket.Need(size); err != nil {
			return nil, err
		}
	}
	for at := uint16(0); len(lacking) > 0 && len(rows) > 0; at++ {
		row := &index.Row{Leaf: &tree.Leaf{}}
		if at == rows[0] {
			var err error
			if row, err = s.rows.Row(segment.First + uint64(at)); err != nil {
				return nil, err
			}
			rows = rows[1:]
		}
		for i, texts := range lacking {
			size -= texts.Weight()
			texts.AddRow(row, fields[i])
			size += texts.Weight()
			if size < 1<<20 {
				continue
			}
			if err := s.ticket.Need(size); err != nil { // It lasts only for this segment, but must fit.
				return nil, err
			}
		}
	}
	return columns, nil
}

// Each visits the entries of a view that match, in order, with no limit on time.
// rows reads them, and is the same each time. visit ends the walk with an error.
func (s *Searcher) Each(ctx context.Context, view *engine.View, filter *Filter, visit func(rows *index.RowReader, at uint64) error) error {
	matches, err := (&job{Searcher: s, ctx: ctx, log: view.Log().Name(), ticket: budget.Of(ctx)}).newScan(view, filter)
	if err != nil {
		return err
	}
	return matches.each(false, func(segment *index.Segment, rows []uint16) (bool, error) {
		segment.Light() // visit may wait for a slow reader.
		for _, row := range rows {
			if err := visit(matches.rows, segment.First+uint64(row)); err != nil {
				return false, err
			}
		}
		return true, nil
	})
}

// Within returns the filter, for no more than the entries [from, to).
func (f *Filter) Within(from, to uint64) *Filter {
	narrowed := *f
	narrowed.From, narrowed.To = max(f.From, from), min(f.To, to)
	return &narrowed
}
