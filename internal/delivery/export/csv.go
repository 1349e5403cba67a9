package export

import (
	"context"
	"encoding/csv"
	"encoding/hex"
	"io"
	"regexp"
	"strconv"
	"strings"
	"unicode"

	"github.com/tallystick-log/tallystick/internal/engine"
	"github.com/tallystick-log/tallystick/internal/event"
	"github.com/tallystick-log/tallystick/internal/search/index"
)

const (
	maxCell   = 32000 // bytes; Excel holds 32,767 characters
	maxDigits = 15    // that a spreadsheet keeps of a number
	cutMark   = "…[cut]"
)

var csvColumns = strings.Fields("index kind logged_at time id type actor resource outcome reason run findings duration_ms risk amount writer hash_hex removed_by event altered")

func writeCSV(ctx context.Context, w io.Writer, source Source, view *engine.View, selection Selection) error {
	if err := writeAll(w, []byte("\uFEFF")); err != nil { // Without it, Excel does not read UTF-8.
		return err
	}
	table := csv.NewWriter(w)
	if err := table.Write(csvColumns); err != nil {
		return err
	}
	var cells, altered []string
	add := func(value, cell string) {
		if cell != value {
			altered = append(altered, csvColumns[len(cells)])
		}
		cells = append(cells, cell)
	}
	err := source.each(ctx, view, selection, func(rows *index.RowReader, entry *engine.Entry) error {
		row := rowOf(rows, entry)
		r := newRecord(row, entry)
		cells, altered = append(cells[:0], strconv.FormatInt(r.Index, 10), r.Kind, stamp(r.LoggedAt), stamp(r.Time)), altered[:0]
		for _, text := range []string{r.ID, r.Type, r.Actor, r.Resource, r.Outcome, r.Reason, r.Run, findingsCell(row)} {
			add(text, textCell(text))
		}
		for _, role := range []event.Role{event.Duration, event.Risk, event.Amount} {
			var text string
			if number, ok := row.Number(index.Role(role)); ok {
				text = number.String()
			}
			add(text, numberCell(text))
		}
		add(r.Writer, textCell(r.Writer))
		if cells = append(cells, hex.EncodeToString(entry.Hash[:]), ""); r.RemovedBy != 0 {
			cells[len(cells)-1] = strconv.FormatInt(r.RemovedBy, 10)
		}
		add(r.Event, textCell(r.Event))
		cells = append(cells, strings.Join(altered, " "))
		return table.Write(cells)
	})
	if err != nil {
		return err // Unflushed, so that an early failure has sent nothing.
	}
	table.Flush()
	return table.Error()
}

// findingsCell joins a row's findings, as far as a cell can show them and a little further.
func findingsCell(row *index.Row) string {
	var cell strings.Builder
	row.Each(index.Role(event.Findings), func(finding []byte) {
		if cell.Len() > maxCell {
			return
		}
		if cell.Len() > 0 {
			cell.WriteString(", ")
		}
		cell.WriteString(validText(finding))
	})
	return cell.String()
}

// numberCell keeps a number as text if a spreadsheet would round it.
func numberCell(number string) string {
	if len(strings.Trim(strings.Replace(number, ".", "", 1), "-0")) > maxDigits {
		return "'" + number
	}
	return number
}

var (
	numberLike   = regexp.MustCompile(`^[ .$(]*\d[\d.,:/ %)eE+-]*$`)
	plainInteger = regexp.MustCompile(`^(0|[1-9]\d{0,10})$`) // A longer one is shown as 1.23E+11.
)

// textCell returns text so that a spreadsheet neither runs nor converts it. An
// apostrophe goes before a formula's first sign wherever a cell may begin: where
// the list separator is a semicolon, the quotes around a field do not hold.
func textCell(text string) string {
	var cell strings.Builder
	cell.Grow(min(len(text), maxCell) + 1)
	if strings.HasPrefix(text, "'") || numberLike.MatchString(text) && !plainInteger.MatchString(text) {
		cell.WriteByte('\'')
	}
	mayBegin := true
	for _, r := range text {
		switch {
		case cell.Len() >= maxCell:
			return cell.String() + cutMark
		case r == ';' || r == '\t' || r == '\r' || r == '\n':
			mayBegin = true
		case r < ' ':
			r += '␀' // Its picture. Programs drop these characters, and find a formula behind them.
			mayBegin = false
		case !mayBegin || r == '"' || unicode.IsSpace(r) || unicode.Is(unicode.Cf, r):
		default:
			if mayBegin = false; strings.ContainsRune("=+-@＝＋－＠", r) {
				cell.WriteByte('\'')
			}
		}
		cell.WriteRune(r)
	}
	return cell.String()
}
