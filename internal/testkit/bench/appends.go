package main

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"

	"github.com/tallystick-log/tallystick/internal/search/index"
	"github.com/tallystick-log/tallystick/internal/testkit/testproc"
	"github.com/tallystick-log/tallystick/keys"
	"github.com/tallystick-log/tallystick/verify"
)

// appends compares appending to a new log with the floor.
type appends struct {
	clients int
	batch   int // events to a batch; zero for single events with receipts
}

func (a appends) run(ctx context.Context, b *bench) error {
	return b.compare(
		side{"floor", func(dir string) (result, error) { return a.floorRound(ctx, b, dir) }},
		side{"tally", func(dir string) (result, error) { return a.tallyRound(ctx, b, dir) }},
	)
}

// withReplica compares a server without a replica and one with each kind, in a folder on the same disk.
func (a appends) withReplica(ctx context.Context, b *bench) error {
	replicated := func(flags ...string) func(string) (result, error) {
		return func(dir string) (result, error) {
			place := filepath.Join(dir, "replica")
			if err := os.Mkdir(place, 0o700); err != nil {
				return result{}, err
			}
			return a.tallyRound(ctx, b, dir, append(flags, "--replica", place)...)
		}
	}
	none := side{"none", func(dir string) (result, error) { return a.tallyRound(ctx, b, dir) }}
	if err := b.compare(none, side{"replica", replicated()}); err != nil {
		return err
	}
	return b.compare(none, side{"synchronous", replicated("--replica-sync")})
}

func (a appends) measure(ctx context.Context, b *bench, server *testproc.Process, token string) (result, acknowledged, error) {
	route := "/entries"
	if a.batch > 0 {
		route = "/batch"
	}
	r, acked, err := load{url: server.URL + testproc.MainLog + route, token: token, clients: a.clients, events: max(a.batch, 1)}.run(ctx, b.duration)
	_, r.peakRSS, _ = server.RSS() // Only Linux tells.
	r.events = acked.events
	return r, acked, err
}

func (a appends) floorRound(ctx context.Context, b *bench, dir string) (_ result, err error) {
	self, err := os.Executable()
	if err != nil {
		return result{}, err
	}
	path := filepath.Join(dir, "floor")
	floor, err := testproc.Start(exec.Command(self, "-serve-floor", path))
	if err != nil {
		return result{}, err
	}
	defer func() { err = errors.Join(err, floor.Stop()) }()

	// The floor ignores the token, but gets a header of about the same length.
	r, acked, err := a.measure(ctx, b, floor, strings.Repeat("x", 64))
	if err != nil {
		return result{}, err
	}
	file, err := os.Stat(path)
	if err == nil && file.Size() != acked.bytes {
		err = fmt.Errorf("the file has %d bytes, but %d were acknowledged", file.Size(), acked.bytes)
	}
	return r, err
}

func (a appends) tallyRound(ctx context.Context, b *bench, dir string, flags ...string) (_ result, err error) {
	server, err := b.serve(dir, flags...)
	if err != nil {
		return result{}, err
	}
	defer func() { err = errors.Join(err, server.Stop()) }()

	var made struct{ Token string }
	if err := server.CallJSON(http.MethodPost, testproc.MainLog+"/tokens", []byte(`{"name":"bench","scopes":["append"]}`), &made); err != nil {
		return result{}, err
	}
	before, trustBefore, err := server.Head(testproc.MainLog)
	if err != nil {
		return result{}, err
	}
	r, acked, err := a.measure(ctx, b, server.Process, made.Token)
	if err != nil {
		return result{}, err
	}
	// One commit's worth may still be on its way into the index.
	if backlog, err := unindexed(server); err != nil || backlog > 4*index.Rows {
		return result{}, errors.Join(err, fmt.Errorf("%d entries were left to index", backlog))
	}
	after, trust, err := server.Head(testproc.MainLog)
	if err != nil {
		return result{}, err
	}
	// A round that spans midnight also gains a seal.
	if grown := int64(after.Size-before.Size) - int64(trust.Len()-trustBefore.Len()); grown != acked.events {
		return result{}, fmt.Errorf("the log grew by %d events, but %d were acknowledged", grown, acked.events)
	}
	const checked = 100
	for i := 0; i < len(acked.samples); i += 1 + len(acked.samples)/checked {
		if err := a.checkSample(server, acked.samples[i], trust); err != nil {
			return result{}, err
		}
	}
	return r, nil
}

// checkSample verifies a receipt for the last event of a request.
func (a appends) checkSample(server *testproc.Server, sample exchange, trust *keys.Registry) error {
	var answer struct {
		Receipt string
		Items   []struct{ Index uint64 }
	}
	err := json.Unmarshal(sample.answer, &answer)
	if err != nil || len(answer.Items) != a.batch {
		return fmt.Errorf("unexpected answer: %.500s", sample.answer)
	}
	text := []byte(answer.Receipt)
	if a.batch > 0 {
		path := fmt.Sprintf("%s/entries/%d/receipt", testproc.MainLog, answer.Items[a.batch-1].Index)
		if text, err = server.Call(http.MethodGet, path, nil); err != nil {
			return err
		}
	}
	receipt, err := verify.ParseReceipt(text)
	if err != nil {
		return err
	}
	lines := bytes.TrimSpace(sample.request)
	if event := lines[bytes.LastIndexByte(lines, '\n')+1:]; receipt.Content == nil || !bytes.Equal(receipt.Content.Body, event) {
		return fmt.Errorf("the receipt of entry %d is not for the event that was sent: %s", receipt.Leaf.Index, event)
	}
	return receipt.Check(trust)
}
