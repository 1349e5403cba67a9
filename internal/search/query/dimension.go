package query

import (
	"math/big"
	"strconv"
	"strings"
	"time"

	"github.com/tallystick-log/tallystick/internal/event"
	"github.com/tallystick-log/tallystick/internal/event/decimal"
	"github.com/tallystick-log/tallystick/internal/event/jsonscan"
	"github.com/tallystick-log/tallystick/internal/search/index"
)

const hourMicros = 3600e6

// timeParts label the hour in which an entry falls, as JSON.
var timeParts = map[string]func(time.Time) string{
	"hour":        func(t time.Time) string { return t.Format(`"2006-01-02T15:00:00Z"`) },
	"day":         func(t time.Time) string { return t.Format(`"2006-01-02"`) },
	"month":       func(t time.Time) string { return t.Format(`"2006-01"`) },
	"weekday":     func(t time.Time) string { return strconv.Itoa((int(t.Weekday())+6)%7 + 1) },
	"hour_of_day": func(t time.Time) string { return strconv.Itoa(t.Hour()) },
}

// dimension is one word of group_by.
type dimension struct {
	word     string
	name     fieldName
	timePart func(time.Time) string
	width    *big.Rat // of a bucket
	places   int      // that the width has
}

func parseDimension(word string) (d dimension, err error) {
	d = dimension{word: word, timePart: timeParts[word]}
	inner, isBucket := strings.CutPrefix(word, "bucket(")
	switch {
	case d.timePart != nil:
		word = "time"
	case isBucket:
		parts := append(splitList([]string{strings.TrimSuffix(inner, ")")}), "", "")
		width, ok := decimal.Parse([]byte(parts[1]))
		if !ok || width.Digits <= 0 || parts[2] != "" || parts[0] == "time" || !strings.HasSuffix(inner, ")") {
			return d, invalid("group_by: write a bucket like bucket(risk,0.1), not %.60q", word)
		}
		d.width, _ = new(big.Rat).SetString(width.String()) // It is a decimal.
		word, d.places = parts[0], max(0, -int(width.Exponent))
	}
	d.name, err = parseFieldName("group_by", word)
	return d, err
}

// labels is a column whose codes each stand for a label.
type labels struct {
	*index.Column
	label func(code uint32) string // as JSON
}

// labelsOf returns the dimension's labels for these rows of its field's column.
func (d *dimension) labelsOf(column *index.Column, rows []uint16) labels {
	if column.Digits == nil && d.width == nil {
		return labels{column, func(code uint32) string { return d.textLabel(column.Dict[code]) }}
	}
	// Codes are made anew, one for each label.
	recoded := &index.Column{Dict: []string{"null"}, Codes: make([]uint32, max(len(column.Codes), len(column.Digits))), Starts: column.Starts}
	byLabel, byValue := map[string]uint32{"null": 0}, map[decimal.Decimal]uint32{}
	last, lastCode := decimal.Decimal{Exponent: -128}, uint32(0)
	codeOf := func(value decimal.Decimal, present bool) uint32 {
		if !present {
			return 0
		}
		if d.timePart != nil {
			value.Digits -= (value.Digits%hourMicros + hourMicros) % hourMicros
		}
		if value == last {
			return lastCode
		}
		code, known := byValue[value]
		if !known {
			label := d.numberLabel(value)
			if code, known = byLabel[label]; !known {
				code, recoded.Dict = uint32(len(recoded.Dict)), append(recoded.Dict, label)
			}
			byValue[value], byLabel[label] = code, code
		}
		last, lastCode = value, code
		return code
	}
	if column.Digits != nil {
		for _, row := range rows {
			recoded.Codes[row] = codeOf(column.Number(row))
		}
	} else {
		numbers := numbersOf(column, d.name)
		for i, code := range column.Codes {
			recoded.Codes[i] = codeOf(numbers[code].Decimal, numbers[code].present)
		}
	}
	return labels{recoded, func(code uint32) string { return recoded.Dict[code] }}
}

func (d *dimension) textLabel(text string) string {
	switch {
	case text == "":
		return "null"
	case d.name.path == nil:
		return string(jsonscan.AppendString(nil, text))
	case text[0] == '"' && strings.Contains(text, `\`): // One string has many spellings.
		return string(jsonscan.AppendString(nil, jsonscan.Unquote([]byte(text))))
	}
	return text
}

func (d *dimension) numberLabel(value decimal.Decimal) string {
	switch {
	case d.timePart != nil:
		return d.timePart(time.UnixMicro(value.Digits).UTC())
	case d.width == nil && !d.name.is(event.Time):
		for value.Exponent < 0 && value.Digits%10 == 0 { // 0.50 is 0.5.
			value = decimal.Decimal{Digits: value.Digits / 10, Exponent: value.Exponent + 1}
		}
		fallthrough
	case d.width == nil:
		return string(appendNumber(nil, d.name, value))
	}
	count, _ := new(big.Rat).SetString(value.String()) // It is a decimal.
	count.Quo(count, d.width)
	count.SetInt(new(big.Int).Div(count.Num(), count.Denom()))
	return count.Mul(count, d.width).FloatString(d.places)
}

type maybeNumber struct {
	decimal.Decimal
	present bool
}

// numbersOf reads each text of a column as a number, if it is one.
func numbersOf(column *index.Column, name fieldName) []maybeNumber {
	numbers := make([]maybeNumber, len(column.Dict))
	for code, value := range column.Dict {
		text := []byte(value)
		if name.path != nil {
			text, _ = jsonscan.Text(text)
		}
		numbers[code].Decimal, numbers[code].present = decimal.ParseNearest(text)
	}
	return numbers
}
