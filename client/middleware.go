package client

import (
	"bufio"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"maps"
	"net"
	"net/http"
	"time"
)

const unavailable = `{"title":"Service Unavailable","status":503,"code":"audit_unavailable",` +
	`"detail":"the call could not be recorded in the audit log, so its answer is withheld; it may have taken effect"}` + "\n"

// Middleware records each call once its status is known, before the first byte
// of its response goes out. If that fails, a fail-closed recorder answers 503
// audit_unavailable in its place, and the handler's writes fail.
//
// The event has no header, query string or body. describe, unless nil, may
// change it; the status is in event["status"], an int.
func (r *Recorder) Middleware(next http.Handler, describe func(request *http.Request, event map[string]any)) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, request *http.Request) {
		g := &gate{inner: w, recorder: r, request: request, describe: describe, began: time.Now(), before: w.Header().Clone()}
		returned := false
		defer func() {
			switch {
			case returned:
				_ = g.open(http.StatusOK, "") // The gate has answered.
			case !g.decided: // The panic goes on, with its stack.
				_ = g.record(http.StatusInternalServerError, "panic") // It has been reported.
			}
		}()
		next.ServeHTTP(g, request)
		returned = true
	})
}

// gate holds a response back until its call is recorded.
type gate struct {
	inner    http.ResponseWriter
	recorder *Recorder
	request  *http.Request
	describe func(*http.Request, map[string]any)
	began    time.Time
	before   http.Header // what outer handlers had set

	decided bool
	err     error // why the response is withheld
}

func (g *gate) record(status int, reason string) error {
	// No caller may escape the record by making it too large.
	clip := func(s string) string { return s[:min(len(s), 8<<10)] }
	event := map[string]any{
		"type": "http.request", "time": g.began.UTC(), "duration_ms": float64(time.Since(g.began).Microseconds()) / 1000,
		"method": clip(g.request.Method), "resource": clip(g.request.URL.EscapedPath()), "remote_addr": g.request.RemoteAddr,
		"status": status, "outcome": outcomeOf(status),
	}
	if reason != "" {
		event["reason"] = reason
	}
	if g.describe != nil {
		g.describe(g.request, event)
	}
	body, err := json.Marshal(event)
	if err == nil { // Nor by hanging up.
		_, err = g.recorder.Record(context.WithoutCancel(g.request.Context()), body)
	}
	if err != nil {
		g.recorder.onError(body, fmt.Errorf("a call was not recorded: %w", err))
	}
	return err
}

func outcomeOf(status int) string {
	switch {
	case status == http.StatusUnauthorized || status == http.StatusForbidden:
		return "deny"
	case status >= http.StatusBadRequest:
		return "error"
	}
	return "allow"
}

// open records the call the first time, and says whether the response may pass.
func (g *gate) open(status int, reason string) error {
	if g.decided {
		return g.err
	}
	g.decided, g.err = true, ErrAuditUnavailable // The gate stays shut if describe panics.
	if g.record(status, reason) == nil || g.recorder.spool != nil {
		g.err = nil
		return nil
	}
	header := g.inner.Header()
	clear(header)
	maps.Copy(header, g.before)
	header.Set("Content-Type", "application/problem+json")
	header.Set("Cache-Control", "no-store")
	g.inner.WriteHeader(http.StatusServiceUnavailable)
	_, _ = io.WriteString(g.inner, unavailable) // The caller may have left.
	return g.err
}

func (g *gate) Header() http.Header {
	if g.err != nil {
		return http.Header{} // Not even a trailer gets out.
	}
	return g.inner.Header()
}

func (g *gate) WriteHeader(status int) {
	if status < http.StatusOK && status != http.StatusSwitchingProtocols {
		return // An interim response would carry headers out unrecorded.
	}
	if g.open(status, "") == nil {
		g.inner.WriteHeader(status)
	}
}

func (g *gate) Write(data []byte) (int, error) {
	if err := g.open(http.StatusOK, ""); err != nil {
		return 0, err
	}
	return g.inner.Write(data)
}

func (g *gate) Flush() { _ = g.FlushError() }

func (g *gate) FlushError() error {
	if err := g.open(http.StatusOK, ""); err != nil {
		return err
	}
	return http.NewResponseController(g.inner).Flush()
}

func (g *gate) Hijack() (net.Conn, *bufio.ReadWriter, error) {
	if err := g.open(http.StatusSwitchingProtocols, "hijacked"); err != nil {
		return nil, nil, err
	}
	return http.NewResponseController(g.inner).Hijack()
}

// Unwrap lets an http.ResponseController set deadlines.
func (g *gate) Unwrap() http.ResponseWriter { return g.inner }
