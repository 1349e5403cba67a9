package main

import (
	"bytes"
	"cmp"
	"context"
	"fmt"
	"os"
	"os/exec"
	"runtime"
	"time"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/tallystick-log/tallystick/internal/engine"
	"github.com/tallystick-log/tallystick/internal/text"
)

// folderFlags name a data folder and open its secrets and its archive. Like all
// flags of serve they can come from variables, so that other commands find the same folder.
type folderFlags struct {
	engine.Folder
	objectFlags
	passphrase passphraseFlags
	archive    string

	cmd   *cobra.Command
	names []string
}

func (f *folderFlags) register(cmd *cobra.Command) {
	own := &cobra.Command{}
	own.Flags().StringVar(&f.Dir, "data", defaultDataDir, "the data `folder`")
	own.Flags().StringVar(&f.StoreURL, "store", "", "keep the logs in the PostgreSQL database at this `URL` (or TALLY_STORE)")
	own.Flags().StringVar(&f.SecretsDir, "secrets", "", "the secrets `folder` (default <data>/secrets)")
	own.Flags().StringVar(&f.passphrase.file, "passphrase-file", "", "a `file` with the master key's passphrase (or TALLY_PASSPHRASE)")
	own.Flags().StringVar(&f.passphrase.command, "passphrase-command", "", "a shell `command` that prints the master key's passphrase")
	own.Flags().StringVar(&f.archive, "archive", "", "the `place` of daily bundles and old bodies: a folder or s3://bucket/prefix")
	f.objectFlags.register(own)
	own.Flags().VisitAll(func(flag *pflag.Flag) { f.names = append(f.names, flag.Name) })
	f.cmd = cmd
	cmd.Flags().AddFlagSet(own.Flags())
}

func (f *folderFlags) folder() (_ engine.Folder, err error) {
	if err := fillFromEnvironment(f.cmd, f.names...); err != nil {
		return f.Folder, err
	}
	if f.archive != "" {
		if f.Archive, err = f.s3.Open(context.Background(), f.archive); err != nil {
			return f.Folder, fmt.Errorf("--archive: %w", err)
		}
	}
	f.Replica.S3 = f.s3
	f.StoreURL = cmp.Or(f.StoreURL, os.Getenv("TALLY_STORE"))
	if f.Passphrase, err = f.passphrase.read(); f.Passphrase == nil {
		f.Passphrase = []byte(os.Getenv("TALLY_PASSPHRASE"))
	}
	return f.Folder, err
}

// passphraseFlags say where a passphrase comes from.
type passphraseFlags struct{ file, command string }

// read returns nil if neither flag is given.
func (f passphraseFlags) read() (data []byte, err error) {
	source := f.file
	switch {
	case f.file != "" && f.command != "":
		return nil, fmt.Errorf("a passphrase comes from a file or from a command: give %s or the command, not both", f.file)
	case f.file != "":
		data, err = os.ReadFile(f.file)
	case f.command != "":
		source = "the output of the passphrase command"
		data, err = runForSecret(f.command)
	default:
		return nil, nil
	}
	if err != nil {
		return nil, err
	}
	lines := text.Lines(data)
	if len(lines) != 1 {
		return nil, fmt.Errorf("%s must hold the passphrase on one line; it has %d", source, len(lines))
	}
	return []byte(lines[0]), nil
}

// runForSecret returns what a command prints. Its errors quote neither that nor the command, which may hold a token.
func runForSecret(command string) ([]byte, error) {
	const patience = time.Minute
	ctx, cancel := context.WithTimeout(context.Background(), patience)
	defer cancel()
	cmd := exec.CommandContext(ctx, "/bin/sh", "-c", command)
	if runtime.GOOS == "windows" {
		cmd = exec.CommandContext(ctx, "cmd", "/C", command)
	}
	var printed bytes.Buffer
	cmd.Stdin, cmd.Stdout, cmd.Stderr, cmd.WaitDelay = os.Stdin, &printed, os.Stderr, time.Second
	if err := cmd.Run(); ctx.Err() != nil {
		return nil, fmt.Errorf("the passphrase command did not end within %v", patience)
	} else if err != nil {
		return nil, fmt.Errorf("the passphrase command failed: %w", err)
	}
	return printed.Bytes(), nil
}
