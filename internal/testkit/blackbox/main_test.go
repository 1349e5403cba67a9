// Package blackbox plays each known way to a false verdict against a tally binary, from outside.
//
// With -tally it plays them against another build. So that an old one fails for its fault and
// not for an unknown flag, a test first makes the checks that need only the first release's
// commands. Those that need later ones are in subtests whose names begin with "new".
package blackbox

import (
	"bytes"
	"encoding/json"
	"flag"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/tallystick-log/tallystick/internal/testkit/testproc"
)

var (
	otherBinary = flag.String("tally", "", "the absolute `path` of the binary to test (default: build this tree's)")
	buildDir    string
)

var binary = sync.OnceValues(func() (string, error) {
	if *otherBinary != "" {
		return *otherBinary, nil
	}
	return testproc.Build(buildDir)
})

func TestMain(m *testing.M) {
	buildDir = must(os.MkdirTemp("", "tally-blackbox-"))
	defer os.RemoveAll(buildDir)
	m.Run()
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// workplace is a user's folder and environment.
type workplace struct {
	*testing.T
	dir    string
	env    []string
	server *testproc.Server // the one that runs, if any
}

func newWorkplace(t *testing.T) *workplace {
	t.Parallel()
	d := &workplace{T: t, dir: t.TempDir()}
	t.Cleanup(d.stop)
	return d
}

// part runs a subtest at the same workplace.
func (d *workplace) part(name string, test func()) {
	parent := d.T
	defer func() { d.T = parent }()
	parent.Run(name, func(t *testing.T) {
		d.T = t
		test()
	})
}

func (d *workplace) check(err error) {
	d.Helper()
	if err != nil {
		d.Fatal(err)
	}
}

func (d *workplace) path(name string) string { return filepath.Join(d.dir, name) }

func (d *workplace) write(name string, content []byte) {
	d.Helper()
	d.check(os.MkdirAll(filepath.Dir(d.path(name)), 0o700))
	d.check(os.WriteFile(d.path(name), content, 0o600))
}

func (d *workplace) read(name string) []byte {
	d.Helper()
	content, err := os.ReadFile(d.path(name))
	d.check(err)
	return content
}

// command splits its line at spaces. It inherits no environment.
func (d *workplace) command(line string) *exec.Cmd {
	cmd := exec.Command(must(binary()), strings.Fields(line)...)
	cmd.Dir, cmd.Env = d.dir, append([]string{"TMPDIR=" + d.dir}, d.env...)
	return cmd
}

// run runs tally and returns its standard output. The test fails, and goes on, unless
// tally exits with this status and prints each phrase on either stream.
func (d *workplace) run(status int, line string, phrases ...string) []byte {
	d.Helper()
	var stdout, stderr bytes.Buffer
	cmd := d.command(line)
	cmd.Stdout, cmd.Stderr = &stdout, &stderr
	if err := cmd.Run(); cmd.ProcessState == nil {
		d.Fatal(err)
	}
	printed, right := stdout.String()+stderr.String(), cmd.ProcessState.ExitCode() == status
	for _, phrase := range phrases {
		right = right && strings.Contains(printed, phrase)
	}
	if !right {
		shown, _, _ := strings.Cut(printed, "%PDF")
		d.Errorf("tally %s\nwant status %d and %q, got status %d:\n%.1200s", line, status, phrases, cmd.ProcessState.ExitCode(), shown)
	}
	return stdout.Bytes()
}

// start runs a command that listens, such as a witness.
func (d *workplace) start(line string) *testproc.Process {
	d.Helper()
	process, err := testproc.Start(d.command(line + " --listen 127.0.0.1:0"))
	d.check(err)
	return process
}

// serve runs the server on a data folder, in place of the one that runs, and aims the workplace's commands at it.
func (d *workplace) serve(data string, flags ...string) {
	d.Helper()
	d.stop()
	server, err := testproc.Config{Binary: must(binary()), Data: d.path(data), Flags: flags}.Serve()
	d.check(err)
	d.server = server
	d.env = append(d.env, "TALLY_URL="+server.URL, "TALLY_TOKEN="+server.Owner)
}

func (d *workplace) stop() {
	d.Helper()
	if server := d.server; server != nil {
		d.server = nil
		d.check(server.Stop())
	}
}

// copyData stops the server, and copies its data and secrets.
func (d *workplace) copyData(from, to string) {
	d.Helper()
	d.stop()
	d.check(os.CopyFS(d.path(to), os.DirFS(d.path(from))))
}

// try sends a request like "GET roots" as the owner. A route with no leading slash is the main log's.
func (d *workplace) try(request, body string) ([]byte, error) {
	method, route, _ := strings.Cut(request, " ")
	if !strings.HasPrefix(route, "/") {
		route = testproc.MainLog + "/" + route
	}
	return d.server.Call(method, route, []byte(body))
}

// call is try for a request that must succeed.
func (d *workplace) call(request, body string) []byte {
	d.Helper()
	answer, err := d.try(request, body)
	d.check(err)
	return answer
}

// await waits for the server's background work, until a request's answer or refusal has a phrase.
func (d *workplace) await(request, phrase string) []byte {
	d.Helper()
	for deadline := time.Now().Add(30 * time.Second); ; time.Sleep(20 * time.Millisecond) {
		answer, err := d.try(request, "")
		if strings.Contains(fmt.Sprint(string(answer), err), phrase) {
			return answer
		}
		if time.Now().After(deadline) {
			d.Fatalf("%s never had %q: %.500s, %v", request, phrase, answer, err)
		}
	}
}

type fields = map[string]any

func fieldsOf(answer []byte) (object fields) {
	must(0, json.Unmarshal(answer, &object))
	return object
}

// keepReceipt appends an event, and saves its receipt.
func (d *workplace) keepReceipt(name, event string) {
	d.Helper()
	d.write(name, []byte(fieldsOf(d.call("POST entries", event))["receipt"].(string)))
}
