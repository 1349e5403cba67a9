package export

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/tallystick-log/tallystick/internal/engine"
	"github.com/tallystick-log/tallystick/internal/event"
	"github.com/tallystick-log/tallystick/internal/evidence/bundle"
	"github.com/tallystick-log/tallystick/internal/evidence/cosign"
	"github.com/tallystick-log/tallystick/internal/search/index"
	"github.com/tallystick-log/tallystick/internal/storage/records"
	"github.com/tallystick-log/tallystick/keys"
	"github.com/tallystick-log/tallystick/verify"
)

// What a report shows at most. It says so wherever it stops.
const (
	maxListed   = 1000      // entries
	maxPeriods  = 400       // roots, and keys
	maxExcerpt  = 600       // bytes of an event
	maxRole     = 120       // bytes of a role
	maxValue    = 8000      // bytes of a value in a section
	maxSection  = 512 << 10 // bytes of the values in a section
	maxOutcomes = 6         // that the chart tells apart
)

// Report is what a caller adds to a PDF. Any text is safe.
type Report struct {
	Title    string
	Sections []Section // they come first
}

// Section is a heading over rows of a label and a value.
type Section struct {
	Heading string
	Rows    [][2]string

	bytes, leftOut int
}

// Add adds a row, or only counts it once the section is full.
func (s *Section) Add(label, value string) {
	if len(s.Rows) >= maxListed || s.bytes >= maxSection {
		s.leftOut++
		return
	}
	value = strings.Clone(excerpt(value, maxValue-40)) // With room for the mark of a cut.
	s.Rows, s.bytes = append(s.Rows, [2]string{label, value}), s.bytes+len(value)+80*strings.Count(value, "\n")
}

// rows returns the rows, and one that says how many were left out.
func (s *Section) rows() [][2]string {
	if s.leftOut == 0 {
		return s.Rows
	}
	rest := grouped(uint64(s.leftOut)) + " later rows are left out. A bundle of the same selection has them all."
	return append(slices.Clip(s.Rows), [2]string{"Not shown", rest})
}

// findings is all that a report says.
type findings struct {
	Selection
	view        *engine.View
	now         time.Time
	from, to    uint64 // from the first selected entry through the last
	count       uint64
	removed     uint64
	first, last time.Time
	byHour      map[int64]uint64
	byOutcome   map[string]uint64
	listed      []record
	stopped     error // the damage at which reading ended
	check       *verify.Report
	trust       *keys.Registry
	witnesses   []cosign.WitnessStatus
}

// PDF writes a report that verify.CheckPDF checks. It rechecks the stored entries
// from the first selected one through the last, and reports damage rather than
// fail on it. A halted log leaves the report unsigned. Nothing is logged.
func PDF(ctx context.Context, w io.Writer, source Source, view *engine.View, selection Selection) error {
	first, end := selection.bounds(view)
	w = &engine.Unremoved{W: w, Ctx: ctx, Since: view, From: first, To: end}
	f := &findings{Selection: selection, view: view, now: source.Now().UTC(), byHour: map[int64]uint64{}, byOutcome: map[string]uint64{}}
	if err := f.gather(ctx, source); err != nil {
		return err
	}
	halt := view.Log().Halted()
	title := excerpt(cmp.Or(selection.Report.Title, "Audit log report"), 200)
	p, err := newPages(title, view.Period().Origin, f.now)
	if err != nil {
		return err
	}
	f.drawVerdict(p, halt)
	for _, section := range selection.Report.Sections {
		p.heading(excerpt(section.Heading, maxRole))
		p.facts(section.rows(), quoteBar)
	}
	f.drawScope(p)
	f.drawCharts(p)
	f.drawVerification(p)
	f.drawPeriods(p)
	f.drawWitnesses(p)
	f.drawEntries(p)
	var drawn bytes.Buffer
	if err := p.finish(&drawn); err != nil {
		return err
	}
	pdf := bundle.WithCheck(drawn.Bytes(), f.verdict())
	signed, err := signManifest(ctx, view, &bundle.Manifest{
		Origin: view.Period().Origin, Kind: bundle.KindReport, Period: view.Period().Number, Time: f.now,
		From: f.from, To: f.to, Entries: f.count, Files: []bundle.File{fileOf(bundle.ReportFile, pdf)},
	}, halt == nil)
	if err != nil {
		return err
	}
	if source.Checked != nil {
		source.Checked(f.verdict())
	}
	return writeAll(w, append(pdf, bundle.ReportTrailer(pdf, signed)...))
}

// verdict returns how the check ended.
func (f *findings) verdict() string {
	switch {
	case f.check.Total() > 0 || f.stopped != nil:
		return bundle.CheckFailed
	case f.check.Checked == 0:
		return bundle.CheckEmpty
	}
	return bundle.CheckPassed
}

func (f *findings) gather(ctx context.Context, source Source) error {
	err := source.each(ctx, f.view, f.Selection, f.add)
	if _, damaged := errors.AsType[*records.Damage](err); err != nil && !damaged {
		return err
	}
	if f.stopped = err; f.stopped != nil || f.count == 0 {
		f.from, f.to = f.bounds(f.view)
	}
	if f.check, err = f.view.Check(ctx, f.from, f.to, engine.CheckOptions{Pace: func(uint64) error { return ctx.Err() }}); err != nil {
		return err
	}
	if f.trust, err = f.view.Registry(ctx); err != nil {
		return err
	}
	f.witnesses, err = source.Witnesses.Status(ctx, f.view)
	return err
}

func (f *findings) add(rows *index.RowReader, entry *engine.Entry) error {
	const maxCounted = 1000 // distinct outcomes; any more count as others
	if f.count++; f.count == 1 {
		f.from, f.first = entry.Index, entry.Time()
	}
	f.to, f.last = entry.Index+1, entry.Time()
	f.byHour[f.last.Unix()/3600]++
	if entry.RemovedBy != 0 {
		f.removed++
	}
	row := rowOf(rows, entry)
	role := func(role event.Role) string {
		if row.Event == nil {
			return ""
		}
		return excerpt(string(row.Event.Text(role)), maxRole)
	}
	outcome := role(event.Outcome)
	if outcome != "" && (len(f.byOutcome) < maxCounted || f.byOutcome[outcome] > 0) {
		f.byOutcome[outcome]++
	}
	if len(f.listed) < maxListed {
		f.listed = append(f.listed, record{
			Index: int64(entry.Index), Kind: entry.Kind.String(), LoggedAt: entry.Micros,
			Hash: entry.Hash.String(), RemovedBy: int64(entry.RemovedBy),
			Type: role(event.Type), Actor: role(event.Actor), Outcome: outcome, Event: excerpt(string(entry.Body.Body), maxExcerpt),
		})
	}
	return nil
}

// excerpt cuts text to about limit bytes, and says how much it left out.
func excerpt(text string, limit int) string {
	if len(text) <= limit {
		return text
	}
	for limit > 0 && !utf8.RuneStart(text[limit]) {
		limit--
	}
	return fmt.Sprintf("%s… [%s more bytes]", text[:limit], grouped(uint64(len(text)-limit)))
}
