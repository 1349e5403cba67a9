package client_test

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/tallystick-log/tallystick/client"
	"github.com/tallystick-log/tallystick/internal/testkit/forge"
	"github.com/tallystick-log/tallystick/internal/testkit/testserver"
	"github.com/tallystick-log/tallystick/verify"
)

// sealTakers are the calls that may extend the trusted seals.
func sealTakers(s *stage) map[string]func(*client.Client) error {
	ctx := s.t.Context()
	return map[string]func(*client.Client) error{
		"append":  func(c *client.Client) error { _, err := c.Append(ctx, []byte(`{}`)); return err },
		"receipt": func(c *client.Client) error { _, err := c.Receipt(ctx, s.log.Size()-1); return err },
		"trust":   func(c *client.Client) error { _, err := c.UpdateTrust(ctx); return err },
		"confirm": func(c *client.Client) error { _, err := c.Confirm(ctx, nil); return err },
	}
}

func (s *stage) trusted() int { return must(verify.ParseTrust(must(os.ReadFile(s.trust)))).Len() }

// rewritten returns a log whose entry 2 is not the one under its seal 1, and that log as it was at that seal.
func rewritten() (now, was *forge.Log) {
	was = play(forge.New("real"), "abs")
	now = was.Copy("real")
	now.Rewrite(2, `{}`)
	return play(now, "csd"), was
}

func TestTheSealsOfAForkAreNotStored(t *testing.T) {
	for name := range sealTakers(&stage{t: t}) {
		for _, seen := range []string{"by this client", "by another process", "and the proofs are withheld"} {
			log := play(forge.New("real"), "a")
			s, backup := newStage(t, log), log.Copy("restored")
			c := s.client()
			must(map[bool]*client.Client{true: s.client(), false: c}[seen == "by another process"].Append(t.Context(), []byte(`{}`)))
			s.log = play(backup, "xysz")
			withheld := strings.HasSuffix(seen, "withheld")
			if withheld {
				s.files["consistency?from=3&to=4"], s.files["tile/0/000.p/6"], s.files["checkpoint"] = nil, nil, nil
			}
			for try := range 2 {
				if err := sealTakers(s)[name](c); err == nil || errors.Is(err, client.ErrBadEvidence) == withheld || s.trusted() != 1 {
					t.Errorf("%s, seen %s, try %d: %d seals after %v", name, seen, try, s.trusted(), err)
				}
			}
			s.log, s.files = play(log, "se"), nil
			if err := sealTakers(s)[name](c); err != nil || s.trusted() != 2 {
				t.Errorf("%s, seen %s, back at the real log: %v", name, seen, err)
			}
		}
	}
}

func TestEachNewSealIsProved(t *testing.T) {
	for name := range sealTakers(&stage{t: t}) {
		for _, known := range []int{1, 2} {
			for _, static := range map[bool][]bool{true: {false, true}, false: {false}}[name == "trust" || name == "confirm"] {
				now, was := rewritten()
				s := newStage(t, now)
				s.static = static
				s.write("main.trust", was.TrustFile(known))
				for try := range 2 {
					if err := sealTakers(s)[name](s.client()); !errors.Is(err, client.ErrBadEvidence) || s.trusted() != known {
						t.Errorf("%s from %d seals, copy %v, try %d: %d seals after %v", name, known, static, try, s.trusted(), err)
					}
				}
			}
		}
	}
}

func TestARewriteUnderATrustedSealLeavesAConflictEveryTime(t *testing.T) {
	now, was := rewritten()
	s := newStage(t, was)
	s.log = now
	receipt := now.Append(`{}`)
	for range 2 {
		if got, err := s.confirm(receipt, nil); !errors.Is(err, client.ErrBadEvidence) || !strings.Contains(fmt.Sprint(got.Err), "is there, but") {
			t.Errorf("%v, %+v", err, got)
		}
		must(must(verify.ParseConflict(must(os.ReadFile(s.trust + ".conflict")))).Check(nil))
		must(0, os.Remove(s.trust+".conflict"))
	}
}

func TestAReceiptThatProvesAForkKeepsItsSealsOut(t *testing.T) {
	log := play(forge.New("real"), strings.Repeat("a", 270)) // more than one round
	s := newStage(t, log)
	s.log = play(log.Copy("restored"), "xys")
	log.Add(`{}`)
	for index := uint64(1); index < log.Size(); index++ {
		s.write(fmt.Sprint("receipts/", index), log.Receipt(index, log.Checkpoint(index+1)).Append(nil))
	}
	results, err := confirmFiles(t, s.client(), filepath.Join(s.dir, "receipts"))
	if _, head := os.Stat(s.trust + ".head"); outcome(err, results[270].Conflict) != "proved" || s.trusted() != 1 || head == nil {
		t.Errorf("%d seals, the head file %v, after %v", s.trusted(), head, err)
	}
	for _, got := range results[:270] {
		if got.Err != nil || got.Improved || got.Assessment.Standing != verify.Signed || !strings.Contains(got.Remark, "left as it is") {
			t.Fatalf("%+v", got)
		}
	}
}

func TestASealPastTheCheckpointWaits(t *testing.T) {
	for _, name := range []string{"trust", "confirm"} {
		log := forge.New("real")
		s := newStage(t, log)
		s.static, s.files["checkpoint"] = true, play(log, "asbcs").Checkpoint(4)
		if err := sealTakers(s)[name](s.client()); err != nil || s.trusted() != 2 {
			t.Errorf("%s: %d seals after %v", name, s.trusted(), err)
		}
	}
}

func TestManyNewSealsCostAnAppendFewProofs(t *testing.T) {
	log := forge.New("real")
	s := newStage(t, log)
	play(log, strings.Repeat("s", 40))
	must(s.client().Append(t.Context(), []byte(`{}`)))
	if n := s.count("consistency"); n > 17 || s.trusted() != 41 {
		t.Errorf("%d proofs for %d seals", n, s.trusted())
	}
}

func TestConfirmSavesOnlyCosignaturesThatItVerified(t *testing.T) {
	const a, b = forge.Witness("a"), forge.Witness("b")
	log := forge.New("real")
	s, receipt, onlyA := newStage(t, log), log.Append(`{}`), forge.Policy("quorum a", a)
	sealed := play(log, "bs").Checkpoint(3)
	wrong := func(w forge.Witness) []byte { return w.Cosign(log.Checkpoint(2), log.Now)[len(log.Checkpoint(2)):] }
	good := a.Cosign(sealed, log.Now)
	for name, c := range map[string]struct {
		had           *verify.Receipt
		policy        *verify.Policy
		offered, want []byte
	}{
		"no policy":          {receipt, nil, append(bytes.Clone(sealed), wrong(a)...), sealed},
		"outside the policy": {receipt, onlyA, append(bytes.Clone(good), wrong(b)...), good},
		"a later run":        {log.Receipt(1, sealed), onlyA, good, good},
		"a spoiled receipt":  {log.Receipt(1, append(bytes.Clone(sealed), wrong(a)...)), onlyA, good, good},
	} {
		s.files["seals/1/checkpoint"] = c.offered
		if got, err := s.confirm(c.had, c.policy); err != nil || !bytes.Equal(got.Receipt.Checkpoint, c.want) {
			t.Errorf("%s: %v\n%s", name, err, got.Receipt.Checkpoint)
		}
	}
}

func TestAnotherLogIsAMistakeAndGetsNoEvent(t *testing.T) {
	server := testserver.Start(t)
	s := newStage(t, play(forge.New("real"), "asbs"))
	s.log = forge.New("only for its size")
	before := server.Must(200, "GET checkpoint", "").Body
	for name, call := range sealTakers(s) {
		c := must(client.New(client.Config{URL: server.URL, Token: server.Owner, TrustFile: s.trust, Timeout: time.Minute}))
		if err := call(c); outcome(err, nil) != "undecided" || !strings.Contains(err.Error(), `those of "forge.example/main"`) {
			t.Errorf("%s: %v", name, err)
		}
	}
	if !bytes.Equal(before, server.Must(200, "GET checkpoint", "").Body) || s.trusted() != 3 {
		t.Error("the other log or the trust file was changed")
	}
}

func TestALoginPageAccusesNobody(t *testing.T) {
	for _, page := range []string{"<html>login</html>", `{"login":"needed"}`} {
		s := newStage(t, play(forge.New("real"), "as"))
		for name, call := range sealTakers(s) {
			c := s.client(func(http.RoundTripper) http.RoundTripper {
				return roundTrip(func(r *http.Request) (*http.Response, error) {
					return &http.Response{StatusCode: http.StatusOK, Request: r, Body: io.NopCloser(strings.NewReader(page))}, nil
				})
			})
			if err := call(c); outcome(err, nil) != "undecided" || !strings.Contains(err.Error(), "check the URL") {
				t.Errorf("%s, %s: %v", name, page, err)
			}
		}
	}
}

func TestConfirmFindsReceiptsBehindLinksAndLateInJSON(t *testing.T) {
	log := forge.New("real")
	s, receipt := newStage(t, log), log.Append(`{}`).Append(nil)
	folder := filepath.Dir(s.write("receipts/late.json", fmt.Appendf(nil, `{"event":%q,"receipt":%q}`, strings.Repeat("a", 5000), receipt)))
	elsewhere := filepath.Dir(s.write("elsewhere/r", receipt))
	if err := errors.Join(os.Symlink(elsewhere, folder+"/link"), os.Symlink(folder, elsewhere+"/back")); err != nil {
		t.Skip(err)
	}
	if results := must(confirmFiles(t, s.client(), folder)); len(results) != 2 {
		t.Errorf("%+v", results)
	}
}
