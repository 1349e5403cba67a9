package api

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"io"
	"log/slog"
	"maps"
	"net/http"
	"slices"
	"strconv"

	"github.com/tallystick-log/tallystick/internal/engine"
	"github.com/tallystick-log/tallystick/internal/problem"
	"github.com/tallystick-log/tallystick/internal/storage/records"
	"github.com/tallystick-log/tallystick/internal/storage/store"
)

var (
	jsonType = []string{"application/json"}
	textType = []string{"text/plain; charset=utf-8"}
	noStore  = []string{"no-store"}
)

// send answers with a body that is whole. Nothing may be cached unless the
// handler has said otherwise.
func (c *call) send(status int, contentType []string, body []byte) error {
	body, err := c.settle(body)
	if err != nil {
		return err
	}
	header := c.w.Header()
	header["Content-Type"], header["Content-Length"] = contentType, []string{strconv.Itoa(len(body))}
	if header["Cache-Control"] == nil {
		header["Cache-Control"] = noStore
	}
	c.w.WriteHeader(status)
	if len(body) > engine.AnswerPiece && (c.need == needsRead || c.r.URL.Path == "/v1/entries") {
		c.sendRevocably(body)
		return nil
	}
	_, _ = c.w.Write(body) // The caller has left; there is nobody to tell.
	return nil
}

// sendRevocably breaks a large answer off if its token is revoked, or bodies are removed, while the caller reads it.
func (c *call) sendRevocably(body []byte) {
	var w io.Writer = &streamWriter{call: c, allowedIn: c.view, began: true, keepDeadline: true}
	if c.view != nil {
		w = &engine.Unremoved{W: w, Ctx: c.ctx, Since: c.view, To: c.view.Size()}
	}
	for piece := range slices.Chunk(body, engine.AnswerPiece) {
		if c.view == nil && c.set.Removals() != c.removals { // The answer is of all logs.
			panic(http.ErrAbortHandler)
		}
		if _, err := w.Write(piece); err != nil {
			panic(http.ErrAbortHandler)
		}
	}
}

// reply answers 200 with a value as JSON, unless err is set.
func (c *call) reply(value any, err error) error { return c.replyStatus(http.StatusOK, value, err) }

func (c *call) replyStatus(status int, value any, err error) error {
	if err != nil {
		return err
	}
	body, err := marshal(value)
	if err != nil {
		return err
	}
	return c.send(status, jsonType, body)
}

func (c *call) replyText(body []byte, err error) error {
	if err != nil {
		return err
	}
	return c.send(http.StatusOK, textType, body)
}

func (c *call) replyEmpty(err error) error {
	if err == nil {
		c.w.WriteHeader(http.StatusNoContent)
	}
	return err
}

// marshal leaves <, > and & alone, so that an event comes back as it was stored.
func marshal(value any) ([]byte, error) {
	var body bytes.Buffer
	encoder := json.NewEncoder(&body)
	encoder.SetEscapeHTML(false)
	err := encoder.Encode(value)
	return body.Bytes(), err
}

var statusFor = map[problem.Class]int{
	problem.Invalid: 400, problem.Unauthenticated: 401, problem.Forbidden: 403, problem.NotFound: 404,
	problem.WrongMethod: 405, problem.TooSlow: 408, problem.Conflict: 409, problem.TooLarge: 413,
	problem.TooCostly: 422, problem.Unsupported: 415, problem.Busy: 429, problem.Unavailable: 503, problem.Halted: 503,
}

// asProblem returns what the caller is told of an error, and with which status.
func asProblem(err error) (*problem.Error, int) {
	p, ok := errors.AsType[*problem.Error](err)
	damage, damaged := errors.AsType[*records.Damage](err)
	switch {
	case ok:
	case damaged:
		return problem.New(problem.Halted, "store_damaged", "%w; tell the operator", damage), http.StatusInternalServerError
	case errors.Is(err, store.ErrCorrupt):
		damaged := problem.New(problem.Halted, "store_damaged", "%v; tell the operator", store.ErrCorrupt)
		return damaged.Because(err), http.StatusInternalServerError
	case errors.Is(err, context.Canceled) || errors.Is(err, context.DeadlineExceeded):
		p = problem.New(problem.Unavailable, "timeout", "the request was cancelled or took too long: try again")
	case errors.Is(err, store.ErrUnreachable):
		p = problem.New(problem.Unavailable, "store_unavailable", "%v: try again", store.ErrUnreachable).Because(err)
	case errors.Is(err, store.ErrClosed) || errors.Is(err, store.ErrFull):
		p = problem.New(problem.Unavailable, "store_unavailable", "%v: try again", err).Because(err)
	default:
		failed := problem.New(problem.Halted, "internal_error", "the server failed; its log has the cause")
		return failed.Because(err), http.StatusInternalServerError
	}
	return p, statusFor[p.Class]
}

// writeProblem answers with an RFC 9457 problem document.
func writeProblem(w http.ResponseWriter, r *http.Request, err error) {
	p, status := asProblem(err)
	if cause := p.Unwrap(); status >= http.StatusInternalServerError && cause != nil {
		slog.Error("a request failed", "method", r.Method, "path", r.URL.Path, "code", p.Code, "error", cause)
	}
	document := map[string]any{
		"type": "about:blank", "title": http.StatusText(status), "status": status,
		"code": p.Code, "detail": p.Detail,
	}
	maps.Copy(document, p.Fields)
	header := w.Header()
	header.Set("Content-Type", "application/problem+json")
	header["Cache-Control"], header["X-Content-Type-Options"] = noStore, noSniff
	switch p.Class {
	case problem.Busy, problem.Unavailable:
		header.Set("Retry-After", "1")
	case problem.Unauthenticated:
		header.Set("WWW-Authenticate", "Bearer")
	}
	body, _ := marshal(document) // Its members are strings and numbers.
	w.WriteHeader(status)
	_, _ = w.Write(body) // The caller has left; there is nobody to tell.
}
