package server

import (
	"net"
	"net/http"
	"testing"
)

func TestPastTheLimitTheLongestIdleConnectionGoes(t *testing.T) {
	type conn struct {
		net.Conn
		name string
	}
	c := &connections{limit: 2}
	for i, step := range []struct {
		name   string
		state  http.ConnState
		closes string
	}{
		{"a", http.StateNew, ""}, {"b", http.StateNew, ""}, {"a", http.StateActive, ""},
		{"c", http.StateNew, "b"}, {"b", http.StateClosed, ""}, {"c", http.StateActive, ""},
		{"d", http.StateNew, "d"}, {"d", http.StateActive, ""}, {"d", http.StateIdle, ""},
		{"c", http.StateIdle, ""}, {"a", http.StateIdle, ""}, {"e", http.StateNew, "c"},
		{"a", http.StateClosed, ""}, {"f", http.StateNew, ""},
	} {
		if closed, _ := c.update(conn{name: step.name}, step.state).(conn); closed.name != step.closes {
			t.Errorf("step %d closed %q, want %q", i, closed.name, step.closes)
		}
	}
}
