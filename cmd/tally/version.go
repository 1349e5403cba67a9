package main

import (
	"cmp"
	"runtime"
	"runtime/debug"

	"github.com/spf13/cobra"

	"github.com/tallystick-log/tallystick/internal/engine"
)

// version is set by "make dist". Other builds take it from the module.
var version string

func init() { commands = append(commands, newVersionCommand) }

func newVersionCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "version", Short: "Print the version", Args: wantArgs(0, 0)}
	p := newPrinter(cmd)
	cmd.RunE = func(*cobra.Command, []string) error {
		release := version
		if built, ok := debug.ReadBuildInfo(); ok {
			release = cmp.Or(release, built.Main.Version)
		}
		platform := runtime.GOOS + "/" + runtime.GOARCH
		return p.result(map[string]any{"version": release, "format": engine.FormatVersion, "go": runtime.Version(), "platform": platform},
			"tally %s, storage format %d, %s %s", release, engine.FormatVersion, runtime.Version(), platform)
	}
	return cmd
}
