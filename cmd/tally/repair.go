package main

import (
	"cmp"
	"time"

	"github.com/spf13/cobra"

	"github.com/tallystick-log/tallystick/internal/upkeep/backup"
	"github.com/tallystick-log/tallystick/internal/upkeep/repair"
)

func init() { commands = append(commands, newRepairCommand) }

func newRepairCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "repair",
		Short: "Mend a stopped data folder from a backup, a replica or the archive",
		Long: `Mend a stopped data folder. What is derived is made anew, and the rest comes from a copy, as far as it
agrees with what the log signed. This needs room for a second store, and keeps the damaged one.`,
		Args: wantArgs(0, 0),
	}
	var flags folderFlags
	flags.register(cmd)
	from := cmd.Flags().String("from", "", "the `place` of a backup, a replica or an archive")
	p := newPrinter(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		folder, err := flags.folder()
		if err != nil {
			return err
		}
		result, err := repair.Run(cmd.Context(), folder, backup.Source{Place: *from, S3: flags.s3}, time.Now())
		if err != nil {
			return err
		}
		rows, verdict := describeFindings(result.Findings)
		if p.asJSON {
			return cmp.Or(p.json(result), verdict)
		}
		var steps [][]string
		for _, step := range result.Steps {
			steps = append(steps, []string{cmp.Or(step.Log, "(the store)"), map[bool]string{false: "mended", true: "LOST"}[step.Lost], step.What})
		}
		if result.KeptIn != "" {
			defer p.inform("The damaged store is in %s. No erasure reaches it, so delete it once you no longer need it.", result.KeptIn)
		}
		return cmp.Or(p.rows(append(steps, rows...)), verdict)
	}
	return cmd
}
