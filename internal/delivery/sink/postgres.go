package sink

import (
	"context"
	"encoding/base64"
	"errors"
	"fmt"
	"net/url"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"

	"github.com/tallystick-log/tallystick/internal/event"
	"github.com/tallystick-log/tallystick/internal/search/index"
	"github.com/tallystick-log/tallystick/tree"
	"github.com/tallystick-log/tallystick/verify"
)

// The lock keeps two sinks from making the tables at once.
const createTables = `SELECT pg_advisory_xact_lock(hashtext('tally_entries'));
CREATE TABLE IF NOT EXISTS tally_entries (
	origin text NOT NULL, log text NOT NULL, entry_index bigint NOT NULL,
	kind text NOT NULL, hash text NOT NULL, logged_at timestamptz NOT NULL, writer text,
	id text, type text, actor text, resource text, outcome text, reason text, run text, findings text[],
	time timestamptz, duration_ms numeric, risk numeric, amount numeric,
	event jsonb, event_text text, removed_by bigint,
	PRIMARY KEY (origin, entry_index));
CREATE TABLE IF NOT EXISTS tally_usage (
	id uuid PRIMARY KEY, origin text NOT NULL, log text NOT NULL, entry_index bigint NOT NULL,
	logged_at timestamptz NOT NULL, amount numeric NOT NULL);
CREATE INDEX IF NOT EXISTS tally_usage_entry ON tally_usage (origin, entry_index)`

const insertEntry = `INSERT INTO tally_entries (origin, log, entry_index, kind, hash, logged_at, writer,
	id, type, actor, resource, outcome, reason, run, findings, time, duration_ms, risk, amount, removed_by, event, event_text)
VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9, $10, $11, $12, $13, $14, $15, $16,
	$17::text::numeric, $18::text::numeric, $19::text::numeric, $20, $21::text::jsonb, $22) ON CONFLICT DO NOTHING`

const removeEntries = `UPDATE tally_entries SET writer = NULL, id = NULL, type = NULL, actor = NULL, resource = NULL,
	outcome = NULL, reason = NULL, run = NULL, findings = NULL, time = NULL, duration_ms = NULL, risk = NULL,
	amount = NULL, event = NULL, event_text = NULL, removed_by = $2
WHERE origin = $1 AND entry_index >= $3 AND entry_index < $4 AND removed_by IS NULL`

// postgres writes each batch in one transaction. Rows are keyed by their entry,
// so a batch that is sent again adds nothing.
type postgres struct {
	source
	config *pgx.ConnConfig
	conn   *pgx.Conn
}

// tableRow is what one entry does to the tables. Its body is the item's data.
type tableRow struct {
	columns []any // the first 20 of insertEntry; nil unless the filter matched
	isText  bool  // the body is a seal
	usage   *Usage
	removes [][2]uint64
}

func openPostgres(address *url.URL, secret string, from source) (receiver, error) {
	config, err := pgx.ParseConfig(address.String())
	if err != nil {
		return nil, errors.New("the url cannot be read: write it like postgres://USER@HOST:5432/DATABASE?sslmode=verify-full")
	}
	// The server's own PGPASSWORD and password file are not for sinks.
	config.Password, _ = address.User.Password()
	for _, password := range []string{address.Query().Get("password"), secret} {
		if password != "" {
			config.Password = password
		}
	}
	return &postgres{source: from, config: config}, nil
}

func (*postgres) limits() (count, size int) { return 1000, 8 << 20 }

func (p *postgres) connect(ctx context.Context) (err error) {
	if p.conn != nil && !p.conn.IsClosed() {
		return nil
	}
	if p.conn, err = pgx.ConnectConfig(ctx, p.config); err != nil {
		return err
	}
	var ready bool // Asking first spares a user who may not create tables.
	err = p.conn.QueryRow(ctx, `SELECT to_regclass('tally_entries') IS NOT NULL AND to_regclass('tally_usage') IS NOT NULL`).Scan(&ready)
	if err == nil && !ready {
		_, err = p.conn.Exec(ctx, createTables)
	}
	if err == nil { // A cursor must not pass a commit that a crash can take back.
		_, err = p.conn.Exec(ctx, `SELECT set_config('synchronous_commit', 'on', false) WHERE current_setting('synchronous_commit') = 'off'`)
	}
	if err != nil {
		p.close()
	}
	return err
}

func (p *postgres) close() {
	if p.conn != nil {
		ctx, cancel := context.WithTimeout(context.Background(), time.Second)
		defer cancel()
		_ = p.conn.Close(ctx)
		p.conn = nil
	}
}

// sqlText returns a text that PostgreSQL can hold.
func sqlText(text []byte) string {
	return strings.ReplaceAll(strings.ToValidUTF8(string(text), "\uFFFD"), "\x00", "\uFFFD")
}

func (p *postgres) encode(rows *index.RowReader, it *item) error {
	entry, err := rows.Entry(it.index)
	if err != nil {
		return err
	}
	row, err := rows.Row(it.index)
	if err != nil {
		return err
	}
	it.row = &tableRow{isText: entry.Kind == tree.KindSeal, usage: UsageOf(p.origin, row)}
	if entry.Kind == tree.KindControl {
		if removal, ok := verify.ParseRemoval(entry.Body.Body); ok {
			it.row.removes = removal.Ranges
		}
	}
	if !it.matched {
		return nil
	}
	const writer, texts, findings, numbers, removedBy = 6, 7, 14, 15, 19
	columns := make([]any, removedBy+1)
	copy(columns, []any{p.origin, p.log, entry.Index, entry.Kind.String(), base64.StdEncoding.EncodeToString(entry.Hash[:]), entry.Time()})
	if it.row.columns = columns; entry.RemovedBy != 0 {
		columns[removedBy] = entry.RemovedBy
		return nil
	}
	it.data, columns[writer] = entry.Body.Body, fmt.Sprintf("%x", entry.Writer[:])
	for i, role := range []event.Role{event.ID, event.Type, event.Actor, event.Resource, event.Outcome, event.Reason, event.Run} {
		row.Each(index.Role(role), func(value []byte) { columns[texts+i] = sqlText(value) })
	}
	var found []string
	row.Each(index.Role(event.Findings), func(value []byte) { found = append(found, sqlText(value)) })
	columns[findings] = found
	for i, role := range []event.Role{event.Time, event.Duration, event.Risk, event.Amount} {
		if number, ok := row.Number(index.Role(role)); ok && role == event.Time {
			columns[numbers+i] = time.UnixMicro(number.Digits)
		} else if ok {
			columns[numbers+i] = number.String()
		}
	}
	return nil
}

func (p *postgres) send(ctx context.Context, items []item) error {
	if err := p.connect(ctx); err != nil {
		return err
	}
	err := p.write(ctx, items, false)
	if badData(err) != "" && len(items) == 1 {
		// jsonb takes no \u0000, lone surrogate or number beyond numeric's range.
		err = p.write(ctx, items, true)
	}
	// A removal is never given up on.
	if code := badData(err); code != "" && (len(items) > 1 || items[0].row.removes == nil) {
		return refusal{fmt.Errorf("PostgreSQL refused the row with SQLSTATE %s", code)}
	} else if err != nil {
		err = p.withoutValues(err)
		p.close()
	}
	return err
}

// withoutValues returns a write's error in words that quote no row. The status keeps
// them, and an erasure does not reach that.
func (p *postgres) withoutValues(err error) error {
	if e, ok := errors.AsType[*pgconn.PgError](err); ok {
		return fmt.Errorf("PostgreSQL failed the write with SQLSTATE %s: the database's log has the cause", e.Code)
	}
	if p.conn.IsClosed() { // It is about the connection.
		return err
	}
	return errors.New("a row could not be sent: check that the columns of tally_entries and tally_usage have their first types")
}

// badData returns an error's SQLSTATE if it blames the data: a data exception, a
// constraint or a limit.
func badData(err error) string {
	if e, ok := errors.AsType[*pgconn.PgError](err); ok {
		for _, class := range []string{"22", "23", "54"} {
			if strings.HasPrefix(e.Code, class) {
				return e.Code
			}
		}
	}
	return ""
}

func (p *postgres) write(ctx context.Context, items []item, asText bool) error {
	var batch pgx.Batch
	for _, it := range items {
		if row := it.row; row.columns != nil {
			var document, text any
			if it.data != nil && (asText || row.isText) {
				text = string(it.data)
			} else if it.data != nil {
				document = string(it.data)
			}
			batch.Queue(insertEntry, append(row.columns, document, text)...)
		}
		if it.row.usage != nil {
			p.queueUsage(&batch, it.row.usage)
		}
		for _, span := range it.row.removes {
			batch.Queue(removeEntries, p.origin, it.index, span[0], span[1])
		}
	}
	if batch.Len() == 0 {
		return nil
	}
	return p.conn.SendBatch(ctx, &batch).Close() // A batch is an implicit transaction.
}
