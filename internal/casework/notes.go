// Package casework keeps notes on entries, and incidents. Each step is an
// annotation entry, so it has a receipt and cannot be edited; what the routes show
// is read back from those entries. The author is always the token.
package casework

import (
	"cmp"
	"context"
	"encoding/json"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/tallystick-log/tallystick/internal/budget"
	"github.com/tallystick-log/tallystick/internal/engine"
	"github.com/tallystick-log/tallystick/internal/problem"
	"github.com/tallystick-log/tallystick/internal/search/index"
	"github.com/tallystick-log/tallystick/internal/search/query"
	"github.com/tallystick-log/tallystick/tree"
)

const maxText = 64 << 10

// Service does the casework of a set of logs.
type Service struct{ Searcher *query.Searcher }

// Author is the token that makes an annotation.
type Author struct {
	ID   tree.Writer
	Name string
}

// annotation is the body of an annotation entry. Its first fields are roles of
// the default profile, so the search index finds it.
type annotation struct {
	Type     string `json:"type"`
	Actor    string `json:"actor"`    // the author's name
	Resource string `json:"resource"` // "entries/INDEX" or "incidents/ID"

	Note     *NoteText `json:"note,omitempty"`
	Incident *Change   `json:"incident,omitempty"`
	Comment  string    `json:"comment,omitempty"`
	Halt     *haltRef  `json:"halt,omitempty"`

	size int // of its JSON, if it was read
}

// Stamp says who made an annotation, and when.
type Stamp struct {
	Index     uint64      `json:"index"`
	Author    string      `json:"author"`
	Writer    tree.Writer `json:"writer"`
	CreatedAt time.Time   `json:"created_at"`
}

// each visits, in order, the annotations that match and whose bodies are still there.
func (s *Service) each(ctx context.Context, view *engine.View, params url.Values, visit func(Stamp, *annotation) error) error {
	params.Set("kind", "annotation")
	filter, err := query.ParseFilter(params)
	if err != nil {
		return err
	}
	return s.Searcher.Each(ctx, view, filter, func(rows *index.RowReader, at uint64) error {
		stamp, body, err := read(rows.Reader, at)
		if body == nil {
			return err
		}
		return visit(stamp, body)
	})
}

// read returns an annotation, or nil if its body is gone.
func read(reader *engine.Reader, at uint64) (Stamp, *annotation, error) {
	entry, err := reader.Entry(at)
	if err != nil || entry.RemovedBy != 0 {
		return Stamp{}, nil, err
	}
	body := &annotation{size: len(entry.Body.Body)}
	if err := json.Unmarshal(entry.Body.Body, body); err != nil {
		return Stamp{}, nil, err
	}
	return Stamp{at, body.Actor, entry.Writer, entry.Time()}, body, nil
}

func invalid(format string, args ...any) error {
	return problem.New(problem.Invalid, "invalid_request", format, args...)
}

func checkText(name, text string, most int) error {
	if strings.TrimSpace(text) == "" || len(text) > most {
		return invalid("%s must have from 1 to %d bytes", name, most)
	}
	return nil
}

func checkChoice(name, value string, choices []string) error {
	if !slices.Contains(choices, value) {
		return invalid("%s is %.40q: give one of %s", name, value, strings.Join(choices, ", "))
	}
	return nil
}

var noteTypes = []string{"analysis", "false_positive", "confirmed_threat", "escalated"}

// NoteText is what the caller says in a note.
type NoteText struct {
	Type string `json:"type"`
	Body string `json:"body"`
}

// Note is a note on an entry.
type Note struct {
	Stamp
	Entry uint64 `json:"entry"`
	NoteText
}

func entryName(index uint64) string { return "entries/" + strconv.FormatUint(index, 10) }

// AddNote adds a note to an entry. It is the last entry of the returned view.
func (s *Service) AddNote(ctx context.Context, l *engine.Log, author Author, entry uint64, text NoteText) (Note, *engine.View, error) {
	if err := cmp.Or(checkChoice("type", text.Type, noteTypes), checkText("body", text.Body, maxText)); err != nil {
		return Note{}, nil, err
	}
	view, err := l.Annotate(ctx, author.ID, func(view *engine.View) (func(uint64) any, error) {
		return func(uint64) any {
			return annotation{Type: "note.added", Actor: author.Name, Resource: entryName(entry), Note: &text}
		}, view.Has(entry)
	})
	if err != nil {
		return Note{}, nil, err
	}
	return Note{Stamp{view.Size() - 1, author.Name, author.ID, time.UnixMicro(view.Head().LastTime).UTC()}, entry, text}, view, nil
}

// Notes returns the indexes of the notes on an entry, oldest first. ReadNote reads each.
func (s *Service) Notes(ctx context.Context, view *engine.View, entry uint64) (notes []uint64, err error) {
	if err := view.Has(entry); err != nil {
		return nil, err
	}
	filter, err := query.ParseFilter(url.Values{"kind": {"annotation"}, "resource": {entryName(entry)}})
	if err != nil {
		return nil, err
	}
	ticket := budget.Of(ctx)
	err = s.Searcher.Each(ctx, view, filter.Within(entry, view.Size()), func(_ *index.RowReader, at uint64) error {
		notes = append(notes, at)
		return ticket.Take(16)
	})
	return notes, err
}

// ReadNote returns the note at an index that Notes gave for an entry, or nil if it has gone since.
func ReadNote(reader *engine.Reader, entry, at uint64) (*Note, error) {
	stamp, body, err := read(reader, at)
	if body == nil || body.Note == nil {
		return nil, err
	}
	return &Note{stamp, entry, *body.Note}, nil
}
