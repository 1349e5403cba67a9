package index

import (
	"cmp"
	"encoding/hex"

	"github.com/tallystick-log/tallystick/internal/engine"
	"github.com/tallystick-log/tallystick/internal/event"
	"github.com/tallystick-log/tallystick/internal/event/decimal"
	"github.com/tallystick-log/tallystick/internal/event/jsonscan"
	"github.com/tallystick-log/tallystick/tree"
)

// Slot numbers a field. The first are the roles, as event.Role numbers them; then
// come these two, and then the profile's indexed paths.
type Slot int

// The slots that are no roles.
const (
	Kind Slot = Slot(event.RoleCount) + iota
	Writer
	FirstPath
	// Unindexed is the slot of a path that the profile does not index.
	Unindexed Slot = -1
)

// Field is something that an entry may have a value for.
type Field struct {
	Slot Slot
	Path jsonscan.Path // set for FirstPath and up, and for Unindexed
}

// Role returns the field of a role.
func Role(role event.Role) Field { return Field{Slot: Slot(role)} }

// IsNumber reports whether the field's column holds numbers. Time's are microseconds.
func (f Field) IsNumber() bool { return f.Slot >= Slot(event.Time) && f.Slot < Kind }

// Row is an entry with its roles found. An entry whose body is gone has only a kind
// and a time.
type Row struct {
	Leaf    *tree.Leaf
	Content *tree.Content // nil if the body is gone
	Event   *event.Event  // nil also for a seal
	scratch [16]byte
}

// Number returns the value of a field of numbers.
func (r *Row) Number(f Field) (decimal.Decimal, bool) {
	switch role := event.Role(f.Slot); {
	case role == event.Time && r.Event != nil && r.Event.Has(role):
		return decimal.Decimal{Digits: r.Event.Micros}, true
	case role == event.Time:
		return decimal.Decimal{Digits: r.Leaf.Micros}, true
	case r.Event != nil:
		return r.Event.Number(role)
	}
	return decimal.Decimal{}, false
}

// Each visits the values of a field of texts. A path's values are JSON, with {} in
// place of any object.
func (r *Row) Each(f Field, visit func(value []byte)) {
	switch {
	case f.Slot == Kind:
		visit(append(r.scratch[:0], r.Leaf.Kind.String()...))
	case f.Slot == Writer && r.Content != nil:
		visit(hex.AppendEncode(r.scratch[:0], r.Content.Writer[:]))
	case r.Event == nil:
	case f.Path != nil:
		f.Path.Each(r.Event.Body, func(value []byte) bool {
			if value[0] == '{' {
				value = anyObject
			}
			visit(value)
			return true
		})
	case f.Slot == Slot(event.Findings):
		for finding := range r.Event.Findings() {
			visit(finding)
		}
	default:
		if text := r.Event.Text(event.Role(f.Slot)); len(text) > 0 {
			visit(text)
		}
	}
}

var anyObject = []byte("{}")

// RowReader reads rows from the bodies. It serves one goroutine, and each row
// lasts until the next is read.
type RowReader struct {
	*engine.Reader
	Profile *event.Profile   // if set before the first row, events are read under it and not the log's
	parsers [2]*event.Parser // for events, and for the server's own entries
	event   event.Event
	row     Row
}

// NewRowReader returns a reader of a view's rows.
func NewRowReader(reader *engine.Reader) *RowReader { return &RowReader{Reader: reader} }

// Row returns the row of an entry.
func (r *RowReader) Row(index uint64) (*Row, error) {
	leaf, _, err := r.Leaf(index)
	if err != nil {
		return nil, err
	}
	body, err := r.Body(index)
	if err != nil {
		return nil, err
	}
	if body.RemovedBy != 0 {
		return r.RowOf(leaf, engine.Source{}), nil
	}
	if r.row.Content == &body.Content {
		r.row.Leaf = leaf
		return &r.row, nil // It is held against one filter after another.
	}
	return r.RowOf(leaf, engine.Source{Content: &body.Content}), nil
}

// RowOf returns the row of an entry that is at hand. Control entries and
// annotations have the default profile, whatever the log's.
func (r *RowReader) RowOf(leaf *tree.Leaf, source engine.Source) *Row {
	r.row.Leaf, r.row.Content, r.row.Event = leaf, source.Content, source.Event
	if source.Event != nil || source.Content == nil || leaf.Kind == tree.KindSeal {
		return &r.row
	}
	parser, profile := &r.parsers[0], cmp.Or(r.Profile, r.Control().Profile)
	if leaf.Kind != tree.KindEvent {
		parser, profile = &r.parsers[1], event.Default()
	}
	if *parser == nil {
		*parser = profile.NewParser()
	}
	if (*parser).Parse(&r.event, source.Content.Body) == nil {
		r.row.Event = &r.event
	}
	return &r.row
}
