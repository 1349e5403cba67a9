package main

import (
	"cmp"
	"errors"
	"fmt"
	"net/http"
	"net/url"

	"github.com/spf13/cobra"

	"github.com/tallystick-log/tallystick/internal/engine"
	"github.com/tallystick-log/tallystick/internal/storage/store"
	"github.com/tallystick-log/tallystick/internal/upkeep/backup"
)

func init() {
	commands = append(commands, newStatusCommand, newBackupCommand, newRestoreCommand, newCheckCommand)
}

func newResumeCommand() *cobra.Command {
	var r remote
	cmd := &cobra.Command{Use: "resume NAME", Short: "Let a halted log sign again, if it passes a full check", Args: wantArgs(1, 1)}
	return r.command(cmd, func(args []string) error {
		answer, err := r.Stream(r.ctx, http.MethodPost, "/v1/logs/"+url.PathEscape(args[0])+"/resume")
		if err != nil {
			return err
		}
		return errors.Join(answer.Close(), r.result(map[string]string{"name": args[0]}, "Log %s signs.", args[0]))
	})
}

func newBackupCommand() *cobra.Command {
	var r remote
	var flags folderFlags
	cmd := &cobra.Command{Use: "backup DIR", Short: "Copy a running server's store to a new folder, and verify the copy", Args: wantArgs(1, 1)}
	flags.register(cmd)
	return r.command(cmd, func(args []string) error {
		folder, err := flags.folder()
		if err != nil {
			return err
		}
		stream, err := r.Stream(r.ctx, http.MethodPost, "/v1/backup")
		if err != nil {
			return err
		}
		defer stream.Close()
		findings, err := backup.Save(r.ctx, stream, args[0], folder)
		if err != nil {
			return err
		}
		r.inform("The backup is in %s. It has no master key, and cannot be read without one.", args[0])
		return printFindings(r.printer, findings)
	})
}

func newRestoreCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "restore PLACE", Short: "Restore a backup or a replica into a data folder that has no store", Args: wantArgs(1, 1)}
	var source backup.Source
	cmd.Flags().BoolVar(&source.TakeOver, "take-over", false, "fence the replica's server, so that the same logs can sign here")
	cmd.Flags().BoolVar(&source.WithoutWitnesses, "without-witnesses", false, "take over without asking witnesses whether the replica is old")
	policyFile := cmd.Flags().String("witness-policy", "", "ask the witnesses in this `file` (default those of the replica's server)")
	return storeCommand(cmd, always(backup.ToFill), func(target store.Store, folder engine.Folder, args []string) (_ []backup.Finding, err error) {
		if *policyFile != "" {
			if source.Policy, err = loadPolicyToAsk(*policyFile); err != nil {
				return nil, err
			}
		}
		source.Place, source.S3 = args[0], folder.Replica.S3
		return source.Restore(cmd.Context(), target, folder)
	})
}

func newCheckCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "check", Short: "Rehash every log in a stopped data folder", Args: wantArgs(0, 0)}
	rebuild := cmd.Flags().Bool("rebuild", false, "first make tiles and indexes anew from the leaves and bodies")
	use := func() backup.Use {
		if *rebuild {
			return backup.ToChange
		}
		return backup.ToRead
	}
	return storeCommand(cmd, use, func(stopped store.Store, folder engine.Folder, _ []string) ([]backup.Finding, error) {
		return backup.Check(cmd.Context(), stopped, folder, *rebuild)
	})
}

func always(use backup.Use) func() backup.Use { return func() backup.Use { return use } }

// storeWork is what a command does with a store that no server is using.
type storeWork func(stopped store.Store, folder engine.Folder, args []string) ([]backup.Finding, error)

// storeCommand makes cmd work on a store that no server is using, and print what it finds.
func storeCommand(cmd *cobra.Command, use func() backup.Use, run storeWork) *cobra.Command {
	var flags folderFlags
	flags.register(cmd)
	p := newPrinter(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		folder, err := flags.folder()
		if err != nil {
			return err
		}
		var findings []backup.Finding
		err = backup.WithStopped(cmd.Context(), folder, use(), func(stopped store.Store) (err error) {
			findings, err = run(stopped, folder, args)
			return err
		})
		if errors.Is(err, store.ErrCorrupt) {
			findings = []backup.Finding{backup.OfStore(err.Error())}
		} else if err != nil {
			return err
		}
		return printFindings(p, findings)
	}
	return cmd
}

func printFindings(p *printer, findings []backup.Finding) error {
	rows, verdict := describeFindings(findings)
	if p.asJSON {
		return cmp.Or(p.json(map[string]any{"items": findings}), verdict)
	}
	return cmp.Or(p.rows(rows), verdict)
}

// describeFindings gives exit status 1 for damage, and otherwise 2 if a log will not sign.
func describeFindings(findings []backup.Finding) (rows [][]string, verdict error) {
	for _, finding := range findings {
		outcome := "verified"
		if !finding.Bodies {
			outcome = "verified, but for its bodies: name the master key's folder with --secrets to check those too"
		}
		if len(finding.Violations) > 0 {
			outcome, verdict = "DAMAGED", exitWrong
		}
		if finding.Log == "" {
			rows = append(rows, []string{"(the store)", "", outcome + ": " + finding.Violations[0].Detail})
			continue
		}
		rows = append(rows, []string{finding.Log, fmt.Sprintf("size %d", finding.Size), outcome})
		for _, v := range finding.Violations {
			rows = append(rows, []string{"", "", fmt.Sprintf("entries %d to %d: %s", v.Index, v.End-1, v.Detail)})
		}
		if halt := finding.Halt; halt != nil {
			rows = append(rows, []string{"", "", "WILL NOT SIGN, because " + halt.Reason})
			if verdict == nil && halt.Code != engine.HaltFrozen {
				verdict = exitUndecided
			}
		}
	}
	return rows, verdict
}
