package query

import (
	"net/url"
	"time"

	"github.com/tallystick-log/tallystick/internal/event"
	"github.com/tallystick-log/tallystick/internal/event/decimal"
	"github.com/tallystick-log/tallystick/internal/event/jsonscan"
	"github.com/tallystick-log/tallystick/internal/search/index"
)

// Summary is the fields to show in place of an event. A nil Summary shows the event.
type Summary struct{ names []fieldName }

// ParseSummary reads the parameter fields.
func ParseSummary(params url.Values) (*Summary, error) {
	const most = 64
	if !params.Has("fields") {
		return nil, nil
	}
	texts := splitList(params["fields"])
	if len(texts) > most {
		return nil, invalid("fields lists %d: the most is %d", len(texts), most)
	}
	summary := &Summary{}
	for _, text := range texts {
		name, err := parseFieldName("fields", text)
		if err != nil {
			return nil, err
		}
		summary.names = append(summary.names, name)
	}
	return summary, nil
}

// AppendEntry appends the members of an entry's JSON object.
func (s *Summary) AppendEntry(out []byte, rows *index.RowReader, at uint64) ([]byte, error) {
	entry, err := rows.Entry(at)
	if err != nil {
		return out, err
	}
	if s == nil || entry.RemovedBy != 0 {
		return entry.AppendFields(out), nil
	}
	row, err := rows.Row(at)
	if err != nil {
		return out, err
	}
	begin := len(out)
	out = append(entry.AppendLeafFields(out), `,"fields":{`...)
	for _, name := range s.names {
		out = appendValue(append(jsonscan.AppendString(comma(out), name.text), ':'), row, name)
		if size := len(out) - begin; size > 1<<20 { // Each field can be as large as the event.
			if err := rows.Ticket().Need(3 * size); err != nil {
				return out, err
			}
		}
	}
	return append(out, '}'), nil
}

// appendValue appends a field of an entry as JSON.
func appendValue(out []byte, row *index.Row, name fieldName) []byte {
	field, begin := index.Field{Slot: name.slot}, len(out)
	switch {
	case name.isNumber():
		if number, present := row.Number(field); present {
			return appendNumber(out, name, number)
		}
	case name.is(event.Findings):
		out = append(out, '[')
		row.Each(field, func(text []byte) { out = jsonscan.AppendString(comma(out), text) })
		return append(out, ']')
	case name.path == nil:
		row.Each(field, func(text []byte) { out = jsonscan.AppendString(out, text) })
		if len(out) > begin {
			return out
		}
	case row.Event != nil:
		if whole := name.path.Get(row.Event.Body); whole != nil {
			return append(out, whole...)
		}
		out = append(out, '[')
		name.path.Each(row.Event.Body, func(value []byte) bool {
			out = append(comma(out), value...)
			return true
		})
		if len(out) > begin+1 {
			return append(out, ']')
		}
	}
	return append(out[:begin], "null"...)
}

// appendNumber appends a value of a field. Times are RFC 3339, and amounts are
// strings, so that no reader rounds them.
func appendNumber(out []byte, name fieldName, number decimal.Decimal) []byte {
	switch {
	case name.is(event.Time):
		return append(time.UnixMicro(number.Digits).UTC().AppendFormat(append(out, '"'), time.RFC3339Nano), '"')
	case name.is(event.Amount):
		return jsonscan.AppendString(out, number.String())
	}
	return append(out, number.String()...)
}
