package api

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"io"
	"os"
	"strings"

	"github.com/klauspost/compress/gzip"

	"github.com/tallystick-log/tallystick/internal/event/jsonscan"
	"github.com/tallystick-log/tallystick/internal/problem"
	"github.com/tallystick-log/tallystick/internal/text"
)

const maxJSONBody = 1 << 20 // of requests other than appends

// body reads the request's body, unzipped, whatever its Content-Type.
func (c *call) body(limit int) ([]byte, error) {
	encoding := strings.ToLower(c.r.Header.Get("Content-Encoding"))
	zipped := encoding == "gzip" || encoding == "x-gzip"
	if !zipped && encoding != "" && encoding != "identity" {
		return nil, problem.New(problem.Unsupported, "unsupported_encoding",
			"Content-Encoding %.40q is not supported: send gzip, or no encoding", encoding)
	}
	c.ticket.Pause()
	data, err := c.readAll(c.r.Body, c.r.ContentLength, limit, 0)
	zipped = zipped || bytes.HasPrefix(data, []byte{0x1F, 0x8B})
	if isQuick := c.need == needsAppend && !zipped && len(data) <= quickAppend; err == nil && !isQuick {
		err = c.ticket.Begin(c.ctx)
	}
	if err != nil || !zipped {
		return data, err
	}
	const unzipperBytes = 64 << 10
	if err := c.ticket.Take(unzipperBytes); err != nil {
		return nil, err
	}
	unzipper, err := gzip.NewReader(bytes.NewReader(data))
	if err == nil {
		data, err = c.readAll(unzipper, -1, limit, len(data))
	}
	if code := problem.Code(err); err != nil && (code == "" || code == "incomplete_body") {
		return nil, problem.New(problem.Invalid, "invalid_gzip", "the body is not whole gzip data; nothing was changed").Because(err)
	}
	return data, err
}

// readAll reads a source of a known length, or -1. It takes its share of the
// budget before it takes the memory. zipped is the size that it unpacks from, if it does.
func (c *call) readAll(source io.Reader, length int64, limit, zipped int) ([]byte, error) {
	tooLarge := func() error {
		return problem.New(problem.TooLarge, "request_too_large",
			"the body has more than %d MiB, counted unzipped; nothing was changed: split it", limit>>20)
	}
	if length > int64(limit) {
		return nil, tooLarge()
	}
	room := int(length) + 1 // One byte more shows the end.
	if length < 0 {
		room = min(max(8<<10, 4*zipped), limit+1)
	}
	if err := c.ticket.Take(room); err != nil {
		return nil, err
	}
	buffer := c.buffer(room)
	for {
		data := *buffer
		count, err := source.Read(data[len(data):room])
		data = data[:len(data)+count]
		*buffer = data
		switch {
		case len(data) > limit:
			return nil, tooLarge()
		case err == io.EOF:
			return data, nil
		case errors.Is(err, os.ErrDeadlineExceeded):
			return nil, problem.New(problem.TooSlow, "body_timeout",
				"the body did not arrive in time; nothing was changed: send smaller requests")
		case err != nil:
			return nil, problem.New(problem.Invalid, "incomplete_body", "the body was cut short; nothing was changed").Because(err)
		case len(data) == room:
			room = min(2*room, limit+1)
			if err := cmp.Or(c.ticket.Take(room-len(data)), c.paceUnzipping(zipped)); err != nil {
				return nil, err
			}
			if cap(data) < room { // Growing by append could take a quarter more.
				*buffer = append(make([]byte, 0, room), data...)
			}
		}
	}
}

func (c *call) paceUnzipping(zipped int) error {
	if zipped == 0 {
		return nil // A read from the network holds no turn.
	}
	return c.ticket.Pace(c.ctx)
}

// decode reads the body, a JSON object, into a value. An empty body counts as {}.
func (c *call) decode(value any) error {
	data, err := c.body(maxJSONBody)
	if err != nil {
		return err
	}
	const decodedSize = 16 // times the JSON, with a filter or a list of indexes parsed
	if err := c.ticket.Take(decodedSize * len(data)); err != nil {
		return err
	}
	if data = bytes.TrimSpace(text.Decode(data)); len(data) == 0 {
		data = []byte("{}")
	}
	compact, length, failure := new(jsonscan.Scanner).Scan(data, nil, nil)
	switch {
	case failure != nil:
		return problem.New(problem.Invalid, failure.Code, "%w", failure)
	case length < len(data) || compact[0] != '{':
		return problem.New(problem.Invalid, "invalid_request", "the body must be one JSON object")
	}
	decoder := json.NewDecoder(bytes.NewReader(compact))
	decoder.DisallowUnknownFields()
	if err := decoder.Decode(value); err != nil {
		if problem.Code(err) != "" { // A field has read itself.
			return err
		}
		if wrong, ok := errors.AsType[*json.UnmarshalTypeError](err); ok {
			return problem.New(problem.Invalid, "invalid_request",
				"the field %q cannot be a JSON %s: see /openapi.yaml", wrong.Field, wrong.Value)
		}
		return problem.New(problem.Invalid, "invalid_request", "%s: see /openapi.yaml", strings.TrimPrefix(err.Error(), "json: "))
	}
	return nil
}
