package testproc

import (
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"testing"
	"time"
)

// NeedPgBouncer starts a pooler in front of p that ends with the test, or calls Missing.
// It returns the URL of the database postgres through it.
func (p *Postgres) NeedPgBouncer(t testing.TB, settings string) string {
	t.Helper()
	program := "/usr/sbin/pgbouncer" // Only root has that folder on the PATH.
	if _, err := os.Stat(program); err != nil {
		program = Need(t, "pgbouncer")
	}
	port, err := freePort()
	if err != nil {
		t.Fatal(err)
	}
	file := filepath.Join(p.dir, fmt.Sprintf("pgbouncer-%d.ini", port))
	config := fmt.Sprintf("[databases]\npostgres = host=127.0.0.1 port=%d user=postgres\n"+
		"[pgbouncer]\nlisten_addr = 127.0.0.1\nlisten_port = %d\nunix_socket_dir =\nauth_type = any\n%s\n", p.Port, port, settings)
	if err := os.WriteFile(file, []byte(config), 0o644); err != nil {
		t.Fatal(err)
	}
	cmd, printed := exec.Command(program, file), &output{found: true}
	cmd.Stdout, cmd.Stderr = printed, printed
	runAs(cmd, p.owner)
	dieWithParent(cmd)
	if err := cmd.Start(); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _, _ = cmd.Process.Kill(), cmd.Wait() })
	for deadline := time.Now().Add(patience); time.Now().Before(deadline); time.Sleep(10 * time.Millisecond) {
		if conn, err := net.Dial("tcp", fmt.Sprint("127.0.0.1:", port)); err == nil {
			_ = conn.Close()
			return (&Postgres{Port: port}).URL("postgres")
		}
	}
	t.Fatalf("PgBouncer did not listen:\n%s", (&Process{output: printed}).Output())
	return ""
}
