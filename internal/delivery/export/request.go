package export

import (
	"bufio"
	"context"
	"io"
	"log/slog"
	"maps"
	"net/url"
	"path"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/tallystick-log/tallystick/internal/budget"
	"github.com/tallystick-log/tallystick/internal/engine"
	"github.com/tallystick-log/tallystick/internal/engine/control"
	"github.com/tallystick-log/tallystick/internal/problem"
	"github.com/tallystick-log/tallystick/internal/search/query"
	"github.com/tallystick-log/tallystick/tree"
)

// Format is a kind of file that can be exported.
type Format struct {
	Name, Extension, ContentType string
	write                        func(context.Context, io.Writer, Source, *engine.View, Selection) error
	endless                      bool // nothing in the file says where it ends
	memory                       int  // that its writer needs, beside the entry at hand
}

var formats = []Format{
	{"jsonl", ".jsonl", "application/jsonl", writeJSONLines, true, 0},
	{"json", ".json", "application/json", writeJSON, false, 0},
	{"csv", ".csv", "text/csv; charset=utf-8", writeCSV, true, 1 << 20},
	{"parquet", ".parquet", "application/vnd.apache.parquet", writeParquet, false, 24 << 20},
	{"bundle", ".zip", "application/zip", Bundle, false, 2 << 20},
	{"pdf", ".pdf", "application/pdf", PDF, false, 32 << 20},
}

const formatNames = "jsonl, json, csv, parquet, bundle or pdf"

// FormatNamed returns the format with this name.
func FormatNamed(name string) (Format, error) {
	if at := slices.IndexFunc(formats, func(f Format) bool { return f.Name == name }); at >= 0 {
		return formats[at], nil
	}
	return Format{}, invalid("format is %.40q: give %s", name, formatNames)
}

// FormatOf returns the format that a file's extension calls for.
func FormatOf(file string) (Format, error) {
	extension := strings.Replace(strings.ToLower(path.Ext(file)), ".ndjson", ".jsonl", 1)
	if at := slices.IndexFunc(formats, func(f Format) bool { return f.Extension == extension }); at >= 0 {
		return formats[at], nil
	}
	return Format{}, invalid("the name %q does not tell the format: give --format %s", file, formatNames)
}

func invalid(format string, args ...any) error {
	return problem.New(problem.Invalid, "invalid_parameter", format, args...)
}

// ParseSelection reads a filter, with logged_since and logged_until, from a
// request's parameters.
func ParseSelection(ctx context.Context, view *engine.View, params url.Values) (Selection, error) {
	filter, err := query.ParseFilter(params)
	if err != nil {
		return Selection{}, err
	}
	if filter.From > filter.To {
		return Selection{}, invalid("from is %d and to is %d: give the lower index as from", filter.From, filter.To)
	}
	days := [2]uint64{0, view.Size()}
	var dates [2]time.Time
	for end, name := range []string{"logged_since", "logged_until"} {
		if !params.Has(name) {
			continue
		}
		if dates[end], err = time.Parse(time.DateOnly, params.Get(name)); err != nil {
			return Selection{}, invalid("%s is %.40q: give a date like 2026-01-05", name, params.Get(name))
		}
		if end == 1 && dates[1].Before(dates[0]) {
			return Selection{}, invalid("logged_until is before logged_since: swap them")
		}
		if days[end], err = dayStart(ctx, view, dates[end].AddDate(0, 0, end)); err != nil {
			return Selection{}, err
		}
	}
	given := maps.Clone(params)
	given.Del("format")
	given.Del("checksum")
	return Selection{Filter: filter.Within(days[0], days[1]), Text: given.Encode(), names: slices.Sorted(maps.Keys(given))}, nil
}

// dayStart returns the index of the seal that opens a date; 0 or Size for a date
// before or after the log.
func dayStart(ctx context.Context, view *engine.View, date time.Time) (uint64, error) {
	seals, err := view.Seals(ctx)
	if err != nil || date.Unix() <= seals[0].Date {
		return 0, err
	}
	eve := date.AddDate(0, 0, -1).Unix()
	if at := slices.IndexFunc(seals, func(seal engine.SealRef) bool { return seal.Closes && seal.Date == eve }); at >= 0 {
		return seals[at].Size, nil
	}
	return view.Size(), nil
}

// Request is an export that someone asked for.
type Request struct {
	Format    Format
	Selection Selection
	Writer    tree.Writer // who asked
	Checksum  bool        // follow the file with what Whole checks
}

// brokenOff ends a file that has no end of its own, when its export fails. Its
// quote never closes, so neither a JSON parser nor a strict CSV one accepts it.
const brokenOff = "\n\"THIS EXPORT WAS BROKEN OFF AND IS INCOMPLETE\n"

// Run logs an export, and writes it. If it fails within its first 64 KiB, it has
// written nothing. The view is from before the export's own control entry.
func Run(ctx context.Context, w io.Writer, source Source, view *engine.View, request Request) error {
	log := view.Log()
	if err := running.enter(log); err != nil {
		return err
	}
	defer running.leave(log)
	if err := budget.Of(ctx).Take(2*bufferSize + request.Format.memory); err != nil {
		return err
	}
	started := &control.Export{Format: request.Format.Name, Filters: request.Selection.names}
	started.From, started.To = request.Selection.bounds(view)
	_, err := log.Control(ctx, request.Writer, control.Entry{Type: control.ExportStarted, Export: started})
	if isHalted(err) {
		slog.Warn("an export is not logged, because the log has halted", "log", log.Name(), "writer", request.Writer, "format", started.Format, "from", started.From, "to", started.To)
	} else if err != nil {
		return err
	}
	sent := newDigest()
	buffered := bufio.NewWriterSize(io.MultiWriter(w, sent), bufferSize)
	if err := request.Format.write(ctx, buffered, source, view, request.Selection); err != nil {
		if sent.size > 0 && request.Format.endless {
			_, _ = buffered.WriteString(brokenOff) // The first error is the one to report.
			_ = buffered.Flush()
		}
		return err
	}
	if err := buffered.Flush(); err != nil || !request.Checksum {
		return err
	}
	return writeAll(w, sent.footer())
}

// An export holds its memory for as long as its reader takes, so a log has only a few.
const maxRunningPerLog = 3

// running counts the exports of each log.
var running = slots{byLog: map[*engine.Log]int{}}

type slots struct {
	mu    sync.Mutex
	byLog map[*engine.Log]int
}

func (s *slots) enter(log *engine.Log) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.byLog[log] >= maxRunningPerLog {
		return problem.New(problem.Busy, "too_many_exports", "a log runs %d exports at once: try again when one has ended", maxRunningPerLog)
	}
	s.byLog[log]++
	return nil
}

func (s *slots) leave(log *engine.Log) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.byLog[log]--; s.byLog[log] == 0 {
		delete(s.byLog, log)
	}
}
