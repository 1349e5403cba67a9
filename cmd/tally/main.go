// Tally runs a Tallystick server, and appends to, manages and verifies its logs.
// docs/cli.md is its manual.
package main

import (
	"errors"
	"fmt"
	"os"
	"strings"

	"github.com/spf13/cobra"

	"github.com/tallystick-log/tallystick/client"
	"github.com/tallystick-log/tallystick/internal/text"
)

// exitCode is an error that a command has already reported.
type exitCode int

const (
	exitWrong     exitCode = 1 // evidence is wrong
	exitUndecided exitCode = 2 // any other failure: usage, input, network, newer seals needed
)

func (c exitCode) Error() string { return fmt.Sprintf("exit status %d", int(c)) }

func main() {
	err := newRootCommand().Execute()
	if err == nil {
		return
	}
	code, reported := errors.AsType[exitCode](err)
	if !reported {
		fmt.Fprint(os.Stderr, "tally: ")
		for line := range strings.SplitSeq(strings.TrimSpace(explain(err)), "\n") {
			fmt.Fprintln(os.Stderr, text.Printable(strings.ReplaceAll(line, "\t", "  ")))
		}
		if code = exitUndecided; errors.Is(err, client.ErrBadEvidence) {
			code = exitWrong
		}
	}
	os.Exit(int(code))
}

var commands = []func() *cobra.Command{
	newServeCommand, newAppendCommand, newReceiptCommand, newTrustCommand, newVerifyCommand,
	newRootsCommand, newKeysCommand, newLogsCommand, newTokensCommand, newSettingsCommand, newClockCommand,
}

func newRootCommand() *cobra.Command {
	root := &cobra.Command{
		Use:           "tally",
		Short:         "An audit log that nobody, its operator included, can change unnoticed",
		SilenceUsage:  true,
		SilenceErrors: true,
	}
	root.SetFlagErrorFunc(func(cmd *cobra.Command, err error) error {
		return fmt.Errorf("%w; see %s --help", err, cmd.CommandPath())
	})
	for _, newCommand := range commands {
		root.AddCommand(newCommand())
	}
	guardDemands(root)
	addHelp(root)
	refuseUnknownSubcommands(root)
	return root
}

// refuseUnknownSubcommands makes a mistyped subcommand a usage error. For a command that
// only groups others, cobra would print the help and succeed.
func refuseUnknownSubcommands(parent *cobra.Command) {
	for _, cmd := range parent.Commands() {
		if !cmd.Runnable() {
			cmd.Args = cobra.NoArgs
			cmd.RunE = func(cmd *cobra.Command, _ []string) error { return cmd.Help() }
		}
		refuseUnknownSubcommands(cmd)
	}
}

// wantArgs accepts from least to most arguments; a negative most is no limit.
func wantArgs(least, most int) cobra.PositionalArgs {
	return func(cmd *cobra.Command, args []string) error {
		if len(args) < least || most >= 0 && len(args) > most {
			return fmt.Errorf("usage: %s", cmd.UseLine())
		}
		return nil
	}
}
