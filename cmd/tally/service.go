package main

import (
	"cmp"
	"fmt"
	"os"
	"os/signal"
	"slices"
	"strings"
	"syscall"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
)

// outliveTerminal keeps a service running when its terminal closes, or the reader of
// its log lines dies. It returns the hang-ups, which need not be read.
func outliveTerminal() <-chan os.Signal {
	hangups := make(chan os.Signal, 1)
	signal.Notify(hangups, syscall.SIGHUP)
	signal.Notify(make(chan os.Signal, 1), syscall.SIGPIPE) // Children would inherit signal.Ignore.
	return hangups
}

// fillFromEnvironment gives each flag that the command line lacks the value of its variable, if
// that is not empty: TALLY_TLS_CERT for --tls-cert. With names, it fills only those flags.
func fillFromEnvironment(cmd *cobra.Command, names ...string) (err error) {
	cmd.Flags().VisitAll(func(flag *pflag.Flag) {
		variable := "TALLY_" + strings.ToUpper(strings.ReplaceAll(flag.Name, "-", "_"))
		value := os.Getenv(variable)
		if value == "" || flag.Changed || flag.Name == "help" || names != nil && !slices.Contains(names, flag.Name) {
			return
		}
		if failure := flag.Value.Set(value); failure != nil {
			err = cmp.Or(err, fmt.Errorf("%s is not a value for --%s: %w", variable, flag.Name, failure))
		}
	})
	return err
}
