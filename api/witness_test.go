package api_test

import (
	"net/http/httptest"
	"testing"

	"github.com/tallystick-log/tallystick/keys"
	"github.com/tallystick-log/tallystick/verify"
	"github.com/tallystick-log/tallystick/witness"
)

func TestWitnessedEvidence(t *testing.T) {
	s := start(t)
	s.Must(409, "GET checkpoint?witnessed=true", "").Want("code", "no_witness_policy")
	logKey := keys.VKey(s.Must(200, "GET keys", "").Get("log_key"))
	w := must(witness.Open(witness.Config{Dir: t.TempDir(), Name: "witness.example/w1", Logs: []keys.VKey{logKey}}))
	defer w.Close()
	served := httptest.NewServer(w)
	defer served.Close()
	policy := must(verify.ParsePolicy([]byte("witness w1 " + string(w.VKey()) + " " + served.URL + "\nquorum w1\n")))
	s.Config.WitnessPolicy = policy
	s.Restart()

	s.Must(201, "POST entries", `{}`)
	s.NextDay()
	s.Must(201, "POST entries", `{}`)
	s.Must(503, "GET entries/3/receipt?witnessed=true", "").Want("code", "not_witnessed_yet")
	must(0, s.Witnesses.Sync(t.Context()))
	for name, checkpoint := range map[string][]byte{
		"checkpoint":     s.Must(200, "GET checkpoint?witnessed=true", "").Body,
		"daily root":     []byte(s.Must(200, "GET roots/2026-01-05", "").Get("checkpoint")),
		"sealed receipt": checkReceipt(t, s, string(s.Must(200, "GET entries/1/receipt", "").Body)).Checkpoint,
		"open receipt":   checkReceipt(t, s, string(s.Must(200, "GET inclusion/3?witnessed=true", "").Body)).Checkpoint,
	} {
		if _, err := policy.Check(checkpoint); err != nil {
			t.Errorf("%s: %v", name, err)
		}
	}
	s.Do("", "GET witnesses", "").Want("items.name", "w1", "items.size", "4")
}
