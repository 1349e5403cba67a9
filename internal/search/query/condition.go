package query

import (
	"bytes"
	"cmp"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/tallystick-log/tallystick/internal/event"
	"github.com/tallystick-log/tallystick/internal/event/decimal"
	"github.com/tallystick-log/tallystick/internal/event/jsonscan"
	"github.com/tallystick-log/tallystick/internal/search/index"
)

type operator int

const (
	oneOf operator = iota // a role's own parameter: as text, and the empty text for no value
	equals
	differs // no value equals
	below
	atMost
	above
	atLeast
	contains
	exists
)

// condition is a test of one field. It holds if any of the field's values passes.
type condition struct {
	name     fieldName
	op       operator
	texts    map[string]bool   // for oneOf
	numbers  []decimal.Decimal // the operands that are numbers
	text     []byte            // the operand of the other operators
	quoted   bool              // it was written as a JSON string, so it is no number
	ifAbsent bool
}

func timeCondition(op operator, micros int64) condition {
	return condition{name: fieldName{text: "time", slot: index.Slot(event.Time)}, op: op, numbers: []decimal.Decimal{{Digits: micros}}}
}

func newCondition(name fieldName, op operator, values []string) (condition, error) {
	c := condition{name: name, op: op, texts: map[string]bool{}, text: []byte(values[0])}
	if op != oneOf && bytes.HasPrefix(c.text, []byte(`"`)) {
		if value, length, failure := new(jsonscan.Scanner).Scan(c.text, nil, nil); failure == nil && length == len(c.text) {
			c.text, c.quoted = jsonscan.Unquote(value), true
			values = []string{string(c.text)}
		}
	}
	if op == contains {
		if c.text = fold(nil, c.text); name.isNumber() {
			return c, invalid("%s is a number, so ~ does not apply to it", name.text)
		}
	}
	for _, value := range values {
		c.texts[value] = true
		number, isNumber := decimal.ParseNearest([]byte(value))
		switch {
		case value == "" && op == oneOf || op == exists:
			c.ifAbsent = op == oneOf
		case name.is(event.Time):
			micros, err := parseBound("time", value)
			if err != nil {
				return c, err
			}
			c.numbers = append(c.numbers, decimal.Decimal{Digits: micros})
		case name.isNumber() && !isNumber:
			return c, invalid("%s is compared with %.40q: give a number", name.text, value)
		case isNumber && (!c.quoted || name.isNumber()):
			c.numbers = append(c.numbers, number)
		}
	}
	return c, nil
}

// holdsWithoutValue reports whether the condition holds for an event that lacks its field. Every entry has a time.
func (c *condition) holdsWithoutValue() bool {
	return (c.op == differs || c.ifAbsent) && !c.name.is(event.Time)
}

func (c *condition) accepts(order int) bool {
	switch c.op {
	case below:
		return order < 0
	case atMost:
		return order <= 0
	case above:
		return order > 0
	case atLeast:
		return order >= 0
	}
	return order == 0
}

// holdsForNumber tests the value of a role that is a number.
func (c *condition) holdsForNumber(value decimal.Decimal, present bool) bool {
	if !present {
		return c.ifAbsent || c.op == differs
	}
	for _, operand := range c.numbers {
		if c.accepts(decimal.Compare(value, operand)) {
			return c.op != differs
		}
	}
	return c.op == exists || c.op == differs
}

// mayHoldWithin reports whether the condition can hold for a value within bounds.
func (c *condition) mayHoldWithin(bounds index.Bounds) bool {
	if c.ifAbsent || c.op == differs {
		return true
	}
	for _, operand := range c.numbers {
		limit := operand.Float()
		if bounds.Any && (c.op >= above || bounds.Min <= limit) && (c.op == below || c.op == atMost || bounds.Max >= limit) {
			return true
		}
	}
	return bounds.Any && c.op == exists
}

// passes tests one value of a field of texts; for differs, it tests for equality.
// The empty value stands for none.
func (c *condition) passes(value []byte) bool {
	if len(value) == 0 {
		return c.ifAbsent
	}
	isString, isNumber := true, false
	if c.name.path != nil {
		switch isString = value[0] == '"'; {
		case c.op == exists:
			return value[0] != 'n'
		case value[0] == '{':
			return false
		case isString:
			value = jsonscan.Unquote(value)
		default:
			isNumber = value[0] <= '9'
		}
	}
	switch c.op {
	case exists:
		return true
	case oneOf:
		return c.texts[string(value)]
	case contains:
		return bytes.Contains(fold(nil, value), c.text)
	case equals, differs:
		if isNumber && c.numbers != nil && !bytes.Equal(value, c.text) {
			// Numbers that are too long to be read exactly are equal only as written.
			number, exact := decimal.Parse(value)
			_, operandExact := decimal.Parse(c.text)
			return exact && operandExact && decimal.Compare(number, c.numbers[0]) == 0
		}
		return bytes.Equal(value, c.text) && (isString || !c.quoted)
	}
	if c.numbers == nil {
		return isString && c.accepts(bytes.Compare(value, c.text))
	}
	if number, ok := decimal.ParseNearest(value); ok {
		return c.accepts(decimal.Compare(number, c.numbers[0]))
	}
	huge, err := strconv.ParseFloat(string(value), 64)
	return isNumber && (err == nil || huge != 0) && c.accepts(cmp.Compare(huge, c.numbers[0].Float()))
}

// holdsForRow tests an entry that was read from its body.
func (c *condition) holdsForRow(row *index.Row, field index.Field) bool {
	if field.IsNumber() {
		return c.holdsForNumber(row.Number(field))
	}
	found, passed := false, false
	row.Each(field, func(value []byte) { found, passed = true, passed || c.passes(value) })
	return (passed || !found && c.ifAbsent) != (c.op == differs)
}

// keep returns those of rows for which the condition holds, in rows' own memory.
func (c *condition) keep(rows []uint16, column *index.Column) []uint16 {
	kept := rows[:0]
	if column.Digits != nil {
		for _, row := range rows {
			if c.holdsForNumber(column.Number(row)) {
				kept = append(kept, row)
			}
		}
		return kept
	}
	passing, some := make([]bool, len(column.Dict)), false
	for code, text := range column.Dict {
		if c.op == oneOf && len(c.texts) == 1 {
			passing[code] = text == string(c.text)
		} else {
			passing[code] = c.passes([]byte(text))
		}
		some = some || passing[code]
	}
	wanted := c.op != differs
	switch {
	case !some && wanted:
		return kept
	case column.Starts == nil:
		for _, row := range rows {
			if passing[column.Codes[row]] == wanted {
				kept = append(kept, row)
			}
		}
		return kept
	}
	for _, row := range rows {
		passed := false
		for _, code := range column.Row(row) {
			passed = passed || passing[code]
		}
		if passed == wanted {
			kept = append(kept, row)
		}
	}
	return kept
}

// needle returns bytes that a body without escapes must have for the condition to hold.
func (c *condition) needle() []byte {
	if c.op == equals && c.name.path != nil && c.numbers == nil {
		return c.text
	}
	return nil
}

// fold appends text in lower case.
func fold(dst, text []byte) []byte {
	begin := len(dst)
	dst = append(dst, text...)
	var all byte
	for i, c := range dst[begin:] {
		if all |= c; c-'A' < 26 {
			dst[begin+i] = c | 0x20
		}
	}
	if all >= utf8.RuneSelf {
		return append(dst[:begin], strings.ToLower(string(text))...)
	}
	return dst
}
