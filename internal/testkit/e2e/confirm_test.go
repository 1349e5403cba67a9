//go:build unix

package e2e

import (
	"fmt"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/tallystick-log/tallystick/internal/testkit/forge"
	"github.com/tallystick-log/tallystick/internal/testkit/testproc"
)

func TestWitnessedAppendsAndConfirmGoThroughAnyNode(t *testing.T) {
	t.Parallel()
	const witness = forge.Witness("w")
	mock, dir := httptest.NewServer(witness), t.TempDir()
	t.Cleanup(mock.Close)
	keep := func(name string, content []byte) { check(t, os.WriteFile(filepath.Join(dir, name), content, 0o600)) }
	keep("policy", fmt.Appendf(nil, "witness w %s %s\nquorum w\n", witness.VKey(), mock.URL))
	c := newCluster(t, testproc.NeedPostgres(t), nil)
	for i := range c.configs {
		c.configs[i].Flags = append(c.configs[i].Flags, "--witness-policy", filepath.Join(dir, "policy"))
	}
	c.start(0, 1, 2)
	tally := func(node int, line, want string) {
		t.Helper()
		cmd := exec.CommandContext(t.Context(), c.configs[0].Binary, strings.Fields(line)...)
		cmd.Dir, cmd.Env = dir, []string{"TALLY_URL=" + c.node(node).URL}
		if out, err := cmd.CombinedOutput(); err != nil || !strings.Contains(string(out), want) {
			t.Errorf("tally %s, through node %d: %v:\n%s", line, node, err, out)
		}
	}

	// At most one of the three is the log's writer.
	for node := range c.nodes {
		one, batch, plain := fmt.Sprint("one", node), fmt.Sprint("batch", node), fmt.Sprint("plain", node)
		keep(one, post(t, c.node(node), "entries?witnessed=true&wait=30s", `{}`))
		keep(batch, post(t, c.node(node), "batch?witnessed=true&wait=30s&receipts=true", `{}{}`))
		keep(plain, post(t, c.node(node), "entries", `{}`))
		tally(node, "trust -o trust", "seal")
		tally(node, "verify --trust trust --policy policy --require witnessed "+one+" "+batch, "verified")
		tally(node+1, "confirm --trust trust "+plain, "is kept: signed")
	}
	post(t, c.node(0), "entries", `{}`) // Without it, the last receipt would be under the seal's root already.
	post(t, c.node(0), "keys/rotate", "")
	for node := range c.nodes {
		tally(node, fmt.Sprint("confirm --trust trust --require sealed plain", node), "; rewritten")
	}
}
