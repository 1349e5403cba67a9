// Package metrics exports a server's figures to Prometheus. The first MaxLogs
// logs that it meets are labelled by name and the rest share one label, so the
// number of series stays bounded however many logs there are.
package metrics

import (
	"context"
	"net/http"
	"sync"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promauto"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/tallystick-log/tallystick/internal/engine"
)

const (
	// MaxLogs is how many logs get a label of their own.
	MaxLogs = 100
	// OtherLogs labels the rest. No log can have this name.
	OtherLogs = "_other"
	// scrapeWait bounds a gauge's wait for the store, well within Prometheus's usual 10 seconds.
	scrapeWait = 4 * time.Second
)

// Metrics is one server's registry.
type Metrics struct {
	promauto.Factory // for other packages' own metrics

	registry *prometheus.Registry
	entries  *prometheus.CounterVec
	seals    *prometheus.CounterVec
	failed   *prometheus.CounterVec
	refused  *prometheus.CounterVec
	latency  prometheus.Histogram

	mu    sync.RWMutex
	named map[string]bool
}

// New begins to watch a set, which must not be in use yet.
func New(set *engine.Set) *Metrics {
	m := &Metrics{registry: prometheus.NewRegistry(), named: map[string]bool{}}
	m.Factory = promauto.With(m.registry)
	m.registry.MustRegister(collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	m.entries = m.Counter("tally_entries_written_total", "Entries committed, of every kind.", "log")
	m.seals = m.Counter("tally_roots_sealed_total", "Seals made.", "log", "reason")
	m.failed = m.Counter("tally_failed_writes_total", "Append requests that were refused or failed, by error code.", "code")
	m.refused = m.Counter("tally_refused_requests_total", "Requests to any route that were refused or failed, by error code.", "code")
	// Prometheus sees no rise in a series that is born at 1, so those that alerts watch begin at 0.
	for _, code := range []string{"commit_failed", "store_unavailable", "store_damaged", "internal_error", "invalid_token"} {
		m.failed.WithLabelValues(code)
		m.refused.WithLabelValues(code)
	}
	m.latency = m.NewHistogram(prometheus.HistogramOpts{
		Name: "tally_write_duration_seconds", Help: "From a whole append request to its durable answer.",
		Buckets: prometheus.ExponentialBuckets(0.00025, 2, 16),
	})
	set.Observe(func(commit engine.Commit) {
		label := m.Label(commit.View.Log().Name())
		m.entries.WithLabelValues(label).Add(float64(len(commit.Leaves)))
		if commit.Seal != nil {
			m.seals.WithLabelValues(label, string(commit.Seal.Reason)).Inc()
		}
	})
	m.watch(set)
	if replicated := set.Replica(); replicated != nil {
		m.NewGaugeFunc(prometheus.GaugeOpts{Name: "tally_replica_lag_seconds", Help: "How long the oldest commit that the replica lacks has waited."},
			func() float64 { return replicated.Lag().Seconds() })
		m.NewGaugeFunc(prometheus.GaugeOpts{Name: "tally_replica_failing", Help: "1 while the replica cannot be written."},
			func() float64 { return Flag(replicated.Failing()) })
	}
	return m
}

func (m *Metrics) watch(set *engine.Set) {
	m.MaxByLog("tally_queue_age_seconds", "How long the oldest unanswered append has waited.", func(_ context.Context, report func(string, float64)) error {
		for _, l := range set.Known() {
			report(l.Name(), l.QueueAge().Seconds())
		}
		return nil
	})
	m.MaxByLog("tally_key_age_seconds", "Age of the day key.", func(ctx context.Context, report func(string, float64)) error {
		heads, err := set.Heads(ctx, "", 0)
		for _, head := range heads {
			if !set.Frozen(head.Name) {
				report(head.Name, set.Now().Sub(time.UnixMicro(head.Opened)).Seconds())
			}
		}
		return err
	})
	m.MaxByLog("tally_log_halted", "1 if the log has stopped signing, other than for a successor.", func(_ context.Context, report func(string, float64)) error {
		for _, l := range set.Known() {
			halt := l.Halted()
			report(l.Name(), Flag(halt != nil && halt.Code != engine.HaltFrozen))
		}
		return nil
	})
	halts := m.Counter("tally_halts_total", "Logs that stopped signing, by cause.", "log", "code")
	set.OnHalt(func(l *engine.Log, halt engine.Halt) { halts.WithLabelValues(m.Label(l.Name()), halt.Code).Inc() })
	m.NewGaugeFunc(prometheus.GaugeOpts{Name: "tally_request_memory_ratio", Help: "The part of the memory for requests that is in use."},
		func() float64 { return float64(set.Budget().InUse()) / float64(set.Budget().Requests()) })
	m.NewGaugeFunc(prometheus.GaugeOpts{Name: "tally_disk_full", Help: "1 while the server is read-only for lack of room."}, func() float64 {
		return Flag(set.Store().Full())
	})
	m.NewGaugeFunc(prometheus.GaugeOpts{Name: "tally_store_up", Help: "1 if the store answers."}, func() float64 {
		ctx, cancel := context.WithTimeout(context.Background(), scrapeWait)
		defer cancel()
		return Flag(set.CheckStore(ctx) == nil)
	})
	m.NewGaugeFunc(prometheus.GaugeOpts{Name: "tally_logs", Help: "How many logs this node works on."}, func() float64 {
		ctx, cancel := context.WithTimeout(context.Background(), scrapeWait)
		defer cancel()
		heads, _ := set.OwnHeads(ctx) // tally_store_up shows a failure.
		return float64(len(heads))
	})
	m.NewGaugeFunc(prometheus.GaugeOpts{Name: "tally_clock_jump", Help: "1 while a jump of the clock awaits confirmation."}, func() float64 {
		return Flag(set.CheckClock() != nil)
	})
}

// Flag returns 1 for true and 0 for false.
func Flag(on bool) float64 {
	if on {
		return 1
	}
	return 0
}

// Counter registers a counter.
func (m *Metrics) Counter(name, help string, labels ...string) *prometheus.CounterVec {
	return m.NewCounterVec(prometheus.CounterOpts{Name: name, Help: help}, labels)
}

// Label returns the value of the "log" label for a log.
func (m *Metrics) Label(log string) string {
	m.mu.RLock()
	named, full := m.named[log], len(m.named) >= MaxLogs
	m.mu.RUnlock()
	if !named && !full {
		m.mu.Lock()
		if named = len(m.named) < MaxLogs; named {
			m.named[log] = true
		}
		m.mu.Unlock()
	}
	if named {
		return log
	}
	return OtherLogs
}

// MaxByLog registers a gauge that collect reads at each scrape. Where several
// values fall under one label, the gauge is the largest.
func (m *Metrics) MaxByLog(name, help string, collect func(ctx context.Context, report func(log string, value float64)) error) {
	m.registry.MustRegister(maxByLog{m, prometheus.NewDesc(name, help, []string{"log"}, nil), collect})
}

type maxByLog struct {
	metrics *Metrics
	desc    *prometheus.Desc
	collect func(context.Context, func(string, float64)) error
}

func (g maxByLog) Describe(out chan<- *prometheus.Desc) { out <- g.desc }

func (g maxByLog) Collect(out chan<- prometheus.Metric) {
	ctx, cancel := context.WithTimeout(context.Background(), scrapeWait)
	defer cancel()
	values := map[string]float64{}
	if err := g.collect(ctx, func(log string, value float64) {
		label := g.metrics.Label(log)
		values[label] = max(values[label], value)
	}); err != nil {
		out <- prometheus.NewInvalidMetric(g.desc, err)
	}
	for label, value := range values {
		out <- prometheus.MustNewConstMetric(g.desc, prometheus.GaugeValue, value, label)
	}
}

// Wrote records a successful append request.
func (m *Metrics) Wrote(took time.Duration) { m.latency.Observe(took.Seconds()) }

// Refused records a request that ended with this error code.
func (m *Metrics) Refused(code string, isAppend bool) {
	m.refused.WithLabelValues(code).Inc()
	if isAppend {
		m.failed.WithLabelValues(code).Inc()
	}
}

// Handler serves the metrics.
func (m *Metrics) Handler() http.Handler {
	return promhttp.HandlerFor(m.registry, promhttp.HandlerOpts{ErrorHandling: promhttp.ContinueOnError})
}
