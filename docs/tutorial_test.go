package docs_test

import (
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/tallystick-log/tallystick/internal/testkit/fakeclock"
	"github.com/tallystick-log/tallystick/internal/testkit/testproc"
)

// tutorialSteps has a row for each sh block of tutorial.md, in order. Each of the
// phrases must be in what the block prints, and in the output that the page shows.
var tutorialSteps = []struct {
	command string // a part of the block
	status  int
	phrases []string
}{
	{"serve --origin", 0, []string{"listening on"}},
	{"tokens create", 0, []string{"Made token", "append,read"}},
	{"pay-1", 0, []string{"entries 2 to 4"}},
	{"tally query", 0, []string{"deny over the daily limit", "alice 2 160", "bob 1 9500"}},
	{"tally receipt 3", 0, []string{"bob.tlog-proof: verified", "audit.example/main", `"outcome":"deny"`}},
	{"forged=", 1, []string{"forged.tlog-proof: INVALID", "entry 3 was changed"}},
	{"tally witness", 0, []string{"listening on"}},
	{"quorum w1", 0, nil},
	{"serve --witness-policy", 0, nil},
	{"--witnessed", 0, []string{"(entry 5)", "mallory.tlog-proof: verified", "witnesses w1"}},
	{"audit --state audit --policy", 0, []string{"main: verified", "entries 6 checked", "bodies 6 checked", "w1, up to size 6"}},
	{"serve --data old-copy", 0, nil},
	{`"amount":50}`, 1, []string{"(entry 5)", "main: INVALID", "entries 4 to 5 fork"}},
	{"audit/conflicts", 0, []string{"conflict confirmed"}},
}

var (
	blockAndOutput = regexp.MustCompile("(?s)```sh\n(.*?)```\n(?:\n```text\n(.*?)```)?")
	neverEnds      = regexp.MustCompile(`(?m)^tally (serve|witness) .*`)
)

// terminals are the tutorial's three: the server's, the witness's and the reader's own.
type terminals struct {
	*testing.T
	bash, dir string
	env       []string
	address   map[string]string            // by command: serve or witness
	running   map[string]*testproc.Process // likewise
}

func openTerminals(t *testing.T, binary string) *terminals {
	testproc.Need(t, "curl")
	term := &terminals{
		T: t, bash: testproc.Need(t, "bash"), dir: t.TempDir(),
		address: map[string]string{}, running: map[string]*testproc.Process{},
	}
	for _, command := range []string{"serve", "witness"} {
		listener, err := net.Listen("tcp", "127.0.0.1:0")
		if err != nil {
			t.Fatal(err)
		}
		defer listener.Close() // Only once both are chosen, so that they differ.
		term.address[command] = listener.Addr().String()
	}
	term.env = []string{
		"PATH=" + filepath.Dir(binary) + ":" + os.Getenv("PATH"),
		"TALLY_URL=http://" + term.address["serve"],
		"EXPORTS=" + filepath.Join(t.TempDir(), "exports"),
	}
	t.Cleanup(func() {
		for command := range term.running {
			term.interrupt(command)
		}
	})
	return term
}

func (term *terminals) shell(ctx context.Context, script string) *exec.Cmd {
	mustStayLocal(term.T, script)
	ports := strings.NewReplacer("127.0.0.1:8006", term.address["serve"], "127.0.0.1:8007", term.address["witness"])
	cmd := exec.CommandContext(ctx, term.bash, "-c", "set -euo pipefail\n"+ports.Replace(script))
	cmd.Dir, cmd.Env = term.dir, term.env
	return cmd
}

func (term *terminals) interrupt(command string) {
	if process := term.running[command]; process != nil {
		if err := process.Stop(); err != nil {
			term.Error(err)
		}
		delete(term.running, command)
	}
}

// enter runs a block in the terminal where it belongs. One that starts a server
// first stops the one in that terminal, and returns once the new one listens.
func (term *terminals) enter(block string) (output string, status int) {
	if match := neverEnds.FindStringSubmatch(block); match != nil {
		line, command := match[0], match[1]
		term.interrupt(command)
		script := strings.Replace(block, line, "exec "+line+" --listen "+term.address[command], 1)
		process, err := testproc.Start(term.shell(context.WithoutCancel(term.Context()), script))
		if err != nil {
			term.Fatal(err)
		}
		term.running[command] = process
		return process.Output(), 0
	}
	const keepExports = `touch "$EXPORTS"; . "$EXPORTS"; trap 'export -p > "$EXPORTS"' EXIT` + "\n"
	ctx, cancel := context.WithTimeout(term.Context(), 2*time.Minute)
	defer cancel()
	cmd := term.shell(ctx, keepExports+block)
	printed, err := cmd.CombinedOutput()
	if cmd.ProcessState == nil {
		term.Fatal(err)
	}
	return string(printed), cmd.ProcessState.ExitCode()
}

// awaitWitness waits for the poll after which the witness has printed a text.
func (term *terminals) awaitWitness(text string) error {
	witness, deadline := term.running["witness"], time.After(time.Minute)
	for tick := time.Tick(20 * time.Millisecond); !strings.Contains(witness.Output(), text); {
		select {
		case <-tick:
		case <-deadline:
			return fmt.Errorf("the witness did not print %q:\n%s", text, witness.Output())
		}
	}
	return nil
}

// withinOneDay runs try again if midnight UTC fell in a run that failed. The real
// binary seals then, and the seal moves the numbers of all later entries.
func withinOneDay(now func() time.Time, try func() error) error {
	began := now().UTC().YearDay()
	err := try()
	if err != nil && now().UTC().YearDay() != began {
		return try()
	}
	return err
}

func TestOnlyMidnightEarnsTheTutorialASecondRun(t *testing.T) {
	for took, want := range map[time.Duration]int{time.Second: 1, time.Minute: 2} {
		clock, runs := fakeclock.New(), 0
		clock.Set(time.Date(2026, 12, 31, 23, 59, 30, 0, time.UTC))
		err := withinOneDay(clock.Now, func() error {
			clock.Advance(took)
			runs++
			return errors.New("entry 6, not 5")
		})
		if err == nil || runs != want {
			t.Errorf("a failing run of %s was made %d times, and gave %v", took, runs, err)
		}
	}
}

// followTutorial does what the page says, from an empty folder, with free ports in place of the default ones.
func followTutorial(t *testing.T, binary, text string) {
	blocks := blockAndOutput.FindAllStringSubmatch(text, -1)
	if len(blocks) != len(tutorialSteps) {
		t.Fatalf("the page has %d blocks, and tutorialSteps %d", len(blocks), len(tutorialSteps))
	}
	if err := withinOneDay(time.Now, func() error { return openTerminals(t, binary).follow(blocks) }); err != nil {
		t.Error(err)
	}
}

// follow enters each block, and returns all that differs from the page.
func (term *terminals) follow(blocks [][]string) (wrong error) {
	for i, step := range tutorialSteps {
		block, shown := blocks[i][1], blocks[i][2]
		if !strings.Contains(block, step.command) {
			term.Fatalf("block %d lacks %q:\n%s", i, step.command, block)
		}
		printed, status := term.enter(block)
		if status != step.status {
			return errors.Join(wrong, fmt.Errorf("%s\nexits %d, want %d:\n%s", block, status, step.status, printed))
		}
		for source, output := range map[string]string{"its output": printed, "the output on the page": shown} {
			for _, phrase := range step.phrases {
				if !strings.Contains(strings.Join(strings.Fields(output), " "), phrase) {
					wrong = errors.Join(wrong, fmt.Errorf("%s\n%s lacks %q:\n%s", block, source, phrase, output))
				}
			}
		}
	}
	if err := term.awaitWitness(`"a log has misbehaved" kind=fork`); err != nil {
		return errors.Join(wrong, err)
	}

	// --policy would prove nothing above if a receipt from before the witness met it too.
	printed, status := term.enter("tally verify bob.tlog-proof --trust main.trust --policy policy.txt")
	if status == 0 || !strings.Contains(printed, "quorum") {
		wrong = errors.Join(wrong, fmt.Errorf("a receipt with no cosignature exits %d under the policy:\n%s", status, printed))
	}
	return wrong
}
