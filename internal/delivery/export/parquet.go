package export

import (
	"cmp"
	"context"
	"io"
	"strings"
	"time"

	"github.com/parquet-go/parquet-go"

	"github.com/tallystick-log/tallystick/internal/budget"
	"github.com/tallystick-log/tallystick/internal/engine"
	"github.com/tallystick-log/tallystick/internal/event"
	"github.com/tallystick-log/tallystick/internal/search/index"
)

// A row group is held in memory, and ends at either limit.
const groupRows, groupBytes = 128 << 10, 32 << 20

// record is an entry as a row of a table. A role that it lacks is nil or empty.
type record struct {
	Index       int64    `parquet:"index,delta"`
	Kind        string   `parquet:"kind,dict"`
	LoggedAt    int64    `parquet:"logged_at,timestamp(microsecond)"`
	Time        int64    `parquet:"time,timestamp(microsecond)"`
	ID          string   `parquet:"id,optional"`
	Type        string   `parquet:"type,optional,dict"`
	Actor       string   `parquet:"actor,optional,dict"`
	Resource    string   `parquet:"resource,optional"`
	Outcome     string   `parquet:"outcome,optional,dict"`
	Reason      string   `parquet:"reason,optional"`
	Run         string   `parquet:"run,optional"`
	Findings    []string `parquet:"findings,list"`
	Duration    *float64 `parquet:"duration_ms,optional"`
	Risk        *float64 `parquet:"risk,optional"`
	Amount      *float64 `parquet:"amount,optional"`
	AmountExact string   `parquet:"amount_exact,optional"`
	Writer      string   `parquet:"writer,optional,dict"`
	Hash        string   `parquet:"hash"`
	RemovedBy   int64    `parquet:"removed_by,optional"`
	Event       string   `parquet:"event,optional"`
}

// rowOf finds an entry's roles. The row lasts until the next.
func rowOf(rows *index.RowReader, entry *engine.Entry) *index.Row {
	if entry.RemovedBy != 0 {
		return rows.RowOf(&entry.Leaf, engine.Source{})
	}
	return rows.RowOf(&entry.Leaf, engine.Source{Content: &entry.Content})
}

// validText replaces lone surrogates, which a role can hold and UTF-8 cannot.
func validText(text []byte) string { return strings.ToValidUTF8(string(text), "\uFFFD") }

// newRecord returns all of a record but its findings, of which there can be millions.
func newRecord(row *index.Row, entry *engine.Entry) record {
	when, _ := row.Number(index.Role(event.Time)) // Every entry has one.
	r := record{
		Index: int64(entry.Index), Kind: entry.Kind.String(), LoggedAt: entry.Micros, Time: when.Digits,
		Hash: entry.Hash.String(), RemovedBy: int64(entry.RemovedBy),
	}
	if row.Content != nil {
		r.Writer, r.Event = row.Content.Writer.String(), string(row.Content.Body)
	}
	if row.Event == nil {
		return r
	}
	for role, column := range [...]*string{
		event.ID: &r.ID, event.Type: &r.Type, event.Actor: &r.Actor, event.Resource: &r.Resource, event.Outcome: &r.Outcome, event.Reason: &r.Reason, event.Run: &r.Run,
	} {
		*column = validText(row.Event.Text(event.Role(role)))
	}
	number := func(role event.Role) *float64 {
		if value, ok := row.Event.Number(role); ok {
			return new(value.Float())
		}
		return nil
	}
	r.Duration, r.Risk, r.Amount = number(event.Duration), number(event.Risk), number(event.Amount)
	if amount, ok := row.Event.Number(event.Amount); ok {
		r.AmountExact = amount.String()
	}
	return r
}

// weight is about the bytes that a row takes in a row group.
func weight(row *index.Row) int {
	const findingBytes = 32
	if row.Content == nil {
		return 0
	}
	size := len(row.Content.Body)
	for role := event.ID; role < event.Findings && row.Event != nil; role++ {
		size += len(row.Event.Raw(role))
	}
	row.Each(index.Role(event.Findings), func(finding []byte) { size += findingBytes + len(finding) })
	return size
}

func stamp(micros int64) string { return time.UnixMicro(micros).UTC().Format(time.RFC3339Nano) }

func writeParquet(ctx context.Context, w io.Writer, source Source, view *engine.View, selection Selection) error {
	options := []parquet.WriterOption{parquet.Compression(&parquet.Zstd), parquet.KeyValueMetadata("tallystick.origin", view.Period().Origin)}
	// Bounds stay in memory until the file ends, and these can be as long as an event.
	for _, column := range []string{"id", "type", "actor", "resource", "outcome", "reason", "run", "findings.list.element", "event"} {
		path := strings.Split(column, ".")
		options = append(options, parquet.SkipPageBounds(path...), parquet.SkipPageStatistics(path...))
	}
	from, _ := selection.bounds(view)
	out := &engine.Unremoved{W: w, Ctx: ctx, Since: view, From: from}
	writer := parquet.NewGenericWriter[record](out, options...)
	group := &rowGroup{writer: writer, out: out, ticket: budget.Of(ctx)}
	err := source.each(ctx, view, selection, func(rows *index.RowReader, entry *engine.Entry) error {
		return group.add(rowOf(rows, entry), entry)
	})
	if err != nil {
		return err
	}
	if err := group.drain(); err != nil {
		return err
	}
	return writer.Close()
}

// rowGroup hands rows to a writer, which holds them until their group is full.
type rowGroup struct {
	writer *parquet.GenericWriter[record]
	out    *engine.Unremoved // it watches the entries of the group
	ticket *budget.Ticket

	count, weight int
	batch         []record // those that the writer does not have yet
	batchWeight   int
}

func (g *rowGroup) add(row *index.Row, entry *engine.Entry) error {
	const batchRows, batchBytes = 256, 1 << 20
	added := weight(row)
	if entry.RemovedBy == 0 {
		g.out.To = entry.Index + 1
	}
	if g.count == groupRows || g.count > 0 && g.weight+added > groupBytes {
		if err := cmp.Or(g.drain(), g.writer.Flush()); err != nil {
			return err
		}
		g.count, g.weight, g.out.From = 0, 0, entry.Index
	}
	g.count, g.weight, g.batchWeight = g.count+1, g.weight+added, g.batchWeight+added
	if err := g.ticket.Need(2 * g.weight); err != nil {
		return err
	}
	r := newRecord(row, entry)
	row.Each(index.Role(event.Findings), func(finding []byte) { r.Findings = append(r.Findings, validText(finding)) })
	g.batch = append(g.batch, r)
	if len(g.batch) < batchRows && g.batchWeight < batchBytes {
		return nil
	}
	return g.drain()
}

func (g *rowGroup) drain() error {
	_, err := g.writer.Write(g.batch)
	clear(g.batch)
	g.batch, g.batchWeight = g.batch[:0], 0
	return err
}
