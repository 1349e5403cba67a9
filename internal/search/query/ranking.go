package query

import (
	"bytes"
	"cmp"
	"math"
	"slices"

	"github.com/tallystick-log/tallystick/internal/engine"
	"github.com/tallystick-log/tallystick/internal/event"
	"github.com/tallystick-log/tallystick/internal/event/decimal"
	"github.com/tallystick-log/tallystick/internal/search/index"
)

// sortedBytes is how much of a text decides its order, and so goes into a cursor.
const sortedBytes = 256

// place is where an entry stands in a listing. A page begins after a place, so
// entries that arrive meanwhile cannot make it skip or repeat.
type place struct {
	Absent bool            `json:"x,omitempty"` // it lacks the field; these come last
	Number decimal.Decimal `json:"n,omitzero"`
	Text   []byte          `json:"t,omitempty"`
	Log    string          `json:"g,omitempty"`
	Index  uint64          `json:"i"`
}

type hit struct {
	place
	view *engine.View
}

// ranking keeps the first entries of a listing, in memory that its limit bounds.
type ranking struct {
	*listing
	hits []hit
	last *place // nothing after it can make the page; nil until there is a pageful
}

func (r *ranking) compare(a, b *place) int {
	switch {
	case a.Absent && !b.Absent:
		return 1
	case b.Absent && !a.Absent:
		return -1
	case r.descending:
		a, b = b, a
	}
	if order := decimal.Compare(a.Number, b.Number); order != 0 {
		return order
	}
	return cmp.Or(bytes.Compare(a.Text, b.Text), cmp.Compare(a.Log, b.Log), cmp.Compare(a.Index, b.Index))
}

// result returns the page, and one more hit if there is one.
func (r *ranking) result() []hit {
	if r.sort != nil {
		slices.SortFunc(r.hits, func(a, b hit) int { return r.compare(&a.place, &b.place) })
	}
	if len(r.hits) > r.limit {
		r.hits = r.hits[:r.limit+1]
		r.last = new(r.hits[r.limit].place)
	}
	return r.hits
}

func (r *ranking) takeByIndex(s *scan) error {
	if r.after != nil && r.descending {
		s.to = min(s.to, r.after.Index)
	} else if r.after != nil {
		s.from = max(s.from, r.after.Index+1)
	}
	r.hits = make([]hit, 0, min(r.limit+1, 128))
	return s.each(r.descending, func(segment *index.Segment, rows []uint16) (bool, error) {
		for _, row := range rows[:min(len(rows), r.limit+1-len(r.hits))] {
			r.hits = append(r.hits, hit{place{Index: segment.First + uint64(row)}, s.rows.View})
		}
		return len(r.hits) <= r.limit, nil
	})
}

// take ranks the matches of one log. It visits the most promising segments first,
// and stops at the first whose bounds show that it has nothing better.
func (r *ranking) take(s *scan) error {
	type prospect struct {
		segment *index.Segment
		best    float64 // its best value, such that lower is better
	}
	s.textBytes = sortedBytes
	sign, field := 1.0, s.field(*r.sort)
	if r.descending {
		sign = -1
	}
	var prospects []prospect
	for number, end := s.numbers(); number < end; {
		err := s.compute(func() error {
			for last := min(number+64, end); number < last; number++ {
				segment, err := s.segment(number)
				if err != nil {
					return err
				}
				if segment == nil {
					continue
				}
				best, worst := math.Inf(-1), math.Inf(1)
				if field.IsNumber() && segment.Of(field).Any {
					bounds := segment.Of(field)
					best, worst = min(sign*bounds.Min, sign*bounds.Max), max(sign*bounds.Min, sign*bounds.Max)
				} else if field.IsNumber() {
					best = math.Inf(1)
				}
				// Every entry has a time, so a segment can lie wholly before the cursor.
				if r.after == nil || !r.sort.is(event.Time) || worst >= sign*r.after.Number.Float() {
					prospects = append(prospects, prospect{segment.Light(), best})
				}
			}
			return nil
		})
		if err != nil {
			return err
		}
	}
	if r.descending {
		slices.Reverse(prospects)
	}
	slices.SortStableFunc(prospects, func(a, b prospect) int { return cmp.Compare(a.best, b.best) })
	for _, p := range prospects {
		if r.last != nil && !r.last.Absent && p.best > sign*r.last.Number.Float() {
			break
		}
		if err := s.compute(func() error { return r.takeSegment(s, p.segment, field) }); err != nil {
			return err
		}
		p.segment.Light()
	}
	return nil
}

func (r *ranking) takeSegment(s *scan, segment *index.Segment, field index.Field) error {
	rows, undecided, err := s.candidates(segment)
	if err != nil || len(rows) == 0 {
		return err
	}
	columns, err := s.columns(segment, rows, field)
	if err != nil {
		return err
	}
	column, texts := columns[0], make([][]byte, len(columns[0].Dict))
	for code, text := range column.Dict {
		texts[code] = []byte(text[:min(len(text), sortedBytes)])
	}
	at := place{Log: s.rows.Log().Name()}
	locate := func(row uint16) *place {
		if at.Index = segment.First + uint64(row); !field.IsNumber() {
			at.Text, at.Absent = texts[column.Codes[row]], column.Codes[row] == 0
		} else if number, present := column.Number(row); present {
			at.Number, at.Absent = number, false
		} else {
			at.Number, at.Absent = decimal.Decimal{}, true
		}
		return &at
	}
	rows = slices.DeleteFunc(rows, func(row uint16) bool {
		return r.after != nil && r.compare(locate(row), r.after) <= 0 || r.last != nil && r.compare(locate(row), r.last) > 0
	})
	if rows, err = s.confirm(segment, rows, undecided); err != nil {
		return err
	}
	if r.descending { // The best rows tend to come last, and then rule out the rest.
		slices.Reverse(rows)
	}
	for _, row := range rows {
		if r.last == nil || r.compare(locate(row), r.last) < 0 {
			if r.hits = append(r.hits, hit{*locate(row), s.rows.View}); len(r.hits) > 2*r.limit+16 {
				r.result()
			}
		}
	}
	if r.last == nil && len(r.hits) > r.limit {
		r.result()
	}
	return nil
}
