package main

import (
	"encoding/json"
	"fmt"
	"os"
	"strings"
	"testing"

	"github.com/rogpeppe/go-internal/testscript"
	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/tallystick-log/tallystick/internal/testkit/released"
)

func TestReleasedCommandsAndFlagsAreStillThere(t *testing.T) {
	root := newRootCommand()
	root.InitDefaultCompletionCmd()
	if err := released.Check("commands", describeCommand(root)); err != nil {
		t.Error(err)
	}
}

func describeCommand(cmd *cobra.Command) []string {
	path := cmd.CommandPath()
	lines := []string{path}
	for _, alias := range cmd.Aliases {
		lines = append(lines, cmd.Parent().CommandPath()+" "+alias)
	}
	describeFlag := func(flag *pflag.Flag) {
		lines = append(lines, fmt.Sprintf("%s --%s %s", path, flag.Name, flag.Value.Type()))
		if flag.Shorthand != "" {
			lines = append(lines, fmt.Sprintf("%s -%s is --%s", path, flag.Shorthand, flag.Name))
		}
	}
	cmd.LocalFlags().VisitAll(describeFlag)
	cmd.InheritedFlags().VisitAll(describeFlag)
	for _, child := range cmd.Commands() {
		lines = append(lines, describeCommand(child)...)
	}
	return lines
}

const fieldsFile = "fields.txt"

// collectFields is the script command "fields LABEL ARGS...". It runs tally,
// whatever its exit status, and collects the fields of the JSON that it prints.
func collectFields(ts *testscript.TestScript, _ bool, args []string) {
	_ = ts.Exec("tally", args[1:]...) // A failure's fields count too.
	decoder := json.NewDecoder(strings.NewReader(ts.ReadFile("stdout")))
	if !decoder.More() {
		ts.Fatalf("it printed no JSON")
	}
	lines := ts.ReadFile(fieldsFile)
	for decoder.More() {
		var value any
		ts.Check(decoder.Decode(&value))
		for _, field := range released.Fields(value) {
			lines += args[0] + " " + field + "\n"
		}
	}
	ts.Check(os.WriteFile(ts.MkAbs(fieldsFile), []byte(lines), 0o600))
}

// checkFields is the script command "released". It demands that every released field was collected.
func checkFields(ts *testscript.TestScript, _ bool, _ []string) {
	ts.Check(released.Check("printed", strings.Split(strings.TrimSpace(ts.ReadFile(fieldsFile)), "\n")))
}
