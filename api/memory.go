package api

import (
	"bytes"
	"cmp"
	"context"
	"net/http"
	"slices"
	"sync"

	"github.com/tallystick-log/tallystick/internal/budget"
)

// This file ties each request to the server's budget.

const (
	maxPooled = 2 << 20 // larger buffers are left to the collector
	// An append of at most this many bytes takes less time than its turn would.
	quickAppend = 64 << 10
)

// admit gives the call its ticket, and waits for its turn. An append does that once it has its body.
func (c *call) admit(r *route) error {
	class := budget.Read
	switch {
	case r.access == open || r.access == needsMetrics:
		return nil // These must answer, above all under load.
	case c.caller.anonymous():
		class = budget.Stranger
	case r.access == needsAppend && c.query.Has("witnessed"):
		if waits, _ := c.flag("witnessed"); waits { // The handler reports a bad flag.
			class = budget.Waiting
			break
		}
		class = budget.Write
	case r.writes():
		class = budget.Write
	}
	c.ticket = c.set.Budget().Ticket(c.account(), class)
	c.ctx = budget.With(c.ctx, c.ticket)
	if r.access == needsAppend {
		return nil
	}
	if err := c.ticket.Take(4 * len(c.r.URL.RawQuery)); err != nil {
		return err
	}
	return c.ticket.Begin(c.ctx)
}

// account returns the name of the share that the call draws on: that of its token's log.
func (c *call) account() string {
	return cmp.Or(c.caller.log, c.vars["log"], "all logs")
}

// writes reports whether a route may change something.
func (r *route) writes() bool {
	return r.method != http.MethodGet && r.access != public && r.access != needsRead
}

// afterWrite returns a context for reading back what the call has written. That must not
// be refused for lack of memory, or the caller would write it again.
func (c *call) afterWrite() context.Context { return budget.With(c.ctx, nil) }

// settle shrinks the call's ticket to its answer and its buffers, which it holds for as
// long as the caller takes to read. It returns the answer to send.
func (c *call) settle(answer []byte) ([]byte, error) {
	if cap(answer) > 4*len(answer)+256<<10 { // A large buffer came from the pool.
		answer = bytes.Clone(answer)
		c.releaseBuffers()
	}
	buffers := 0
	for _, buffer := range c.buffers {
		buffers += cap(*buffer)
	}
	return answer, c.ticket.Settle(max(buffers, cap(answer)))
}

// Small and large buffers are pooled apart, so that no small request holds a large one.
var bufferPools [2]sync.Pool

func poolFor(size int) *sync.Pool { return &bufferPools[min(size>>15, 1)] }

// buffer returns an empty buffer that lasts until the call ends. Whoever grows it
// stores it back through the pointer.
func (c *call) buffer(size int) *[]byte {
	buffer, _ := poolFor(size).Get().(*[]byte)
	if buffer == nil {
		buffer = new([]byte)
	}
	*buffer = slices.Grow((*buffer)[:0], size)
	c.buffers = append(c.buffers, buffer)
	return buffer
}

func (c *call) releaseBuffers() {
	for _, buffer := range c.buffers {
		if cap(*buffer) <= maxPooled {
			poolFor(cap(*buffer)).Put(buffer)
		}
	}
	clear(c.buffers)
	c.buffers = c.buffers[:0]
}

// release ends the call's use of memory. It is safe to repeat.
func (c *call) release() {
	c.ticket.Release()
	c.releaseBuffers()
}
