// Command bench measures the real server over loopback HTTP on the standard
// workload. `make bench` runs it.
//
// Rates depend on the machine and the moment, so each scenario also measures a
// baseline, in alternating rounds, and reports the ratio. A round counts only if
// every request succeeded and the server holds what it acknowledged.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"os/signal"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"syscall"
	"time"

	"github.com/tallystick-log/tallystick/internal/testkit/testproc"
)

// A scenario measures one thing and prints its own table.
type scenario struct {
	name, about string
	run         func(context.Context, *bench) error
}

var scenarios = []scenario{
	{"single-1", "single events with receipts, 1 client", appends{clients: 1}.run},
	{"single-64", "single events with receipts, 64 clients", appends{clients: 64}.run},
	{"single-256", "single events with receipts, 256 clients", appends{clients: 256}.run},
	{"batch-1000", "batches of 1,000 events, 4 clients", appends{clients: 4, batch: 1000}.run},
	{"replica-64", "single events, 64 clients, with a replica and without", appends{clients: 64}.withReplica},
	{"replica-batch", "batches of 1,000, 4 clients, with a replica and without", appends{clients: 4, batch: 1000}.withReplica},
	{"audit", "a full audit with bodies, by the real command", runAudit},
	{"postgres", "one log on PostgreSQL beside a hash-chained table, 64 clients", runPostgres},
	{"query", "statistics and pages, beside PostgreSQL", runQuery},
	{"scale", "a log of ten million entries against one of a million", runScale},
	{"disk", "bytes on disk for each event", runDisk},
	{"tenants", "10,000 logs under a limit of 1,024 file descriptors", runTenants},
	{"overload", "floods against one log, with another tenant at work", runOverload},
}

// bench is what all scenarios share.
type bench struct {
	rounds     int
	duration   time.Duration
	scale      float64
	scratch    string // a folder that is removed at the end
	binary     string // tally
	cpuProfile string
	out        io.Writer
}

func main() {
	b := &bench{out: os.Stdout}
	only := flag.String("only", "", "run only these `scenarios`, comma-separated; \"single\" stands for every single-N")
	list := flag.Bool("list", false, "list the scenarios")
	dir := flag.String("dir", os.TempDir(), "keep data below this `folder`; it should be on a real disk")
	floor := flag.String("serve-floor", "", "be the floor, appending to this `file`; the benchmark starts it itself")
	flag.IntVar(&b.rounds, "rounds", 5, "rounds for each side")
	flag.DurationVar(&b.duration, "duration", 5*time.Second, "length of a round, after a warm-up a tenth as long")
	flag.Float64Var(&b.scale, "scale", 1, "multiply the sizes of filled logs by this `factor`")
	flag.StringVar(&b.binary, "binary", "", "measure this tally `program` instead of building one")
	flag.StringVar(&b.cpuProfile, "cpu-profile", "", "write the server's CPU profile of the last round to this `file`")
	flag.Parse()

	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	var err error
	switch {
	case flag.NArg() > 0:
		err = fmt.Errorf("unexpected argument %q: choose scenarios with -only", flag.Arg(0))
	case b.rounds < 1 || b.duration <= 0 || !(b.scale > 0):
		err = errors.New("-rounds, -duration and -scale must be above zero")
	case *floor != "":
		err = serveFloor(ctx, *floor)
	case *list:
		for _, s := range scenarios {
			fmt.Printf("%-12s %s\n", s.name, s.about)
		}
	default:
		err = b.run(ctx, *only, *dir)
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, "bench:", err)
		os.Exit(1)
	}
}

func (b *bench) run(ctx context.Context, only, dir string) error {
	chosen, err := choose(only)
	if err != nil {
		return err
	}
	if b.scratch, err = os.MkdirTemp(dir, "tally-bench-"); err != nil {
		return err
	}
	defer os.RemoveAll(b.scratch)
	if b.binary == "" {
		if b.binary, err = testproc.Build(b.scratch); err != nil {
			return err
		}
	}
	fmt.Fprintf(b.out, "%s %s/%s, %d CPUs shared with the load generator, data in %s\nMedians of %d rounds of %s\n",
		runtime.Version(), runtime.GOOS, runtime.GOARCH, runtime.NumCPU(), dir, b.rounds, b.duration)
	for _, s := range chosen {
		fmt.Fprintf(b.out, "\n%s: %s\n", s.name, s.about)
		if err := s.run(ctx, b); err != nil {
			return fmt.Errorf("%s: %w", s.name, err)
		}
	}
	return nil
}

func choose(only string) ([]scenario, error) {
	if only == "" {
		return scenarios, nil
	}
	var chosen []scenario
	for name := range strings.SplitSeq(only, ",") {
		matches := slices.DeleteFunc(slices.Clone(scenarios), func(s scenario) bool {
			return !strings.HasPrefix(s.name+"-", strings.TrimSpace(name)+"-")
		})
		if len(matches) == 0 {
			return nil, fmt.Errorf("no scenario is named %q: -list shows them", name)
		}
		chosen = append(chosen, matches...)
	}
	return chosen, nil
}

// serve starts tally on a new data folder below dir.
func (b *bench) serve(dir string, flags ...string) (*testproc.Server, error) {
	config := testproc.Config{Binary: b.binary, Data: filepath.Join(dir, "data"), Flags: flags}
	if b.cpuProfile != "" {
		config.Env = []string{"TALLY_CPU_PROFILE=" + b.cpuProfile}
	}
	return config.Serve()
}
