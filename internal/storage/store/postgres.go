package store

import (
	"context"
	_ "embed"
	"errors"
	"fmt"
	"strings"
	"sync"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgxpool"
	"github.com/jackc/puddle/v2"
)

//go:embed postgres.sql
var schema string

const (
	// conflictCode is the SQLSTATE with which tally_commit reports a failed condition.
	conflictCode = "TS001"
	diskFullCode = "53100"
	// callTimeout bounds the wait for a database that has stopped answering.
	callTimeout = 10 * time.Second
)

// IsPostgres reports whether a place is the URL of a database.
func IsPostgres(place string) bool {
	return strings.HasPrefix(place, "postgres://") || strings.HasPrefix(place, "postgresql://")
}

// Postgres is a Store in one table of a PostgreSQL database, which any number of
// processes may share. Each call but Dump is a single statement, so a process that
// is paused or cut off holds no lock.
type Postgres struct{ pool *pgxpool.Pool }

// OpenPostgres connects, and makes the table if need be. Among several hosts in
// the URL, it uses whichever is the primary.
func OpenPostgres(ctx context.Context, url string) (*Postgres, error) {
	config, err := pgxpool.ParseConfig(url)
	if err != nil {
		return nil, fmt.Errorf("the database's URL: %w", err) // pgx hides the password.
	}
	if !strings.Contains(url, "pool_max_conns") {
		config.MaxConns = 16
	}
	if config.ConnConfig.ConnectTimeout == 0 {
		config.ConnConfig.ConnectTimeout = 2 * time.Second
	}
	config.ConnConfig.ValidateConnect = pgconn.ValidateConnectTargetSessionAttrsReadWrite
	config.AfterConnect, config.ConnConfig.OnNotice = prepareSession, keepWarning
	if err := checkSessions(ctx, &config.ConnConfig.Config); err != nil {
		return nil, fmt.Errorf("opening the database: %w", err)
	}
	pool, err := pgxpool.NewWithConfig(ctx, config)
	if err != nil {
		return nil, err
	}
	if _, err := pool.Exec(ctx, schema); err != nil {
		pool.Close()
		return nil, fmt.Errorf("opening the database: %w", err)
	}
	return &Postgres{pool}, nil
}

// call runs a statement within its time, and classifies a failure.
func (p *Postgres) call(ctx context.Context, run func(context.Context) error) error {
	limited, cancel := context.WithTimeout(ctx, callTimeout)
	defer cancel()
	err := run(limited)
	refusal, refused := errors.AsType[*pgconn.PgError](err)
	switch {
	case err == nil || ctx.Err() != nil:
		return err
	case errors.Is(err, puddle.ErrClosedPool):
		return ErrClosed
	case refused && refusal.Code == conflictCode:
		return ErrConflict
	case refused && refusal.Code == diskFullCode && refusal.Severity == "ERROR":
		return ErrFull
	}
	p.pool.Reset() // The other connections are likely to be dead too, or to a demoted primary.
	return fmt.Errorf("%w: %w", ErrUnreachable, err)
}

// Get implements Store.
func (p *Postgres) Get(ctx context.Context, key []byte) (value []byte, err error) {
	err = p.call(ctx, func(ctx context.Context) error {
		if err := p.pool.QueryRow(ctx, `SELECT value FROM tally_store WHERE key = $1`, key).Scan(&value); !errors.Is(err, pgx.ErrNoRows) {
			return err
		}
		return nil
	})
	return value, err
}

// Scan implements Store.
func (p *Postgres) Scan(ctx context.Context, keys Range, limit int) (items []Item, more bool, err error) {
	// A value's length is known without fetching it.
	const statement = `
		SELECT key, value FROM (
			SELECT key, value, sum(octet_length(value)) OVER (ORDER BY key ROWS UNBOUNDED PRECEDING) - octet_length(value) AS before
			FROM (SELECT key, value FROM tally_store WHERE key >= $1 AND key < $2 ORDER BY key LIMIT $3) AS page
		) AS sized WHERE before < $4 ORDER BY key`
	err = p.call(ctx, func(ctx context.Context) error {
		rows, _ := p.pool.Query(ctx, statement, keys.From, keys.To, limit, scanBytes) // CollectRows reports the error.
		items, err = pgx.CollectRows(rows, func(row pgx.CollectableRow) (item Item, err error) {
			err = row.Scan(&item.Key, &item.Value)
			return item, err
		})
		return err
	})
	size := 0
	for _, item := range items {
		size += len(item.Value)
	}
	return items, len(items) == limit || size >= scanBytes, err
}

// Commit implements Store.
func (p *Postgres) Commit(ctx context.Context, batch *Batch) error {
	last := make(map[string]int, len(batch.changes))
	for i, change := range batch.changes {
		last[string(change.Key)] = i
	}
	var required, before, after, from, to, deleted, keys, values [][]byte
	for _, condition := range batch.conditions {
		// The key's row is locked by writing it, whether or not the batch sets it.
		value := condition.Value
		switch at, changed := last[string(condition.Key)]; {
		case changed && batch.changes[at].Value != nil:
			value = batch.changes[at].Value
			if len(batch.cleared) == 0 {
				delete(last, string(condition.Key))
			}
		case value == nil:
			value, deleted = []byte{}, append(deleted, condition.Key)
		}
		required, before, after = append(required, condition.Key), append(before, condition.Value), append(after, value)
	}
	for _, cleared := range batch.cleared {
		from, to = append(from, cleared.From), append(to, cleared.To)
	}
	for i, change := range batch.changes {
		switch at, ok := last[string(change.Key)]; {
		case !ok || at != i:
		case change.Value == nil:
			deleted = append(deleted, change.Key)
		default:
			keys, values = append(keys, change.Key), append(values, change.Value)
		}
	}
	return p.write(ctx, `SELECT tally_commit($1, $2, $3, $4, $5, $6, $7, $8)`, required, before, after, from, to, deleted, keys, values)
}

// write runs a statement that commits. If an administrator cancels its wait for
// the standby, PostgreSQL reports success with a warning; that is no durable commit.
func (p *Postgres) write(ctx context.Context, statement string, args ...any) error {
	return p.call(ctx, func(ctx context.Context) error {
		return p.pool.AcquireFunc(ctx, func(conn *pgxpool.Conn) error {
			kept := conn.Conn().PgConn().CustomData()
			delete(kept, warned)
			if _, err := conn.Exec(ctx, statement, args...); err != nil || kept[warned] == nil {
				return err
			}
			return fmt.Errorf("the commit came with a warning: %v", kept[warned])
		})
	})
}

const warned = "warning"

func keepWarning(conn *pgconn.PgConn, notice *pgconn.Notice) {
	if notice.SeverityUnlocalized == "WARNING" {
		conn.CustomData()[warned] = notice.Message
	}
}

// Sync implements Store. A commit whose client was cut off can be visible before a
// standby has it. The standby takes the write-ahead log in order, so once it has
// confirmed a later commit, it has that one too.
func (p *Postgres) Sync(ctx context.Context) error {
	return p.write(ctx, `UPDATE tally_barrier SET count = count + 1 WHERE slot = pg_backend_pid() % 64`)
}

// Dump implements Store.
func (p *Postgres) Dump(ctx context.Context, visit func(Item) error) error {
	var item Item
	rows, _ := p.pool.Query(ctx, `SELECT key, value FROM tally_store ORDER BY key`) // ForEachRow reports the error.
	// By the first row the snapshot is fixed, and none of it may be shown before it is durable.
	durable := sync.OnceValue(func() error { return p.Sync(ctx) })
	_, err := pgx.ForEachRow(rows, []any{&item.Key, &item.Value}, func() error {
		if err := durable(); err != nil {
			return err
		}
		return visit(item)
	})
	return err
}

// Purge implements Store as far as a client can: it frees the old rows, whose
// bytes stay in the database's files until their place is used again.
func (p *Postgres) Purge(ctx context.Context, _ ...Range) error {
	_, err := p.pool.Exec(ctx, `VACUUM (SKIP_LOCKED, TRUNCATE false) tally_store`)
	return err
}

// Full implements Store. A client cannot see the database's disk.
func (p *Postgres) Full() bool { return false }

// Close implements Store.
func (p *Postgres) Close() error {
	p.pool.Close()
	return nil
}
