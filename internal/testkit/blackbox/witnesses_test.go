package blackbox

import (
	"bytes"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/tallystick-log/tallystick/internal/testkit/faketsa"
	"github.com/tallystick-log/tallystick/internal/testkit/forge"
	"github.com/tallystick-log/tallystick/internal/testkit/testlog"
	"github.com/tallystick-log/tallystick/internal/testkit/testproc"
	"github.com/tallystick-log/tallystick/keys"
	"github.com/tallystick-log/tallystick/tree"
)

// serveWitnessed starts a server with the logs main and other, and one mock witness. That cosigns all it is
// sent. While a refusal is stored, it answers with that status for the logs whose origins end in refused.
func (d *workplace) serveWitnessed(quorum, refused string) (refusal *atomic.Int32) {
	const witness = forge.Witness("w")
	refusal = new(atomic.Int32)
	mock := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body) // One that is cut short gets a cosignature that nobody reads.
		if status := refusal.Load(); status != 0 && bytes.Contains(body, []byte(refused+"\n")) {
			w.WriteHeader(int(status))
			return
		}
		r.Body = io.NopCloser(bytes.NewReader(body))
		witness.ServeHTTP(w, r)
	}))
	d.Cleanup(mock.Close)
	d.write("policy", fmt.Appendf(nil, "witness w %s %s\nquorum %s\n", witness.VKey(), mock.URL, quorum))
	d.serve("data", "--witness-policy", d.path("policy"))
	d.call("POST /v1/logs", `{"name":"other"}`)
	return refusal
}

func TestAWitnessedAppendWaitsForTheQuorum(t *testing.T) {
	d := newWorkplace(t)
	refusal := d.serveWitnessed("w", "")
	d.run(0, "trust -o trust")
	d.part("new: witnessed", func() {
		d.write("one", d.call("POST entries?witnessed=true", `{}`))
		d.write("batch", d.call("POST batch?witnessed=true&receipts=true", `{}{}`))
		d.run(0, "verify one batch --trust trust --policy policy --require witnessed")

		const request, event = "POST entries?witnessed=true&wait=", `{"id":"pay-17"}`
		refusal.Store(http.StatusServiceUnavailable)
		if answer, err := d.try(request+"100ms", event); !strings.Contains(fmt.Sprint(err), "logged_not_witnessed") {
			d.Errorf("with the witness down: %.200s, %v", answer, err)
		}
		refusal.Store(0)
		d.write("retried", d.call(request+"30s", event))
		d.run(0, "verify retried --trust trust --policy policy --require witnessed", " 4 (event)")
	})
}

// awaitDispute gives the server something to ask the witness about, and waits until that has answered 422.
func (d *workplace) awaitDispute(log string) {
	d.Helper()
	_, _ = d.try("POST /v1/logs/"+log+"/entries", `{}`) // The server may have asked already, and halted.
	d.await("GET /v1/logs/"+log+"/witnesses", `"disagrees"`)
}

func TestAnUnsigned422HaltsNobodyUnderQuorumNone(t *testing.T) {
	d := newWorkplace(t)
	d.serveWitnessed("none", "").Store(http.StatusUnprocessableEntity)
	for _, log := range []string{"main", "other"} {
		d.awaitDispute(log)
		if _, err := d.try("POST /v1/logs/"+log+"/entries", `{}`); err != nil {
			t.Error(err)
		}
	}
}

// The first release passes this. It holds the other side: only such a witness can catch a restore of all folders.
func TestAnUnsigned422HaltsTheOneLogWhoseQuorumItBlocks(t *testing.T) {
	d := newWorkplace(t)
	d.serveWitnessed("w", "/main").Store(http.StatusUnprocessableEntity)
	d.awaitDispute("main")
	if _, err := d.try("POST entries", `{}`); !strings.Contains(fmt.Sprint(err), "log_halted") {
		t.Errorf("an append to the disputed log: %v", err)
	}
	d.call("POST /v1/logs/other/entries", `{}`)
}

// follower is a real witness that follows a forged log, and has cosigned its only entry.
type follower struct {
	*testlog.Log
	*workplace
	logKey, dayKey *keys.Signer
}

func follow(t *testing.T) *follower {
	d, log := newWorkplace(t), testlog.New()
	url := d.listen(liar{log: log.Copy("honest")}) + testproc.MainLog
	f := &follower{Log: log, workplace: d}
	f.logKey, f.dayKey = log.Keys(0)
	f.server = &testproc.Server{Process: d.start("witness --data w --name w.example --interval 1h --follow " + url)}
	f.latest("— w.example")
	return f
}

// latest waits until the witness's checkpoint has a phrase, and returns it.
func (f *follower) latest(phrase string) []byte {
	f.Helper()
	return f.await(fmt.Sprintf("GET /%x/checkpoint", sha256.Sum256([]byte(f.Origin))), phrase)
}

// submit sends a checkpoint to follow that of size 1, and returns the status.
func (f *follower) submit(signed string, proof ...tree.Hash) int {
	f.Helper()
	body := "old 1\n"
	for _, hash := range proof {
		body += hash.String() + "\n"
	}
	_, err := f.try("POST /add-checkpoint", body+"\n"+signed)
	if refused, ok := errors.AsType[*testproc.StatusError](err); ok {
		return refused.Status
	}
	f.check(err)
	return http.StatusOK
}

func TestAFollowerRefusesAHugeTreeThatLacksTheDayKey(t *testing.T) {
	f := follow(t)
	huge, proof := tree.Head{Size: 1 << 40, Root: f.Head(1).Root}, make([]tree.Hash, 40)
	for _, sibling := range proof {
		huge.Root = tree.HashChildren(huge.Root, sibling)
	}
	if status := f.submit(f.SignedBy(huge, f.logKey), proof...); status != http.StatusForbidden {
		t.Errorf("2^40 entries under the log key alone: status %d", status)
	}
	f.Add(`{}`)
	if status := f.submit(string(f.Checkpoint(2)), f.Proof(1, 2)...); status != http.StatusOK {
		t.Errorf("the honest log afterwards: status %d", status)
	}
}

func TestACheckpointWithoutItsDayKeyLineOverwritesNothing(t *testing.T) {
	f := follow(t)
	f.write("trust", f.TrustFile(1))
	f.submit(f.SignedBy(f.Head(1), f.logKey))
	f.write("held", f.latest("— w.example"))
	if err := f.dayKey.VKey().Check(f.read("held")); err != nil {
		t.Errorf("the witness's checkpoint has lost the day key: %v", err)
	}
	if status := f.submit(f.SignedBy(tree.Head{Size: 1, Root: tree.Hash{9}}, f.logKey, f.dayKey)); status != http.StatusUnprocessableEntity {
		t.Errorf("a fork: status %d", status)
	}
	conflicts := must(filepath.Glob(f.path("w/evidence/*.conflict")))
	if len(conflicts) != 1 {
		t.Fatalf("the proofs of the fork are %q", conflicts)
	}
	f.run(0, "verify --trust trust w/evidence/"+filepath.Base(conflicts[0]), "conflict confirmed")
}

func TestTimestampsDateASealWithNoWitness(t *testing.T) {
	d, authority := newWorkplace(t), faketsa.New()
	d.write("root.pem", authority.RootPEM())
	d.write("stranger.pem", faketsa.New().RootPEM())
	d.serve("data")
	d.call("POST entries", `{}`)
	d.run(0, "keys rotate")
	d.part("new: tsa", func() {
		d.serve("data", "--tsa", authority.Serve(d.T, time.Now)) // It must catch up.
		d.write("seal.tsr", d.await("GET seals/1/timestamp", "Test authority"))
		d.run(0, "trust -o trust")
		d.run(0, "receipt 1 -o receipt")
		d.run(0, "export -o period.zip --to 2")
		d.run(0, "verify receipt seal.tsr --trust trust --tsa-roots root.pem --max-delay 10m", "existed by")
		d.run(0, "verify period.zip --trust trust --tsa-roots root.pem", "existed by")
		d.run(2, "verify period.zip --trust trust --tsa-roots stranger.pem", "UNDECIDED")
		d.run(2, "verify receipt --trust trust --max-delay 10m", "may be backdated")
	})
}
