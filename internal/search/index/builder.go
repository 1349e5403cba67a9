package index

import (
	"sync"

	"github.com/tallystick-log/tallystick/internal/event"
	"github.com/tallystick-log/tallystick/tree"
)

// A column of texts that outgrows these is left out of its segment, and queries
// read that field from the bodies. So odd events cost time, never memory.
const (
	maxBytes = 1 << 20
	maxCodes = 1<<16 - 2
	// Past this weight of all columns together, the heaviest is left out too.
	maxWeight = 16 << 20
)

// Summary is what lets a query pass over a segment unread.
type Summary struct {
	Kinds   uint8  `json:"kinds"`    // a bit for each kind that occurs
	LeftOut uint64 `json:"left_out"` // a bit for each slot that has no column
	// Bounds has the least and greatest value for each role from event.Time on.
	Bounds [event.RoleCount - event.Time]Bounds `json:"bounds"`
	// Removal is the log's last removal when the segment was built.
	Removal uint64 `json:"removal"`
}

// Bounds are the nearest floats to a column's extremes, so they order values but
// cannot tell close ones apart.
type Bounds struct {
	Any bool    `json:"any"`
	Min float64 `json:"min"`
	Max float64 `json:"max"`
}

// Of returns the bounds of a field of numbers.
func (s *Summary) Of(f Field) Bounds { return s.Bounds[f.Slot-Slot(event.Time)] }

// HasKind reports whether an entry of this kind occurs.
func (s *Summary) HasKind(kind tree.Kind) bool { return s.Kinds>>kind&1 == 1 }

// builder gathers the columns of one segment, row by row.
type builder struct {
	mu      sync.Mutex
	fields  []Field
	columns []Texts // by slot
	summary Summary
	next    uint64 // the index of the next row
}

func newBuilder(key segmentKey, profile *event.Profile) *builder {
	b := &builder{next: key.number * Rows, summary: Summary{LeftOut: 1 << event.ID, Removal: key.removal}}
	for slot := range FirstPath {
		b.fields = append(b.fields, Field{Slot: slot})
	}
	for i, path := range profile.Indexed {
		b.fields = append(b.fields, Field{FirstPath + Slot(i), path})
	}
	b.columns = make([]Texts, len(b.fields))
	for slot := range b.columns {
		b.columns[slot].bounded = true
	}
	return b
}

func (b *builder) add(row *Row) {
	b.next++
	b.summary.Kinds |= 1 << row.Leaf.Kind
	for slot, field := range b.fields {
		column := &b.columns[slot]
		if b.summary.LeftOut>>slot&1 == 1 {
			continue
		}
		if column.AddRow(row, field); field.IsNumber() {
			if number, present := column.Number(uint16(len(column.Digits) - 1)); present {
				b.summary.Bounds[slot-int(event.Time)].include(number.Float())
			}
		} else if column.outgrown() {
			b.leaveOut(slot)
		}
	}
	const weighEvery = 64 // small rows
	isLarge := row.Content != nil && len(row.Content.Body) > 4<<10
	for (isLarge || b.next%weighEvery == 0) && b.weight() > maxWeight {
		heaviest := 0
		for slot := range b.columns {
			if b.columns[slot].Weight() > b.columns[heaviest].Weight() {
				heaviest = slot
			}
		}
		b.leaveOut(heaviest)
	}
}

func (b *builder) leaveOut(slot int) {
	b.columns[slot] = Texts{}
	b.summary.LeftOut |= 1 << slot
}

func (b *Bounds) include(value float64) {
	if !b.Any || value < b.Min {
		b.Min = value
	}
	if !b.Any || value > b.Max {
		b.Max = value
	}
	b.Any = true
}

// catchUp reads the rows before end from the bodies. The caller holds b.mu.
func (b *builder) catchUp(rows *RowReader, end uint64) error {
	for b.next < end {
		row, err := rows.Row(b.next)
		if err != nil {
			return err
		}
		b.add(row)
	}
	return nil
}

func (b *builder) weight() int {
	weight := 4 << 10
	for i := range b.columns {
		weight += b.columns[i].Weight()
	}
	return weight
}
