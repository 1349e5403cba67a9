package store

import (
	"context"
	"errors"
	"fmt"
	"strconv"
	"strings"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
)

// prepareSession sets what commits rely on: that each statement sees the newest rows, and that
// warnings arrive. These are statements, since PgBouncer refuses them as start-up parameters.
func prepareSession(ctx context.Context, conn *pgx.Conn) error {
	if _, err := conn.Exec(ctx, `SET default_transaction_isolation = 'read committed'; SET client_min_messages = warning`); err != nil {
		return err
	}
	var off []string
	const query = `SELECT array_agg(name) FROM pg_settings WHERE name IN ('fsync', 'synchronous_commit') AND setting = 'off'`
	err := conn.QueryRow(ctx, query).Scan(&off)
	if len(off) > 0 {
		return fmt.Errorf("%s is off, so the database could lose entries that have receipts: turn it on", strings.Join(off, " and "))
	}
	return err
}

// checkSessions fails if a pooler lends a server's session for only a transaction at a time. Two clients
// then meet in one session, or one client gets another, according to the order in which it lends them.
func checkSessions(ctx context.Context, config *pgconn.Config) error {
	ctx, cancel := context.WithTimeout(ctx, callTimeout)
	defer cancel()
	first, err := pgconn.ConnectConfig(ctx, config)
	if err != nil {
		return err
	}
	defer first.Close(ctx)
	own, err := sessionOf(ctx, first)
	if err != nil || own == strconv.FormatUint(uint64(first.PID()), 10) { // There is no pooler.
		return err
	}
	second, err := pgconn.ConnectConfig(ctx, config)
	if err != nil {
		return err
	}
	defer second.Close(ctx)
	for range 3 {
		other, errOther := sessionOf(ctx, second)
		again, errAgain := sessionOf(ctx, first)
		if err := errors.Join(errOther, errAgain); err != nil {
			return err
		}
		if other == own || again != own {
			return errors.New("its connections are pooled by transaction or by statement, which loses the settings that commits rely on: " +
				"set pool_mode = session in PgBouncer, or connect to PostgreSQL itself")
		}
	}
	return nil
}

func sessionOf(ctx context.Context, conn *pgconn.PgConn) (string, error) {
	results, err := conn.Exec(ctx, `SELECT pg_backend_pid()`).ReadAll()
	if err != nil {
		return "", err
	}
	return string(results[0].Rows[0][0]), nil
}
