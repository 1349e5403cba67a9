package export

import (
	"cmp"
	"fmt"
	"maps"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode"

	"github.com/tallystick-log/tallystick/internal/engine"
	"github.com/tallystick-log/tallystick/internal/evidence/bundle"
)

// grouped returns a number like 1,234.
func grouped(n uint64) string {
	if n < 1000 {
		return fmt.Sprint(n)
	}
	return fmt.Sprintf("%s,%03d", grouped(n/1000), n%1000)
}

func moment(t time.Time) string { return t.UTC().Format(time.DateTime) + " UTC" }

func (f *findings) drawVerdict(p *pages, halt *engine.Halt) {
	switch f.verdict() {
	case bundle.CheckFailed:
		p.banner(red, "Verification FAILED", "What is stored is not what the log signed for. The section Verification lists the findings.")
	case bundle.CheckEmpty:
		p.banner(grey, "Nothing to verify", "No entry lies within the scope of this report.")
	default:
		p.banner(green, "Verification passed", fmt.Sprintf(
			"The server hashed entries %d through %d (%s in all) again from its storage, and they match what it signed. %s "+
				"This is the server's own word, and only tally verify shows that this file comes from it.",
			f.from, f.to-1, grouped(f.check.Checked), f.howSealed()))
	}
	if halt != nil {
		p.banner(red, "This report is unsigned", "The log has halted, because "+halt.Reason+".")
	}
}

func (f *findings) howSealed() string {
	switch sealed := f.trust.Last().Size; {
	case f.to <= sealed:
		return "All of them are sealed."
	case f.from >= sealed:
		return "None of them is sealed yet."
	case f.to-sealed == 1:
		return "The last of them is not sealed yet."
	default:
		return grouped(f.to-sealed) + " of them are not sealed yet."
	}
}

// selection returns the rows that say how the entries were chosen. Whoever asks for a
// report picks the filter's values, so none may read as another filter.
func (f *findings) selection() [][2]string {
	if f.Filter == nil {
		return [][2]string{{"Selection", cmp.Or(f.Text, "a list of entries")}}
	}
	params, err := url.ParseQuery(f.Text)
	if err != nil || len(params) == 0 {
		return [][2]string{{"Selection", cmp.Or(f.Text, "every event")}}
	}
	var terms []string
	for _, name := range slices.Sorted(maps.Keys(params)) {
		for _, value := range params[name] {
			if quoted := strconv.Quote(value); value == "" || strings.Contains(value, " ") || quoted != `"`+value+`"` {
				value = quoted
			}
			terms = append(terms, name+"="+value)
		}
	}
	chosen := strings.Join(terms, "  and  ")
	rows := [][2]string{{"Selection", chosen}}
	if strings.ContainsFunc(chosen, func(r rune) bool { return r > unicode.MaxASCII }) {
		rows = append(rows, [2]string{"As requested", f.Text}) // Letters of different scripts look alike.
	}
	return rows
}

func (f *findings) drawScope(p *pages) {
	rows := append([][2]string{{"Log", f.view.Period().Origin}}, f.selection()...)
	rows = append(rows, [2]string{"Entries selected", grouped(f.count)})
	if f.count > 0 {
		rows = append(rows, [2]string{"Logged", moment(f.first) + " to " + moment(f.last)})
	}
	if f.removed > 0 {
		rows = append(rows, [2]string{"Bodies removed", grouped(f.removed) + ", by erasure or expiry"})
	}
	p.heading("Scope")
	p.facts(append(rows,
		[2]string{"Size of the log", grouped(f.view.Size()) + " entries of all kinds"},
		[2]string{"Root at that size", f.view.Head().Root.String()}), "")
}

func (f *findings) drawCharts(p *pages) {
	const maxBars = 48
	if f.count == 0 {
		return
	}
	first, last := f.first.Unix()/3600, f.last.Unix()/3600
	step, unit, layout := int64(1), "hour", "01-02 15:04"
	if last-first >= maxBars {
		first -= first % 24
		days := (last-first)/24/maxBars + 1
		if step, unit, layout = 24*days, "day", time.DateOnly; days > 1 {
			unit = fmt.Sprint(days, " days")
		}
	}
	bars := make([]bar, max(0, last-first)/step+1)
	for i := range bars {
		bars[i].label = time.Unix((first+int64(i)*step)*3600, 0).UTC().Format(layout)
	}
	for hour, count := range f.byHour {
		bars[min(max(0, (hour-first)/step), int64(len(bars)-1))].count += count // Damaged times may not rise.
	}
	p.need(55)
	p.heading("Entries logged per " + unit + " (UTC)")
	p.columnChart(bars)
	if len(f.byOutcome) == 0 {
		return
	}
	outcomes := slices.SortedFunc(maps.Keys(f.byOutcome), func(a, b string) int {
		return cmp.Or(cmp.Compare(f.byOutcome[b], f.byOutcome[a]), cmp.Compare(a, b))
	})
	bars, rest := nil, f.count
	for _, outcome := range outcomes[:min(len(outcomes), maxOutcomes)] {
		bars, rest = append(bars, bar{outcome, f.byOutcome[outcome]}), rest-f.byOutcome[outcome]
	}
	if rest > 0 {
		bars = append(bars, bar{"(other or none)", rest})
	}
	p.heading("Outcomes")
	p.shareChart(bars, f.count)
}

func (f *findings) drawVerification(p *pages) {
	p.heading("Verification")
	rows := [][2]string{
		{"Method", "Each body against its leaf, each leaf against the one before, and the tree against every seal and the signed checkpoint. An absent body must be accounted for by a control entry."},
		{"Entries checked", grouped(f.check.Checked) + ", selected or not"},
		{"Violations", grouped(uint64(f.check.Total()))},
	}
	for _, v := range f.check.Violations {
		rows = append(rows, [2]string{fmt.Sprintf("%d to %d: %s", v.Index, max(v.End, 1)-1, v.Code), v.Detail})
	}
	if f.stopped != nil {
		rows = append(rows, [2]string{"Incomplete", "The counts, charts and list stop at damage: " + f.stopped.Error()})
	}
	p.facts(append(rows,
		[2]string{"Check this file", "Run: tally verify FILE.pdf --trust TRUST-FILE. It shows that the log issued this file, unchanged. A PDF reader does not show that signature, and saving from one breaks it."},
		[2]string{"Limits", "The server made this check of itself. For proof that needs no trust in it, export a bundle of the same entries."}), "")
}

// drawPeriods lists the roots and keys of the periods that hold the entries.
func (f *findings) drawPeriods(p *pages) {
	first, _ := f.trust.Period(f.from)
	last, _ := f.trust.Period(max(f.to, f.from+1) - 1)
	var roots, dayKeys [][]string
	for number := first.Number; number <= min(last.Number, first.Number+maxPeriods-1); number++ {
		opening, closing := f.trust.Seal(number), f.trust.Seal(number+1)
		date := opening.OpenDate().Format(time.DateOnly)
		dayKeys = append(dayKeys, []string{date, fmt.Sprint(number), strings.TrimPrefix(string(opening.NextKey), opening.Origin)})
		if closing == nil {
			roots = append(roots, []string{date, "", "open", "", "not sealed yet"})
		} else {
			roots = append(roots, []string{date, fmt.Sprint(closing.Number), string(closing.Reason), grouped(closing.Size), closing.Root.String()})
		}
	}
	p.heading("Daily roots")
	if periods := last.Number - first.Number + 1; periods > maxPeriods {
		p.remark(fmt.Sprintf("The roots and keys of the first %d of %s periods. The trust file has them all.", maxPeriods, grouped(periods)))
	}
	p.table([]column{{"Date", 24, sans}, {"Seal", 14, sans}, {"Reason", 20, sans}, {"Log size", 28, sans}, {"Root (SHA-256, base64)", 88, mono}}, roots)
	p.heading("Keys")
	p.remark("Ed25519 keys, written as verifier keys without their name, which is the log's. A day key signs for one period and is then deleted.")
	p.table([]column{{"Serves", 24, sans}, {"Named by seal", 34, sans}, {"Key", 116, mono}},
		append([][]string{{"log key", fmt.Sprint(last.Number), strings.TrimPrefix(string(last.LogKey), last.Origin)}}, dayKeys...))
}

func (f *findings) drawWitnesses(p *pages) {
	p.heading("Witnesses")
	if len(f.witnesses) == 0 {
		p.remark("This server asks no witnesses to cosign its checkpoints.")
		return
	}
	p.remark("As the server has recorded them. A report holds no cosignature; a bundle does.")
	var rows [][]string
	for _, w := range f.witnesses {
		when, covers := "never", "no"
		if w.Time != nil {
			when = moment(*w.Time)
			if w.Size >= f.to {
				covers = "yes"
			}
		}
		rows = append(rows, []string{w.Name, w.State, grouped(w.Size), when, covers})
	}
	p.table([]column{{"Witness", 58, sans}, {"State", 20, sans}, {"Size cosigned", 28, sans}, {"When", 42, sans}, {"Covers the scope", 26, sans}}, rows)
}

func (f *findings) drawEntries(p *pages) {
	p.need(50)
	p.heading("Entries")
	p.remark(fmt.Sprintf("%s of %s, oldest first. A report lists at most %s entries, and the first %d bytes of each event; "+
		"other formats have everything. Type, actor, outcome and the lines behind a bar are what the entry's writer sent. "+
		"A character that the font lacks is written as its code point, like <U+4E2D>.",
		grouped(uint64(len(f.listed))), grouped(f.count), grouped(maxListed), maxExcerpt))
	columns := []column{
		{"Index", 20, bold}, {"Kind", 18, sans}, {"Logged (UTC)", 33, sans}, {"Type", 42, sans}, {"Actor", 39, sans}, {"Outcome", 22, sans},
	}
	rows := make([]tableRow, len(f.listed))
	for i, r := range f.listed {
		logged := time.UnixMicro(r.LoggedAt).UTC().Format(time.DateTime)
		rows[i] = tableRow{cells: []string{fmt.Sprint(r.Index), r.Kind, logged, r.Type, r.Actor, r.Outcome}, remarks: []string{"hash " + r.Hash}}
		if r.RemovedBy != 0 {
			rows[i].remarks = append(rows[i].remarks, fmt.Sprintf("The body was removed by entry %d.", r.RemovedBy))
		} else {
			rows[i].quote = r.Event
		}
	}
	p.tableOf(columns, rows)
}
