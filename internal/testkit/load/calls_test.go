package load

import (
	"bytes"
	"compress/gzip"
	"fmt"
	"net/url"
	"slices"
	"strings"
	"time"
)

// call is a costly way to use a route.
type call struct {
	route  string // as the OpenAPI file has it; a path under a log is relative
	target string // the path and query, if they are not the route's
	body   string
	as     caller
	want   string // the error code that it gets on an idle server, if it is to get one
	name   string // where route and target do not tell it from another
}

type caller int

const (
	tenant caller = iota
	stranger
	owner
)

func (c call) String() string {
	method, _, _ := strings.Cut(c.route, " ")
	return strings.TrimSpace(fmt.Sprintf("%s %.70s %s", method, strings.TrimPrefix(c.path(), "/v1/logs/worst/"), c.name))
}

func (c call) path() string {
	_, path, _ := strings.Cut(c.route, " ")
	if c.target != "" {
		path = c.target
	}
	if strings.HasPrefix(path, "/") {
		return path
	}
	return "/v1/logs/worst/" + path
}

func zipped(text string) string {
	var out bytes.Buffer
	zipper, _ := gzip.NewWriterLevel(&out, gzip.BestSpeed)
	_, _ = zipper.Write([]byte(text))
	_ = zipper.Close()
	return out.String()
}

func (w *world) calls() []call {
	// Appends come last, because what they add would slow all that reads.
	return slices.Concat(w.publicCalls(), w.readCalls(), w.caseworkCalls(), w.adminCalls(), w.appendCalls())
}

func (w *world) publicCalls() []call {
	calls := []call{
		{route: "GET checkpoint"},
		{route: "GET tile/{tile}", target: "tile/entries/000"},
		{route: "GET trust"},
		{route: "GET roots", target: "roots?limit=5000"},
		{route: "GET roots/{date}", target: "roots/2020-01-01", want: "root_not_found"},
		{route: "GET seals/{number}/checkpoint", target: "seals/1/checkpoint"},
		{route: "GET seals/{number}/timestamp", target: "seals/1/timestamp", want: "timestamp_not_found"},
		{route: "GET keys", target: "keys?limit=5000"},
		{route: "GET inclusion/{index}", target: fmt.Sprint("inclusion/", w.huge)},
		{route: "GET consistency", target: "consistency?from=1"},
		{route: "POST verify-root", body: strings.Repeat("a\n", 1<<19), want: "invalid_root"},
		{route: "GET witnesses"},
		{route: "GET /healthz"},
		{route: "GET /readyz"},
		{route: "GET /openapi.yaml"},
	}
	for i := range calls {
		calls[i].as = stranger
	}
	return calls
}

func (w *world) readCalls() []call {
	at := func(format string) string { return fmt.Sprintf(format, w.huge) }
	lists := url.Values{"group_by": {numbered(6, ",", "list%d")}}.Encode()
	samePad := url.Values{"fields": {joined(63, ",", func(i int) string {
		return `["` + []string{"p", `\u0070`}[i&1] + []string{"a", `\u0061`}[i>>1&1] + []string{"d", `\u0064`}[i>>2&1] + `"]`
	})}}.Encode()
	calls := []call{
		{route: "GET entries", target: "entries?order=asc&limit=5000"},
		{route: "GET entries", target: "entries?order=asc&" + samePad},
		{route: "GET entries", target: "entries?actor=lists&fields=findings," + numbered(16, ",", "list%d")},
		{route: "GET entries", target: "entries?q=nowhere&kind=all"},
		{route: "GET entries", target: "entries?sort=type&" + numbered(60, "&", "where=pad~z%d-z-z-z")},
		{route: "GET stats", target: "stats?group_by=actor,findings&outcome=deny", want: "query_too_large"},
		{route: "GET stats", target: "stats?" + lists, want: "too_many_groups"},
		{route: "GET stats", target: "stats?group_by=findings&outcome=deny&metrics=p50(list1),distinct(findings)", want: "query_too_large"},
		{route: "GET stats", target: "stats?group_by=actor&metrics=distinct(reason),count"},
		{route: "GET reports"},
		{route: "GET reports/{name}", target: "reports/summary"},
		{route: "GET reports/{name}", target: "reports/high-risk-events"},
		{route: "GET runs", target: "runs?limit=5000&to=100"},
		{route: "GET runs/{run}", target: "runs/big"},
		{route: "GET tail", target: "tail?from=0&to=100"},
		{route: "GET entries/{index}", target: at("entries/%d")},
		{route: "GET entries/{index}/receipt", target: at("entries/%d/receipt")},
		{route: "GET entries/{index}/explain", target: at("entries/%d/explain")},
		{route: "GET entries/{index}/verify", target: at("entries/%d/verify")},
		{route: "GET verify"},
		{route: "GET contents", target: "contents?to=100"},
		{route: "GET status"},
		{route: "GET billing/totals"},
		{route: "GET billing/gaps", want: "sink_not_found"},
		{route: "POST replay", body: `{"run":"big"}`},
		{route: "GET /v1/entries", target: "/v1/entries?sort=risk", as: owner},
		{route: "GET /v1/logs", as: owner},
		{route: "GET /metrics", as: owner},
		{route: "POST /v1/backup", as: owner},
	}
	for _, format := range strings.Fields("jsonl json csv parquet bundle pdf") {
		calls = append(calls, call{route: "GET export", target: "export?to=100&format=" + format})
	}
	return calls
}

func (w *world) caseworkCalls() []call {
	notes, incident := fmt.Sprintf("entries/%d/notes", w.huge), fmt.Sprint("incidents/", w.incident)
	text := strings.Repeat("t", 64<<10)
	return []call{
		{route: "GET entries/{index}/notes", target: notes + "?limit=5000"},
		{route: "GET incidents", target: "incidents?limit=5000"},
		{route: "GET incidents/summary"},
		{route: "GET incidents/timeline", target: "incidents/timeline?limit=5000"},
		{route: "GET incidents/transitions"},
		{route: "GET incidents/{id}", target: incident},
		{route: "GET incidents/{id}/export", target: incident + "/export?format=pdf"},
		{route: "GET incidents/{id}/export", target: incident + "/export?format=bundle"},
		{route: "POST entries/{index}/notes", target: notes, body: `{"type":"analysis","body":"` + text + `"}`},
		{route: "POST incidents", body: `{"title":"t","description":"` + text + `"}`},
		{route: "PATCH incidents/{id}", target: incident, body: `{"assignee":"a"}`},
		{route: "POST incidents/{id}/comments", target: incident + "/comments", body: `{"body":"` + text + `"}`},
	}
}

func (w *world) adminCalls() []call {
	today := time.Now().UTC().Format(time.DateOnly)
	return []call{
		{route: "GET settings"},
		{route: "PATCH settings", body: `{"profile":{"indexed":["` + strings.Repeat("a.", 500_000) + `a"]}}`, want: "invalid_profile"},
		{route: "GET tokens", target: "tokens?limit=5000"},
		{route: "POST tokens", body: `{"name":"n","scopes":["read"]}`},
		{route: "DELETE tokens/{id}", target: "tokens/" + w.revoked},
		{route: "GET holds", target: "holds?limit=5000"},
		{route: "POST holds", body: `{"reason":"r","filter":"` + numbered(5000, "&", "id=%d") + `"}`},
		{route: "DELETE holds/{id}", target: fmt.Sprint("holds/", w.hold)},
		{route: "GET retention/floors"},
		{route: "POST erasures", body: `{"reason":"r","dry_run":true,"filter":"run=big"}`},
		{route: "POST retention/run", body: `{"dry_run":true,"retain_days":1}`},
		{route: "POST keys/rotate", as: owner},
		{route: "POST sinks", body: `{"name":"s0","type":"splunk","url":"` + w.outside + `","secret":"s"}`, as: owner, want: "sink_exists"},
		{route: "GET sinks", as: owner},
		{route: "GET sinks/{name}", target: "sinks/s0", as: owner},
		{route: "GET sinks/{name}/refused", target: "sinks/s0/refused", as: owner},
		{route: "DELETE sinks/{name}", target: "sinks/none", as: owner, want: "sink_not_found"},
		{route: "POST billing/reconcile", as: owner, want: "sink_not_found"},
		{route: "POST resume", as: owner},
		{route: "POST /v1/logs", body: `{"name":"worst"}`, as: owner, want: "log_exists"},
		{route: "POST /v1/clock/confirm", body: `{"date":"` + today + `"}`, as: owner},
	}
}

func (w *world) appendCalls() []call {
	largest := joined(8, "\n", func(i int) string { return `{"pad": "` + noise(byte(50+i), nearly4MiB) + `"}` })
	kubernetes := `{"kind":"EventList","items":[` + strings.ReplaceAll(largest, "\n", ",") + `]}`
	broken := 1 << 20 // Each byte becomes six.
	if *full {
		broken = 31 << 20
	}
	return []call{
		{route: "POST entries", body: `{"pad":"` + noise(49, nearly4MiB) + `"}`},
		{route: "POST entries", body: `{}`, name: "tiny"},
		{route: "POST batch", target: "batch?receipts=true", body: w.duplicates, name: "of duplicates"},
		{route: "POST batch", target: "batch?receipts=true", body: strings.Repeat("{}", 10_000), name: "of tiny events"},
		{route: "POST batch", body: largest, name: "of 32 MiB"},
		{route: "POST batch", body: zipped(strings.Repeat(" ", 100<<20)), name: "that unzips to 100 MiB", want: "request_too_large"},
		{route: "POST intake/lines", body: strings.Repeat("{}\n", 1000), name: "of 3 KB"},
		{route: "POST intake/lines", body: zipped(strings.Repeat("{}\n", 200_000)), name: "of 200,000 lines"},
		{route: "POST intake/lines", body: zipped(largest), name: "of 32 MiB"},
		{route: "POST intake/lines", body: zipped("{" + strings.Repeat("\x01", broken)), name: "of one broken line"},
		{route: "POST intake/kubernetes", body: kubernetes, name: "of 32 MiB"},
	}
}
