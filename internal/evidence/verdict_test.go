package evidence

import (
	"archive/zip"
	"bytes"
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/tallystick-log/tallystick/internal/testkit/faketsa"
	"github.com/tallystick-log/tallystick/internal/testkit/forge"
	"github.com/tallystick-log/tallystick/tree"
	"github.com/tallystick-log/tallystick/verify"
)

const watcher = forge.Witness("w")

func checkAll(t *testing.T, anchor Anchor, files ...[]byte) []Report {
	t.Helper()
	dir := t.TempDir()
	paths := make([]string, len(files))
	for i, file := range files {
		paths[i] = filepath.Join(dir, fmt.Sprint("file", i))
		if err := os.WriteFile(paths[i], file, 0o600); err != nil {
			t.Fatal(err)
		}
	}
	return CheckFiles(paths, nil, anchor)
}

func asJSON(value any) []byte {
	file, err := json.Marshal(value)
	if err != nil {
		panic(err)
	}
	return file
}

type fields = map[string]any

func with(base fields, name string, value any) fields {
	changed := fields{name: value}
	for key, kept := range base {
		if key != name {
			changed[key] = kept
		}
	}
	return changed
}

// evidenceOf returns one file of each kind that shows entry index in a tree of this size.
func evidenceOf(l *forge.Log, index, size uint64) map[string][]byte {
	signed := l.Checkpoint(size)
	receipt := l.Receipt(index, signed).Append(nil)
	return map[string][]byte{
		"receipt":   receipt,
		"batch":     asJSON(fields{"items": []fields{{"index": index, "receipt": string(receipt)}}}),
		"range":     l.Bundle(forge.Export{From: index, To: index + 1, Under: signed}),
		"long":      l.Bundle(forge.Export{To: size, Under: signed}),
		"selection": l.Bundle(forge.Export{To: size, Only: []uint64{index}, Under: signed}),
	}
}

func TestFilesThatContradictEachOtherAreWrong(t *testing.T) {
	one := forge.New("real")
	one.Add(`{}`, `{}`)
	other := one.Copy("real")
	one.Add(`{"side":1}`, `{}`, `{}`)
	other.Add(`{"side":2}`, `{}`, `{}`, `{}`)
	anchor := Anchor{Trust: one.Trust(1)}
	want := func(name string, files ...[]byte) {
		t.Helper()
		reports := checkAll(t, anchor, append(files, one.Checkpoint(2))...)
		for _, report := range reports[:2] {
			if report.Verdict != Invalid || !strings.Contains(report.Reason, "it contradicts ") || report.Proves != nil {
				t.Errorf("%s: %+v", name, report)
			}
		}
		if reports[2].Verdict != Valid {
			t.Errorf("%s: a checkpoint from before the fork: %+v", name, reports[2])
		}
	}
	for a, mine := range evidenceOf(one, 3, 6) {
		for b, theirs := range evidenceOf(other, 3, 7) {
			want(a+" and "+b, mine, theirs)
		}
	}
	for kind, file := range evidenceOf(other, 5, 7) {
		want("another entry, by "+kind, one.Receipt(3, one.Checkpoint(4)).Append(nil), file)
		want("a checkpoint and "+kind, file, one.Checkpoint(5))
	}
	want("two checkpoints", one.Checkpoint(5), other.Checkpoint(5))

	short := one.Copy("short")
	one.Add(`{"late":1}`)
	late := one.Receipt(6, one.Checkpoint(7)).Append(nil)
	short.SealDay()
	one.SealDay()
	want("two seals", one.SignedSeal(1), short.SignedSeal(1))
	want("a seal and a receipt beyond it", late, short.Bundle(forge.Export{To: 6, Under: short.Checkpoint(6)}))

	both := fields{"items": []fields{{"receipt": string(evidenceOf(one, 3, 4)["receipt"])}, {"receipt": string(evidenceOf(other, 3, 4)["receipt"])}}}
	if report := checkAll(t, anchor, asJSON(both))[0]; report.Verdict != Invalid || !strings.Contains(report.Reason, "contradicts itself") {
		t.Errorf("two histories in one answer: %+v", report)
	}
}

func TestFilesOfOneHistoryNeverContradictEachOther(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	l := forge.New("real")
	var files [][]byte
	for range 40 {
		index := l.Add(`{}`)
		first := l.Seals[len(l.Seals)-1].Size
		for _, file := range evidenceOf(l, first+random.Uint64N(index+1-first), l.Size()) {
			if random.IntN(3) == 0 {
				files = append(files, file)
			}
		}
		files = append(files, l.Checkpoint(l.Size()), extensionOf(l, 1+random.Uint64N(l.Size()), l.Size()))
		if random.IntN(9) == 0 {
			files = append(files, l.SignedSeal(int(l.SealDay().Number)))
		}
	}
	for _, seals := range []int{1, len(l.Seals)} {
		for _, report := range checkAll(t, Anchor{Trust: l.Trust(seals)}, files...) {
			if report.Verdict == Invalid || seals > 1 && report.Verdict != Valid {
				t.Errorf("with %d seals: %+v", seals, report)
			}
		}
	}
}

func TestDemandsLeaveGoodEvidenceUndecided(t *testing.T) {
	l := forge.New("real")
	promised := l.Append(`{}`).Append(nil)
	l.Add(`{}`)
	day := l.SealDay()
	closing, policy := l.Checkpoint(day.Size), forge.Policy("quorum w", watcher)
	cosigned := watcher.Cosign(closing, day.Time)
	sealed, witnessed := l.Receipt(1, closing).Append(nil), l.Receipt(1, cosigned).Append(nil)
	whole := l.Bundle(forge.Export{To: day.Size, Under: cosigned})
	by := l.Erase(1)
	erased := l.Bundle(forge.Export{To: day.Size, Under: cosigned, Erased: map[uint64]uint64{1: by}, Accounted: l.Checkpoint(l.Size())})
	for name, test := range map[string]struct {
		file     []byte
		policy   *verify.Policy
		require  string
		delay    time.Duration
		verdict  Verdict
		standing verify.Standing
	}{
		"a promise":                    {promised, nil, "signed", 0, Valid, verify.Signed},
		"a promise is not sealed":      {promised, nil, "sealed", 0, Undecided, verify.Signed},
		"sealed":                       {sealed, nil, "sealed", 0, Valid, verify.Sealed},
		"not yet witnessed":            {sealed, policy, "signed", 0, Undecided, verify.Sealed},
		"cosigned, with no policy":     {witnessed, nil, "witnessed", 0, Undecided, verify.Sealed},
		"cosigned, under quorum none":  {witnessed, forge.Policy("quorum none", watcher), "witnessed", 0, Undecided, verify.Sealed},
		"witnessed":                    {witnessed, policy, "Witnessed", 15 * time.Hour, Valid, verify.Witnessed},
		"perhaps backdated":            {witnessed, policy, "signed", 14 * time.Hour, Undecided, verify.Witnessed},
		"no outside time":              {witnessed, nil, "signed", 99 * time.Hour, Undecided, verify.Sealed},
		"a receipt is never whole":     {witnessed, policy, "whole", 0, Undecided, verify.Witnessed},
		"whole by the trust file":      {whole, nil, "whole", 0, Valid, verify.Sealed},
		"a release's day, by a policy": {whole, policy, "signed", 0, Valid, verify.Witnessed},
		"which is not proved whole":    {whole, policy, "whole", 0, Undecided, verify.Witnessed},
		"provisional":                  {erased, policy, "signed", 0, Valid, verify.Signed},
		"provisional is not sealed":    {erased, nil, "sealed", 0, Undecided, verify.Signed},
		"provisional is not whole":     {erased, nil, "whole", 0, Undecided, verify.Signed},
	} {
		anchor := Anchor{Trust: l.Trust(2), Policy: test.policy, Demands: Demands{MaxDelay: test.delay}}
		if err := anchor.Require([]string{test.require}); err != nil {
			t.Fatal(err)
		}
		if report := checkAll(t, anchor, test.file)[0]; report.Verdict != test.verdict || report.Standing != test.standing {
			t.Errorf("%s: %+v", name, report)
		}
	}
	facts := fmt.Sprint(checkAll(t, Anchor{Trust: l.Trust(2)}, erased)[0].Facts())
	if !strings.Contains(facts, "provisional") || strings.Contains(facts, "proved erasure") {
		t.Errorf("the facts are %s", facts)
	}
}

func TestNoFieldBesideTheEvidenceIsTakenOnFaith(t *testing.T) {
	l := forge.New("real")
	receipt := l.Append(`{}`)
	l.Rotate()
	day := l.SealDay()
	path, _ := tree.ProveInclusion(l, 1, day.Size)
	_, closing := l.Trust(3).Period(1)
	sincePeriod, _ := tree.ProveConsistency(l, closing.Size, day.Size)
	extension, _ := tree.ProveConsistency(l, 2, day.Size)
	answers := map[string]fields{
		"append": {"index": 1, "hash": receipt.Leaf.Hash(), "logged_at": forge.Start, "receipt": string(receipt.Append(nil))},
		"root": {
			"date": "2026-01-05", "previous_root": tree.EmptyRoot(), "first_index": 0, "count": 3, "key_id": l.Seals[1].NextKey.ID(), "number": 2,
			"size": 3, "root": day.Root, "sealed_at": day.Time, "seal": string(l.SignedSeal(2)), "checkpoint": string(l.Checkpoint(3)),
		},
		"root without its seal": {"date": "2026-01-05", "size": 3, "checkpoint": string(l.Checkpoint(3))},
		"inclusion":             {"index": 1, "root": day.Root, "size": 3, "leaf": receipt.Leaf.Append(nil), "hash": receipt.Leaf.Hash(), "proof": path, "period_proof": sincePeriod},
		"consistency":           {"from": 2, "to": 3, "proof": extension},
	}
	anchor := Anchor{Trust: l.Trust(3)}
	for name, answer := range answers {
		if report := checkAll(t, anchor, asJSON(answer))[0]; report.Verdict != Valid || report.Unchecked != nil {
			t.Errorf("%s: %+v", name, report)
		}
		for field, value := range answer {
			var lie any
			switch value := value.(type) {
			case int:
				lie = value + 1
			case time.Time:
				lie = value.Add(time.Microsecond)
			case tree.Hash:
				lie = tree.Hash{1}
			case []tree.Hash:
				lie = append([]tree.Hash{{1}}, value[1:]...)
			case []byte:
				lie = append([]byte{1, 3}, value[2:]...)
			case string:
				lie = strings.NewReplacer("01-05", "01-04", "\n3\n", "\n2\n", "index 1", "index 2", l.Seals[1].NextKey.ID(), "00000000").Replace(value)
			}
			for _, lie := range []any{lie, nil} {
				changed := with(answer, field, lie)
				for _, file := range [][]byte{asJSON(changed), asJSON(fields{"items": []fields{answer, changed}})} {
					if report := checkAll(t, anchor, file)[0]; report.Verdict == Valid {
						t.Errorf("%s with %s %.40v: %+v", name, field, lie, report)
					}
				}
			}
		}
		report := checkAll(t, anchor, asJSON(with(answer, "Index", 7)))[0]
		if !strings.Contains(fmt.Sprint(report.Facts()), `not checked the JSON fields ["Index"]`) {
			t.Errorf("%s with another field: %+v", name, report)
		}
	}
}

func TestWhatIsNoEvidenceAccusesNobody(t *testing.T) {
	l := forge.New("real")
	receipt := asJSON(string(l.Append(`{}`).Append(nil)))
	var otherZip bytes.Buffer
	archive := zip.NewWriter(&otherZip)
	if _, err := archive.Create("1.tlog-proof"); err != nil || archive.Close() != nil {
		t.Fatal(err)
	}
	for _, file := range []string{
		"", "hello\n", `{"actor":"a"}`, `{"items":[]}`, `{"items":[{"index":1}],"checkpoint":"x"}`, `{"receipt":`, `[1]`,
		fmt.Sprintf(`{"Receipt":%s}`, receipt), fmt.Sprintf(`{"receipt":"x","receipt":%s}`, receipt), fmt.Sprintf(`{"receipt":%s}{}`, receipt),
		`{"from":1,"to":2,"proof":[]}`, string(l.TrustFile(1)), string(l.Seals[0].Text()), strings.Repeat(string(l.Checkpoint(2)), 2), otherZip.String(),
	} {
		if report := checkAll(t, Anchor{Trust: l.Trust(1)}, []byte(file))[0]; report.Verdict != Undecided {
			t.Errorf("%.40q: %+v", file, report)
		}
	}
	if report := checkAll(t, Anchor{LogKey: forge.New("next").Seals[0].LogKey}, l.Checkpoint(2))[0]; report.Verdict != Undecided {
		t.Errorf("under a log key that came later: %+v", report)
	}
}

func TestABareProofNeedsASignedRootOfItsOwnPeriod(t *testing.T) {
	l := forge.New("real")
	l.Add(`{}`, `{}`)
	bare := func(l *forge.Log, size uint64) []byte {
		receipt := l.Receipt(1, l.Checkpoint(size))
		return asJSON(fields{"size": size, "leaf": receipt.Leaf.Append(nil), "proof": receipt.Proof})
	}
	anchor := Anchor{Trust: l.Trust(1)}
	if report := checkAll(t, anchor, bare(l, 3))[0]; report.Verdict != Undecided {
		t.Errorf("alone: %+v", report)
	}
	if report := checkAll(t, anchor, bare(l, 3), l.Checkpoint(3))[0]; report.Verdict != Valid || report.Standing != verify.Signed {
		t.Errorf("with its checkpoint: %+v", report)
	}

	// Whoever steals today's keys can put anything under a new root.
	rewritten := forge.New("real")
	rewritten.Add(`{"rewritten":true}`, `{}`)
	rewritten.SealDay()
	l.SealDay()
	if report := checkAll(t, Anchor{Trust: l.Trust(2)}, bare(rewritten, 4), rewritten.Checkpoint(4))[0]; report.Verdict == Valid {
		t.Errorf("under later keys: %+v", report)
	}
}

func FuzzAnswers(f *testing.F) {
	l := forge.New("real")
	receipt := l.Append(`{}`)
	l.SealDay()
	f.Add(asJSON(fields{"items": []fields{{"index": 1, "receipt": string(receipt.Append(nil))}}}))
	f.Add(asJSON(fields{"date": "2026-01-05", "seal": string(l.SignedSeal(1)), "checkpoint": string(l.Checkpoint(2))}))
	f.Add(asJSON(fields{"size": 2, "leaf": receipt.Leaf.Append(nil), "proof": receipt.Proof, "from": 0, "to": 2}))
	anchor := Anchor{Trust: l.Trust(2)}
	f.Fuzz(func(t *testing.T, file []byte) {
		report := CheckFile("-", strings.NewReader(string(file)), anchor)
		if entry, ok := report.Proves.(*Entry); ok && entry.Index == 1 && entry.Hash != receipt.Leaf.Hash() {
			t.Errorf("another entry verifies: %+v", entry)
		}
		if report.Proves != nil {
			report.Facts()
		}
		_, _ = newestStatement(file, anchor.Trust) // It must not panic.
	})
}

func TestATimestampBoundsTheTimeOfWhatItsSealHolds(t *testing.T) {
	l, authority := forge.New("real"), faketsa.New()
	promised := l.Append(`{}`).Append(nil)
	l.Add(`{}`)
	first, second := l.SealDay(), l.SealDay()
	sealed := l.Receipt(1, l.Checkpoint(first.Size)).Append(nil)
	later := l.Receipt(first.Size, l.Checkpoint(second.Size)).Append(nil)
	onTime, nextDay := authority.Token(first.Hash(), first.Time), authority.Token(second.Hash(), second.Time)
	day := func(tokens map[uint64][]byte) []byte {
		return l.Bundle(forge.Export{To: first.Size, Under: l.Checkpoint(first.Size), Timestamps: tokens})
	}
	for name, test := range map[string]struct {
		files   [][]byte
		verdict Verdict
		by      time.Time
	}{
		"a receipt and its seal's":     {[][]byte{sealed, nextDay, onTime}, Valid, first.Time},
		"a later seal's is too late":   {[][]byte{sealed, nextDay}, Undecided, second.Time},
		"an earlier seal's":            {[][]byte{later, onTime}, Undecided, time.Time{}},
		"a promise":                    {[][]byte{promised, onTime}, Undecided, time.Time{}},
		"none":                         {[][]byte{sealed}, Undecided, time.Time{}},
		"a stranger's":                 {[][]byte{sealed, faketsa.New().Token(first.Hash(), first.Time)}, Undecided, time.Time{}},
		"a bundle with its own":        {[][]byte{day(map[uint64][]byte{1: onTime})}, Valid, first.Time},
		"a bundle and a loose one":     {[][]byte{day(nil), onTime}, Valid, first.Time},
		"a bundle with none":           {[][]byte{day(nil)}, Undecided, time.Time{}},
		"a bundle with genesis's":      {[][]byte{day(map[uint64][]byte{0: authority.Token(l.Seals[0].Hash(), forge.Start)})}, Undecided, time.Time{}},
		"a bundle with another seal's": {[][]byte{day(map[uint64][]byte{1: nextDay})}, Invalid, time.Time{}},
		"a day sealed that morning":    {[][]byte{day(map[uint64][]byte{1: authority.Token(first.Hash(), forge.Start.Add(time.Hour))})}, Invalid, time.Time{}},
		"likewise, loose":              {[][]byte{authority.Token(first.Hash(), forge.Start.Add(time.Hour))}, Invalid, time.Time{}},
	} {
		anchor := Anchor{Trust: l.Trust(3), TSARoots: authority.Roots(), Demands: Demands{MaxDelay: 24 * time.Hour}}
		reports := checkAll(t, anchor, test.files...)
		if r := reports[0]; r.Verdict != test.verdict || r.Proves != nil && !r.Proves.assessment().ExistedBy.Equal(test.by) {
			t.Errorf("%s: %+v", name, r)
		}
		if last := reports[len(reports)-1]; test.verdict == Valid && last.Verdict != Valid {
			t.Errorf("%s: the token: %+v", name, last)
		}
	}
}

func TestNoOtherKindOfFileSlipsPastADemand(t *testing.T) {
	l, authority := forge.New("real"), faketsa.New()
	other := l.Copy("real")
	l.Add(`{}`)
	other.Add(`{"n":1}`)
	day := l.SealDay()
	conflict := (&verify.Conflict{A: l.Checkpoint(2), B: other.Checkpoint(2), Trust: l.TrustFile(1)}).Bytes()
	token := authority.Token(day.Hash(), day.Time)
	for name, demand := range map[string]Anchor{
		"witnessed": {Demands: Demands{Standing: verify.Witnessed}}, "whole": {Demands: Demands{Whole: true}},
		"a delay": {Demands: Demands{MaxDelay: time.Hour}}, "a policy": {Policy: forge.Policy("quorum w", watcher)},
	} {
		demand.Trust = l.Trust(2)
		reports := checkAll(t, demand, conflict)
		demand.TSARoots = authority.Roots()
		for _, report := range append(reports, checkAll(t, demand, token, token)...) {
			if report.Verdict != Undecided || report.Proves == nil {
				t.Errorf("%s: %+v", name, report)
			}
		}
	}
}

func TestOneFileThatRestsOnTwoHistoriesIsWrong(t *testing.T) {
	l := forge.New("real")
	l.Add(`{}`)
	short, other := l.Copy("short"), l.Copy("real")
	short.SealDay()
	l.Add(`{"a":1}`, `{"a":2}`)
	other.Add(`{"b":1}`)
	path, _ := tree.ProveConsistency(l, 2, 4)
	overrun := &Consistency{Old: Statement{Signed: short.SignedSeal(1)}, New: Statement{Signed: l.Checkpoint(4)}, Proof: path}
	backwards := forge.New("real")
	backwards.Now = forge.Start.Add(time.Hour)
	backwards.Add(`{}`)
	backwards.Now = forge.Start
	backwards.Add(`{}`)
	for name, file := range map[string][]byte{
		"a seal and its period going on": overrun.Bytes(),
		"a selection and another's head": l.Bundle(forge.Export{To: 4, Only: []uint64{2}, Under: l.Checkpoint(4), Also: [][]byte{other.Checkpoint(3)}}),
		"a selection whose time falls":   backwards.Bundle(forge.Export{To: 3, Only: []uint64{1, 2}, Under: backwards.Checkpoint(3)}),
	} {
		if report := checkAll(t, Anchor{Trust: l.Trust(1)}, file)[0]; report.Verdict != Invalid {
			t.Errorf("%s: %+v", name, report)
		}
	}
}

func TestWitnessesVouchForATreeAndNotForItsSeal(t *testing.T) {
	l := forge.New("real")
	l.Add(`{}`)
	l.SealDay()
	anchor := Anchor{Trust: l.Trust(2), Policy: forge.Policy("quorum w", watcher)}
	root := asJSON(fields{"seal": string(l.SignedSeal(1)), "checkpoint": string(watcher.Cosign(l.Checkpoint(2), forge.Start))})
	if report := checkAll(t, anchor, root)[0]; report.Verdict != Valid || !strings.Contains(fmt.Sprint(report.Facts()), "not proved that the period ended") {
		t.Errorf("a daily root: %+v", report)
	}
	if report := checkAll(t, anchor, watcher.Cosign(l.Checkpoint(3), forge.Start))[0]; !strings.Contains(report.Reason, "seal 1 is postdated") {
		t.Errorf("a checkpoint that held the day's seal that morning: %+v", report)
	}
}

func TestASealAmongTheFilesDatesTheEntriesBeforeIt(t *testing.T) {
	one := forge.New("real")
	other := one.Copy("real")
	other.Add(`{}`, `{}`, `{}`, `{}`)
	one.Now = other.Rotate().Time.Add(time.Minute)
	late := one.Append(`{}`).Append(nil)
	for _, report := range checkAll(t, Anchor{Trust: one.Trust(1)}, late, other.SignedSeal(1)) {
		if report.Verdict != Invalid || !strings.Contains(report.Reason, "earlier time") {
			t.Errorf("%+v", report)
		}
	}
}

func extensionOf(l *forge.Log, from, to uint64) []byte {
	older, _ := parseNote(l.Checkpoint(from))
	newer, _ := parseNote(l.Checkpoint(to))
	path, _ := tree.ProveConsistency(l, from, to)
	return (&Consistency{older, newer, path}).Bytes()
}

func TestTheHashesInAConsistencyProofAreHeldAgainstOtherFiles(t *testing.T) {
	one := forge.New("real")
	other := one.Copy("real")
	one.Add(`{"side":1}`, `{}`, `{}`, `{}`)
	other.Add(`{"side":2}`, `{}`, `{}`, `{}`, `{}`, `{}`)
	short := one.Bundle(forge.Export{From: 1, To: 2, Under: one.Checkpoint(5)})
	batch := fields{"items": []fields{{"receipt": string(evidenceOf(one, 1, 2)["receipt"])}}, "checkpoint": string(other.Checkpoint(2))}
	for name, files := range map[string][][]byte{
		"a range's proof and a receipt":    {short, evidenceOf(other, 6, 7)["receipt"]},
		"a range's proof and a checkpoint": {short, other.Checkpoint(4)},
		"a receipt and a proof":            {evidenceOf(one, 1, 2)["receipt"], extensionOf(other, 3, 7)},
		"two proofs":                       {extensionOf(one, 2, 5), extensionOf(other, 6, 7)},
		"a batch and its checkpoint":       {asJSON(batch)},
	} {
		for _, report := range checkAll(t, Anchor{Trust: one.Trust(1)}, files...) {
			if report.Verdict != Invalid || !strings.Contains(report.Reason, "it contradicts ") {
				t.Errorf("%s: %+v", name, report)
			}
		}
	}
}

func TestABareProofThatRewritesASealedPeriodIsWrong(t *testing.T) {
	l := forge.New("real")
	l.Add(`{}`, `{}`, `{}`)
	l.SealDay()
	l.Add(`{}`)
	for _, want := range []Verdict{Valid, Invalid} {
		receipt := l.Receipt(5, l.Checkpoint(6))
		inclusion := fields{"size": 6, "leaf": receipt.Leaf.Append(nil), "proof": receipt.Proof, "checkpoint": string(receipt.Checkpoint)}
		for _, file := range [][]byte{asJSON(inclusion), extensionOf(l, 5, 6)} {
			if report := checkAll(t, Anchor{Trust: l.Trust(2)}, file)[0]; report.Verdict != want {
				t.Errorf("want %s: %+v", want, report)
			}
		}
		l.Rewrite(1, `{"rewritten":true}`)
	}
}

func TestARemovalCountsAmongWhatABundleMustProve(t *testing.T) {
	l := forge.New("real")
	l.Add(`{}`, `{}`)
	under := watcher.Cosign(l.Checkpoint(3), l.Now)
	by := l.Erase(1)
	late := watcher.Cosign(l.Checkpoint(4), l.Now.Add(240*time.Hour))
	anchor := Anchor{Trust: l.Trust(1), Policy: forge.Policy("quorum w", watcher), Demands: Demands{MaxDelay: time.Hour}}
	backdated := l.Bundle(forge.Export{To: 3, Under: under, Erased: map[uint64]uint64{1: by}, Accounted: late})
	if report := checkAll(t, anchor, backdated)[0]; report.Verdict != Undecided || report.Standing != verify.Witnessed {
		t.Errorf("a removal that others saw ten days late: %+v", report)
	}
	unused := l.Bundle(forge.Export{From: 2, To: 3, Under: under, Erased: map[uint64]uint64{1: by}, Accounted: l.Checkpoint(4)})
	if report := checkAll(t, anchor, unused)[0]; report.Verdict != Invalid || !strings.Contains(report.Reason, "accounts for no") {
		t.Errorf("a removal that no entry names: %+v", report)
	}
}

func TestALineOfABundleIsOneLineToEveryReader(t *testing.T) {
	l := forge.New("real")
	l.Add("{\"a\":\r{\"index\":2}\r}")
	if report := checkAll(t, Anchor{Trust: l.Trust(1)}, l.Bundle(forge.Export{To: 2, Under: l.Checkpoint(2)}))[0]; report.Verdict != Invalid {
		t.Errorf("%+v", report)
	}
}

func TestALaterSealVouchesForAnEntryOnlyThroughTheSealOfItsOwnPeriod(t *testing.T) {
	for _, test := range []struct {
		rewritten, tied bool
		want            Verdict
	}{{false, true, Valid}, {false, false, Undecided}, {true, false, Undecided}, {true, true, Invalid}} {
		l := forge.New("real")
		l.Add(`{}`, `{}`, `{}`, `{}`)
		closing := l.Rotate()
		l.Add(`{}`, `{}`)
		if test.rewritten {
			l.Rewrite(1, `{"rewritten":true}`)
		}
		later := l.Rotate()
		receipt := l.Receipt(1, l.Checkpoint(later.Size))
		answer := fields{"size": later.Size, "leaf": receipt.Leaf.Append(nil), "proof": receipt.Proof}
		if test.tied {
			answer["period_proof"], _ = tree.ProveConsistency(l, closing.Size, later.Size)
		}
		if report := checkAll(t, Anchor{Trust: l.Trust(3)}, asJSON(answer))[0]; report.Verdict != test.want {
			t.Errorf("%+v: %+v", test, report)
		}
	}
}

func TestTheCheckpointOfABatchDoesNotBorrowItsReceiptsStanding(t *testing.T) {
	l := forge.New("real")
	l.Add(`{}`)
	fork := l.Copy("real")
	l.Add(`{}`, `{}`)
	fork.Add(`{"fork":true}`, `{}`)
	day := l.SealDay()
	check := func(checkpoint []byte) Report {
		items := []fields{{"receipt": string(l.Receipt(1, l.Checkpoint(day.Size)).Append(nil))}}
		return checkAll(t, Anchor{Trust: l.Trust(2)}, asJSON(fields{"items": items, "checkpoint": string(checkpoint)}))[0]
	}
	if report := check(l.Checkpoint(day.Size)); report.Verdict != Valid || len(report.Unchecked) != 0 {
		t.Errorf("the receipt's own: %+v", report)
	}
	if report := check(fork.Checkpoint(3)); report.Verdict != Valid || fmt.Sprint(report.Unchecked) != "[checkpoint]" {
		t.Errorf("one that nothing ties to the receipt: %+v", report)
	}
	if report := check(fork.Checkpoint(day.Size)); report.Verdict != Invalid {
		t.Errorf("one that contradicts the seal: %+v", report)
	}
}
