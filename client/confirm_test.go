package client_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"net/http"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/tallystick-log/tallystick/client"
	"github.com/tallystick-log/tallystick/internal/testkit/forge"
	"github.com/tallystick-log/tallystick/keys"
	"github.com/tallystick-log/tallystick/verify"
)

// confirm confirms one receipt in a file, and checks that the file holds the result.
func (s *stage) confirm(receipt *verify.Receipt, policy *verify.Policy) (result client.Confirmation, err error) {
	s.t.Helper()
	path := s.write("r.tlog-proof", receipt.Append(nil))
	err = s.client().ConfirmFiles(s.t.Context(), policy, []string{path}, func(c client.Confirmation) error {
		if c.File == path {
			result = c
		}
		return nil
	})
	if result.Improved {
		if !bytes.Equal(result.Receipt.Content.Body, receipt.Content.Body) || result.Err != nil {
			s.t.Errorf("improved to %+v", result)
		}
		receipt = result.Receipt
	}
	if !bytes.Equal(must(os.ReadFile(path)), receipt.Append(nil)) {
		s.t.Errorf("the file is not what %+v says", result)
	}
	if _, missing := os.Stat(path + ".conflict"); (missing == nil) != (result.Conflict != nil) {
		s.t.Errorf("the conflict's file: %v, for %+v", missing, result)
	}
	return result, err
}

func outcome(err error, conflict *verify.Conflict) string {
	switch {
	case err == nil:
		return "kept"
	case conflict != nil && errors.Is(err, client.ErrBadEvidence):
		return "proved"
	case errors.Is(err, client.ErrBadEvidence):
		return "accused"
	}
	return "undecided"
}

func TestConfirmSealsAKeptReceipt(t *testing.T) {
	for _, place := range []struct{ static, released bool }{{false, false}, {true, false}, {false, true}, {true, true}} {
		log := forge.New("real")
		s := newStage(t, log)
		s.static, s.released = place.static, place.released
		receipt := log.Append(`{}`)
		play(log, "ab")
		if got := must(s.confirm(receipt, nil)); got.Improved || got.Assessment.Standing != verify.Signed || !strings.Contains(got.Remark, "open") {
			t.Errorf("%+v, before the seal: %+v", place, got)
		}
		play(log, "scsd")
		got := must(s.confirm(receipt, nil))
		if place.static && place.released {
			if got.Improved || !strings.Contains(got.Remark, "lacks seals/1/checkpoint") {
				t.Errorf("a copy that the release wrote: %+v", got)
			}
			continue
		}
		trust := must(verify.ParseTrust(must(os.ReadFile(s.trust))))
		if !got.Improved || trust.Len() != 3 || must(got.Receipt.Assess(trust, nil)).Standing != verify.Sealed {
			t.Errorf("%+v: %+v", place, got)
		}
		if must(s.confirm(got.Receipt, nil)).Improved {
			t.Errorf("%+v: a sealed receipt was rewritten", place)
		}
	}
}

func TestConfirmCatchesEveryShapeOfRollback(t *testing.T) {
	// The log does common, and then lost. The receipt is for one entry under the last checkpoint of that. The
	// log goes back, and does since. The trust file has the seals of common, or those of one side.
	for _, c := range []struct {
		name, common, lost string
		index              uint64
		since, trust       string
		server, copy, says string
	}{
		{"same size", "", "a", 1, "x", "common", "proved", "proved", "another in its place"},
		{"longer", "a", "b", 2, "xyz", "common", "proved", "proved", "another in its place"},
		{"longer and sealed", "", "a", 1, "xysz", "common", "proved", "proved", "another in its place"},
		{"longer and sealed, trusted", "", "a", 1, "xysz", "since", "proved", "proved", "another in its place"},
		{"sealed at its size", "", "a", 1, "xs", "since", "proved", "proved", "another in its place"},
		{"shorter and sealed", "", "abcd", 4, "s", "common", "proved", "proved", "dropped entry 4"},
		{"shorter and sealed twice, trusted", "as", "bcdef", 7, "ss", "since", "proved", "proved", "dropped entry 7"},
		{"shorter and open", "", "abc", 3, "", "common", "accused", "undecided", "No proof"},
		{"shorter and open, by one", "a", "b", 2, "", "common", "accused", "undecided", "No proof"},
		{"shorter and open, with another entry there", "", "abcd", 1, "xy", "common", "accused", "accused", "No proof"},
		{"shorter and open, within the receipt's proof", "", "abcd", 2, "xy", "common", "proved", "proved", "another in its place"},
		{"shorter and open, just before the entry", "", "abcd", 3, "xy", "common", "proved", "proved", "dropped entry 3"},
		{"across a seal, longer", "a", "sb", 3, "xyz", "common", "proved", "proved", "another in its place"},
		{"across a seal, longer, lost side", "a", "sb", 3, "xyz", "lost", "proved", "proved", "another in its place"},
		{"across a seal, longer, new side", "a", "sb", 3, "sxyz", "since", "proved", "proved", "another in its place"},
		{"across seals, longer, lost side", "a", "sbsc", 5, "sxsysz", "lost", "proved", "proved", "another in its place"},
		{"across seals, longer, new side", "a", "sbsc", 5, "sxsysz", "since", "proved", "proved", "another in its place"},
		{"across seals, shorter and sealed, lost side", "a", "bscsd", 6, "s", "lost", "proved", "proved", "dropped entry 6"},
		{"across seals, shorter and sealed, new side", "a", "bscsd", 6, "s", "since", "accused", "undecided", "No proof"},
		{"across seals, shorter and open, lost side", "a", "bscsd", 6, "", "lost", "accused", "undecided", "No proof"},
		{"across seals, past the lost seal, lost side", "a", "sbcde", 6, "xy", "lost", "proved", "proved", "dropped entry 6"},
		{"entry kept, later ones replaced", "a", "bc", 1, "xyzs", "common", "proved", "proved", "still has entry 1"},
		{"entry kept, later ones cut and sealed", "a", "bcd", 1, "s", "common", "proved", "proved", "still has entry 1"},
		{"entry kept, later ones cut", "a", "bcd", 1, "", "common", "accused", "undecided", "still has entry 1"},
	} {
		for static, want := range map[bool]string{false: c.server, true: c.copy} {
			t.Run(fmt.Sprintf("%s/copy=%v", c.name, static), func(t *testing.T) {
				common := play(forge.New("real"), c.common)
				sides := map[string]*forge.Log{"common": common, "lost": play(common.Copy("lost"), c.lost), "since": play(common.Copy("new"), c.since)}
				lost, s := sides["lost"], newStage(t, sides[c.trust])
				s.log, s.static = sides["since"], static
				got, err := s.confirm(lost.Receipt(c.index, lost.Checkpoint(lost.Size())), nil)
				if outcome(got.Err, got.Conflict) != want || outcome(err, got.Conflict) != want || got.Improved {
					t.Fatalf("want %s, got %v and %+v", want, err, got)
				}
				if says := map[bool]string{false: c.says, true: "may be late"}[want == "undecided"]; !strings.Contains(got.Err.Error(), says) {
					t.Errorf("want %q in: %v", says, got.Err)
				}
				if want != "proved" {
					return
				}
				conflict := must(verify.ParseConflict(must(os.ReadFile(got.ConflictFile))))
				for _, trust := range []*keys.Registry{nil, lost.Trust(len(lost.Seals)), s.log.Trust(len(s.log.Seals))} {
					must(conflict.Check(trust))
				}
				if file := conflict.Bytes(); bytes.Contains(file, []byte("secret")) || bytes.Contains(file, []byte("extra ")) {
					t.Errorf("the conflict holds an event:\n%s", file)
				}
			})
		}
	}
}

func TestConfirmReportsALossThatSparesItsReceipts(t *testing.T) {
	for _, lost := range []string{"bc", "bsc"} {
		log := forge.New("real")
		receipt := log.Append(`{}`)
		s, backup := newStage(t, log), log.Copy("restored")
		play(log, lost)
		must(s.client().UpdateTrust(t.Context()))
		s.log = play(backup, "xyzs")
		got, err := s.confirm(receipt, nil)
		if !errors.Is(err, client.ErrBadEvidence) || got.Improved {
			t.Errorf("without %s: %v, %+v", lost, err, got)
		}
		must(must(verify.ParseConflict(must(os.ReadFile(s.trust + ".conflict")))).Check(nil))
	}
}

func TestConfirmUsesWhatALateCopyHas(t *testing.T) {
	log := forge.New("real")
	early := log.Append(`{}`)
	play(log, "as")
	later := log.Append(`{}`)
	late := log.Copy("real")
	s := newStage(t, play(log, "asb"))
	must(s.client().UpdateTrust(t.Context()))
	s.log, s.static = late, true
	if got := must(s.confirm(early, nil)); !got.Improved {
		t.Errorf("under a seal that the copy has: %+v", got)
	}
	if got, err := s.confirm(later, nil); outcome(err, got.Conflict) != "undecided" {
		t.Errorf("under a seal that it lacks: %v", err)
	}
}

func TestAForgedOrDamagedReceiptAccusesNobody(t *testing.T) {
	lines := func(r *verify.Receipt) []string { return strings.SplitAfter(string(r.Checkpoint), "\n") }
	flip := func(line int) func(*verify.Receipt) {
		return func(r *verify.Receipt) {
			all := lines(r)
			at := len(all[line]) - 20
			all[line] = all[line][:at] + map[bool]string{true: "B", false: "A"}[all[line][at] == 'A'] + all[line][at+1:]
			r.Checkpoint = []byte(strings.Join(all, ""))
		}
	}
	for name, damage := range map[string]func(*verify.Receipt){
		"body":          func(r *verify.Receipt) { r.Content.Body = []byte(`{"other":1}`) },
		"time":          func(r *verify.Receipt) { r.Leaf.Micros++ },
		"proof":         func(r *verify.Receipt) { r.Proof[0][0]++ },
		"root":          flip(2),
		"log signature": flip(4),
		"day signature": flip(5),
		"no day key":    func(r *verify.Receipt) { r.Checkpoint = []byte(strings.Join(lines(r)[:5], "")) },
		"no log key":    func(r *verify.Receipt) { r.Checkpoint = []byte(strings.Join(append(lines(r)[:4], lines(r)[5]), "")) },
		"other keys":    func(r *verify.Receipt) { *r = *play(forge.New("forger"), "abcdefg").Append(`{}`) },
	} {
		for _, since := range []string{"", "x", "xyzs", "kept"} {
			log := forge.New("real")
			s, backup := newStage(t, log), log.Copy("restored")
			receipt := log.Append(`{}`)
			if since != "kept" {
				s.log = play(backup, since)
			}
			damage(receipt)
			if got, err := s.confirm(receipt, nil); outcome(err, got.Conflict) != "undecided" || !strings.Contains(err.Error(), "damaged") {
				t.Errorf("%s, log %q: %v", name, since, err)
			}
		}
	}
}

func TestConfirmNeverWeakensAReceipt(t *testing.T) {
	const a, b = forge.Witness("a"), forge.Witness("b")
	morning, midnight := forge.Start.Add(time.Hour), forge.Start.Add(15*time.Hour)
	onlyA, both := forge.Policy("quorum a", a), forge.Policy("group g all a b\nquorum g", a, b)
	cosign := func(signed []byte, by string, at time.Time) []byte {
		for _, name := range by {
			signed = forge.Witness(name).Cosign(signed, at)
		}
		return signed
	}
	for _, c := range []struct {
		name      string
		size      uint64 // of the receipt's checkpoint; the seal's is 4
		had, seal string // who cosigned those two
		policy    *verify.Policy
		want      verify.Standing
		improved  bool
		by        time.Time
	}{
		{"nothing to lose", 2, "", "a", onlyA, verify.Witnessed, true, midnight},
		{"no quorum yet", 2, "", "", onlyA, verify.Sealed, true, time.Time{}},
		{"no policy", 2, "a", "a", nil, verify.Signed, false, time.Time{}},
		{"a policy that demands none", 2, "a", "a", forge.Policy("quorum none", a), verify.Signed, false, time.Time{}},
		{"a witness outside the policy", 2, "b", "a", onlyA, verify.Signed, false, time.Time{}},
		{"an earlier time", 2, "a", "a", onlyA, verify.Witnessed, false, morning},
		{"a seal without the quorum", 2, "a", "", onlyA, verify.Witnessed, false, morning},
		{"half a quorum", 2, "a", "ab", both, verify.Witnessed, true, midnight},
		{"the other half at the same size", 4, "a", "b", both, verify.Witnessed, true, midnight},
		{"the same size, later", 4, "a", "a", onlyA, verify.Witnessed, false, morning},
		{"the same size, no policy", 4, "a", "", nil, verify.Sealed, false, time.Time{}},
	} {
		log := play(forge.New("real"), "abcs")
		s := newStage(t, log)
		s.files["seals/1/checkpoint"] = cosign(log.Checkpoint(4), c.seal, midnight)
		got := must(s.confirm(log.Receipt(1, cosign(log.Checkpoint(c.size), c.had, morning)), c.policy))
		found := must(got.Receipt.Assess(log.Trust(2), c.policy))
		if found.Standing != c.want || got.Assessment.Standing != c.want || got.Improved != c.improved || !found.ExistedBy.Equal(c.by) {
			t.Errorf("%s: %+v", c.name, got)
		}
		if found.SealedBy == nil && !strings.Contains(got.Remark, "left as it is") {
			t.Errorf("%s: the remark is %q", c.name, got.Remark)
		}
	}
}

func TestConfirmFindsCosignaturesBeforeTheSeal(t *testing.T) {
	const a = forge.Witness("a")
	log := forge.New("real")
	s, policy := newStage(t, log), forge.Policy("quorum a", a)
	first := log.Append(`{}`)
	s.files["checkpoint?witnessed=true"] = a.Cosign(play(log, "b").Checkpoint(3), log.Now)
	if got := must(s.confirm(first, policy)); !got.Improved || got.Assessment.Standing != verify.Witnessed {
		t.Errorf("within the cosigned checkpoint: %+v", got)
	}
	if got := must(s.confirm(log.Append(`{}`), policy)); got.Improved || got.Assessment.Shortfall == "" {
		t.Errorf("past it: %+v", got)
	}
}

func TestConfirmWritesNothingThatItCouldNotVerify(t *testing.T) {
	const a, tile, sealed = forge.Witness("a"), "tile/0/000.p/6", "seals/1/checkpoint"
	log := forge.New("real")
	receipt := log.Append(`{}`)
	other := play(log.Copy("other"), "xys")
	play(log, "bcsd")
	misplaced := append(log.Checkpoint(4), a.Cosign(log.Checkpoint(3), log.Now)[len(log.Checkpoint(3)):]...)
	for _, c := range []struct {
		route      string
		answer     []byte
		want, says string
	}{
		{tile, nil, "undecided", "does not have " + tile},
		{tile, make([]byte, 5*32), "undecided", "has 160 bytes"},
		{tile, make([]byte, 6*32), "undecided", "do not lead to the signed root"},
		{sealed, []byte("<html>"), "undecided", "is damaged"},
		{sealed, log.Checkpoint(3), "undecided", "another tree"},
		{sealed, other.Checkpoint(4), "undecided", "is damaged"},
		{sealed, misplaced, "accused", "signature"},
		{sealed, a.Cosign(log.Checkpoint(4), forge.Start.Add(-time.Hour)), "accused", "postdated"},
		{"checkpoint", nil, "undecided", "private log"},
		{"checkpoint", []byte("<html>"), "undecided", "check the URL"},
		{"trust", []byte("<html>"), "undecided", "check the URL"},
		{"trust", forge.New("made anew").TrustFile(1), "accused", "another seal"},
	} {
		s := newStage(t, log)
		s.static, s.files[c.route] = true, c.answer
		got, err := s.confirm(receipt, forge.Policy("quorum a", a))
		if outcome(err, got.Conflict) != c.want || got.Improved || !strings.Contains(err.Error(), c.says) {
			t.Errorf("%s: want %s with %q, got %v", c.route, c.want, c.says, err)
		}
	}
}

func TestConfirmStopsAtAnOutage(t *testing.T) {
	log := forge.New("real")
	s := newStage(t, log)
	receipts := []*verify.Receipt{log.Append(`{}`), log.Append(`{}`), log.Append(`{}`)}
	play(log, "s")
	tries := 0
	c := s.client(func(next http.RoundTripper) http.RoundTripper {
		return roundTrip(func(r *http.Request) (*http.Response, error) {
			if !strings.Contains(r.URL.Path, "/tile/") {
				return next.RoundTrip(r)
			}
			tries++
			return nil, errors.New("the network is down")
		})
	})
	c.SetWait(func(context.Context, time.Duration) error { return context.DeadlineExceeded })
	results, err := c.Confirm(t.Context(), nil, receipts...)
	if outcome(err, nil) != "undecided" || !strings.Contains(err.Error(), "3 of 3 not confirmed") || tries != 1 || results[2].Err == nil {
		t.Errorf("after %d tries: %v", tries, err)
	}
}
