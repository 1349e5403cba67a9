package main

import (
	"errors"
	"time"

	"github.com/spf13/cobra"

	"github.com/tallystick-log/tallystick/internal/storage/store"
	"github.com/tallystick-log/tallystick/internal/storage/vault"
	"github.com/tallystick-log/tallystick/internal/upkeep/backup"
)

func init() { commands = append(commands, newSecretsCommand) }

func newSecretsCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "secrets", Short: "Change the master key or its passphrase"}
	cmd.AddCommand(newRotateSecretsCommand())
	return cmd
}

func newRotateSecretsCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "rotate",
		Short: "Replace the master key of a stopped server, or give it another passphrase",
		Long: `Replace the master key of a stopped server. With a new passphrase, or --no-passphrase, change only
that, unless --master-key is given too. If the command is interrupted, run it again.`,
		Args: wantArgs(0, 0),
	}
	var flags folderFlags
	var next passphraseFlags
	flags.register(cmd)
	cmd.Flags().StringVar(&next.file, "new-passphrase-file", "", "a `file` with the new passphrase")
	cmd.Flags().StringVar(&next.command, "new-passphrase-command", "", "a shell `command` that prints the new passphrase")
	none := cmd.Flags().Bool("no-passphrase", false, "take the passphrase off")
	alsoKey := cmd.Flags().Bool("master-key", false, "replace the key as well as its passphrase")
	p := newPrinter(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		folder, err := flags.folder()
		if err != nil {
			return err
		}
		passphrase, err := next.read()
		switch {
		case err != nil:
			return err
		case passphrase != nil && *none:
			return errors.New("give a new passphrase or --no-passphrase, not both")
		case passphrase == nil && !*none:
			passphrase = folder.Passphrase
		case !*alsoKey:
			return changePassphrase(p, folder.Secrets(), passphrase)
		}
		var kept string
		now := time.Now().UTC()
		err = backup.WithStopped(cmd.Context(), folder, backup.ToChange, func(stopped store.Store) (err error) {
			kept, err = backup.RotateMaster(cmd.Context(), stopped, folder.Secrets(), passphrase, now)
			return err
		})
		if err != nil {
			return err
		}
		result := map[string]any{"master_key_changed": true, "old_key": kept}
		if kept == "" {
			return p.result(result, "Finished an interrupted change of the master key. Backups from before it began need the newest "+
				"master-until-*.key in %s.", folder.Secrets().Dir)
		}
		return p.result(result, "The master key is new: keep a copy of %s, and give it to any other nodes. Backups made before %s "+
			"need the old key, which is in %s under the old passphrase. Move that file to where you keep such keys.",
			folder.Secrets().MasterPath(), now.Format(time.RFC3339), kept)
	}
	return cmd
}

func changePassphrase(p *printer, secrets vault.Folder, passphrase []byte) error {
	keys, err := secrets.Masters()
	if err != nil {
		return err
	}
	handBack := backup.KeepOwner(secrets.Dir)
	secrets.Passphrase = passphrase
	if err := errors.Join(secrets.SaveMaster(keys...), handBack()); err != nil {
		return err
	}
	return p.result(map[string]any{"master_key_changed": false},
		"The passphrase is changed. The key is the same, so it opens every backup. Your copies of %s still have the old passphrase.",
		secrets.MasterPath())
}
