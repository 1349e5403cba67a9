package main

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"os/signal"
	"syscall"
	"time"

	"github.com/redis/go-redis/v9"
	"github.com/spf13/cobra"

	"github.com/tallystick-log/tallystick/internal/intake/redisintake"
)

func init() { commands = append(commands, newIngestCommand) }

func newIngestCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "ingest", Short: "Move events from a queue into logs"}
	consume := newIngestRedisCommand()
	consume.AddCommand(newRequeueCommand())
	cmd.AddCommand(consume)
	return cmd
}

// streamFlags adds the flags that name a stream. The function returned completes s from them.
func streamFlags(cmd *cobra.Command, s *redisintake.Stream) func() error {
	address := cmd.Flags().String("redis", "", "the Redis server's `URL`, such as redis://127.0.0.1:6379/0 (default $TALLY_REDIS)")
	cmd.Flags().StringVar(&s.Name, "stream", "", "the stream's `NAME`")
	cmd.Flags().StringVar(&s.Dead, "dead-letters", "", "the `stream` for what is refused (default NAME:dead)")
	return func() error {
		options, err := redis.ParseURL(cmp.Or(*address, os.Getenv("TALLY_REDIS")))
		if err != nil { // Its text may hold the password.
			return errors.New("--redis or TALLY_REDIS must be a URL like redis://:PASSWORD@HOST:6379/0, or rediss:// for TLS")
		}
		if s.Name == "" {
			return errors.New("name the stream with --stream")
		}
		s.Redis, s.Dead = redis.NewClient(options), cmp.Or(s.Dead, s.Name+":dead")
		return nil
	}
}

func newIngestRedisCommand() *cobra.Command {
	var r remote
	c := &redisintake.Consumer{Now: time.Now}
	cmd := &cobra.Command{Use: "redis --redis URL --stream NAME", Short: "Append the events of a Redis stream, each exactly once"}
	connect := streamFlags(cmd, &c.Stream)
	flags := cmd.Flags()
	flags.StringVar(&c.Group, "group", "tally", "the consumer `group`")
	flags.StringVar(&c.Member, "consumer", "", "this consumer's `name` in the group (default: the host's name)")
	flags.StringVar(&c.Source, "source", "", "a lasting `name` for this Redis, if several feed one log from streams of one name")
	flags.DurationVar(&c.ClaimAfter, "claim-after", 30*time.Second, "how long an entry is pending before any consumer tries it again")
	listen := flags.String("metrics-listen", "", "serve /metrics at this `ADDR`, such as 127.0.0.1:8008")
	return r.command(cmd, func([]string) error {
		if err := connect(); err != nil {
			return err
		}
		defer c.Redis.Close()
		host, _ := os.Hostname() // Consumers may share a name.
		c.Member, c.Server, c.Logger = cmp.Or(c.Member, host, "tally"), r.config, slog.New(slog.NewTextHandler(cmd.ErrOrStderr(), nil))
		outliveTerminal()
		ctx, stop := signal.NotifyContext(r.ctx, os.Interrupt, syscall.SIGTERM)
		defer stop()
		if *listen != "" {
			url, stopServing, err := c.ServeMetrics(ctx, *listen)
			if err != nil {
				return err
			}
			defer stopServing()
			r.inform("listening on %s", url)
		}
		if err := c.Run(ctx); err != nil {
			return errors.New(err.Error()) // Unwrapped, or a failure to reach Redis gets advice about tally serve.
		}
		return nil
	})
}

func newRequeueCommand() *cobra.Command {
	var stream redisintake.Stream
	cmd := &cobra.Command{Use: "requeue --redis URL --stream NAME", Short: "Move dead letters back to their stream", Args: cobra.NoArgs}
	connect := streamFlags(cmd, &stream)
	code := cmd.Flags().String("code", "", "only those refused with this `code`, such as log_not_found")
	out := newPrinter(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		if err := connect(); err != nil {
			return err
		}
		defer stream.Redis.Close()
		moved, left, err := stream.Requeue(cmd.Context(), *code)
		if err != nil {
			return fmt.Errorf("after requeueing %d from Redis: %s", moved, err.Error())
		}
		format := "Requeued %d; left %d.\n"
		if out.asJSON {
			format = `{"requeued":%d,"left":%d}` + "\n"
		}
		_, err = fmt.Fprintf(cmd.OutOrStdout(), format, moved, left)
		return err
	}
	return cmd
}
