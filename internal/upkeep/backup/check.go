package backup

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/tallystick-log/tallystick/internal/engine"
	"github.com/tallystick-log/tallystick/internal/engine/marks"
	"github.com/tallystick-log/tallystick/internal/server/cluster"
	"github.com/tallystick-log/tallystick/internal/storage/store"
	"github.com/tallystick-log/tallystick/verify"
)

// Finding is the outcome of checking one log.
type Finding struct {
	Log        string             `json:"log"`
	Size       uint64             `json:"size"`
	Bodies     bool               `json:"bodies_checked"`
	Violations []verify.Violation `json:"violations"`
	// GivenUp means that the log has halted for its damage, or has a successor. A copy may then have that damage too.
	GivenUp bool         `json:"given_up"`
	Halt    *engine.Halt `json:"halt"` // why it would not sign, if that was asked
}

// IsDamaged reports whether the finding has a violation.
func (f Finding) IsDamaged() bool { return len(f.Violations) > 0 }

// OfStore returns the finding of damage that belongs to no one log.
func OfStore(detail string) Finding {
	return Finding{Violations: []verify.Violation{{Code: "store", Detail: detail}}}
}

// examine runs check on every log. A log that cannot be read has a violation.
func examine(ctx context.Context, s store.Store, check func(engine.NamedHead, *Finding) (*verify.Report, error)) ([]Finding, error) {
	heads, err := engine.ListHeads(ctx, s, "", 0)
	findings := make([]Finding, len(heads))
	for i, head := range heads {
		finding := &findings[i]
		*finding = Finding{Log: head.Name, Size: head.Size, Violations: []verify.Violation{}}
		var report *verify.Report
		if head.Err == nil {
			report, head.Err = check(head, finding)
		}
		if ctx.Err() != nil {
			return nil, ctx.Err()
		}
		if head.Err != nil {
			report = &verify.Report{Violations: []verify.Violation{{End: max(head.Size, 1), Code: "store", Detail: head.Err.Error()}}}
		}
		finding.Violations = append(finding.Violations, report.Violations...)
	}
	return findings, err
}

func checkWithoutKeys(ctx context.Context, s store.Store) ([]Finding, error) {
	return examine(ctx, s, func(head engine.NamedHead, _ *Finding) (*verify.Report, error) {
		return engine.CheckWithoutKeys(ctx, s, head)
	})
}

// CheckStore rehashes every log of a store that no server is using.
func CheckStore(ctx context.Context, s store.Store, folder engine.Folder) ([]Finding, error) {
	return checkLogs(ctx, s, folder, false, nil)
}

// Check is CheckStore, and also says which logs would not sign, and why. With
// rebuild, it first makes all that is derived anew.
func Check(ctx context.Context, s store.Store, folder engine.Folder, rebuild bool) ([]Finding, error) {
	signed, _, err := marks.Read(vfs.Default, folder.Secrets().Dir)
	if err != nil {
		return nil, err
	}
	findings, err := checkLogs(ctx, s, folder, rebuild, signed)
	if err != nil {
		return nil, err
	}
	marked := maps.Clone(signed)
	for _, finding := range findings {
		delete(signed, finding.Log)
	}
	for _, name := range slices.Sorted(maps.Keys(signed)) {
		if signed[name].Size > 0 {
			findings = append(findings, Finding{Log: name, Violations: []verify.Violation{},
				Halt: &engine.Halt{Code: engine.HaltRollback, Reason: "it has signed entries, but this store does not have it"}})
		}
	}
	ofFiles, err := checkFiles(ctx, s)
	return append(blameWAL(s, findings, marked), ofFiles...), err
}

// blameWAL names a damaged write-ahead log as the cause for each log that is behind its mark.
// If none is, damage that is certain is a finding of its own.
func blameWAL(s store.Store, findings []Finding, signed marks.Marks) []Finding {
	for _, damage := range store.DamageOf(s) {
		blamed := false
		for i := range findings {
			finding, end := &findings[i], signed[findings[i].Log].Size
			if finding.Size < end {
				finding.Violations = append(finding.Violations, verify.Violation{Index: finding.Size, End: end, Code: "store", Detail: damage.String()})
				finding.Halt, blamed = engine.LostToDamage(finding.Size, end), true
			}
		}
		if damage.Certain && !blamed {
			findings = append(findings, OfStore(damage.String()+"; no log is known to have lost an entry"))
		}
	}
	return findings
}

func checkLogs(ctx context.Context, s store.Store, folder engine.Folder, rebuild bool, signed marks.Marks) ([]Finding, error) {
	// An inspecting set holds nothing but the store, which stays the caller's to close.
	set, err := engine.Open(ctx, engine.Options{Store: s, Secrets: folder.Secrets(), Archive: folder.Archive, Inspect: true})
	if err != nil {
		return nil, err
	}
	if rebuild {
		if err := cluster.CheckIdle(ctx, set); err != nil {
			return nil, err
		}
	}
	return examine(ctx, s, func(head engine.NamedHead, finding *Finding) (*verify.Report, error) {
		l, err := set.Log(ctx, head.Name)
		if err == nil && rebuild {
			err = l.Rebuild(ctx)
		}
		if err != nil {
			return nil, err
		}
		defer l.Unload()
		view, err := l.View(ctx)
		if err != nil {
			return nil, err
		}
		if signed != nil {
			mark, known := signed[head.Name]
			// The check below reports a tree that is too damaged to compare.
			behind, _ := view.CompareMark(ctx, mark, known)
			finding.Halt = cmp.Or(behind, l.Halted())
		}
		if halt := l.Halted(); halt != nil {
			finding.GivenUp = halt.Code == engine.HaltViolation || halt.Code == engine.HaltFrozen
		}
		finding.Bodies = true
		report, err := view.Check(ctx, 0, view.Size(), engine.CheckOptions{SkipArchived: folder.Archive == nil, WithIDs: true})
		if err != nil {
			return nil, err
		}
		bad, err := view.Undecryptable(ctx)
		if len(bad) > 0 {
			detail := fmt.Sprintf("the entries are intact, but %d records beside them are damaged, such as %q: run tally repair", len(bad), bad[0])
			report.Add(verify.Violation{End: view.Size(), Code: "store", Detail: detail})
		}
		return report, err
	})
}

// checkFiles returns a finding for each damaged table, whether or not anything reads that part of it.
func checkFiles(ctx context.Context, s store.Store) (findings []Finding, _ error) {
	local, ok := s.(*store.Pebble)
	if !ok {
		return nil, nil
	}
	damaged, err := local.DamagedTables(ctx)
	for _, detail := range damaged {
		findings = append(findings, OfStore(detail))
	}
	return findings, err
}
