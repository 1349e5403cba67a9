// Package cosign collects witnesses' cosignatures for a server's logs, and keeps them.
//
// An append waits for it only on request. It offers each seal's checkpoint at its exact
// size and in order, and stores only cosignatures that it has verified. It halts a log
// whose key signed another history, or whose quorum is blocked by witnesses that say
// so. Its goroutines are bounded by the number of witnesses.
package cosign

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"hash/maphash"
	"log/slog"
	"net/http"
	"sync"
	"sync/atomic"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"golang.org/x/sync/errgroup"

	"github.com/tallystick-log/tallystick/internal/engine"
	"github.com/tallystick-log/tallystick/internal/server/metrics"
	"github.com/tallystick-log/tallystick/internal/worker"
	"github.com/tallystick-log/tallystick/verify"
)

const (
	// maxWitnesses keeps a cosigned checkpoint within the 100 signatures that parsers take.
	maxWitnesses = 64
	parallel     = 8                // requests to one witness at a time, and as many for appends that wait
	patience     = 10 * time.Second // for one request
	stripes      = 256              // locks that the logs share
)

// Collector asks a policy's witnesses. A nil Collector stands for having no policy.
type Collector struct {
	set       *engine.Set
	current   atomic.Pointer[roster]
	transport *http.Transport
	alarm     func(log, detail string)
	requests  *prometheus.CounterVec
	waited    *prometheus.CounterVec

	seed    maphash.Seed
	storing [stripes]sync.RWMutex // held until a write is durable, so that no reader sees it sooner

	revisions sync.Map // of *atomic.Uint64, by log: see SealRevision

	mu      sync.Mutex        // taken before any peer's mu
	targets map[string]target // by log
	waits   map[string]*wait  // by log
}

// New returns the collector of a set, which must not be in use yet, or nil for a nil
// policy. The policy should have passed CheckPolicy; its logs are passed over. alarm,
// unless nil, is called when a witness begins to dispute a log, once Disputes has that.
func New(set *engine.Set, policy *verify.Policy, m *metrics.Metrics, alarm func(log, detail string)) *Collector {
	if policy == nil {
		return nil
	}
	c := &Collector{set: set, alarm: alarm, seed: maphash.MakeSeed(), targets: map[string]target{}}
	c.waits = map[string]*wait{}
	c.transport = &http.Transport{Proxy: http.ProxyFromEnvironment, MaxIdleConnsPerHost: 2 * parallel, IdleConnTimeout: time.Minute}
	c.SetPolicy(policy)
	c.requests = m.Counter("tally_witness_exchanges_total", "Exchanges with a witness about one log, by the state that they ended in.", "witness", "state")
	c.waited = m.Counter("tally_witness_waits_total", "Appends that waited for the quorum, by whether they got it.", "result")
	m.MaxByLog("tally_witness_lag_seconds", "How long the slowest witness has left a commit without a cosignature.", c.reportLag)
	m.MaxByLog("tally_witness_alarm", "1 while a witness says that it is ahead of the log, or disagrees with it.", c.reportAlarms)
	set.Observe(func(commit engine.Commit) {
		now := set.Now()
		for _, p := range c.roster().peers {
			p.want(commit.View.Log().Name(), now)
		}
	})
	return c
}

func (c *Collector) stripe(log string) uint64 { return maphash.String(c.seed, log) % stripes }

// Run asks every witness about every log at once, and from then on about those that
// have grown or whose cosignatures are getting old, until ctx is done.
func (c *Collector) Run(ctx context.Context) {
	if c == nil {
		return
	}
	var work sync.WaitGroup
	var served *roster
	stopServing := func() {}
	for listed := uint64(0); ctx.Err() == nil; _ = worker.Sleep(ctx, interval) {
		now, generation := c.roster(), c.set.Generation() // The generation changes when logs move between nodes.
		if now == served && generation == listed {
			continue
		}
		heads, err := c.set.OwnHeads(ctx)
		if err != nil {
			slog.Warn("listing the logs for their witnesses", "error", err)
			continue
		}
		for _, p := range now.peers {
			for _, head := range heads {
				p.want(head.Name, c.set.Now())
			}
		}
		if now != served {
			stopServing()
			work.Wait()
			stopServing = c.serveAll(ctx, &work, now)
		}
		served, listed = now, generation
	}
	stopServing()
	work.Wait()
}

func (c *Collector) serveAll(ctx context.Context, work *sync.WaitGroup, now *roster) (stop func()) {
	ctx, stop = context.WithCancel(ctx)
	for _, p := range now.peers {
		work.Go(func() { c.serve(ctx, p) })
	}
	return stop
}

// Sync asks every witness about every log now. It returns the first failure.
func (c *Collector) Sync(ctx context.Context) error {
	if c == nil {
		return nil
	}
	heads, err := c.set.Heads(ctx, "", 0)
	if err != nil {
		return err
	}
	var work errgroup.Group
	work.SetLimit(parallel)
	for _, head := range heads {
		work.Go(func() error {
			view, err := c.view(ctx, head.Name)
			if err == nil {
				_, err = c.askAll(ctx, view)
			}
			return err
		})
	}
	return work.Wait()
}

// Probe reports whether a quorum of witnesses, and at least one, cosigns the view's
// head now while no dispute calls for a halt. The error says why that could not be
// decided; false with no error means that the log is contradicted, and has halted.
func (c *Collector) Probe(ctx context.Context, view *engine.View) (current bool, err error) {
	if c == nil {
		return false, errNoPolicy()
	}
	fresh, err := c.askAll(ctx, view)
	s, failure := c.standing(ctx, view)
	if failure != nil {
		return false, failure
	}
	if reason := c.haltReason(s); reason != "" {
		return false, view.Log().Halt(ctx, engine.HaltWitness, reason)
	}
	cosigners, short := c.roster().policy.CheckQuorum(fresh.note())
	if short == nil && len(cosigners) > 0 {
		return true, nil
	}
	return false, cmp.Or(errors.Join(short, err), errors.New("the policy has no witness to ask"))
}

// askAll offers one view to all witnesses, and returns what they gave for its head.
func (c *Collector) askAll(ctx context.Context, view *engine.View) (cosigned, error) {
	peers := c.roster().peers
	lines, errs := make([]string, len(peers)), make([]error, len(peers))
	var work sync.WaitGroup
	for i, p := range peers {
		work.Go(func() {
			talking := &p.talking[c.stripe(view.Log().Name())]
			talking.Lock()
			defer talking.Unlock()
			p.begin(view.Log().Name())
			if lines[i], errs[i] = c.exchange(ctx, p, view); errs[i] != nil {
				errs[i] = fmt.Errorf("witness %s, log %s: %w", p.name, view.Log().Name(), errs[i])
			}
			c.finish(ctx, p, view.Log().Name(), view, errs[i])
		})
	}
	work.Wait()
	fresh := cosigned{Size: view.Size(), Checkpoint: string(view.Head().Signed), Lines: map[string]string{}}
	for i, p := range peers {
		fresh.Lines[p.id] = lines[i]
	}
	return fresh, errors.Join(errs...)
}

func (c *Collector) view(ctx context.Context, name string) (*engine.View, error) {
	l, err := c.set.Log(ctx, name)
	if err != nil {
		return nil, err
	}
	return l.View(ctx)
}
