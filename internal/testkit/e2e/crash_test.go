package e2e

import (
	"bytes"
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"math/rand/v2"
	"net/http"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/tallystick-log/tallystick/internal/testkit/testproc"
	"github.com/tallystick-log/tallystick/internal/testkit/workload"
)

var (
	kills     = flag.Int("kills", 50, "how often the server is killed")
	takeOvers = flag.Int("take-overs", 5, "how often its data and secrets are lost too, for each kind of replica")
)

// TestKillLosesNothing kills the server while clients append, rotate keys and read.
// The page cache outlives a killed process, so this shows that commits are atomic
// and come before answers, but not that they are synced.
func TestKillLosesNothing(t *testing.T) {
	config := newConfig(t)
	killOften(t, &config, *kills, func(int) {})
}

// killOften runs a server under load and kills it, calls between, and starts it again. At
// the end it holds all that the clients were shown against the log, and returns the last server.
func killOften(t *testing.T, config *testproc.Config, times int, between func(run int)) *testproc.Server {
	seen, random := &evidence{events: map[uint64][]byte{}}, rand.New(rand.NewPCG(1, 2))
	var writers []*writer
	for i, batch := range []int{0, 0, 0, 0, 7, 90} {
		writers = append(writers, &writer{seen: seen, batch: batch, generator: workload.New(workload.Options{Stream: uint64(i)})})
	}
	clients := []func(*testproc.Server) error{seen.rotate, seen.read}
	for _, w := range writers {
		clients = append(clients, w.send)
	}

	for run := range times {
		server, err := config.Serve()
		if err == nil {
			err = killUnderLoad(server, clients, 1+random.Int64N(150))
		}
		if err != nil {
			t.Fatalf("run %d: %v", run+1, err)
		}
		between(run)
	}

	server, duplicates := serve(t, *config), 0
	for _, w := range writers {
		check(t, w.send(server))
		duplicates += w.duplicates
	}
	seen.audit(t, server)
	t.Logf("%d events, %d receipts, %d checkpoints, %d rotations; %d retries found their request already logged",
		len(seen.events), len(seen.receipts), len(seen.checkpoints), seen.rotations, duplicates)
	if times >= 50 && seen.rotations == 0 || len(seen.receipts) < times {
		t.Error("too little happened between the kills to show anything")
	}
	return server
}

// killUnderLoad runs each client in a loop, and kills the server once it has
// given so many answers.
func killUnderLoad(server *testproc.Server, clients []func(*testproc.Server) error, answers int64) error {
	var answered atomic.Int64
	var killed atomic.Bool
	due := make(chan struct{})
	kill := sync.OnceFunc(func() { close(due) })
	errs := make([]error, len(clients))
	var running sync.WaitGroup
	for i, client := range clients {
		running.Go(func() {
			defer kill()
			for !killed.Load() {
				err := client(server)
				if _, lost := errors.AsType[lostError](err); lost && killed.Load() {
					return
				}
				if errs[i] = err; err != nil {
					return
				}
				if answered.Add(1) == answers {
					kill()
				}
			}
		})
	}
	var stalled error
	select {
	case <-due:
	case <-time.After(time.Minute):
		stalled = fmt.Errorf("the server stalled:\n%s", server.Output())
	}
	killed.Store(true)
	err := server.Kill()
	running.Wait()
	return errors.Join(stalled, err, errors.Join(errs...))
}

// lostError is a request that got no whole answer: the one failure that a kill
// may cause.
type lostError struct{ error }

func call(server *testproc.Server, method, route string, body []byte) ([]byte, error) {
	answer, err := server.Call(method, mainLog+"/"+route, body)
	if _, refused := errors.AsType[*testproc.StatusError](err); err != nil && !refused {
		return nil, lostError{err}
	}
	return answer, err
}

// writer appends events with ids, and repeats a request until it is answered.
type writer struct {
	seen      *evidence
	generator *workload.Generator
	batch     int // zero for single events

	pending    []byte // the request that has no answer yet
	duplicates int
}

type appended struct {
	Index     uint64
	Duplicate bool
	Receipt   string
}

func (w *writer) send(server *testproc.Server) error {
	retry := w.pending != nil
	if !retry {
		w.pending = w.generator.AppendLines(nil, max(w.batch, 1))
	}
	route := "entries"
	if w.batch > 0 {
		// Receipts for small batches only, to keep the audit short.
		route = fmt.Sprintf("batch?receipts=%t", w.batch < 10)
	}
	body, err := call(server, http.MethodPost, route, w.pending)
	if err != nil {
		return err
	}
	var answer struct {
		appended
		Items      []appended
		Checkpoint string
	}
	if err := json.Unmarshal(body, &answer); err != nil {
		return err
	}
	if w.batch == 0 {
		answer.Items = []appended{answer.appended}
	}
	events := bytes.Split(bytes.TrimSpace(w.pending), []byte("\n"))
	if len(answer.Items) != len(events) {
		return fmt.Errorf("%d events got %d items: %.500s", len(events), len(answer.Items), body)
	}

	w.seen.mu.Lock()
	defer w.seen.mu.Unlock()
	for i, item := range answer.Items {
		switch {
		case item.Duplicate && !retry:
			return fmt.Errorf("a new event is called a duplicate of entry %d", item.Index)
		case item.Duplicate != answer.Items[0].Duplicate:
			return fmt.Errorf("a kill left part of a batch in the log: %.500s", body)
		case w.seen.events[item.Index] != nil:
			return fmt.Errorf("index %d was given to two events", item.Index)
		}
		w.seen.events[item.Index] = events[i]
		if w.batch < 10 {
			w.seen.receipts = append(w.seen.receipts, item)
		}
	}
	if w.batch > 0 {
		w.seen.checkpoints = append(w.seen.checkpoints, answer.Checkpoint)
	}
	if answer.Items[0].Duplicate {
		w.duplicates++
	}
	w.pending = nil
	return nil
}
