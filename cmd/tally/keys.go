package main

import (
	"errors"
	"fmt"
	"net/http"
	"time"

	"github.com/spf13/cobra"
)

func newRootsCommand() *cobra.Command {
	columns := []string{"date", "count", "size", "root", "key_id"}
	return listing{short: "List the daily roots, newest first", route: "roots", limit: 100, columns: columns}.command("roots")
}

func newKeysCommand() *cobra.Command {
	columns := []string{"number", "key_id", "status", "first_size", "last_size", "from", "until"}
	list := listing{short: "List the log key and the day keys, newest first", route: "keys", limit: 100, columns: columns}
	return listGroup("keys", "List and rotate the keys that sign a log", list, newRotateCommand())
}

func newRotateCommand() *cobra.Command {
	var r remote
	cmd := &cobra.Command{Use: "rotate", Short: "Seal now and change the day key"}
	logKey := cmd.Flags().Bool("log-key", false, "also replace the log key")
	overlap := cmd.Flags().Uint("overlap-days", 7, "for how many `days` the old log key still signs checkpoints")
	return r.command(cmd, func([]string) error {
		var body any
		if *logKey {
			body = map[string]any{"log_key": true, "overlap_days": *overlap}
		} else if cmd.Flags().Changed("overlap-days") {
			return errors.New("--overlap-days goes with --log-key")
		}
		return r.show(http.MethodPost, "keys/rotate", body, "number", "size", "root", "sealed_at", "key_id", "log_key")
	})
}

func newClockCommand() *cobra.Command {
	var r remote
	confirm := &cobra.Command{
		Use:   "confirm DATE",
		Short: "Confirm that the server's clock was right to jump forward to DATE",
		Long: `Confirm that today, in UTC, really is DATE (YYYY-MM-DD), after the server stopped
appends because its clock jumped forward. Every day up to DATE is then sealed. That
cannot be undone: if the clock is wrong, set it right instead.`,
		Args: wantArgs(1, 1),
	}
	cmd := &cobra.Command{Use: "clock", Short: "Confirm a jump of the server's clock"}
	cmd.AddCommand(r.command(confirm, func(args []string) error {
		if _, err := time.Parse(time.DateOnly, args[0]); err != nil {
			return fmt.Errorf("%q is not a date of the form YYYY-MM-DD", args[0])
		}
		var answer record
		if err := r.Call(r.ctx, http.MethodPost, "/v1/clock/confirm", map[string]string{"date": args[0]}, &answer); err != nil {
			return err
		}
		return r.result(answer, "Confirmed that today is %s.", answer.cell("date"))
	}))
	return cmd
}
