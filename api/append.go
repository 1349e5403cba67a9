package api

import (
	"bytes"
	"crypto/rand"
	"net/http"
	"slices"
	"strconv"
	"time"

	"github.com/tallystick-log/tallystick/internal/engine"
	"github.com/tallystick-log/tallystick/internal/event"
	"github.com/tallystick-log/tallystick/internal/event/jsonscan"
	"github.com/tallystick-log/tallystick/internal/problem"
	"github.com/tallystick-log/tallystick/internal/text"
)

// These answers are written by hand: they are the server's hottest path.

func appendEvent(c *call) error {
	result, status, err := c.append(engine.Request{Receipts: true})
	if err != nil {
		return err
	}
	item := &result.Items[0]
	buffer := c.buffer(4 << 10)
	out := strconv.AppendUint(append(*buffer, `{"index":`...), item.Index, 10)
	out, _ = item.Receipt.Leaf.Hash().AppendText(append(out, `,"hash":"`...))
	out = item.Receipt.Leaf.Time().AppendFormat(append(out, `","logged_at":"`...), time.RFC3339Nano)
	*buffer = append(appendOutcome(append(out, '"'), item, c.buffer(4<<10)), '\n')
	return c.send(status, jsonType, *buffer)
}

func appendBatch(c *call) (err error) {
	request := engine.Request{Batch: true}
	if request.Receipts, err = c.flag("receipts"); err != nil {
		return err
	}
	if request.Keyed, err = c.flag("keyed"); err != nil {
		return err
	}
	result, status, err := c.append(request)
	if err != nil {
		return err
	}
	const flushAt = 256 << 10 // With receipts, the answer is larger than the request.
	buffer, scratch := c.buffer(min(40*len(result.Items)+1024, flushAt)), c.buffer(4<<10)
	out, streaming := append(*buffer, `{"items":[`...), false
	for i := range result.Items {
		if i > 0 {
			out = append(out, ',')
		}
		out = strconv.AppendUint(append(out, `{"index":`...), result.Items[i].Index, 10)
		out = appendOutcome(out, &result.Items[i], scratch)
		if len(out) >= flushAt {
			if !streaming {
				c.w.Header()["Content-Type"], streaming = jsonType, true
				c.w.WriteHeader(status)
			}
			if _, err := c.w.Write(out); err != nil {
				return nil // The caller has left; a retry will find the entries.
			}
			out = out[:0]
		}
	}
	*buffer = append(jsonscan.AppendString(append(out, `],"checkpoint":`...), result.Checkpoint), "}\n"...)
	if streaming {
		_, _ = c.w.Write(*buffer) // Likewise.
		return nil
	}
	return c.send(status, jsonType, *buffer)
}

// appendOutcome appends the fields that end an item of either answer.
func appendOutcome(out []byte, item *engine.Item, scratch *[]byte) []byte {
	out = strconv.AppendBool(append(out, `,"duplicate":`...), item.Duplicate)
	if item.Receipt != nil {
		*scratch = item.Receipt.Append((*scratch)[:0])
		out = jsonscan.AppendString(append(out, `,"receipt":`...), *scratch)
	}
	if len(item.Warnings) > 0 {
		out = append(out, `,"warnings":[`...)
		for _, warning := range item.Warnings {
			out = append(jsonscan.AppendString(out, warning), ',')
		}
		out[len(out)-1] = ']'
	}
	return append(out, '}')
}

// appendCost is the memory that an append holds while it is under way, beside its body.
// That is copied to be compressed, and again to be encrypted. However small an event is,
// it costs a kilobyte, and its receipt another.
func appendCost(request *engine.Request) int {
	each, mostEvents := 1<<10, 1
	if request.Receipts {
		each *= 2
	}
	if request.Batch {
		mostEvents = min(bytes.Count(request.Data, []byte{'{'}), event.MaxBatch)
	}
	return 2*len(request.Data) + mostEvents*each
}

// append reads the body and appends it. The status is 200 if nothing was new.
func (c *call) append(request engine.Request) (result *engine.Result, status int, err error) {
	result, wait, err := c.commit(&request)
	if err == nil && wait > 0 {
		err = c.awaitQuorum(result, wait, request.IdempotencyKey)
	}
	if err != nil {
		return nil, 0, err
	}
	if slices.ContainsFunc(result.Items, func(item engine.Item) bool { return !item.Duplicate }) {
		return result, http.StatusCreated, nil
	}
	return result, http.StatusOK, nil
}

// events reads the body of an append, as UTF-8.
func (c *call) events() ([]byte, error) {
	data, err := c.body(event.MaxRequestSize)
	if err == nil && text.IsWide(data) {
		err = c.ticket.Take(len(data) / 2 * 3)
	}
	if err != nil {
		return nil, err
	}
	return text.Decode(data), nil
}

// commit completes a request and logs its events. wait is how long the caller waits for witnesses, if at all.
func (c *call) commit(request *engine.Request) (result *engine.Result, wait time.Duration, err error) {
	if wait, err = c.quorumWait(); err != nil {
		return nil, 0, err
	}
	const maxKey = 255
	request.IdempotencyKey = c.r.Header.Get("Idempotency-Key")
	if len(request.IdempotencyKey) > maxKey {
		return nil, 0, problem.New(problem.Invalid, "invalid_request", "the Idempotency-Key has more than %d bytes", maxKey)
	}
	if request.Data, err = c.events(); err != nil {
		return nil, 0, err
	}
	if err := c.ticket.Take(appendCost(request)); err != nil {
		return nil, 0, err
	}
	// An event with no id has nothing to be known again by, so it gets a key to retry with.
	if wait > 0 && request.IdempotencyKey == "" && !request.Keyed {
		request.IdempotencyKey = rand.Text()
	}
	request.Writer = c.caller.id
	began := time.Now()
	defer c.ticket.Pause()
	if result, err = c.log.Append(c.ctx, *request); err != nil {
		return nil, 0, err
	}
	c.Metrics.Wrote(time.Since(began))
	return result, wait, nil
}
