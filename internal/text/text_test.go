package text

import (
	"bytes"
	"io"
	"testing"
	"testing/iotest"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

func TestEncodings(t *testing.T) {
	const want = "{\"a\":\"é—😀\"}\r\n"
	for _, enc := range []encoding.Encoding{
		unicode.UTF8, unicode.UTF8BOM,
		unicode.UTF16(unicode.LittleEndian, unicode.UseBOM), unicode.UTF16(unicode.BigEndian, unicode.UseBOM),
		unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM), unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM),
		utf32.UTF32(utf32.LittleEndian, utf32.UseBOM), utf32.UTF32(utf32.BigEndian, utf32.UseBOM),
	} {
		saved, _ := enc.NewEncoder().Bytes([]byte(want))
		streamed, err := io.ReadAll(NewReader(iotest.OneByteReader(bytes.NewReader(saved))))
		if err != nil || string(streamed) != want || string(Decode(saved)) != want {
			t.Errorf("%v: streamed %q (%v), decoded %q", enc, streamed, err, Decode(saved))
		}
	}
}

func TestPrintable(t *testing.T) {
	if got, want := Printable("é 日\x1b[2J\n\u009b\u202e\xff"), `é 日\x1b[2J\n\u009b\u202e\xff`; got != want {
		t.Errorf("got %s, want %s", got, want)
	}
}
