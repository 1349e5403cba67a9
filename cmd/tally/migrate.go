package main

import (
	"github.com/spf13/cobra"

	"github.com/tallystick-log/tallystick/internal/engine"
	"github.com/tallystick-log/tallystick/internal/storage/store"
	"github.com/tallystick-log/tallystick/internal/upkeep/backup"
)

func init() { commands = append(commands, newMigrateCommand) }

func newMigrateCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "migrate --to URL|DIR",
		Short: "Move a stopped installation between Pebble and PostgreSQL",
		Long: `Move the installation in --data, or in --store, to a database or to a data folder. Every root is
recomputed there from the bodies, and the source is left unable to sign. The secrets folder stays where it is.`,
		Args: wantArgs(0, 0),
	}
	to := cmd.Flags().String("to", "", "a postgres:// `URL`, or a data folder")
	return storeCommand(cmd, always(backup.ToChange), func(source store.Store, folder engine.Folder, _ []string) ([]backup.Finding, error) {
		return backup.MigrateTo(cmd.Context(), source, *to, folder)
	})
}
