package main

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"os"
	"os/signal"
	"strings"
	"syscall"
	"time"

	"github.com/spf13/cobra"

	"github.com/tallystick-log/tallystick/internal/text"
	"github.com/tallystick-log/tallystick/keys"
	"github.com/tallystick-log/tallystick/verify"
	"github.com/tallystick-log/tallystick/witness"
)

func init() { commands = append(commands, newWitnessCommand) }

type witnessFlags struct {
	logFlags
	witness.Config
	listen, publicURL, policyFile string
	follow, logKeys, tokenFiles   []string
}

func (f *witnessFlags) register(cmd *cobra.Command) {
	f.logFlags.register(cmd)
	flags := cmd.Flags()
	flags.StringVar(&f.Dir, "data", "tally-witness", "the witness's data `folder`")
	flags.StringVar(&f.listen, "listen", "127.0.0.1:8007", "the `address` to listen on")
	flags.StringVar(&f.Name, "name", "", "the witness's `name`, such as witness.example/w1; needed at the first start")
	flags.StringVar(&f.KeyType, "key-type", "", "the `type` of key to make at the first start: ed25519 (the default) or ml-dsa-44")
	flags.StringVar(&f.publicURL, "public-url", "", "the `URL` to print in the policy line (default the one it listens on)")
	flags.StringArrayVar(&f.follow, "follow", nil, "poll the log at this `URL`; may be repeated")
	flags.StringArrayVar(&f.tokenFiles, "token-file", nil, "a private log's token, as `[URL=]FILE`; may be repeated")
	flags.StringArrayVar(&f.logKeys, "log", nil, "cosign for the log with this `vkey`; may be repeated")
	flags.StringVar(&f.policyFile, "policy", "", "cosign for the logs in this policy `file`")
	flags.DurationVar(&f.Interval, "interval", 10*time.Second, "the time between polls")
	flags.StringVar(&f.Webhook, "webhook", "", "POST each alarm to this `URL` (or TALLY_WEBHOOK)")
}

func (f *witnessFlags) config() (witness.Config, error) {
	f.Webhook = cmp.Or(f.Webhook, os.Getenv("TALLY_WEBHOOK"))
	if f.Interval <= 0 {
		return f.Config, errors.New("--interval must be positive, such as 10s")
	}
	if err := errors.Join(f.apply(), f.readLogs(), f.readSources()); err != nil {
		return f.Config, err
	}
	if len(f.Logs)+len(f.Follow) == 0 {
		return f.Config, errors.New("the witness has no log: give --follow URL, --log VKEY, or --policy with a file that has log lines")
	}
	return f.Config, nil
}

func (f *witnessFlags) readLogs() error {
	for _, key := range f.logKeys {
		f.Logs = append(f.Logs, keys.VKey(strings.TrimSpace(key)))
	}
	if f.policyFile == "" {
		return nil
	}
	file, err := os.ReadFile(f.policyFile)
	if err != nil {
		return err
	}
	policy, err := verify.ParsePolicy(file)
	if err != nil {
		return fmt.Errorf("%s: %w", f.policyFile, err)
	}
	for _, log := range policy.Logs() {
		f.Logs = append(f.Logs, log.Key)
	}
	return nil
}

// readSources gives each token to one URL only, so that no server sees another's.
func (f *witnessFlags) readSources() error {
	used := 0
	for _, url := range f.follow {
		source := witness.Source{URL: url}
		for _, flag := range f.tokenFiles {
			path, named := strings.CutPrefix(flag, url+"=")
			if !named && len(f.follow) > 1 {
				continue
			}
			file, err := os.ReadFile(path)
			if err != nil {
				return err
			}
			lines := text.Lines(file)
			if len(lines) != 1 {
				return fmt.Errorf("%s must hold the token on one line; it has %d", path, len(lines))
			}
			source.Token = lines[0]
			used++
		}
		f.Follow = append(f.Follow, source)
	}
	if used < len(f.tokenFiles) {
		return errors.New("write --token-file as URL=FILE, with the URL of one --follow")
	}
	return nil
}

func newWitnessCommand() *cobra.Command {
	var flags witnessFlags
	cmd := &cobra.Command{
		Use:   "witness",
		Short: "Run a witness: cosign checkpoints, follow logs and archive their daily roots",
		Args:  wantArgs(0, 0),
		RunE: func(cmd *cobra.Command, _ []string) error {
			config, err := flags.config()
			if err != nil {
				return err
			}
			outliveTerminal()
			ctx, stop := signal.NotifyContext(cmd.Context(), os.Interrupt, syscall.SIGTERM)
			defer stop()
			w, err := witness.Open(config)
			if err != nil {
				return err
			}
			listener, err := net.Listen("tcp", flags.listen)
			if err != nil {
				return errors.Join(fmt.Errorf("%w; choose another address with --listen", err), w.Close())
			}
			url := "http://" + listener.Addr().String()
			fmt.Printf("The witness is listening on %s\nIts line for a policy file:\n\n%s\n\n", url, w.PolicyLine(cmp.Or(flags.publicURL, url)))
			return errors.Join(w.Serve(ctx, listener), w.Close())
		},
	}
	flags.register(cmd)
	return cmd
}
