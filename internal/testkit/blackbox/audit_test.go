package blackbox

import (
	"path/filepath"
	"slices"
	"testing"

	"github.com/tallystick-log/tallystick/internal/testkit/forge"
	"github.com/tallystick-log/tallystick/tree"
)

// A forged log stops sealing in January 2026, so the grace is a century.
const audit = "audit --grace 876000h --token reader --url "

func withDays(log *forge.Log, days int, event string) *forge.Log {
	for range days {
		log.Add(event)
		log.SealDay()
	}
	return log
}

func TestAuditCallsAForkOlderThanASealAFork(t *testing.T) {
	d, log := newWorkplace(t), forge.New("real")
	other := withDays(log.Copy("other"), 2, `{"side":2}`)
	command := audit + d.listen(liar{log: withDays(log, 3, `{"side":1}`)}) + " --state state"
	d.run(0, command)
	d.write("state/checkpoints/theirs.txt", other.Checkpoint(other.Size()))
	d.run(1, command+" --json", `"code":"fork"`)
	conflicts := must(filepath.Glob(d.path("state/conflicts/*")))
	if len(conflicts) == 0 {
		t.Fatal("no conflict was saved")
	}
	d.run(0, "verify state/conflicts/"+filepath.Base(conflicts[0]), "conflict confirmed")
}

func TestAuditNamesEveryMissingSeal(t *testing.T) {
	d, log := newWorkplace(t), withDays(forge.New("real"), 6, `{}`)
	shown := slices.Concat(log.SignedSeal(0), log.SignedSeal(2), log.SignedSeal(3), log.SignedSeal(6))
	d.run(1, audit+d.listen(liar{log: log, seals: shown})+" --state state", "3 seals: 1, 4 to 5", "2026-01-05, 2026-01-08 to 2026-01-09")
}

func TestAuditHoldsAnErasureAgainstTheRules(t *testing.T) {
	for name, c := range map[string]struct {
		rule   string
		status int
		says   string
	}{
		"a hold":            {`{"type":"hold.placed","reason":"r","hold":{"filter":"from=1&to=2"}}`, 1, `"code":"hold"`},
		"the floor":         {`{"type":"settings.changed","settings":{"min_retain_days":30}}`, 1, `"code":"retention"`},
		"a hold on content": {`{"type":"hold.placed","reason":"r","hold":{"filter":"actor=bob"}}`, 0, `"removals_not_checkable":1`},
		"a hold on others":  {`{"type":"hold.placed","reason":"r","hold":{"filter":"from=2"}}`, 0, `"removals_checked":1`},
	} {
		t.Run(name, func(t *testing.T) {
			d, log := newWorkplace(t), forge.New("real")
			erased := log.Add(`{"actor":"ann"}`)
			log.AddEntry(tree.KindControl, `{"type":"settings.changed","settings":{"allow_erasure":true}}`)
			log.AddEntry(tree.KindControl, c.rule)
			gone := map[uint64]uint64{erased: log.Erase(erased)}
			d.run(c.status, audit+d.listen(liar{log: log, gone: gone})+" --state state --json", c.says)
		})
	}
}
