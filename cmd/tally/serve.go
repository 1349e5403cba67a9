package main

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"os/signal"
	"path/filepath"
	"runtime/pprof"
	"strings"
	"syscall"
	"time"

	"github.com/spf13/cobra"

	"github.com/tallystick-log/tallystick/internal/budget"
	"github.com/tallystick-log/tallystick/internal/casework/replay"
	"github.com/tallystick-log/tallystick/internal/evidence/cosign"
	"github.com/tallystick-log/tallystick/internal/evidence/timestamp"
	"github.com/tallystick-log/tallystick/internal/server"
	"github.com/tallystick-log/tallystick/internal/upkeep/archive"
	"github.com/tallystick-log/tallystick/verify"
)

const (
	defaultDataDir = "tally-data"
	defaultListen  = "127.0.0.1:8006"
)

// logFlags choose how a long-running command logs.
type logFlags struct{ format, level string }

func (f *logFlags) register(cmd *cobra.Command) {
	cmd.Flags().StringVar(&f.format, "log-format", "text", "the `format` of log lines: text or json")
	cmd.Flags().StringVar(&f.level, "log-level", "info", "the least `level` to log: debug, info, warn or error")
}

func (f *logFlags) apply() error {
	var level slog.Level
	if level.UnmarshalText([]byte(f.level)) != nil || f.format != "text" && f.format != "json" {
		return errors.New("--log-format is text or json, and --log-level is debug, info, warn or error")
	}
	options := &slog.HandlerOptions{Level: level}
	var handler slog.Handler = slog.NewTextHandler(os.Stderr, options)
	if f.format == "json" {
		handler = slog.NewJSONHandler(os.Stderr, options)
	}
	slog.SetDefault(slog.New(handler))
	return nil
}

// serveFlags are the flags of serve.
type serveFlags struct {
	folderFlags
	logFlags
	server     server.Config
	evaluator  string
	policyFile string
	tsa        string
	memory     string
	minFreeMiB uint64
	lockDays   int
	lockMode   string
	publish    string
	replica    string
}

func (f *serveFlags) register(cmd *cobra.Command) {
	f.folderFlags.register(cmd)
	f.logFlags.register(cmd)
	flags := cmd.Flags()
	flags.StringVar(&f.server.Listen, "listen", defaultListen, "the `address` to listen on")
	flags.StringVar(&f.server.OriginPrefix, "origin", "", "a new log's origin is this `prefix`, a slash and its name (default unique to the installation)")
	flags.StringVar(&f.policyFile, "witness-policy", "", "ask the witnesses in this tlog-policy `file` for cosignatures")
	flags.StringVar(&f.tsa, "tsa", "", "get an RFC 3161 timestamp of each seal from the authority at this `URL`")
	flags.StringVar(&f.evaluator, "evaluator", "", "replay events by posting them to this `URL`")
	flags.DurationVar(&f.server.ScrubEvery, "scrub-every", 24*time.Hour, "how long after one pass of the scrub over a log the next begins")
	flags.DurationVar(&f.server.QueryTimeout, "query-timeout", 30*time.Second, "how long a query may take")
	flags.StringVar(&f.memory, "memory", "", "the most memory to use, as a `size` like 2GiB (default the cgroup's limit, or 1GiB)")
	flags.Uint64Var(&f.minFreeMiB, "min-free-mib", 0, "turn read-only with fewer than this many `MiB` free on the disk (default an eighth of the disk, from 64 to 256)")
	flags.IntVar(&f.lockDays, "archive-lock-days", 0, "keep each bundle under S3 Object Lock for this many `days` after its date")
	flags.StringVar(&f.lockMode, "archive-lock-mode", "governance", "the lock's `mode`: governance, or compliance, which nobody can lift")
	flags.StringVar(&f.replica, "replica", "", "keep a continuous, encrypted copy of the store at this `place`: a folder or s3://bucket/prefix")
	flags.BoolVar(&f.Replica.Sync, "replica-sync", false, "answer and sign only once the replica has the commit")
	flags.BoolVar(&f.Replica.Forget, "forget-replica", false, "start though the earlier synchronous replica is lost, and cannot be told")
	flags.StringVar(&f.publish, "publish", "", "keep checkpoints, tiles and trust files at this `place`: a folder or s3://bucket/prefix")
	flags.StringVar(&f.server.PeerListen, "peer-listen", "", "with --store, the `address` to listen on for other nodes (default any port on the host of --listen)")
	flags.StringVar(&f.server.PeerAddress, "peer-address", "", "the `address` at which other nodes reach --peer-listen, if it is another")
	flags.StringVar(&f.server.TLSCert, "tls-cert", "", "serve HTTPS with the certificate chain in this PEM `file`")
	flags.StringVar(&f.server.TLSKey, "tls-key", "", "the PEM `file` with the certificate's private key")
}

func (f *serveFlags) config() (config server.Config, err error) {
	if err := f.apply(); err != nil {
		return config, err
	}
	if f.server.ScrubEvery <= 0 || f.server.QueryTimeout <= 0 {
		return config, errors.New("--scrub-every and --query-timeout must be above zero")
	}
	if f.evaluator != "" {
		if f.server.Evaluator, err = replay.AtURL(f.evaluator); err != nil {
			return config, err
		}
	}
	if f.tsa != "" {
		if f.server.TSA, err = timestamp.At(f.tsa); err != nil {
			return config, fmt.Errorf("--tsa: %w", err)
		}
	}
	if f.policyFile != "" {
		if f.server.WitnessPolicy, err = loadPolicyToAsk(f.policyFile); err != nil {
			return config, err
		}
		if f.PolicyText, err = os.ReadFile(f.policyFile); err != nil {
			return config, err
		}
	}
	f.MinFree = f.minFreeMiB << 20
	if f.Memory, err = budget.ParsePlan(f.memory); err != nil {
		return config, fmt.Errorf("--memory: %w", err)
	}
	if f.server.Folder, err = f.folder(); err != nil {
		return config, err
	}
	if f.server.ArchiveLock, err = archive.NewLock(f.lockMode, f.lockDays, f.archive); err != nil {
		return config, err
	}
	if f.replica != "" {
		if f.server.Replica.Bucket, err = f.s3.Open(context.Background(), f.replica); err != nil {
			return config, fmt.Errorf("--replica: %w", err)
		}
	}
	if f.publish != "" {
		if f.server.Publish, err = f.s3.Open(context.Background(), f.publish); err != nil {
			return config, fmt.Errorf("--publish: %w", err)
		}
	}
	return f.server, nil
}

// loadPolicyToAsk reads a policy whose witnesses must all have URLs.
func loadPolicyToAsk(file string) (*verify.Policy, error) {
	policy, err := loadPolicy(file)
	if err != nil {
		return nil, err
	}
	if err := cosign.CheckPolicy(policy); err != nil {
		return nil, fmt.Errorf("%s: %w", file, err)
	}
	return policy, nil
}

// reload reads the TLS certificate and the witness policy again. What cannot be read stays as it was.
func (f *serveFlags) reload(running *server.Server) {
	err := running.ReloadTLS()
	if f.policyFile != "" {
		policy, failure := loadPolicyToAsk(f.policyFile)
		if err = errors.Join(err, failure); failure == nil {
			running.Witnesses.SetPolicy(policy)
		}
	}
	if err != nil {
		slog.Error("a file could not be reloaded, and its earlier content stays in use", "error", err)
		return
	}
	slog.Info("reloaded the TLS certificate and the witness policy, if any")
}

func newServeCommand() *cobra.Command {
	var flags serveFlags
	cmd := &cobra.Command{
		Use:   "serve",
		Short: "Run the server",
		Long: `Run the server. Each flag can also come from a variable, such as TALLY_TLS_CERT for --tls-cert.
SIGHUP reloads the TLS certificate and the witness policy.`,
		Args: wantArgs(0, 0),
		RunE: func(cmd *cobra.Command, _ []string) error {
			hangups := outliveTerminal()
			if err := fillFromEnvironment(cmd); err != nil {
				return err
			}
			config, err := flags.config()
			if err != nil {
				return err
			}
			config.Memory.LimitRuntime()
			stopProfile, err := startProfile()
			if err != nil {
				return err
			}
			defer stopProfile()
			ctx, stop := signal.NotifyContext(cmd.Context(), os.Interrupt, syscall.SIGTERM)
			defer stop()
			running, err := server.Start(ctx, config)
			if err != nil {
				return err
			}
			fmt.Printf("Tallystick is listening on %s\n", running.URL)
			if running.FirstStart {
				printFirstSteps(running.URL, config.Secrets().Dir)
			}
			go func() {
				for range hangups {
					flags.reload(running)
				}
			}()
			return running.Wait(ctx)
		},
	}
	flags.register(cmd)
	return cmd
}

func printFirstSteps(url, secrets string) {
	tokenFile := filepath.Join(secrets, server.OwnerTokenFile)
	fmt.Printf("\nMade the log \"main\". The owner's token is in %s.\nKeep a copy of %s: without it the log cannot be read.\n\nIn another terminal, in this folder:\n\n",
		tokenFile, filepath.Join(secrets, "master.key"))
	if url != "http://"+defaultListen {
		fmt.Printf("  export TALLY_URL=%s\n", shellQuote(url))
	}
	if secrets != filepath.Join(defaultDataDir, "secrets") || !strings.HasPrefix(url, "http://127.0.0.1:") {
		fmt.Printf("  export TALLY_TOKEN=$(cat %s)\n", shellQuote(tokenFile))
	}
	fmt.Print(`  echo '{"id":"first","actor":"me","outcome":"allow"}' | tally append
  tally receipt 1 > first.tlog-proof
  tally trust -o main.trust
  tally verify first.tlog-proof --trust main.trust

`)
}

func shellQuote(word string) string { return "'" + strings.ReplaceAll(word, "'", `'\''`) + "'" }

// startProfile profiles the process into the file that TALLY_CPU_PROFILE names, if any.
func startProfile() (stop func(), err error) {
	path := os.Getenv("TALLY_CPU_PROFILE")
	if path == "" {
		return func() {}, nil
	}
	file, err := os.Create(path)
	if err != nil {
		return nil, err
	}
	return func() {
		pprof.StopCPUProfile()
		if err := file.Close(); err != nil {
			slog.Warn("the profile was not saved", "error", err)
		}
	}, pprof.StartCPUProfile(file)
}
