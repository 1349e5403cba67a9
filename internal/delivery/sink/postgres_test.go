package sink_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5"

	"github.com/tallystick-log/tallystick/internal/testkit/testproc"
	"github.com/tallystick-log/tallystick/internal/testkit/testserver"
)

func TestPostgres(t *testing.T) {
	db, s := testproc.NeedPostgres(t), testserver.Start(t)
	want := func(query, want string) {
		t.Helper()
		conn, err := pgx.Connect(t.Context(), db.URL("postgres"))
		must(t, err)
		defer conn.Close(t.Context())
		var got string
		if must(t, conn.QueryRow(t.Context(), query).Scan(&got)); got != want {
			t.Errorf("%s: got %s, want %s", query, got, want)
		}
	}
	s.Must(201, "POST batch", `{"type":"in","actor":"ann'); --","amount":"1.10","findings":["x","y"],"n":9007199254740993}
		{"type":"in","actor":"a\u0000b"} {"type":"in","actor":"\ud800"} {"type":"in","n":1e999999} {"type":"out","amount":2} {"type":"in","time":"0001-01-01T00:00:00Z"}`)
	create(s, "postgres", db.URL("postgres"), `,"filter":"type=in"`)
	must(t, deliver(t, s))
	want(`SELECT concat_ws(' ', actor, amount, findings, event->'n') FROM tally_entries WHERE entry_index = 1`, "ann'); -- 1.10 {x,y} 9007199254740993")
	want(`SELECT string_agg(event_text, '' ORDER BY entry_index) FROM tally_entries WHERE event IS NULL`,
		`{"type":"in","actor":"a\u0000b"}{"type":"in","actor":"\ud800"}{"type":"in","n":1e999999}`)
	// Worked out with Python's uuid.uuid5.
	want(`SELECT id::text FROM tally_usage WHERE entry_index = 1`, "6e5810f5-cf09-54c6-b2e6-b81db6211226")

	must(t, db.Kill())
	s.Must(200, "PATCH settings", `{"allow_erasure":true}`)
	by := s.Must(201, "POST erasures", `{"reason":"r","indexes":[1,2]}`).Get("index")
	if deliver(t, s) == nil {
		t.Error("the database was down, yet took the erasure")
	}
	must(t, db.Start())
	must(t, deliver(t, s))
	s.Must(200, "GET sinks/out", "").Want("refused", "0", "depth", "0")
	want(`SELECT count(*)::text FROM tally_entries WHERE num_nonnulls(actor, event, event_text) = 0 AND removed_by = `+by, "2")
	s.Must(200, "POST billing/reconcile", "").Want("clean", "true", "matched", "1", "unverifiable", "1")

	s.Must(204, "DELETE sinks/out", "")
	create(s, "postgres", db.URL("postgres"), `,"filter":"type=in"`)
	must(t, deliver(t, s))
	want(`SELECT concat_ws(' ', count(*), sum(amount), (SELECT count(*) FROM tally_entries)) FROM tally_usage`, "2 3.10 5")

	s.Must(200, "PATCH settings", `{"retain_days":1}`)
	s.NextDay()
	s.NextDay()
	s.NextDay()
	s.Must(201, "POST retention/run", "{}")
	must(t, deliver(t, s))
	want(`SELECT count(*)::text FROM tally_entries WHERE removed_by IS NULL`, "0")
}

// The status outlasts an erasure, so it must hold nothing of an event.
func TestTheStatusQuotesNoRow(t *testing.T) {
	db, s := testproc.NeedPostgres(t), testserver.Start(t)
	conn, err := pgx.Connect(t.Context(), db.URL("postgres"))
	must(t, err)
	defer conn.Close(t.Context())
	create(s, "postgres", db.URL("postgres"), "")
	must(t, deliver(t, s))
	s.Must(201, "POST entries", `{"actor":"ann-lee","findings":["ann-lee"]}`)
	for _, trap := range []struct{ change, cause string }{
		{`CREATE FUNCTION refuse() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN RAISE 'who is %?', NEW.actor; END $$;
			CREATE TRIGGER refuse BEFORE INSERT ON tally_entries FOR EACH ROW EXECUTE FUNCTION refuse()`, "P0001"},
		{`ALTER TABLE tally_entries ALTER findings TYPE integer USING NULL`, "columns"},
	} {
		_, err = conn.Exec(t.Context(), trap.change)
		must(t, err)
		failure := deliver(t, s)
		shown := s.Must(200, "GET sinks/out", "").Want("failing", "true").Get("last_error")
		if strings.Contains(fmt.Sprint(failure, shown), "ann-lee") || !strings.Contains(shown, trap.cause) {
			t.Errorf("the error is %q, and the status has %q", failure, shown)
		}
	}
}
