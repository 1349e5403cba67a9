package server

import (
	"container/list"
	"net"
	"net/http"
	"sync"
)

// connections keeps the number of open connections within a limit, since each holds
// memory. Past it, the one that has waited longest for a request is closed. So callers
// who open many and send nothing cannot keep others out.
type connections struct {
	limit int

	mu      sync.Mutex                 // guards both
	open    map[net.Conn]*list.Element // its place in waiting, or nil while it serves a request
	waiting list.List                  // of net.Conn, the longest first
}

// track is an http.Server's ConnState.
func (c *connections) track(conn net.Conn, state http.ConnState) {
	if excess := c.update(conn, state); excess != nil {
		go excess.Close() // With TLS it sends a message, which may block.
	}
}

func (c *connections) update(conn net.Conn, state http.ConnState) (excess net.Conn) {
	c.mu.Lock()
	defer c.mu.Unlock()
	place, known := c.open[conn]
	if place != nil {
		c.waiting.Remove(place)
	}
	switch {
	case state == http.StateNew && c.open == nil:
		c.open = map[net.Conn]*list.Element{conn: c.waiting.PushBack(conn)}
	case state == http.StateNew || state == http.StateIdle && known:
		c.open[conn] = c.waiting.PushBack(conn)
	case state == http.StateActive && known:
		c.open[conn] = nil
	default:
		delete(c.open, conn)
	}
	if len(c.open) > c.limit && c.waiting.Len() > 0 {
		excess = c.waiting.Remove(c.waiting.Front()).(net.Conn)
		delete(c.open, excess)
	}
	return excess
}
