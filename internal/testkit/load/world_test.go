package load

import (
	"encoding/base64"
	"encoding/json"
	"fmt"
	"io"
	"math/rand/v2"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/tallystick-log/tallystick/internal/testkit/testproc"
)

// world is a server with the log "worst", which is flooded, and the log "quiet".
type world struct {
	t            *testing.T
	server       *testproc.Server
	admin, quiet string // a token of each log
	outside      string // the URL of a receiver and an evaluator

	// Of "worst":
	huge, decided, incident, hold uint64 // indexes
	revoked                       string // a token's id
	duplicates                    string // a batch that it holds already
}

// answer is what the world reads of the server's answers.
type answer struct {
	Index     uint64
	ID        json.RawMessage
	Token     string
	Unindexed uint64
}

func (w *world) call(method, path, body string) (a answer, err error) {
	if !strings.HasPrefix(path, "/") {
		path = "/v1/logs/worst/" + path
	}
	raw, err := w.server.Call(method, path, []byte(body))
	if err == nil && len(raw) > 0 {
		err = json.Unmarshal(raw, &a)
	}
	return a, err
}

func (w *world) must(method, path, body string) answer {
	w.t.Helper()
	a, err := w.call(method, path, body)
	if err != nil {
		w.t.Fatalf("%v\n%s", err, w.server.Output())
	}
	return a
}

// many does something a number of times, several at once. The first number is for -full.
func (w *world) many(inFull, otherwise int, do func(i int) error) {
	const workers = 4
	if !*full {
		inFull = otherwise
	}
	var work sync.WaitGroup
	for first := range workers {
		work.Go(func() {
			for i := first; i < inFull; i += workers {
				if err := do(i); err != nil {
					w.t.Error(err)
					return
				}
			}
		})
	}
	if work.Wait(); w.t.Failed() {
		w.t.Fatal(w.server.Output())
	}
}

// noise returns text that does not compress.
func noise(seed byte, size int) string {
	raw := make([]byte, size/4*3)
	_, _ = rand.NewChaCha8([32]byte{seed}).Read(raw)
	return base64.RawURLEncoding.EncodeToString(raw)
}

func joined(count int, separator string, item func(i int) string) string {
	items := make([]string, count)
	for i := range items {
		items[i] = item(i)
	}
	return strings.Join(items, separator)
}

func numbered(count int, separator, format string) string {
	return joined(count, separator, func(i int) string { return fmt.Sprintf(format, i) })
}

func newWorld(t *testing.T, config testproc.Config) *world {
	outside := httptest.NewServer(http.HandlerFunc(func(out http.ResponseWriter, r *http.Request) {
		_, _ = io.Copy(io.Discard, r.Body)
		_, _ = io.WriteString(out, `{"outcome":"deny"}`)
	}))
	t.Cleanup(outside.Close)
	config.Flags = append(config.Flags, "--evaluator", outside.URL)
	w := &world{t: t, outside: outside.URL}
	var err error
	w.server, err = config.Serve()
	check(t, err)
	t.Cleanup(func() { _ = w.server.Kill() }) // A test that saw it end has said so.

	const admin = `{"name":"tenant","scopes":["admin"]}`
	w.must("POST", "/v1/logs", `{"name":"worst","profile":{"indexed":[`+numbered(16, ",", `"list%d"`)+`]}}`)
	w.must("POST", "/v1/logs", `{"name":"quiet"}`)
	w.admin, w.quiet = w.must("POST", "tokens", admin).Token, w.must("POST", "/v1/logs/quiet/tokens", admin).Token
	w.must("POST", "/v1/logs/quiet/batch", numbered(5000, "\n", `{"actor":"a%d","outcome":"allow"}`))
	w.must("PATCH", "settings", `{"allow_erasure":true}`)
	w.addEvents()
	w.addObjects()

	// What the log makes the server keep must also fit when it is loaded again.
	check(t, w.server.Stop())
	w.server, err = config.Serve()
	check(t, err)
	w.must("GET", "settings", "")
	if _, peak, _ := w.server.RSS(); peak > memoryCap/2 {
		t.Errorf("loading the log took %d MiB", peak>>20)
	}
	for w.must("GET", "status", "").Unindexed > 0 {
		time.Sleep(100 * time.Millisecond)
	}
	return w
}

const nearly4MiB = 4<<20 - 200

func (w *world) addEvents() {
	add := func(event string) uint64 { return w.must("POST", "entries", event).Index }
	w.huge = add(`{"id":"huge","outcome":"allow","run":"big","pad":"` + noise(1, nearly4MiB) + `"}`)
	large, repeats, listed := 128<<10, 1, 2000 // Every search reads all of them.
	if *full {
		large, repeats, listed = nearly4MiB, 12, 40_000
	}
	for i, role := range strings.Fields("id type actor resource outcome reason run time duration_ms risk amount") {
		add(fmt.Sprintf(`{%q:"%s"}`, role, noise(byte(i+2), large)))
	}
	for i := range repeats {
		add(fmt.Sprintf(`{"run":"run%d%s","actor":"%s","outcome":"%[3]s","risk":0.9}`, i, noise(20, 1<<20), noise(byte(21+i), 1<<20)))
		add(`{"run":"big","outcome":"deny","risk":0.9,"pad":"` + strings.Repeat(`\u00c9`, large/6) + `"}`)
	}
	add(`{"actor":"` + strings.Repeat("a", 1<<20) + `","outcome":"deny","findings":[` + numbered(50_000, ",", `"f%d"`) + `]}`)
	add(`{"actor":"lists","findings":[` + numbered(11*listed, ",", `%d`) + `]}`)
	add(`{"actor":"lists","findings":[` + strings.Repeat("1,", large/2-20) + `1]}`)
	add(`{"actor":"lists",` + numbered(16, ",", `"list%d":[`+numbered(listed, ",", "%d")+`]`) + `}`)
	add(`{` + numbered(8*listed, ",", `"%x":0`) + `}`)
	add(strings.Repeat(`{"a":`, 199) + `"` + noise(41, 1<<20) + `"` + strings.Repeat("}", 199))
	w.decided = add(`{"run":"big","type":"run.finished","outcome":"deny","reason":"` + noise(42, nearly4MiB) + `"}`)

	// Small events that came together with huge ones.
	for i := range 4 {
		w.must("POST", "batch", fmt.Sprintf(`{"id":"d%d"}{"pad":"%s"}`, i, strings.Repeat("x", nearly4MiB)))
	}
	w.duplicates = joined(10_000, "", func(i int) string { return fmt.Sprintf(`{"id":"d%d"}`, i%4) })
	w.must("POST", "batch", numbered(10_000, "\n", `{"actor":"a%d","run":"r%[1]d","outcome":"allow","amount":1,"risk":0.5}`))
}

// addObjects adds all else that a log can have, in large numbers and at the largest sizes.
func (w *world) addObjects() {
	text := strings.Repeat("word ", 13_000)
	post := func(path, body string) func(int) error {
		return func(int) error {
			_, err := w.call("POST", path, body)
			return err
		}
	}
	postAndDelete := func(path, body string) func(int) error {
		return func(int) error {
			made, err := w.call("POST", path, body)
			if err == nil {
				_, err = w.call("DELETE", path+"/"+strings.Trim(string(made.ID), `"`), "")
			}
			return err
		}
	}
	token := `{"name":"` + text[:200] + `","scopes":["read"]}`
	w.revoked = strings.Trim(string(w.must("POST", "tokens", token).ID), `"`)
	w.many(3000, 100, postAndDelete("tokens", token))
	w.many(900, 100, post("tokens", token))

	hugeHold := `{"reason":"r","filter":"actor=` + strings.Repeat("h", 1<<20-100) + `"}`
	w.many(600, 12, postAndDelete("holds", hugeHold))
	check(w.t, json.Unmarshal(w.must("POST", "holds", hugeHold).ID, &w.hold))
	w.many(900, 50, post("holds", `{"reason":"`+text[:2000]+`","filter":"actor=`+strings.Repeat("h", 2000)+`"}`))

	w.many(2000, 150, post(fmt.Sprintf("entries/%d/notes", w.huge), `{"type":"analysis","body":"`+text+`"}`))
	incident := `{"title":"` + text[:300] + `","description":"` + text + `","entries":[` + numbered(10_000, ",", "%d") + `]}`
	w.many(2000, 80, post("incidents", incident))
	linked := fmt.Sprintf(`{"title":"long","entries":[%d,%d]}`, w.huge, w.decided)
	check(w.t, json.Unmarshal(w.must("POST", "incidents", linked).ID, &w.incident))
	w.many(120, 20, post(fmt.Sprintf("incidents/%d/comments", w.incident), `{"body":"`+text+`"}`))

	rules := numbered(20, ",", `{"name":"r%d","filter":"type=`+strings.Repeat("t", 1000)+`%[1]d","retain_days":9,"min_retain_days":2}`)
	w.must("PATCH", "settings", `{"retention_rules":[`+rules+`]}`)
	w.many(1460, 20, post("keys/rotate", "")) // as many seals as four years have
	w.many(20, 4, func(i int) error {
		return post("sinks", fmt.Sprintf(`{"name":"s%d","type":"webhook","url":%q,"secret":%q,"start":"now","filter":"outcome=deny"}`,
			i, w.outside, "whsec_"+base64.StdEncoding.EncodeToString([]byte(text[:32]))))(i)
	})
}
