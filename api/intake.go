package api

import (
	"bytes"
	"cmp"
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"net/http"
	"time"
	"unicode/utf8"

	"github.com/tallystick-log/tallystick/internal/engine"
	"github.com/tallystick-log/tallystick/internal/event"
	"github.com/tallystick-log/tallystick/internal/event/jsonscan"
	"github.com/tallystick-log/tallystick/internal/intake/sift"
	"github.com/tallystick-log/tallystick/internal/problem"
	"github.com/tallystick-log/tallystick/internal/text"
)

// Shippers drop a whole batch at a 4xx, and cannot send retry keys. So these
// routes derive the keys from the request, and refuse no single event: one that
// cannot be an entry as it stands is kept as text inside an entry that says why.

const maxShipped = 200_000

func intakeLines(c *call) error {
	return c.intake(func(data []byte) (events [][]byte, err error) {
		for line := range bytes.Lines(data) {
			if line = bytes.Trim(line, " \t\r\n"); len(line) > 0 && len(events) <= maxShipped {
				events = append(events, line)
			}
		}
		if len(events) > 0 && events[0][0] != '{' && !bytes.Contains(data, []byte("\n{")) {
			return nil, problem.New(problem.Invalid, "invalid_json", "no line begins a JSON object: set the sender's format to JSON Lines")
		}
		return events, nil
	})
}

// intakeKubernetes ignores the parameter timeout, which client-go adds to every request.
func intakeKubernetes(c *call) error {
	return c.intake(func(data []byte) (events [][]byte, err error) {
		// Unlike jsonscan, this lets a repeated key in one item pass.
		var list struct {
			Kind  string
			Items json.RawMessage
		}
		if err := json.Unmarshal(data, &list); err != nil {
			return nil, problem.New(problem.Invalid, "invalid_json", "the body is no EventList: %w", err)
		}
		items := json.NewDecoder(bytes.NewReader(list.Items))
		if first, err := items.Token(); err != nil || list.Kind != "EventList" || first != nil && first != json.Delim('[') {
			return nil, problem.New(problem.Invalid, "invalid_request", `the body needs "kind": "EventList" and a list of "items"`)
		}
		for items.More() && len(events) <= maxShipped {
			var item json.RawMessage
			if err := items.Decode(&item); err != nil {
				return nil, err
			}
			events = append(events, item)
		}
		return events, nil
	})
}

type shipped struct {
	key  string
	body []byte
}

// shipment is one request's work, and its answer.
type shipment struct {
	Appended   int `json:"appended"`
	Duplicates int `json:"duplicates"`
	Wrapped    int `json:"wrapped"`

	call     *call
	wrappers []shipped // not yet appended
	held     int       // their bytes
}

func (c *call) intake(split func([]byte) ([][]byte, error)) error {
	data, err := c.body(event.MaxRequestSize)
	if err != nil {
		return err
	}
	// Splitting may decode the body and copy it twice, and all but one copy is then dropped.
	const eventCost = 160
	if err := cmp.Or(c.ticket.Take(len(data)+min(len(data)/3, maxShipped)*eventCost), c.ticket.Need(len(data))); err != nil {
		return err
	}
	bodies, err := split(text.Decode(data))
	if err != nil {
		return err
	}
	if len(bodies) > maxShipped {
		return problem.New(problem.TooLarge, "too_many_events",
			"a request holds at most %d events; nothing was appended: send smaller batches", maxShipped)
	}
	began, s := time.Now(), &shipment{call: c}
	if err := s.ship(sha256.Sum256(data), bodies); err != nil {
		return err
	}
	c.Metrics.Wrote(time.Since(began))
	answer, err := json.Marshal(s)
	if err != nil {
		return err
	}
	return c.send(http.StatusOK, jsonType, append(answer, '\n'))
}

func (s *shipment) ship(request [sha256.Size]byte, bodies [][]byte) (err error) {
	var scanner jsonscan.Scanner
	events := make([]shipped, 0, len(bodies))
	for i, body := range bodies {
		e := shipped{fmt.Sprintf("intake %x %d", request[:16], i), body}
		switch compact, length, failure := scanner.Scan(body, nil, nil); {
		case failure != nil:
			err = s.wrap(e, failure.Code)
		case length < len(body): // It would spill into the next line's key.
			err = s.wrap(e, "invalid_json")
		case compact[0] != '{':
			err = s.wrap(e, "not_an_object")
		case len(compact) > event.MaxSize:
			err = s.wrap(e, "event_too_large")
		default:
			events = append(events, e)
		}
		if err != nil {
			return err
		}
	}
	err = sift.All(events, func(e shipped) int { return len(e.body) }, s.append,
		func(err error) bool { return sift.Blames(problem.Code(err)) },
		func(e shipped, err error) error { return s.wrap(e, problem.Code(err)) })
	if err != nil || len(s.wrappers) == 0 {
		return err
	}
	return s.append(s.wrappers)
}

func (s *shipment) append(events []shipped) error {
	var data []byte
	for _, e := range events {
		data = fmt.Appendf(data, "%q %s\n", e.key, e.body)
	}
	// A refusal here costs nothing, since the keys make the sender's next try safe.
	c := s.call
	request := engine.Request{Data: data, Batch: true, Keyed: true, Writer: c.caller.id}
	if err := cmp.Or(c.ticket.Need(cap(data)+appendCost(&request)), c.ticket.Pace(c.ctx)); err != nil {
		return err
	}
	result, err := c.log.Append(c.ctx, request)
	if err != nil {
		return err
	}
	for _, item := range result.Items {
		if item.Duplicate {
			s.Duplicates++
		} else {
			s.Appended++
		}
	}
	return nil
}

// wrap keeps every byte of a refused event, in parts that fit however they are escaped.
func (s *shipment) wrap(e shipped, code string) error {
	const partSize = event.MaxSize / 8
	s.Wrapped++
	// The key has a digest of the whole request, from which a reader could guess an erased event.
	source := s.call.view.Secret("source " + e.key)
	parts := (len(e.body) + partSize - 1) / partSize
	for i := range parts {
		part := e.body[i*partSize : min((i+1)*partSize, len(e.body))]
		wrapper := map[string]any{"type": "intake.refused", "reason": code, "source": fmt.Sprintf("intake %x", source[:16]), "part": i + 1, "parts": parts}
		if utf8.Valid(part) {
			wrapper["text"] = string(part)
		} else {
			wrapper["base64"] = part
		}
		body, err := json.Marshal(wrapper)
		if err != nil {
			return err
		}
		s.wrappers, s.held = append(s.wrappers, shipped{fmt.Sprint(e.key, " part ", i), body}), s.held+len(body)
		if len(s.wrappers) == sift.MaxItems || s.held > sift.MaxBytes {
			if err := s.append(s.wrappers); err != nil {
				return err
			}
			s.wrappers, s.held = nil, 0
		}
	}
	return nil
}
