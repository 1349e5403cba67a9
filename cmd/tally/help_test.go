package main

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/spf13/cobra"
)

func TestEveryTopLevelCommandIsInAGroup(t *testing.T) {
	var names []string
	for _, cmd := range newRootCommand().Commands() {
		names = append(names, cmd.Name())
		if cmd.GroupID == "" {
			t.Errorf("add %q to one of the groups in cmd/tally/help.go", cmd.Name())
		}
	}
	for _, group := range groups {
		for name := range strings.FieldsSeq(group.commands) {
			if !slices.Contains(names, name) {
				t.Errorf("there is no command %q: take it out of the groups in cmd/tally/help.go", name)
			}
		}
	}
}

func TestEveryCommandHasAnExampleThatParses(t *testing.T) {
	var paths []string
	for _, cmd := range commandTree(newRootCommand()) {
		path := subcommandPath(cmd)
		paths = append(paths, path)
		shown := false
		for line := range strings.Lines(cmd.Example) {
			called, err := parseExample(line)
			if err != nil {
				t.Errorf("mend this example of %q in cmd/tally/help.go: %s: %v", path, strings.TrimSpace(line), err)
				continue
			}
			shown = shown || strings.HasPrefix(called.CommandPath()+" ", cmd.CommandPath()+" ")
		}
		if !shown {
			t.Errorf("no example runs %s: add one under %q to the examples in cmd/tally/help.go", cmd.CommandPath(), path)
		}
	}
	for path := range examples {
		if !slices.Contains(paths, path) {
			t.Errorf("there is no command %q: take it out of the examples in cmd/tally/help.go", path)
		}
	}
}

func TestAWrongExampleDoesNotParse(t *testing.T) {
	for _, line := range []string{
		"tally qurey", "tally keys rotat", "tally retention walk", "tally erase --because x", "tally roots --limit many",
		"tally explain", "tally holds place Case 114", "tally query --all-logs --log a", "echo tally",
	} {
		if _, err := parseExample(line); err == nil {
			t.Errorf("%s parses", line)
		}
	}
}

// A word of an example is bare, or in single quotes.
var shellWord = regexp.MustCompile(`(?:'[^']*'|[^\s'])+`)

// parseExample returns the command that a line would run, and runs nothing.
func parseExample(line string) (*cobra.Command, error) {
	words := shellWord.FindAllString(line, -1)
	words = words[slices.Index(words, "|")+1:]
	if end := slices.IndexFunc(words, func(word string) bool { return word == "#" || word == ">" }); end >= 0 {
		words = words[:end]
	}
	if len(words) == 0 || words[0] != "tally" {
		return nil, errors.New("it does not run tally")
	}
	for i := range words {
		words[i] = strings.ReplaceAll(words[i], "'", "")
	}
	cmd, args, err := newRootCommand().Find(words[1:])
	if err != nil {
		return nil, err
	}
	if !cmd.Runnable() {
		return nil, fmt.Errorf("%s needs one of its subcommands", cmd.CommandPath())
	}
	if err := cmd.ParseFlags(args); err != nil {
		return nil, err
	}
	return cmd, errors.Join(cmd.ValidateArgs(cmd.Flags().Args()), cmd.ValidateRequiredFlags(), cmd.ValidateFlagGroups())
}

func TestAMistypedSubcommandIsAnError(t *testing.T) {
	var walk func(parent *cobra.Command)
	walk = func(parent *cobra.Command) {
		for _, cmd := range parent.Commands() {
			takesArguments := strings.Contains(cmd.Use, " ")
			if cmd.HasSubCommands() && !takesArguments && (!cmd.Runnable() || cmd.ValidateArgs([]string{"mistyped"}) == nil) {
				t.Errorf("%s mistyped would succeed", cmd.CommandPath())
			}
			walk(cmd)
		}
	}
	walk(newRootCommand())
}
