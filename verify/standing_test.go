package verify_test

import (
	"bytes"
	"strings"
	"testing"
	"time"

	"github.com/tallystick-log/tallystick/internal/testkit/forge"
	"github.com/tallystick-log/tallystick/verify"
)

const a, b, c = forge.Witness("a"), forge.Witness("b"), forge.Witness("c")

func TestAReceiptIsSealedOnlyUnderATrustedSealsRoot(t *testing.T) {
	l := forge.New("real")
	early := l.Append(`{"n":1}`)
	l.Add(`{"n":2}`)
	seal := l.SealDay()
	closing := l.Receipt(1, l.Checkpoint(seal.Size))
	for name, test := range map[string]struct {
		receipt *verify.Receipt
		seals   int
		want    verify.Standing
	}{
		"as appended":                   {early, 1, verify.Signed},
		"as appended, its day sealed":   {early, 2, verify.Signed},
		"closing, its seal not held":    {closing, 1, verify.Signed},
		"closing, with its seal":        {closing, 2, verify.Sealed},
		"the seal's entry is not under": {l.Receipt(seal.Size, l.Checkpoint(l.Size())), 2, verify.Signed},
	} {
		found, err := test.receipt.Assess(l.Trust(test.seals), nil)
		if err != nil || found.Standing != test.want || (found.SealedBy != nil) != (test.want == verify.Sealed) {
			t.Errorf("%s: %+v, %v", name, found, err)
		}
	}
}

func TestExistedByIsWhenAQuorumHadCosigned(t *testing.T) {
	l := forge.New("real")
	l.Add(`{}`)
	at := func(minutes int) time.Time { return forge.Start.Add(time.Duration(minutes) * time.Minute) }
	all := c.Cosign(b.Cosign(a.Cosign(l.Checkpoint(2), at(30)), at(10)), at(20))
	liar := b.Cosign(a.Cosign(l.Checkpoint(2), at(1)), at(-600))
	for name, test := range map[string]struct {
		signed []byte
		rules  string
		want   verify.Standing
		by     time.Time
		short  bool
	}{
		"one":                     {all, "quorum a", verify.Witnessed, at(30), false},
		"any":                     {all, "group g any a b c\nquorum g", verify.Witnessed, at(10), false},
		"two":                     {all, "group g 2 a b c\nquorum g", verify.Witnessed, at(20), false},
		"nested":                  {all, "group g any a c\ngroup h all g b\nquorum h", verify.Witnessed, at(20), false},
		"one early clock of two":  {liar, "group g all a b\nquorum g", verify.Witnessed, at(1), false},
		"a second line is unread": {a.Cosign(all, at(-600)), "quorum a", verify.Witnessed, at(30), false},
		"no time stated":          {a.Cosign(l.Checkpoint(2), time.Unix(0, 0)), "quorum a", verify.Witnessed, time.Time{}, false},
		"too few":                 {liar, "quorum c", verify.Signed, time.Time{}, true},
		"none needed":             {all, "quorum none", verify.Signed, time.Time{}, false},
		"another log's policy":    {all, "log " + string(forge.New("other").Seals[0].LogKey) + "\nquorum a", verify.Signed, time.Time{}, true},
	} {
		found, err := l.Receipt(1, test.signed).Assess(l.Trust(1), forge.Policy(test.rules, a, b, c))
		if err != nil || found.Standing != test.want || !found.ExistedBy.Equal(test.by) || (found.Shortfall != "") != test.short {
			t.Errorf("%s: %+v, %v", name, found, err)
		}
		if !test.by.IsZero() && found.Delay != test.by.Sub(forge.Start) {
			t.Errorf("%s: the delay is %v", name, found.Delay)
		}
	}
}

func TestAnEntryDatedAfterItsCosignatureIsWrong(t *testing.T) {
	l := forge.New("real")
	l.Now = forge.Start.Add(verify.MaxSkew)
	l.Add(`{"within":"the skew"}`, `{"past":"it"}`)
	signed, policy := a.Cosign(l.Checkpoint(3), forge.Start), forge.Policy("quorum a", a)
	if _, err := l.Receipt(1, signed).Assess(l.Trust(1), policy); err != nil {
		t.Error(err)
	}
	if _, err := l.Receipt(2, signed).Assess(l.Trust(1), policy); err == nil || !strings.Contains(err.Error(), "postdated") {
		t.Errorf("the receipt: %v", err)
	}
	for _, only := range [][]uint64{nil, {2}} {
		_, err := assessBundle(l.Bundle(forge.Export{To: 3, Only: only, Under: signed}), l, 1, policy)
		if err == nil || !strings.Contains(err.Error(), "entry 2 is postdated") {
			t.Errorf("the bundle of %v: %v", only, err)
		}
	}
}

func assessBundle(file []byte, trusted *forge.Log, seals int, policy *verify.Policy) (*verify.Bundle, error) {
	return verify.AssessBundle(bytes.NewReader(file), int64(len(file)), trusted.Trust(seals), verify.BundleOptions{Policy: policy})
}

func TestABundleOfADroppedEntryIsNotSealed(t *testing.T) {
	lost := forge.New("real")
	kept := lost.Copy("real")
	lost.Add(`{"dropped":true}`)
	kept.Add(`{"other":1}`, `{"other":2}`)
	kept.SealDay()
	for _, only := range [][]uint64{nil, {1}} {
		got, err := assessBundle(lost.Bundle(forge.Export{To: 2, Only: only, Under: lost.Checkpoint(2)}), kept, 2, nil)
		if err != nil || got.Sealed != 0 || got.Standing != verify.Signed {
			t.Errorf("dropped: %+v, %v", got, err)
		}
		honest := kept.Bundle(forge.Export{To: 2, Only: only, Under: kept.Checkpoint(3)})
		if got, err := assessBundle(honest, kept, 2, nil); err != nil || got.Sealed != got.Entries || got.Standing != verify.Sealed {
			t.Errorf("kept: %+v, %v", got, err)
		}
		if got, err := assessBundle(honest, kept, 1, nil); err != nil || got.Sealed != 0 || got.Standing != verify.Signed {
			t.Errorf("with a seal that only the bundle has: %+v, %v", got, err)
		}
	}
}

func TestARangeIsSealedAndTimedUpToEachHeadThatItPasses(t *testing.T) {
	l := forge.New("real")
	l.Add(`{}`)
	first := l.SealDay()
	l.Add(`{}`, `{}`)
	policy := forge.Policy("quorum a", a)
	export := forge.Export{To: l.Size(), Under: l.Checkpoint(l.Size()), Also: [][]byte{a.Cosign(l.Checkpoint(first.Size), first.Time)}}
	got, err := assessBundle(l.Bundle(export), l, 2, policy)
	if err != nil || got.Sealed != 2 || got.Witnessed != 2 || got.Standing != verify.Signed || got.Shortfall == "" || !got.ExistedBy.IsZero() {
		t.Errorf("%+v, %v", got, err)
	}
	export.Under = a.Cosign(export.Under, l.Now.Add(time.Hour))
	got, err = assessBundle(l.Bundle(export), l, 2, policy)
	if err != nil || got.Standing != verify.Witnessed || got.Shortfall != "" || got.Delay != first.Time.Sub(forge.Start) {
		t.Errorf("%+v, %v", got, err)
	}

	// A cosigned checkpoint of another history lends the range nothing, inside it or beyond.
	other := forge.New("real")
	other.Add(`{"x":1}`, `{"x":2}`, `{"x":3}`)
	mine := forge.New("real")
	mine.Add(`{}`, `{}`)
	export = forge.Export{To: 3, Under: mine.Checkpoint(3), Also: [][]byte{a.Cosign(other.Checkpoint(4), other.Now)}}
	if got, err := assessBundle(mine.Bundle(export), mine, 1, policy); err != nil || got.Witnessed != 0 || len(got.Cosigners) > 0 {
		t.Errorf("beyond: %+v, %v", got, err)
	}
	export.Also = [][]byte{a.Cosign(other.Checkpoint(2), other.Now)}
	if got, err := assessBundle(mine.Bundle(export), mine, 1, policy); err == nil {
		t.Errorf("inside: %+v", got)
	}
}

func TestAnErasureInADiscardedCopyIsProvisional(t *testing.T) {
	real := forge.New("real")
	real.Add(`{"awkward":true}`)
	day := real.SealDay()
	copied := real.Copy("copy")
	by := copied.Erase(1)
	open := copied.Checkpoint(copied.Size())
	copied.Rotate()
	real.Add(`{}`)
	policy := forge.Policy("quorum a", a)
	for name, test := range map[string]struct {
		accounted []byte
		trusted   *forge.Log
		seals     int
		policy    *verify.Policy
		want      verify.Standing
	}{
		"under the copy's own seal":     {open, real, 2, nil, verify.Signed},
		"likewise, with a policy":       {open, real, 2, policy, verify.Signed},
		"once the verifier holds it":    {open, copied, 3, nil, verify.Sealed},
		"once witnesses have cosigned":  {a.Cosign(open, copied.Now), real, 2, policy, verify.Witnessed},
		"cosigned, but nobody is asked": {a.Cosign(open, copied.Now), real, 2, nil, verify.Signed},
	} {
		export := forge.Export{To: day.Size, Under: a.Cosign(real.Checkpoint(day.Size), day.Time), Erased: map[uint64]uint64{1: by}, Accounted: test.accounted}
		got, err := assessBundle(copied.Bundle(export), test.trusted, test.seals, test.policy)
		if err != nil || got.Removed != 1 || got.Standing != test.want || (got.Provisional == 1) != (test.want == verify.Signed) || got.Shortfall != "" {
			t.Errorf("%s: %+v, %v", name, got, err)
		}
	}
}

func TestASecondDaySealDoesNotMakeAMorningAWholeDay(t *testing.T) {
	real := forge.New("real")
	real.Add(`{"morning":1}`)
	morning := a.Cosign(real.Checkpoint(2), real.Now)
	short := real.Copy("short")
	short.SealDay()
	real.Add(`{"afternoon":1}`)
	day := real.SealDay()
	after := a.Cosign(real.Checkpoint(real.Size()), real.Now)
	midnight := a.Cosign(real.Checkpoint(day.Size), real.Now)
	// The short day's seal is planted in the tree, and the day goes on behind it.
	planted := short.Copy("planted")
	planted.Add(`{"afternoon":1}`)
	nextDay := a.Cosign(planted.Checkpoint(4), real.Now)
	policy := forge.Policy("quorum a", a)
	for name, test := range map[string]struct {
		from   *forge.Log
		export forge.Export
		seals  int
		policy *verify.Policy
		whole  bool
	}{
		"short":                          {short, forge.Export{To: 2, Under: morning}, 1, policy, false},
		"short, with no policy":          {short, forge.Export{To: 2, Under: morning}, 1, nil, false},
		"short, its seal fetched too":    {short, forge.Export{To: 2, Under: morning}, 2, policy, false},
		"short, its seal not cosigned":   {short, forge.Export{To: 2, Under: morning, Closing: short.Checkpoint(3)}, 2, policy, false},
		"short, its seal planted":        {planted, forge.Export{To: 2, Under: morning, Closing: nextDay}, 2, policy, false},
		"real, its end not cosigned":     {real, forge.Export{To: day.Size, Under: real.Checkpoint(day.Size), Closing: after}, 1, policy, false},
		"real, its seal cosigned":        {real, forge.Export{To: day.Size, Under: midnight, Closing: after}, 1, policy, true},
		"real, its seal trusted already": {real, forge.Export{To: day.Size, Under: real.Checkpoint(day.Size)}, 2, nil, true},
	} {
		got, err := assessBundle(test.from.Bundle(test.export), test.from, test.seals, test.policy)
		if err != nil || got.Whole != test.whole || got.LastDay.IsZero() == test.whole || got.ClaimedLastDay.IsZero() != test.whole || got.Shortfall != "" {
			t.Errorf("%s: %+v, %v", name, got, err)
		}
	}

	borrowed := forge.Export{To: 2, Under: morning, Closing: a.Cosign(real.Checkpoint(3), real.Now)}
	if got, err := assessBundle(short.Bundle(borrowed), short, 1, policy); err == nil {
		t.Errorf("with the real log's cosignature: %+v", got)
	}
	early := forge.Export{To: 2, Under: morning, Closing: a.Cosign(short.Checkpoint(3), forge.Start.Add(time.Hour))}
	if _, err := assessBundle(short.Bundle(early), short, 1, policy); err == nil || !strings.Contains(err.Error(), "entry 2 is postdated") {
		t.Errorf("with a day seal that was cosigned that morning: %v", err)
	}
}

func TestAnEmptyBundleMeetsNoQuorum(t *testing.T) {
	l := forge.New("real")
	for _, e := range []forge.Export{{To: 1, Only: []uint64{}}, {From: 1, To: 1, Under: l.Checkpoint(1)}} {
		for quorum, falls := range map[string]bool{"quorum a": true, "quorum none": false} {
			got, err := assessBundle(l.Bundle(e), l, 1, forge.Policy(quorum, "a"))
			if err != nil || got.Entries != 0 || (got.Shortfall != "") != falls {
				t.Errorf("%+v under %q: %+v, %v", e, quorum, got, err)
			}
		}
	}
}
