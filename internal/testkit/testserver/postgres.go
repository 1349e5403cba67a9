package testserver

import (
	"crypto/rand"
	"errors"
	"os"
	"os/exec"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5"

	"github.com/tallystick-log/tallystick/internal/testkit/testproc"
)

// StoreVariable names the environment variable that puts every test server on
// PostgreSQL, each in a schema of its own. RerunOnPostgres sets it.
const StoreVariable = "TALLY_TEST_STORE"

// RerunOnPostgres runs the calling package's tests again, on PostgreSQL.
func RerunOnPostgres(t *testing.T) {
	if os.Getenv(StoreVariable) != "" {
		t.Skip("this is the second run")
	}
	cmd := exec.CommandContext(t.Context(), os.Args[0], "-test.timeout=8m", "-test.skip=^TestLong") // Those are about size, not the store.
	cmd.Env = append(os.Environ(), StoreVariable+"="+testproc.NeedPostgres(t).URL("postgres"))
	if out, err := cmd.CombinedOutput(); err != nil {
		t.Fatalf("%v:\n%s", err, out)
	}
}

// LoseStore leaves a stopped server with its secrets and an empty store.
func (s *Server) LoseStore() {
	s.t.Helper()
	if s.Config.StoreURL != "" {
		s.Config.StoreURL = newSchema(s.t, os.Getenv(StoreVariable))
	} else if err := os.RemoveAll(s.Config.StoreDir()); err != nil {
		s.t.Fatal(err)
	}
}

// newSchema returns the URL of an empty store. url must have a query already.
func newSchema(t testing.TB, url string) string {
	t.Helper()
	name := "s" + strings.ToLower(rand.Text())
	conn, err := pgx.Connect(t.Context(), url)
	if err == nil {
		_, err = conn.Exec(t.Context(), "CREATE SCHEMA "+name)
		err = errors.Join(err, conn.Close(t.Context()))
	}
	if err != nil {
		t.Fatal(err)
	}
	return url + "&search_path=" + name
}
