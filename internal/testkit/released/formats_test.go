package released_test

import (
	"archive/zip"
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"io/fs"
	"net/http"
	"net/http/httptest"
	"regexp"
	"strings"
	"sync"
	"testing"

	"github.com/tallystick-log/tallystick/internal/engine"
	"github.com/tallystick-log/tallystick/internal/testkit/released"
	"github.com/tallystick-log/tallystick/internal/testkit/testserver"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// formats collects the fields of the JSON that a server signs, or sends to a sink.
// Seals, checkpoints and receipts are no JSON: the vectors hold them byte for byte.
type formats struct {
	*testserver.Server
	t *testing.T

	mu    sync.Mutex // guards lines, to which receivers add
	lines []string
}

func TestReleasedFormatsKeepTheirFields(t *testing.T) {
	f := &formats{Server: testserver.Start(t), t: t}
	f.makeSinks()
	f.writeEveryKindOfEntry()
	f.collectExports()
	f.collectNotices()
	f.Must(200, "PATCH settings", `{"min_retain_days":1}`) // Not sooner, since it would forbid the erasure.
	f.Must(204, "DELETE sinks/splunk", "")
	must(0, f.log().Halt(t.Context(), engine.HaltViolation, "for good"))
	f.Must(201, "POST /v1/logs", `{"name":"next","succeeds":"main"}`)
	for _, log := range []string{"main", "next", "tally-system"} {
		f.collectEntries(log)
	}
	if err := released.Check("formats", f.lines); err != nil {
		t.Error(err)
	}
}

// inBody matches a field of a body that a sink or a bundle carries. collectEntries lists those once.
var inBody = regexp.MustCompile(`(\.data|\.event|\.tally|\.jsonl )\.event\.`)

// collect adds the fields of each JSON value in a text, under the value's type if it has one.
func (f *formats) collect(format string, text []byte) {
	for decoder := json.NewDecoder(bytes.NewReader(text)); decoder.More(); {
		var value any
		if err := decoder.Decode(&value); err != nil {
			f.t.Errorf("%s: %v", format, err)
			return
		}
		name := format
		if object, _ := value.(map[string]any); object["type"] != nil {
			name += fmt.Sprint(" ", object["type"])
		}
		for _, field := range released.Fields(value) {
			if line := name + " " + field; !inBody.MatchString(line) {
				f.add(line)
			}
		}
	}
}

func (f *formats) add(line string) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.lines = append(f.lines, line)
}

func (f *formats) makeSinks() {
	for kind, more := range map[string]string{
		"webhook": `"filter":"kind=all","subscribe":["entries","seals","violations","witness_alarms","monthly_cap"]`,
		"splunk":  `"filter":"actor=ann"`,
		"datadog": `"filter":"actor=ann"`,
	} {
		receiver := httptest.NewServer(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
			f.collect(kind, must(io.ReadAll(r.Body)))
			for header := range r.Header {
				if strings.HasPrefix(header, "Webhook-") {
					f.add(kind + " header " + header)
				}
			}
		}))
		f.t.Cleanup(receiver.Close)
		const secret = "whsec_c2VjcmV0c2VjcmV0c2VjcmV0c2VjcmV0"
		f.Must(201, "POST sinks", fmt.Sprintf(`{"name":%q,"type":%[1]q,"url":%q,"secret":%q,%s}`, kind, receiver.URL, secret, more))
	}
}

func (f *formats) log() *engine.Log { return must(f.Set.Log(f.t.Context(), "main")) }

func (f *formats) deliver() {
	for _, sink := range must(f.log().View(f.t.Context())).Control().Sinks {
		must(0, f.Sinks.Deliver(f.t.Context(), f.log(), sink))
	}
}

func (f *formats) writeEveryKindOfEntry() {
	f.Must(200, "PATCH settings", `{"allow_erasure":true,"private":true,"monthly_cap":"10",
		"profile":{"base":"default","roles":{"actor":["actor","user"]},"defaults":{"outcome":"allow"},
			"indexed":["team"],"denied":["deny"],"escalated":["ask"],"run_ends":["end"]}}`)
	token := f.Must(201, "POST tokens", `{"name":"app","scopes":["append"]}`).Get("id")
	f.Must(204, "DELETE tokens/"+token, "")
	f.Must(201, "POST entries", `{"actor":"ann","amount":9}`)
	f.Must(201, "POST entries", `{"actor":"ann","pad":"`+strings.Repeat("x", 1_000_000)+`"}`) // Too large for Splunk and Datadog.
	f.deliver()
	hold := f.Must(201, "POST holds", `{"reason":"case","filter":"actor=bob","expires_at":"2030-01-01T00:00:00Z"}`).Get("id")
	f.Must(204, "DELETE holds/"+hold, "")
	f.Must(200, "PATCH settings", `{"retain_days":1}`)
	for range 4 {
		f.NextDay()
	}
	f.Must(201, "POST retention/run", `{}`)

	entry := f.Must(201, "POST entries", `{"actor":"ann"}`).Get("index")
	f.Must(201, "POST entries/"+entry+"/notes", `{"type":"analysis","body":"odd"}`)
	const details = `"title":"odd","description":"why","severity":"low","assignee":"ann"`
	incident := f.Must(201, "POST incidents", `{`+details+`,"entries":[`+entry+`]}`).Get("id")
	changed := strings.NewReplacer("odd", "bad", "why", "how", "low", "high", "ann", "bob").Replace(details)
	f.Must(200, "PATCH incidents/"+incident, `{`+changed+`,"status":"investigating","entries":[1],"comment":"mine"}`)
	f.Must(201, "POST incidents/"+incident+"/comments", `{"body":"seen"}`)
	f.Must(201, "POST entries", `{"actor":"bob"}`)
	f.Must(201, "POST erasures", `{"reason":"request","filter":"actor=bob"}`)
}

func (f *formats) collectExports() {
	manifestIn := func(signed []byte) []byte {
		_, rest, _ := bytes.Cut(signed, []byte("tallystick/manifest/v1\n"))
		manifest, _, _ := bytes.Cut(rest, []byte("\n\n"))
		return manifest
	}
	size := must(f.log().View(f.t.Context())).Size()
	// The range ends before the erasure, so the bundle has to bring that along.
	for kind, query := range map[string]string{"range": fmt.Sprint("from=1&to=", size-1), "selection": "actor=ann"} {
		file := f.Must(200, "GET export?format=bundle&"+query, "").Body
		bundle := must(zip.NewReader(bytes.NewReader(file), int64(len(file))))
		for _, member := range bundle.File {
			name, text := kind+" bundle "+member.Name, must(fs.ReadFile(bundle, member.Name))
			f.add(name)
			if member.Name == "manifest.txt" {
				f.collect(name, manifestIn(text))
			} else if strings.Contains(member.Name, ".json") {
				f.collect(name, text)
			}
		}
	}
}

func (f *formats) collectNotices() {
	ctx := f.t.Context()
	must(0, f.Billing.Caps.Round(ctx))
	f.Must(201, "POST entries", `{"amount":9}`)
	must(0, f.Billing.Caps.Round(ctx))
	for _, code := range []string{engine.HaltViolation, engine.HaltWitness} {
		must(0, f.log().Halt(ctx, code, "a drill"))
		f.deliver()
		halt := *f.log().Halted()
		f.Must(204, "POST resume", "")
		must(0, f.Casework.ReportHalt(ctx, f.log(), halt))
	}
}

// collectEntries adds the bodies that the server itself wrote.
func (f *formats) collectEntries(log string) {
	for _, kind := range []string{"control", "annotation"} {
		var page struct {
			Items []struct{ Event json.RawMessage }
		}
		f.Must(200, "GET /v1/logs/"+log+"/entries?limit=1000&kind="+kind, "").Into(&page)
		for _, item := range page.Items {
			f.collect(kind, item.Event)
		}
	}
}
