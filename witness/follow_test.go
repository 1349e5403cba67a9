package witness_test

import (
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/tallystick-log/tallystick/internal/testkit/testserver"
	"github.com/tallystick-log/tallystick/keys"
	"github.com/tallystick-log/tallystick/verify"
	"github.com/tallystick-log/tallystick/witness"
)

// followed is a real server, a witness that follows it, and the witness's webhook.
type followed struct {
	*testserver.Server
	t          *testing.T
	witness    *witness.Witness
	config     witness.Config
	hookStatus int
	hooked     []string
	afterFetch func(route string)
}

func newFollowed(t *testing.T) *followed {
	f := &followed{Server: testserver.Start(t), t: t, hookStatus: 204, afterFetch: func(string) {}}
	f.Must(200, "PATCH settings", `{"private":true}`)
	f.config = witness.Config{Dir: t.TempDir(), Name: "w.example", Now: f.Clock.Now, Transport: f, Webhook: "http://127.0.0.1/hook",
		Follow: []witness.Source{{URL: f.URL + "/v1/logs/main/", Token: f.Token("main", "read")}}}
	var err error
	f.witness, err = witness.Open(f.config)
	check(t, err)
	t.Cleanup(func() { check(t, f.witness.Close()) })
	return f
}

// RoundTrip plays the webhook itself.
func (f *followed) RoundTrip(r *http.Request) (*http.Response, error) {
	if r.URL.Path == "/hook" {
		body, err := io.ReadAll(r.Body)
		f.hooked = append(f.hooked, string(body))
		return (&httptest.ResponseRecorder{Code: f.hookStatus}).Result(), err
	}
	defer f.afterFetch(filepath.Base(r.URL.Path))
	return (&http.Transport{DisableKeepAlives: true}).RoundTrip(r)
}

func (f *followed) add(events int) {
	for range events {
		f.Must(201, "POST entries", `{}`)
	}
}

func (f *followed) poll() { f.t.Helper(); check(f.t, f.witness.Poll(f.t.Context())) }

func (f *followed) files(pattern string) []string {
	files, err := filepath.Glob(filepath.Join(f.config.Dir, pattern))
	check(f.t, err)
	return files
}

// snapshot copies the server's store and secrets, and returns a function that goes back to them.
func (f *followed) snapshot() (restore func()) {
	copied := filepath.Join(f.t.TempDir(), "data")
	f.Stop()
	check(f.t, os.CopyFS(copied, os.DirFS(f.Config.Dir)))
	f.Server.Server = nil
	f.Restart()
	return func() {
		f.Config.Dir = copied
		f.Restart()
		f.t.Cleanup(func() { f.Stop(); f.Server.Server = nil })
	}
}

// push sends the log's head to the witness, as the log would.
func (f *followed) push(oldSize uint64) int {
	var answer struct{ Proof []string }
	f.Must(200, fmt.Sprint("GET consistency?from=", oldSize), "").Into(&answer)
	lines := append([]string{fmt.Sprint("old ", oldSize)}, answer.Proof...)
	return call(f.witness, "POST", "/add-checkpoint", strings.Join(lines, "\n")+"\n\n"+string(f.Must(200, "GET checkpoint", "").Body)).Code
}

func (f *followed) size() uint64 {
	checkpoint, err := keys.ParseCheckpoint(f.Must(200, "GET checkpoint", "").Body)
	check(f.t, err)
	return checkpoint.Size
}

func TestFollowerArchivesEveryRootAcrossKeyChanges(t *testing.T) {
	f := newFollowed(t)
	f.poll()
	f.add(2)
	f.NextDay()
	f.Must(200, "POST keys/rotate", `{"log_key":true,"overlap_days":0}`)
	f.NextDay()
	f.add(1)
	if status := f.push(0); status != 403 {
		t.Errorf("a log key that no trusted seal names: %d", status)
	}
	f.poll()
	check(t, f.witness.Close())
	var err error
	f.witness, err = witness.Open(f.config)
	check(t, err)
	if status := f.push(f.size()); status != 200 {
		t.Errorf("the new log key: %d", status)
	}
	trust, err := verify.ParseTrust(f.Must(200, "GET trust", "").Body)
	check(t, err)
	policy, err := verify.ParsePolicy([]byte(f.witness.PolicyLine("") + "\nquorum w.example"))
	check(t, err)
	if len(f.files("logs/*/roots/2026-01-0[56].*")) != 4 || len(f.files("logs/*/cosigned/*")) != 3 {
		t.Errorf("the archive is %v", f.files("logs/*/*/*"))
	}
	for _, path := range f.files("logs/*/roots/*.checkpoint") {
		signed, err := os.ReadFile(path)
		check(t, err)
		_, err = policy.Check(signed)
		check(t, err)
		_, err = verify.CheckCheckpoint(signed, trust)
		check(t, err)
	}
}

func TestPushDuringAPollRaisesNoAlarm(t *testing.T) {
	f := newFollowed(t)
	f.poll()
	for _, route := range []string{"checkpoint", "trust", "consistency"} {
		old := f.size()
		f.add(1)
		f.afterFetch = func(fetched string) {
			if fetched == route {
				f.afterFetch = func(string) {}
				f.NextDay()
				if status := f.push(old); status != 200 {
					t.Errorf("the push after %s: %d", route, status)
				}
			}
		}
		f.poll()
		f.poll()
	}
	if len(f.hooked) > 0 || len(f.files("logs/*/roots/*.seal")) != 3 {
		t.Errorf("alarms %v, files %v", f.hooked, f.files("logs/*/roots/*"))
	}
}

func TestFollowerReportsAFaultOnce(t *testing.T) {
	for name, c := range map[string]struct {
		kind          string
		seen, instead func(*followed)
	}{
		"fewer entries": {"rollback", func(f *followed) { f.add(2) }, func(*followed) {}},
		"fewer seals":   {"rollback", func(f *followed) { f.NextDay() }, func(*followed) {}},
		"same size":     {"fork", func(f *followed) { f.add(2) }, func(f *followed) { f.add(2) }},
		"larger tree":   {"fork", func(f *followed) { f.add(2) }, func(f *followed) { f.add(5) }},
		"another seal":  {"fork", func(f *followed) { f.NextDay() }, func(f *followed) { f.add(1) }},
		"an early seal": {"fork", func(f *followed) { f.add(4) }, func(f *followed) { f.NextDay() }},
		"a retired key": {"fork", func(f *followed) { f.Must(200, "POST keys/rotate", `{}`); f.add(4) }, func(f *followed) { f.add(2) }},
		"an older seal": {"fork", func(f *followed) { f.NextDay(); f.Must(200, "POST keys/rotate", `{}`) }, func(f *followed) { f.add(1) }},
		"no seal":       {"missing_day", func(*followed) {}, func(f *followed) { f.Clock.Advance(16 * time.Hour) }},
	} {
		t.Run(name, func(t *testing.T) {
			f := newFollowed(t)
			restore := f.snapshot()
			c.seen(f)
			f.poll()
			held, err := os.ReadFile(f.files("logs/*/checkpoint")[0])
			check(t, err)
			restore()
			c.instead(f)
			for _, f.hookStatus = range []int{500, 204, 204} {
				if err := f.witness.Poll(t.Context()); !strings.Contains(fmt.Sprint(err), c.kind+" in test.example/main") {
					t.Fatalf("the poll gives %v", err)
				}
			}
			if len(f.hooked) != 2 || !strings.Contains(f.hooked[1], `"kind": "`+c.kind) {
				t.Errorf("the webhook got %v, want one alarm and its retry", f.hooked)
			}
			if page := call(f.witness, "GET", "/metrics", "").Body.String(); !strings.Contains(page, `tally_witness_evidence{kind="`+c.kind+`"} 1`) {
				t.Errorf("the metrics are\n%s", page)
			}
			if now, _ := os.ReadFile(f.files("logs/*/checkpoint")[0]); c.kind != "missing_day" && string(now) != string(held) {
				t.Errorf("the witness went on to cosign\n%s", now)
			}
			if c.kind == "fork" {
				_, err := readConflict(t, f.files("evidence/*.conflict")[0]).Check(nil)
				check(t, err)
			}
		})
	}
}

func TestFollowerHoldsALogToItsConfiguredKey(t *testing.T) {
	s := testserver.Start(t)
	for key, want := range map[keys.VKey]string{
		signerOf(t, "test.example/main", 1).VKey():            "no seal is signed",
		keys.VKey(s.Must(200, "GET keys", "").Get("log_key")): "<nil>",
	} {
		w, err := witness.Open(witness.Config{Dir: t.TempDir(), Name: "w", Now: s.Clock.Now, Logs: []keys.VKey{key}, Follow: []witness.Source{{URL: s.URL}}})
		check(t, err)
		if err := w.Poll(t.Context()); !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("the poll gives %v, want %s", err, want)
		}
		check(t, w.Close())
	}
}
