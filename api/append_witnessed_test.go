package api_test

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/tallystick-log/tallystick/internal/testkit/testserver"
	"github.com/tallystick-log/tallystick/keys"
	"github.com/tallystick-log/tallystick/verify"
	"github.com/tallystick-log/tallystick/witness"
)

// witnessed is a server that needs one witness. No background work runs, so only
// an append that waits has the witness asked.
type witnessed struct {
	*testserver.Server
	t      *testing.T
	asked  atomic.Int32
	refuse atomic.Int32           // the status to answer with, if any
	before atomic.Pointer[func()] // runs before the next answer
}

func startWitnessed(t *testing.T) *witnessed {
	s := &witnessed{Server: start(t), t: t}
	logKey := keys.VKey(s.Must(200, "GET keys", "").Get("log_key"))
	w := must(witness.Open(witness.Config{Dir: t.TempDir(), Name: "w", Logs: []keys.VKey{logKey}, Now: s.Clock.Now}))
	served := httptest.NewServer(http.HandlerFunc(func(out http.ResponseWriter, r *http.Request) {
		s.asked.Add(1)
		if before := s.before.Swap(nil); before != nil {
			(*before)()
		}
		if status := s.refuse.Load(); status != 0 {
			out.WriteHeader(int(status))
		} else {
			w.ServeHTTP(out, r)
		}
	}))
	t.Cleanup(func() { served.Close(); must(0, w.Close()) })
	s.Config.WitnessPolicy = must(verify.ParsePolicy([]byte(w.PolicyLine(served.URL) + "\nquorum w")))
	s.Restart()
	return s
}

// hold keeps the witness's next answer back until release is called. asked is closed when it has been asked.
func (s *witnessed) hold() (asked chan struct{}, release func()) {
	asked, released := make(chan struct{}), make(chan struct{})
	s.before.Store(new(func() { close(asked); <-released }))
	release = sync.OnceFunc(func() { close(released) })
	s.t.Cleanup(release)
	return asked, release
}

// wantWitnessed checks a receipt as a verifier would, and returns its checkpoint.
func (s *witnessed) wantWitnessed(file, body string) string {
	s.t.Helper()
	receipt := must(verify.ParseReceipt([]byte(file)))
	found, err := receipt.Assess(must(verify.ParseTrust(s.Must(200, "GET trust", "").Body)), s.Config.WitnessPolicy)
	if err != nil || found.Standing != verify.Witnessed || string(receipt.Content.Body) != body {
		s.t.Errorf("%+v, %v, for\n%s", found, err, file)
	}
	return string(receipt.Checkpoint)
}

func (s *witnessed) wantSize(size int) {
	s.t.Helper()
	s.Must(200, "GET status", "").Want("size", fmt.Sprint(size))
}

func TestAWitnessedAppendIsRefusedBeforeItIsLogged(t *testing.T) {
	s := startWitnessed(t)
	const waiting = "witnessed=true&wait="
	for _, query := range []string{"witnessed=maybe", "wait=1s", waiting + "31s", waiting + "0s", waiting + "5"} {
		s.Must(400, "POST entries?"+query, `{}`).Want("code", "invalid_parameter")
	}
	party := s.Config.WitnessPolicy.Witnesses()[0]
	none := must(verify.ParsePolicy(fmt.Appendf(nil, "witness w %s %s\nquorum none", party.Key, party.URL)))
	for _, policy := range []*verify.Policy{nil, none} {
		s.Config.WitnessPolicy = policy
		s.Restart()
		s.Must(409, "POST entries?witnessed=true", `{}`).Want("code", "no_witness_policy")
		s.Must(409, "POST batch?witnessed=true", `{}`).Want("code", "no_witness_policy")
	}
	s.wantSize(1)
}

func TestAWitnessedAppendAnswersWithTheQuorum(t *testing.T) {
	s := startWitnessed(t)
	s.Must(201, "POST entries?witnessed=false", `{"id":"old"}`)
	s.NextDay()
	if s.asked.Load() != 0 {
		t.Error("a plain append had the witness asked")
	}
	s.wantWitnessed(s.Must(201, "POST entries?witnessed=true", `{"n":1}`).Get("receipt"), `{"n":1}`)

	var batch struct {
		Items      []struct{ Receipt string }
		Checkpoint string
	}
	s.Must(201, "POST batch?witnessed=true&receipts=true", `{"n":2} {"id":"old"}`).Want("items.index", "4,1").Into(&batch)
	if newest := s.wantWitnessed(batch.Items[0].Receipt, `{"n":2}`); newest != batch.Checkpoint {
		t.Errorf("the batch's checkpoint is\n%s", batch.Checkpoint)
	}
	s.wantWitnessed(batch.Items[1].Receipt, `{"id":"old"}`)

	signed := []byte(s.Must(201, "POST batch?witnessed=true", `{} {}`).Get("checkpoint"))
	if _, err := s.Config.WitnessPolicy.Check(signed); err != nil || must(keys.ParseCheckpoint(signed)).Size != 7 {
		t.Errorf("%v, for\n%s", err, signed)
	}
}

func TestAWitnessedAppendThatTimesOutIsLoggedAndSafeToRetry(t *testing.T) {
	for name, c := range map[string]struct {
		route, body, indexes string
		header               []string
		needsKey             bool
	}{
		"an id":              {"entries?", `{"id":"a"}`, "1", nil, false},
		"retry keys":         {"batch?keyed=true&", "\"a\" {}\n\"b\" {}", "1,2", nil, false},
		"an Idempotency-Key": {"batch?", `{} {}`, "1,2", []string{"Idempotency-Key", "mine"}, false},
		"none of these":      {"entries?", `{}`, "1", nil, true},
	} {
		t.Run(name, func(t *testing.T) {
			s := startWitnessed(t)
			s.refuse.Store(503)
			line := "POST " + c.route + "witnessed=true"
			for range 2 {
				var refusal struct {
					Detail  string
					Indexes []uint64
					Key     string `json:"idempotency_key"`
				}
				answer := s.Must(503, line+"&wait=1ms", c.body, c.header...).Want("code", "logged_not_witnessed")
				answer.Into(&refusal)
				if fmt.Sprint(refusal.Indexes) != fmt.Sprint(strings.Split(c.indexes, ",")) || answer.Header.Get("Retry-After") == "" {
					t.Errorf("%s, %v", answer.Body, answer.Header)
				}
				if c.needsKey {
					c.header = []string{"Idempotency-Key", refusal.Key}
				}
			}
			s.refuse.Store(0)
			s.Restart()
			s.Must(200, line, c.body, c.header...)
			s.wantSize(2 + strings.Count(c.indexes, ","))
		})
	}
}

func TestAWitnessThatIsBackIsAskedAgainForAnAppendThatWaits(t *testing.T) {
	s := startWitnessed(t)
	s.refuse.Store(503)
	for range 6 { // The next try is now 30 seconds away.
		_ = s.Witnesses.Sync(t.Context())
	}
	s.refuse.Store(0)
	s.Clock.Advance(time.Second)
	s.wantWitnessed(s.Must(201, "POST entries?witnessed=true", `{}`).Get("receipt"), `{}`)
}

func TestWitnessedAppendsShareExchangesAndOutlastASeal(t *testing.T) {
	const waiters = 30
	s := startWitnessed(t)
	asked, release := s.hold()
	receipts := make([]string, waiters)
	var work sync.WaitGroup
	for i := range receipts {
		work.Go(func() { receipts[i] = s.Do(s.Owner, "POST entries?witnessed=true&wait=30s", `{}`).Get("receipt") })
	}
	<-asked
	must(must(s.Set.Log(t.Context(), "main")).Wait(t.Context(), waiters))
	s.NextDay()
	s.Must(201, "POST entries", `{}`) // A plain append waits for nobody.
	release()
	work.Wait()
	for _, receipt := range receipts {
		s.wantWitnessed(receipt, `{}`)
	}
	if count := s.asked.Load(); count > 3 { // The first checkpoint, the seal's and the head.
		t.Errorf("the witness was asked %d times", count)
	}
}

func TestAWitnessedAppendSaysWhenWaitingCannotHelp(t *testing.T) {
	wantFinal := func(answer *testserver.Answer, why string) {
		t.Helper()
		answer.Want("code", "logged_not_witnessed")
		if !strings.Contains(answer.Get("detail"), why) || answer.Header.Get("Retry-After") != "" {
			t.Errorf("%s, %v", answer.Body, answer.Header)
		}
	}
	s := startWitnessed(t)
	s.Must(201, "POST entries", `{"id":"old"}`)
	s.NextDay()
	party := s.Config.WitnessPolicy.Witnesses()[0]
	must(must(witness.NewClient(party.URL, party.Key, nil)).Add(t.Context(), 0, nil, s.Must(200, "GET checkpoint", "").Body))
	wantFinal(s.Must(503, "POST entries?witnessed=true&wait=30s", `{"id":"old"}`), "missed the seal")
	s.refuse.Store(422)
	wantFinal(s.Must(503, "POST entries?witnessed=true&wait=30s", `{}`), "halted")
}

func TestShutdownAnswersTheAppendsThatWait(t *testing.T) {
	s := startWitnessed(t)
	asked, _ := s.hold()
	var work sync.WaitGroup
	work.Go(func() {
		answer := s.Do(s.Owner, "POST entries?witnessed=true&wait=30s", `{}`).Want("code", "logged_not_witnessed")
		if !strings.Contains(answer.Get("detail"), "stopping") {
			t.Errorf("%s", answer.Body)
		}
	})
	<-asked
	s.Restart()
	work.Wait()
	s.wantSize(2)
}

func TestAppendsThatWaitLeaveMemoryForPlainOnes(t *testing.T) {
	s := startWitnessed(t)
	s.Config.Memory = 256 << 20
	s.Restart()
	_, release := s.hold()
	// Each brace counts as an event, so this costs 23 MiB: the log has room for two, and one may wait.
	batch := `{"text":"` + strings.Repeat("{", 10_000) + `"}` + strings.Repeat(" ", 1<<20)
	statuses := make(chan int)
	for range 3 {
		go func() { statuses <- s.Do(s.Owner, "POST batch?witnessed=true&wait=30s&receipts=true", batch).Status }()
	}
	refused := []int{<-statuses, <-statuses}
	s.Must(201, "POST batch?receipts=true", batch)
	release()
	if all := append(refused, <-statuses); !slices.Equal(all, []int{429, 429, 201}) {
		t.Errorf("the statuses are %v", all)
	}
	s.wantSize(3)
}
