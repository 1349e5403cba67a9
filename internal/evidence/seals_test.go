package evidence

import (
	"bytes"
	"crypto/sha256"
	"fmt"
	"runtime"
	"slices"
	"strings"
	"testing"

	"github.com/tallystick-log/tallystick/internal/evidence/bundle"
	"github.com/tallystick-log/tallystick/internal/testkit/faketsa"
	"github.com/tallystick-log/tallystick/internal/testkit/forge"
	"github.com/tallystick-log/tallystick/keys"
	"github.com/tallystick-log/tallystick/verify"
)

func reportOf(l *forge.Log) []byte {
	pdf := bundle.WithCheck([]byte("%PDF-1.3\nstartxref\n9\n%%EOF\n"), bundle.CheckPassed)
	listed := bundle.File{Name: bundle.ReportFile, Size: int64(len(pdf)), SHA256: fmt.Sprintf("%x", sha256.Sum256(pdf))}
	manifest := bundle.Manifest{Origin: l.Origin, Kind: bundle.KindReport, Time: forge.Start, Files: []bundle.File{listed}}
	return slices.Concat(pdf, bundle.ReportTrailer(pdf, l.Sign(0, manifest.Text())))
}

func TestWhatNoWitnessCosignsMeetsThePoliciesThatAPlainReceiptMeets(t *testing.T) {
	l, authority := forge.New("real"), faketsa.New()
	receipt := l.Append(`{}`).Append(nil)
	seal := l.SealDay()
	ours, theirs := "log "+string(seal.LogKey)+"\n", "log "+string(forge.New("other").Seals[0].LogKey)+"\n"
	inCapitals := strings.Replace(ours, seal.LogKey.ID(), strings.ToUpper(seal.LogKey.ID()), 1)
	for rules, want := range map[string]Verdict{
		"quorum none": Valid, theirs + ours + "quorum none": Valid, inCapitals + "quorum none": Valid,
		theirs + "quorum none": Undecided, "quorum w": Undecided, ours + "quorum w": Undecided,
	} {
		policy := forge.Policy(rules, watcher)
		trusting := Anchor{Trust: l.Trust(2), Policy: policy}
		for name, found := range map[string][]Report{
			"receipt":             checkAll(t, trusting, receipt),
			"seal":                checkAll(t, trusting, l.SignedSeal(1)),
			"seal by its log key": checkAll(t, Anchor{LogKey: seal.LogKey, Policy: policy}, l.SignedSeal(1)),
			"report":              checkAll(t, trusting, reportOf(l)),
			"timestamp":           checkAll(t, Anchor{Trust: l.Trust(2), Policy: policy, TSARoots: authority.Roots()}, authority.Token(seal.Hash(), l.Now)),
		} {
			if found[0].Verdict != want || found[0].Standing == verify.Witnessed {
				t.Errorf("a %s under %q: want %s, got %+v", name, rules, want, found[0])
			}
		}
	}
}

func TestARunOfSealsCostsNoMoreForEachWhenItIsLong(t *testing.T) {
	l := forge.New("real")
	for range 300 {
		l.SealDay()
	}
	bytesPerSeal := func(count int) uint64 {
		file, anchor := l.TrustFile(count), Anchor{Trust: l.Trust(count / 2)}
		var before, after runtime.MemStats
		runtime.ReadMemStats(&before)
		proof, err := checkSealFile(file, anchor)
		runtime.ReadMemStats(&after)
		if err != nil || proof.assessment().Standing != verify.Signed || anchor.Trust.Len() != count/2 {
			t.Fatalf("%d seals, of which %d are trusted: %+v, %v", count, anchor.Trust.Len(), proof, err)
		}
		return (after.TotalAlloc - before.TotalAlloc) / uint64(count)
	}
	if short, long := bytesPerSeal(20), bytesPerSeal(300); long > short*5/4 {
		t.Errorf("each seal allocates %d bytes in a short run, and %d in a long one", short, long)
	}
}

func TestEverySealOfARunIsChecked(t *testing.T) {
	l := forge.New("real")
	for range 4 {
		l.SealDay()
	}
	for number := range l.Seals {
		logKey, _ := l.Keys(0)
		lacking := keys.Sign(l.Seals[number].Text(), logKey)
		file := bytes.Replace(l.TrustFile(5), l.SignedSeal(number), lacking, 1)
		if found := checkAll(t, Anchor{Trust: l.Trust(2)}, file)[0]; found.Verdict != Invalid {
			t.Errorf("seal %d without its day key: %+v", number, found)
		}
	}
	if found := checkAll(t, Anchor{Trust: l.Trust(2)}, slices.Concat(l.SignedSeal(3), l.SignedSeal(4)))[0]; found.Verdict != Undecided {
		t.Errorf("a run that begins past the trust file: %+v", found)
	}
}
