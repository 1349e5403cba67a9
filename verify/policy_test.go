package verify_test

import (
	"crypto/rand"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"

	cosignature "github.com/transparency-dev/formats/note"
	"golang.org/x/mod/sumdb/note"

	"github.com/tallystick-log/tallystick/keys"
	"github.com/tallystick-log/tallystick/verify"
)

// policyKeys returns a log and the witnesses A, B and C, of which C is ML-DSA-44,
// and a function that puts their keys in place of <log>, <A>, <B> and <C>.
func policyKeys(t testing.TB) (map[string]note.Signer, func(string) []byte) {
	signers := map[string]note.Signer{}
	var pairs []string
	for _, name := range []string{"log", "A", "B", "C"} {
		private, public, err := note.GenerateKey(rand.Reader, name)
		switch name {
		case "A", "B":
			public, err = cosignature.VKeyToCosignatureV1(public)
		case "C":
			private, public, err = cosignature.GenerateMLDSAKey(name)
		}
		var failure error
		if signers[name], failure = cosignature.NewSignerForCosignatureV1(private); name == "log" {
			signers[name], failure = note.NewSigner(private)
		}
		if err = errors.Join(err, failure); err != nil {
			t.Fatal(err)
		}
		pairs = append(pairs, "<"+name+">", public)
	}
	return signers, func(file string) []byte { return []byte(strings.NewReplacer(pairs...).Replace(file)) }
}

const nestedPolicy = "\uFEFF# Two operators.\r\nlog <log>\r\n\r\n witness A <A> https://a.example\r\nwitness\tB <B>\r\nwitness C <C>\r\n" +
	"group AB 1 A B\r\ngroup both all AB C\r\nquorum both"

func TestPolicyJudgesEverySetOfSigners(t *testing.T) {
	signers, fill := policyKeys(t)
	policy, err := verify.ParsePolicy(fill(nestedPolicy))
	if err != nil {
		t.Fatal(err)
	}
	for set := 1; set < 16; set++ {
		var signing []note.Signer
		var names []string
		for bit, name := range []string{"log", "A", "B", "C"} {
			if set>>bit&1 == 1 {
				signing, names = append(signing, signers[name]), append(names, name)
			}
		}
		signed, err := note.Sign(&note.Note{Text: string(keys.Checkpoint{Origin: "log"}.Text())}, signing...)
		if err != nil {
			t.Fatal(err)
		}
		byLog, enough := set&1 != 0, set&6 != 0 && set&8 != 0
		cosigners, err := policy.Check(signed)
		if (err == nil) != (byLog && enough) || errors.Is(err, verify.ErrNoQuorum) != (byLog && !enough) || byLog && !slices.Equal(cosigners, names[1:]) {
			t.Errorf("signed by %v: %v, %v", names, cosigners, err)
		}
		if _, err := policy.CheckQuorum([]byte(strings.Replace(string(signed), "\n0\n", "\n1\n", 1))); err == nil {
			t.Errorf("signed by %v: a changed size passes", names)
		}
	}
}

func TestPolicyNamesTheFault(t *testing.T) {
	_, fill := policyKeys(t)
	for file, want := range map[string]string{
		"":                             "no quorum",
		"quorum none\nquorum none":     "line 2 of the policy: a policy has exactly one",
		"quorum A\nwitness A <A>":      "no earlier line",
		"witness A <A>\nwitness B <A>": "same public key",
		"log <log>\nlog <log>":         "same public key",
		"witness A <A>\nwitness A <B>": "is taken",
		"witness none <A>":             "is taken",
		"witness A <log>":              "a log's key?",
		"witness A x<A>":               "does not match its id",
		"witness A A+00000000+BA==":    "not a whole key",
		"witness A <A>\ngroup G 2 A":   "threshold",
		"witness A <A>\ngroup G 0 A":   "threshold",
		"witness A <A>\ngroup G 2 A A": "only once",
		"group G any none":             "no earlier line",
		"Quorum none":                  "begins with",
		"quorum none\x00":              "control character",
	} {
		if _, err := verify.ParsePolicy(fill(file)); !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("%q: %v, want %q", file, err, want)
		}
	}
}

func FuzzParsePolicy(f *testing.F) {
	_, fill := policyKeys(f)
	f.Add(fill(nestedPolicy))
	f.Add([]byte("quorum none\n"))
	f.Fuzz(func(t *testing.T, file []byte) {
		policy, err := verify.ParsePolicy(file)
		if err != nil {
			return
		}
		unsigned := append(keys.Checkpoint{Origin: "log"}.Text(), "\n— other AAAAAAAA\n"...)
		if cosigners, err := policy.Check(unsigned); len(cosigners) > 0 || err == nil && len(policy.Logs()) > 0 {
			t.Errorf("an unsigned checkpoint gives %v, %v", cosigners, err)
		}
	})
}
