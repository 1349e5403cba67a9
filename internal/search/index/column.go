package index

import (
	"encoding/binary"
	"errors"
	"math"

	"github.com/tallystick-log/tallystick/internal/event/decimal"
	"github.com/tallystick-log/tallystick/internal/storage/records"
)

// Column is one field of each entry of a segment: either texts or numbers.
// Readers must not change it.
type Column struct {
	// A text is a code into Dict. Code 0, the empty text, stands for no value.
	Dict  []string
	Codes []uint32
	// Starts is nil if each row has one code. Otherwise the codes of row i, at
	// least one, are Codes[Starts[i]:Starts[i+1]].
	Starts []uint32

	Digits    []int64
	Exponents []int8 // noNumber where there is no value
}

const noNumber = math.MinInt8

// Row returns the codes of a row.
func (c *Column) Row(row uint16) []uint32 {
	if c.Starts == nil {
		return c.Codes[row : row+1]
	}
	return c.Codes[c.Starts[row]:c.Starts[row+1]]
}

// Number returns the number in a row, if it has one.
func (c *Column) Number(row uint16) (decimal.Decimal, bool) {
	return decimal.Decimal{Digits: c.Digits[row], Exponent: c.Exponents[row]}, c.Exponents[row] != noNumber
}

// AddNumber adds a row to a column of numbers.
func (c *Column) AddNumber(number decimal.Decimal, present bool) {
	if !present {
		number = decimal.Decimal{Exponent: noNumber}
	}
	c.Digits, c.Exponents = append(c.Digits, number.Digits), append(c.Exponents, number.Exponent)
}

// Texts builds a column. It only appends, so a copy of Column that was
// taken between rows stays valid.
type Texts struct {
	Column
	Bytes int // of the texts in Dict
	Cut   int // if set, only so many bytes of each text are kept

	bounded bool // it takes no more values once it is outgrown, and is then of no use
	codes   map[string]uint32
	last    uint32
	rows    uint32
	rowFrom int // where in Codes the open row begins
}

// AddRow adds a whole row: an entry's number or texts for a field.
func (t *Texts) AddRow(row *Row, field Field) {
	if field.IsNumber() {
		t.AddNumber(row.Number(field))
		return
	}
	row.Each(field, t.Add)
	t.EndRow()
}

// Add adds a value to the open row, unless it is empty. Repeats are kept, for sums.
func (t *Texts) Add(value []byte) {
	if len(value) == 0 || t.bounded && t.outgrown() {
		return
	}
	if t.Cut > 0 {
		value = value[:min(len(value), t.Cut)]
	}
	if t.codes == nil {
		t.Dict, t.codes = []string{""}, map[string]uint32{}
	}
	if t.Dict[t.last] != string(value) {
		if t.last = t.codes[string(value)]; t.last == 0 {
			text := string(value)
			t.last, t.Bytes = uint32(len(t.Dict)), t.Bytes+len(text)
			t.codes[text], t.Dict = t.last, append(t.Dict, text)
		}
	}
	t.Codes = append(t.Codes, t.last)
}

func (t *Texts) outgrown() bool { return t.Bytes > maxBytes || len(t.Codes) > maxCodes }

// Weight is about how many bytes of memory the column takes while it is being built.
func (t *Texts) Weight() int { return t.Bytes + 64*len(t.Dict) + 6*len(t.Codes) + 12*len(t.Digits) }

// EndRow closes the open row.
func (t *Texts) EndRow() {
	if len(t.Codes) == t.rowFrom {
		if t.Codes = append(t.Codes, 0); t.Dict == nil {
			t.Dict = noTexts
		}
	}
	if t.Starts == nil && len(t.Codes) > t.rowFrom+1 {
		for row := range t.rows + 1 {
			t.Starts = append(t.Starts, row)
		}
	}
	if t.rows, t.rowFrom = t.rows+1, len(t.Codes); t.Starts != nil {
		t.Starts = append(t.Starts, uint32(t.rowFrom))
	}
}

var noTexts = []string{""}

// Weight is about how many bytes of memory the column takes.
func (c *Column) Weight() int {
	weight := 200 + 4*len(c.Codes) + 4*len(c.Starts) + 9*len(c.Digits) + 16*len(c.Dict)
	for _, text := range c.Dict {
		weight += len(text)
	}
	return weight
}

// The forms of an encoded column, which zstd then compresses.
const (
	// The count of texts, their lengths, the texts, and then the codes as a plane of
	// low bytes and, if need be, one of high bytes. A code's first use is written as
	// the count and, in a large dictionary, a repeat of the newest code as one more, so
	// that a column of values that each come once or in a streak costs only its texts.
	formTexts = iota
	formLists // the same, after each row's count of codes
	// The exponents, a common divisor, and the digits divided by it, as varints.
	formNumbers
	formDeltas // the same, each less the one before
)

func (c *Column) encode(deltas bool) []byte {
	if c.Digits != nil {
		return c.encodeNumbers(deltas)
	}
	out := append(make([]byte, 0, 4*Rows), formTexts)
	if c.Starts != nil {
		out[0] = formLists
		for row := range Rows {
			out = binary.AppendUvarint(out, uint64(c.Starts[row+1]-c.Starts[row]))
		}
	}
	out = binary.AppendUvarint(out, uint64(len(c.Dict)))
	for _, text := range c.Dict {
		out = binary.AppendUvarint(out, uint64(len(text)))
	}
	for _, text := range c.Dict {
		out = append(out, text...)
	}
	for shift := 0; (len(c.Dict)+1)>>shift > 0; shift += 8 {
		fresh := uint32(1)
		for _, code := range c.Codes {
			if code == fresh {
				code, fresh = uint32(len(c.Dict)), fresh+1
			} else if code == fresh-1 && code != 0 && len(c.Dict) > 255 {
				code = uint32(len(c.Dict)) + 1
			}
			out = append(out, byte(code>>shift))
		}
	}
	return out
}

func (c *Column) encodeNumbers(deltas bool) []byte {
	out := append(make([]byte, 0, 4*Rows), formNumbers)
	for _, exponent := range c.Exponents {
		out = append(out, byte(exponent))
	}
	divisor := int64(1)
	if deltas { // Times are often whole milliseconds or seconds.
		out[0], divisor = formDeltas, 1e6
		for _, digits := range c.Digits {
			for digits%divisor != 0 {
				divisor /= 1000
			}
		}
	}
	out = binary.AppendUvarint(out, uint64(divisor))
	var before int64
	for _, digits := range c.Digits {
		if !deltas {
			out = binary.AppendVarint(out, digits)
			continue
		}
		out, before = binary.AppendVarint(out, (digits-before)/divisor), digits
	}
	return out
}

var errBadColumn = errors.New("a column of the search index is malformed")

func decodeColumn(data []byte) (*Column, error) {
	in, c := records.Cursor{Rest: data}, &Column{}
	ok := false
	switch form := in.Byte(); form {
	case formTexts, formLists:
		ok = c.decodeTexts(&in, form == formLists)
	case formNumbers, formDeltas:
		ok = c.decodeNumbers(&in, form == formDeltas)
	}
	if !ok || in.Bad || len(in.Rest) > 0 {
		return nil, errBadColumn
	}
	return c, nil
}

func (c *Column) decodeTexts(in *records.Cursor, lists bool) bool {
	count := uint64(Rows)
	if lists {
		c.Starts, count = make([]uint32, Rows+1), 0
		for row := range Rows {
			count += min(max(in.Uvarint(), 1), maxCodes)
			c.Starts[row+1] = uint32(count)
		}
	}
	size := in.Uvarint()
	if size == 0 || size > uint64(len(in.Rest)) || count > uint64(len(in.Rest)) {
		return false
	}
	ends := make([]uint64, size+1)
	for i := range size {
		ends[i+1] = ends[i] + min(in.Uvarint(), maxBytes)
	}
	all := string(in.Bytes(ends[size]))
	if in.Bad {
		return false
	}
	c.Dict, c.Codes = make([]string, size), make([]uint32, count)
	for i := range c.Dict {
		c.Dict[i] = all[ends[i]:ends[i+1]]
	}
	for shift := 0; (size+1)>>shift > 0; shift += 8 {
		for i, part := range in.Bytes(count) {
			c.Codes[i] |= uint32(part) << shift
		}
	}
	newest := uint32(0)
	for i, code := range c.Codes {
		if code == uint32(size) {
			newest++
		}
		if code >= uint32(size) {
			c.Codes[i] = newest
		}
	}
	return uint64(newest) < size
}

func (c *Column) decodeNumbers(in *records.Cursor, deltas bool) bool {
	c.Digits, c.Exponents = make([]int64, Rows), make([]int8, Rows)
	for row, exponent := range in.Bytes(Rows) {
		c.Exponents[row] = int8(exponent)
	}
	divisor, before := int64(in.Uvarint()), int64(0)
	for row := range c.Digits {
		zigzag := in.Uvarint()
		if c.Digits[row] = before + divisor*(int64(zigzag>>1)^-int64(zigzag&1)); deltas {
			before = c.Digits[row]
		}
	}
	return true
}
