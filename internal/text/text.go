// Package text reads text as people really save it, and shows text that came
// from strangers. Every file that a user hands over is decoded here.
package text

import (
	"bufio"
	"bytes"
	"io"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	utf16 "golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

var bom = []byte("\uFEFF")

// NewReader returns r as UTF-8 with no byte-order mark. It knows UTF-16 and
// UTF-32 by their mark, or by the zero bytes of a first character in ASCII.
// Other input passes through unchanged, valid UTF-8 or not.
func NewReader(r io.Reader) *bufio.Reader {
	in := bufio.NewReaderSize(r, 64<<10)
	start, _ := in.Peek(4) // A read error comes back on the next read.
	if wide := detect(start); wide != nil {
		in = bufio.NewReaderSize(wide.NewDecoder().Reader(in), 64<<10)
	}
	for start, _ = in.Peek(len(bom)); bytes.Equal(start, bom); start, _ = in.Peek(len(bom)) {
		_, _ = in.Discard(len(bom)) // These bytes are buffered.
	}
	return in
}

// Decode is NewReader for data in memory. It may return a part of data.
func Decode(data []byte) []byte {
	if wide := detect(data); wide != nil {
		data, _ = wide.NewDecoder().Bytes(data) // The decoders replace what is broken.
	}
	for bytes.HasPrefix(data, bom) {
		data = data[len(bom):]
	}
	return data
}

// IsWide reports whether data is in UTF-16 or UTF-32, so that Decode makes a copy of it.
func IsWide(data []byte) bool { return detect(data) != nil }

func detect(start []byte) encoding.Encoding {
	if len(start) < 2 {
		return nil
	}
	little := start[0] == 0xFF && start[1] == 0xFE || start[0] != 0 && start[1] == 0
	switch {
	case len(start) >= 4 && start[0] == 0 && start[1] == 0 && start[3] != 0:
		return utf32.UTF32(utf32.BigEndian, utf32.IgnoreBOM)
	case len(start) >= 4 && little && start[2] == 0 && start[3] == 0:
		return utf32.UTF32(utf32.LittleEndian, utf32.IgnoreBOM)
	case little:
		return utf16.UTF16(utf16.LittleEndian, utf16.IgnoreBOM)
	case start[0] == 0xFE && start[1] == 0xFF || start[0] == 0 && start[1] != 0:
		return utf16.UTF16(utf16.BigEndian, utf16.IgnoreBOM)
	}
	return nil
}

// Lines decodes data and returns its lines, trimmed, without the blank ones.
func Lines(data []byte) []string {
	var lines []string
	for line := range strings.FieldsFuncSeq(string(Decode(data)), func(r rune) bool { return r == '\n' || r == '\r' }) {
		line = strings.TrimFunc(line, func(r rune) bool { return unicode.IsSpace(r) || r == '\uFEFF' || r == 0x1A })
		if line != "" {
			lines = append(lines, line)
		}
	}
	return lines
}

// Printable returns s with every character escaped that could steer a terminal
// or hide text: control codes, direction overrides and broken UTF-8.
func Printable(s string) string {
	var out strings.Builder
	for len(s) > 0 {
		r, size := utf8.DecodeRuneInString(s)
		if unicode.IsGraphic(r) && (r != utf8.RuneError || size > 1) {
			out.WriteString(s[:size])
		} else {
			quoted := strconv.QuoteToASCII(s[:size])
			out.WriteString(quoted[1 : len(quoted)-1])
		}
		s = s[size:]
	}
	return out.String()
}
