package export

import (
	"bytes"
	"fmt"
	"io"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"codeberg.org/go-pdf/fpdf"
	"golang.org/x/image/font/gofont/gobold"
	"golang.org/x/image/font/gofont/gomono"
	"golang.org/x/image/font/gofont/goregular"
	"golang.org/x/image/font/sfnt"
)

// An A4 page, in millimetres.
const (
	left, width = 18.0, 174.0
	top, bottom = 20.0, 276.0
	labelWidth  = 38.0
	padding     = 1.5
)

// quoteBar begins a line of a user's text that could else pass for ours, or for another user's.
const quoteBar, barWidth = "│ ", 3.0

type color [3]int

var (
	ink, grey, navy   = color{28, 33, 40}, color{96, 105, 117}, color{24, 52, 92}
	green, red, blue  = color{22, 115, 66}, color{178, 34, 34}, color{62, 110, 172}
	rule, tint, white = color{212, 217, 224}, color{243, 245, 248}, color{255, 255, 255}
)

type style struct {
	font  string
	size  float64 // in points
	color color
}

var (
	sans, bold, mono = style{"sans", 8.5, ink}, style{"bold", 8.5, ink}, style{"mono", 8, ink}
	faint, detail    = style{"sans", 8, grey}, style{"mono", 6.8, grey}
)

func (s style) leading() float64 { return s.size * 0.48 }

// pages lays out a report. All text goes through wrap, which makes it drawable.
type pages struct {
	pdf    *fpdf.Fpdf
	fonts  map[string]*sfnt.Font
	glyphs sfnt.Buffer
	footer string
	y      float64
}

func newPages(title, origin string, now time.Time) (*pages, error) {
	p := &pages{pdf: fpdf.New("P", "mm", "A4", ""), fonts: map[string]*sfnt.Font{}, footer: origin}
	for name, file := range map[string][]byte{"sans": goregular.TTF, "bold": gobold.TTF, "mono": gomono.TTF} {
		font, err := sfnt.Parse(file)
		if err != nil {
			return nil, err
		}
		p.fonts[name] = font
		p.pdf.AddUTF8FontFromBytes(name, "", bytes.Clone(file)) // It may write to them.
	}
	p.pdf.SetAutoPageBreak(false, 0)
	p.pdf.SetTitle(p.escape(title, sans), true)
	p.pdf.SetCreator("Tallystick", true)
	p.pdf.SetCreationDate(now)
	p.pdf.SetModificationDate(now)
	p.pdf.AddPage()
	large := style{"bold", 20, white}
	lines := p.wrap(title, large, width)
	p.y = 26 + float64(len(lines))*large.leading()
	p.box(0, 0, 210, p.y, navy)
	p.write(left, 10, p.wrap("TALLYSTICK", bold, width), style{"bold", 8, rule})
	p.write(left, 15, lines, large)
	p.write(left, p.y-9.5, p.wrap("Issued "+moment(now), sans, width), style{"sans", 9, rule})
	p.y += 7
	return p, nil
}

// escape writes out what the font lacks, and what would be invisible.
func (p *pages) escape(text string, s style) string {
	var out strings.Builder
	for len(text) > 0 {
		r, size := utf8.DecodeRuneInString(text)
		switch {
		case r >= ' ' && r <= '~':
			out.WriteRune(r)
		case r == utf8.RuneError && size == 1:
			fmt.Fprintf(&out, "<0x%02X>", text[0])
		default:
			if glyph, err := p.fonts[s.font].GlyphIndex(&p.glyphs, r); err != nil || glyph == 0 || r > 0xFFFF || !unicode.IsPrint(r) {
				fmt.Fprintf(&out, "<U+%04X>", r)
			} else {
				out.WriteRune(r)
			}
		}
		text = text[size:]
	}
	return out.String()
}

// wrap breaks text into lines that fit: at a space if there is one, and in
// fixed-width text anywhere.
func (p *pages) wrap(text string, s style, room float64) (lines []string) {
	p.pdf.SetFont(s.font, "", s.size)
	for text = p.escape(text, s); ; {
		end, space, used := len(text), 0, 0.0
		for at, r := range text {
			if used += p.pdf.GetStringWidth(string(r)); used > room && at > 0 {
				if end = at; space > 0 {
					end = space
				}
				break
			}
			if r == ' ' && s.font != "mono" {
				space = at + 1
			}
		}
		if lines, text = append(lines, text[:end]), text[end:]; text == "" {
			return lines
		}
	}
}

// write draws lines from y downwards, and returns where they end.
func (p *pages) write(x, y float64, lines []string, s style) float64 {
	p.pdf.SetFont(s.font, "", s.size)
	p.pdf.SetTextColor(s.color[0], s.color[1], s.color[2])
	for _, line := range lines {
		p.pdf.Text(x, y+s.leading()*0.75, line)
		y += s.leading()
	}
	return y
}

// label draws a short text of ours. anchor is 0 to begin at x, and 1 to end there.
func (p *pages) label(x, y, anchor float64, text string) {
	lines := p.wrap(text, faint, width)
	p.write(x-anchor*p.pdf.GetStringWidth(lines[0]), y, lines, faint)
}

func (p *pages) box(x, y, w, h float64, c color) {
	p.pdf.SetFillColor(c[0], c[1], c[2])
	p.pdf.Rect(x, y, w, h, "F")
}

// need begins a new page unless this one has so much room, and reports whether it did.
func (p *pages) need(height float64) bool {
	if p.y+height <= bottom {
		return false
	}
	p.pdf.AddPage()
	p.y = top
	return true
}

// flow draws lines, over as many pages as they take.
func (p *pages) flow(x float64, lines []string, s style) {
	for _, line := range lines {
		p.need(s.leading())
		p.y = p.write(x, p.y, []string{line}, s)
	}
}

func (p *pages) heading(text string) {
	s := style{"bold", 11.5, navy}
	p.y += 4
	p.need(30)
	p.flow(left, p.wrap(text, s, width), s)
	p.box(left, p.y+0.3, width, 0.3, navy)
	p.y += 2.5
}

func (p *pages) remark(text string) {
	p.flow(left, p.wrap(text, faint, width), faint)
	p.y += padding
}

func (p *pages) banner(c color, title, text string) {
	s := style{"bold", 12, c}
	lines := p.wrap(excerpt(text, maxExcerpt), sans, width-10)
	height := s.leading() + float64(len(lines))*sans.leading() + 6
	p.box(left, p.y, width, height, tint)
	p.box(left, p.y, 1.6, height, c)
	p.write(left+5, p.write(left+5, p.y+3, p.wrap(title, s, width), s), lines, sans)
	p.y += height + 2
}

// facts draws rows of a label and a value. Any lines of a value but its first begin with indent.
func (p *pages) facts(rows [][2]string, indent string) {
	s := style{"sans", sans.size, grey}
	for _, row := range rows {
		label := p.wrap(excerpt(row[0], maxRole), s, labelWidth-padding)
		p.need(float64(len(label)+1) * s.leading())
		page, end := p.pdf.PageNo(), p.write(left, p.y, label, s)
		var lines []string
		for line := range strings.SplitSeq(excerpt(row[1], maxValue), "\n") {
			lines = append(lines, p.wrap(line, sans, width-labelWidth-barWidth)...)
		}
		for i := 1; i < len(lines); i++ {
			lines[i] = indent + lines[i]
		}
		p.flow(left+labelWidth, lines, sans)
		if p.pdf.PageNo() == page {
			p.y = max(p.y, end)
		}
		p.y += 1
	}
}

type column struct {
	title string
	width float64
	style style
}

// tableRow has a cell for each column. The rest goes below them, in small type.
type tableRow struct {
	cells   []string
	remarks []string // ours
	quote   string   // a user's
}

// table is tableOf for rows that have only cells.
func (p *pages) table(columns []column, cells [][]string) {
	rows := make([]tableRow, len(cells))
	for i := range cells {
		rows[i].cells = cells[i]
	}
	p.tableOf(columns, rows)
}

// below returns the lines that go under a row's cells.
func (p *pages) below(row tableRow, room float64) (lines []string) {
	for _, remark := range row.remarks {
		lines = append(lines, p.wrap(remark, detail, room)...)
	}
	if row.quote == "" {
		return lines
	}
	for _, line := range p.wrap(row.quote, detail, room-barWidth) {
		lines = append(lines, quoteBar+line)
	}
	return lines
}

// tableOf draws rows, under a header on each page.
func (p *pages) tableOf(columns []column, rows []tableRow) {
	header := func() {
		p.box(left, p.y, width, 6, tint)
		x := left + padding
		for _, c := range columns {
			p.write(x, p.y+1.1, []string{c.title}, style{"bold", 7.5, grey})
			x += c.width
		}
		p.y += 6
	}
	for number, row := range rows {
		cells := make([][]string, len(columns))
		var height float64
		for i, c := range columns {
			cells[i] = p.wrap(row.cells[i], c.style, c.width-padding)
			height = max(height, float64(len(cells[i]))*c.style.leading())
		}
		below := p.below(row, width-columns[0].width-2*padding)
		if p.need(height+float64(len(below))*detail.leading()+8) || number == 0 {
			header()
		}
		x := left + padding
		for i, c := range columns {
			p.write(x, p.y+1, cells[i], c.style)
			x += c.width
		}
		p.y += 1 + height
		p.flow(left+padding+columns[0].width, below, detail)
		p.box(left, p.y+0.8, width, 0.15, rule)
		p.y += 1
	}
}

type bar struct {
	label string
	count uint64
}

func (p *pages) columnChart(bars []bar) {
	const height, axis, steps = 32.0, 16.0, 4
	var most uint64
	for _, b := range bars {
		most = max(most, b.count)
	}
	step := uint64(1)
	for round := 0; step*steps < most; round++ { // 1, 2, 5, 10, 20, ...
		step = step * [3]uint64{4, 5, 4}[round%3] / 2
	}
	base := p.y + height + 2
	for i := range uint64(steps + 1) {
		y := base - height*float64(i)/steps
		p.box(left+axis, y, width-axis, 0.15, rule)
		p.label(left+axis-padding, y-2, 1, grouped(i*step))
	}
	slot := (width - axis) / float64(len(bars))
	thickness, every := min(slot*0.72, 14), (len(bars)+6)/7
	for i, b := range bars {
		middle := left + axis + slot*(float64(i)+0.5)
		if b.count > 0 {
			h := max(0.3, height*float64(b.count)/float64(step*steps))
			p.box(middle-thickness/2, base-h, thickness, h, blue)
		}
		if i%every == 0 {
			p.label(middle, base+1, 0.5, b.label)
		}
	}
	p.y = base + 5
}

func (p *pages) shareChart(bars []bar, total uint64) {
	const length = width - labelWidth - 34
	for _, b := range bars {
		lines := p.wrap(b.label, sans, labelWidth-padding)
		p.need(float64(len(lines)) * sans.leading())
		share := float64(b.count) / float64(total)
		p.box(left+labelWidth, p.y+0.6, length, 3, tint)
		p.box(left+labelWidth, p.y+0.6, max(0.3, length*share), 3, blue)
		p.label(left+width, p.y, 1, fmt.Sprintf("%s  (%.1f%%)", grouped(b.count), 100*share))
		p.y = p.write(left, p.y, lines, sans) + 0.8
	}
}

// finish numbers the pages, and writes the file.
func (p *pages) finish(w io.Writer) error {
	count := p.pdf.PageCount()
	for page := 1; page <= count; page++ {
		p.pdf.SetPage(page)
		p.box(left, bottom+4, width, 0.15, rule)
		p.write(left, bottom+5.5, p.wrap(p.footer, faint, width-30), faint)
		p.label(left+width, bottom+5.5, 1, fmt.Sprintf("Page %d of %d", page, count))
	}
	return p.pdf.Output(w)
}
