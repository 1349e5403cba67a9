package testproc

import (
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"
)

// ErrNoPostgres says that PostgreSQL's server is not installed.
var ErrNoPostgres = errors.New("PostgreSQL's initdb is neither on PATH nor in /usr/lib/postgresql/*/bin: install the server")

// Postgres is a private PostgreSQL on loopback, whose user postgres needs no password.
type Postgres struct {
	Port     int      // the same for every Start
	Settings []string // NAME=value, for the next Start

	bin, dir  string
	owner     *owner
	process   *Process // nil while it is down
	databases atomic.Int64
}

// NeedPostgres starts a server that ends with the test, or calls Missing.
func NeedPostgres(t testing.TB, settings ...string) *Postgres {
	t.Helper()
	p, err := StartPostgres("", settings...)
	if errors.Is(err, ErrNoPostgres) {
		Missing(t, "PostgreSQL")
	}
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		if err := p.Close(); err != nil {
			t.Error(err)
		}
	})
	return p
}

// StartPostgres starts an empty server in a new folder below parent, or below the
// temporary folder if that is "". Root runs it as nobody, who must be able to reach parent.
func StartPostgres(parent string, settings ...string) (*Postgres, error) {
	return startPostgres(parent, settings, "initdb", "--username=postgres", "--auth=trust", "--encoding=UTF8", "--locale=C", "--no-sync")
}

// StartStandby starts a copy that follows p. Its name, for synchronous_standby_names,
// is its setting cluster_name.
func (p *Postgres) StartStandby(settings ...string) (*Postgres, error) {
	return startPostgres(filepath.Dir(p.dir), settings, "pg_basebackup", "--dbname="+p.URL("postgres"), "--write-recovery-conf", "--checkpoint=fast", "--no-sync")
}

func startPostgres(parent string, settings []string, program string, args ...string) (p *Postgres, err error) {
	p = &Postgres{Settings: settings}
	if p.bin, err = findPostgres(); err != nil {
		return nil, err
	}
	if p.dir, err = os.MkdirTemp(parent, "tally-postgres-"); err != nil {
		return nil, err
	}
	if err = p.create(program, args); err == nil {
		err = p.Start()
	}
	if err != nil {
		return nil, errors.Join(err, p.Close())
	}
	return p, nil
}

func findPostgres() (string, error) {
	found, _ := filepath.Glob("/usr/lib/postgresql/*/bin/initdb") // The pattern is valid.
	if path, err := exec.LookPath("initdb"); err == nil {
		found = append(found, path)
	}
	if len(found) == 0 {
		return "", ErrNoPostgres
	}
	path, err := filepath.EvalSymlinks(found[len(found)-1])
	return filepath.Dir(path), err
}

// create picks a port, and has a program fill the folder.
func (p *Postgres) create(program string, args []string) (err error) {
	if p.dir, err = filepath.Abs(p.dir); err != nil {
		return err
	}
	if p.owner, err = handOver(p.dir); err != nil {
		return err
	}
	if out, err := p.command(program, append(args, "--pgdata="+p.dir)...).CombinedOutput(); err != nil {
		return fmt.Errorf("%s: %w:\n%s", program, err, out)
	}
	p.Port, err = freePort()
	return err
}

func freePort() (int, error) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return 0, err
	}
	return listener.Addr().(*net.TCPAddr).Port, listener.Close()
}

func (p *Postgres) command(program string, args ...string) *exec.Cmd {
	cmd := exec.Command(filepath.Join(p.bin, program), args...)
	cmd.Dir, cmd.Env = p.dir, []string{"LC_ALL=C", "TZ=UTC", "PATH=" + os.Getenv("PATH")}
	runAs(cmd, p.owner)
	dieWithParent(cmd)
	return cmd
}

// URL returns the address of a database. One named postgres is always there.
func (p *Postgres) URL(database string) string {
	return fmt.Sprintf("postgres://postgres@127.0.0.1:%d/%s?sslmode=disable", p.Port, database)
}

// NewDatabase makes an empty database, and returns its URL.
func (p *Postgres) NewDatabase(ctx context.Context) (string, error) {
	name := fmt.Sprintf("db%d", p.databases.Add(1))
	return p.URL(name), p.Exec(ctx, "CREATE DATABASE "+name)
}

// Exec runs a statement in the database postgres.
func (p *Postgres) Exec(ctx context.Context, statement string) error {
	conn, err := pgx.Connect(ctx, p.URL("postgres"))
	if err != nil {
		return err
	}
	_, err = conn.Exec(ctx, statement)
	return errors.Join(err, conn.Close(ctx))
}

// Start starts the server again after Stop or Kill, and returns once it answers.
func (p *Postgres) Start() error {
	if p.process != nil {
		return errors.New("PostgreSQL is running already")
	}
	args := []string{"-D", p.dir, "-h", "127.0.0.1", "-p", strconv.Itoa(p.Port), "-c", "unix_socket_directories="}
	for _, setting := range p.Settings {
		args = append(args, "-c", setting)
	}
	process := &Process{cmd: p.command("postgres", args...), output: &output{found: true}, exited: make(chan struct{})}
	process.cmd.Stdout, process.cmd.Stderr = process.output, process.output
	if err := process.cmd.Start(); err != nil {
		return err
	}
	go func() {
		process.err = process.cmd.Wait()
		close(process.exited)
	}()
	p.process = process
	ctx, cancel := context.WithTimeout(context.Background(), patience)
	defer cancel()
	for p.Exec(ctx, "SELECT 1") != nil {
		select {
		case <-process.exited:
			p.process = nil
			return fmt.Errorf("PostgreSQL ended before it answered:\n%s", process.Output())
		case <-ctx.Done():
			return errors.Join(fmt.Errorf("PostgreSQL did not answer within %s:\n%s", patience, process.Output()), p.Kill())
		case <-time.After(10 * time.Millisecond):
		}
	}
	return nil
}

// Stop cuts off the clients and shuts down cleanly.
func (p *Postgres) Stop() error { return p.end(syscall.SIGINT) }

// Kill ends all of the server's processes with no checkpoint, so that the next
// Start recovers as after a crash. SIGKILL would reach only the first of them.
func (p *Postgres) Kill() error { return p.end(syscall.SIGQUIT) }

func (p *Postgres) end(signal syscall.Signal) error {
	process := p.process
	if p.process = nil; process == nil {
		return errors.New("PostgreSQL is not running")
	}
	if err := process.cmd.Process.Signal(signal); err != nil {
		return errors.Join(err, process.Kill())
	}
	select {
	case <-process.exited:
		return process.err
	case <-time.After(patience):
		return errors.Join(fmt.Errorf("PostgreSQL did not stop within %s:\n%s", patience, process.Output()), process.Kill())
	}
}

// Close ends the server if it runs, and removes its files.
func (p *Postgres) Close() (err error) {
	if p.process != nil {
		err = p.Kill()
	}
	return errors.Join(err, os.RemoveAll(p.dir))
}
