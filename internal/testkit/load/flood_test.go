package load

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"slices"
	"strings"
	"sync"
	"time"
)

// reply is how a request ended.
type reply struct {
	status       int // 0 if the connection failed
	code, detail string
	retryAfter   bool
	took         time.Duration // until the status came
	err          error
}

func (r reply) isRefusal() bool {
	return r.status == http.StatusTooManyRequests || r.status == http.StatusServiceUnavailable
}

// send makes a request. A slow caller reads no more than the header of a success, until ctx ends.
func send(ctx context.Context, client *http.Client, method, url, token, body string, slow bool) reply {
	request, err := http.NewRequestWithContext(ctx, method, url, strings.NewReader(body))
	if err != nil {
		return reply{err: err}
	}
	if token != "" {
		request.Header.Set("Authorization", "Bearer "+token)
	}
	if len(body) > 1<<20 { // Otherwise a refusal may be lost when the server hangs up on the rest.
		request.Header.Set("Expect", "100-continue")
	}
	began := time.Now()
	response, err := client.Do(request)
	if err != nil {
		return reply{err: err}
	}
	defer response.Body.Close()
	r := reply{status: response.StatusCode, retryAfter: response.Header.Get("Retry-After") != "", took: time.Since(began)}
	switch {
	case r.status >= http.StatusBadRequest:
		var refusal struct{ Code, Detail string }
		r.err = json.NewDecoder(response.Body).Decode(&refusal)
		r.code, r.detail = refusal.Code, refusal.Detail
	case slow:
		<-ctx.Done()
	default:
		_, r.err = io.Copy(io.Discard, response.Body)
	}
	return r
}

func newClient() *http.Client {
	return &http.Client{Transport: &http.Transport{MaxIdleConnsPerHost: 2000, ExpectContinueTimeout: time.Minute}}
}

func (w *world) send(ctx context.Context, client *http.Client, c call, slow bool) reply {
	method, _, _ := strings.Cut(c.route, " ")
	token := map[caller]string{tenant: w.admin, owner: w.server.Owner}[c.as]
	return send(ctx, client, method, w.server.URL+c.path(), token, c.body, slow)
}

// tryAlone checks that an idle server carries a call out. So the largest legal
// requests fit, and no flood is one of cheap errors by mistake.
func (w *world) tryAlone(c call) {
	client := newClient()
	defer client.CloseIdleConnections()
	r := w.send(w.t.Context(), client, c, false)
	if r.err != nil || r.code != c.want {
		w.t.Errorf("%s, alone: status %d, code %q, want %q: %s %v", c, r.status, r.code, c.want, r.detail, r.err)
	}
	w.t.Logf("%-80s alone: %5d ms, peak %3d MiB", c, r.took.Milliseconds(), w.checkAlive()>>20)
}

// checkAlive returns the server's peak memory.
func (w *world) checkAlive() int64 {
	_, peak, err := w.server.RSS()
	if err != nil || peak > memoryCap {
		w.t.Fatalf("the server has ended, or has taken %d MiB: %v\n%.2000s", peak>>20, err, w.server.Output())
	}
	return peak
}

// limitCodes are the stated limits that a flood of writes runs into.
var limitCodes = []string{"too_many_holds", "too_many_tokens", "incident_full"}

// tally gathers the replies of a flood.
type tally struct {
	mu              sync.Mutex
	served, refused int
	slowestRefusal  time.Duration
	fault           string
}

func (y *tally) add(c call, r reply) {
	y.mu.Lock()
	defer y.mu.Unlock()
	switch {
	case r.isRefusal() && r.retryAfter && r.code != "" && r.code != "timeout":
		y.refused, y.slowestRefusal = y.refused+1, max(y.slowestRefusal, r.took)
	case r.status == 0 && len(c.body) > 256<<10: // The server hung up on a body that it had refused.
		y.refused++
	case r.err == nil && (r.code == c.want || slices.Contains(limitCodes, r.code)):
		y.served++
	default:
		y.fault = cmp.Or(y.fault, fmt.Sprintf("%s: status %d, code %q: %s %v", c, r.status, r.code, r.detail, r.err))
	}
}

// flood has a number of clients make each call again and again. Every other one is a slow reader.
func (w *world) flood(calls []call, clients int, lasts time.Duration) {
	ctx, stop := context.WithTimeout(w.t.Context(), lasts)
	defer stop()
	client := newClient()
	var work sync.WaitGroup
	var replies tally
	for _, c := range calls {
		for i := range clients {
			work.Go(func() {
				for r := w.send(ctx, client, c, i%2 == 0); ctx.Err() == nil; r = w.send(ctx, client, c, i%2 == 0) {
					replies.add(c, r)
					time.Sleep(50 * time.Millisecond) // It shares the cores with the server.
				}
			})
		}
	}
	slowest := w.useQuietLog(ctx)
	work.Wait()
	client.CloseIdleConnections()
	name := calls[0].String()
	if len(calls) > 1 {
		name = fmt.Sprintf("%d calls from %s on", len(calls), name)
	}
	w.t.Logf("%-80s served %5d, refused %5d within %4d ms; other log within %4d ms; peak %3d MiB",
		name, replies.served, replies.refused, replies.slowestRefusal.Milliseconds(), slowest.Milliseconds(), w.checkAlive()>>20)
	if replies.fault != "" {
		w.t.Error(replies.fault)
	}
	if *full && (slowest > quietWithin || replies.slowestRefusal > refusalWithin) {
		w.t.Errorf("%s: the other log waited %v, and a refusal took %v", name, slowest, replies.slowestRefusal)
	}
}

// useQuietLog appends to and searches the other log until ctx ends. It returns the longest wait.
func (w *world) useQuietLog(ctx context.Context) (slowest time.Duration) {
	client := newClient()
	defer client.CloseIdleConnections()
	for ; ctx.Err() == nil; time.Sleep(20 * time.Millisecond) {
		for _, line := range []string{"POST entries", "POST batch", "GET entries?limit=1", "GET stats?group_by=outcome", "GET entries/7/receipt"} {
			method, path, _ := strings.Cut(line, " ")
			body := map[string]string{"entries": `{"actor":"a"}`, "batch": strings.Repeat(`{"pad":"`+strings.Repeat("p", 1000)+`"}`, 100)}[path]
			r := send(w.t.Context(), client, method, w.server.URL+"/v1/logs/quiet/"+path, w.quiet, body, false)
			if r.err != nil || r.status >= http.StatusBadRequest {
				w.checkAlive()
				w.t.Errorf("the other log's %s: status %d, code %q: %v", line, r.status, r.code, r.err)
				return slowest
			}
			slowest = max(slowest, r.took)
		}
	}
	return slowest
}

// checkAllIsGivenBack waits for the budget to be empty again.
func (w *world) checkAllIsGivenBack() {
	for deadline := time.Now().Add(time.Minute); ; time.Sleep(100 * time.Millisecond) {
		metrics, err := w.server.Call(http.MethodGet, "/metrics", nil)
		check(w.t, err)
		if strings.Contains(string(metrics), "\ntally_request_memory_ratio 0\n") {
			return
		}
		if time.Now().After(deadline) {
			w.t.Fatal("requests that have ended still hold memory")
		}
	}
}
