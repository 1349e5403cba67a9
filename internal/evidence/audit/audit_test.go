package audit

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/tallystick-log/tallystick/client"
	"github.com/tallystick-log/tallystick/internal/evidence"
	"github.com/tallystick-log/tallystick/internal/testkit/forge"
	"github.com/tallystick-log/tallystick/tree"
	"github.com/tallystick-log/tallystick/verify"
)

func TestLaterRunsCheckWhatIsNew(t *testing.T) {
	l := newLiar(t)
	run := func(token string, entries, bodies uint64) {
		t.Helper()
		l.options.Server.Token = token
		if r := l.mustPass(); r.EntriesChecked != entries || r.BodiesChecked != bodies {
			t.Errorf("checked %d entries and %d bodies, want %d and %d", r.EntriesChecked, r.BodiesChecked, entries, bodies)
		}
	}
	run("", 900, 0)
	run("", 0, 0)
	l.nextDay()
	run("", 1, 0)
	run("reader", 901, 901)
	l.events(9)
	run("", 9, 0)
	run("reader", 9, 9)
	l.now = l.seals[3].Deadline().Add(59 * time.Minute) // late, but within the grace
	l.options.Full = true
	run("reader", 910, 910)
	if files := keptFiles(t, l.options.Dir); len(files) != 2+3+2 {
		t.Errorf("kept %d files, want the trust file, the progress, 3 roots and 2 checkpoints", len(files))
	}
}

func TestAnErasureDuringTheAuditIsAcceptedAndRemembered(t *testing.T) {
	l := newLiar(t)
	l.events(100)
	l.intercept = func(_ http.ResponseWriter, route string, _, _ uint64) bool {
		if route == "contents" && len(l.gone) == 0 {
			l.nextDay()
			l.erase(tree.KindControl, 950)
			l.gone[959] = l.gone[950]
		}
		return false
	}
	if r := l.mustPass(); r.Size != 1000 || r.BodiesRemoved != 2 || r.BodiesChecked != 998 {
		t.Errorf("got %+v", r)
	}
	l.drop(1001, 1002)
	if r := l.audit(); r.Valid || r.Violations[0].Code != "tail" || r.Violations[0].Index != 1001 {
		t.Errorf("the erasure was taken back unnoticed: %+v", r)
	}
}

func TestASealBetweenAnyTwoRequestsIsNoAlarm(t *testing.T) {
	for turn, done := 0, false; !done; turn++ {
		l, requests := newLiar(t), 0
		l.intercept = func(http.ResponseWriter, string, uint64, uint64) bool {
			if requests++; requests == turn+1 {
				l.nextDay()
				l.events(3)
			}
			return false
		}
		l.options.Now = func() time.Time {
			l.mu.Lock()
			defer l.mu.Unlock()
			return l.now
		}
		l.mustPass()
		done = requests <= turn
		l.mustPass()
	}
}

func TestPassingTroubleIsNoViolation(t *testing.T) {
	l := newLiar(t)
	l.events(200)
	refused := false
	l.intercept = func(w http.ResponseWriter, route string, _, _ uint64) bool {
		switch {
		case route == "tile/entries/001" && !refused:
			refused = true
		case route == "tile/entries/004.p/76": // It has given way to the full tile.
			l.events(1280 - len(l.leaves))
		default:
			return false
		}
		w.WriteHeader(http.StatusNotFound)
		return true
	}
	if l.mustPass(); !refused || len(l.leaves) != 1280 {
		t.Error("the trouble never came")
	}
}

func TestFailureToFetchIsNoVerdict(t *testing.T) {
	for want, fault := range map[string]func(*liar){
		"entry 500: the stream of contents was cut short": func(l *liar) {
			l.intercept = func(w http.ResponseWriter, route string, from, to uint64) bool {
				if route == "contents" {
					_, _ = w.Write(l.frames(from, min(to, 500)))
				}
				return route == "contents"
			}
		},
		"tile/entries/002": func(l *liar) { l.answer(500, nil, "tile/entries/002") },
		"403":              func(l *liar) { l.answer(403, nil, "contents") },
		"check the URL":    func(l *liar) { l.answer(200, []byte("<html>"), "trust") },
	} {
		l := newLiar(t)
		fault(l)
		if result, err := Run(t.Context(), l.options); err == nil || errors.Is(err, client.ErrBadEvidence) || !strings.Contains(err.Error(), want) {
			t.Errorf("got %+v, %v; want an error about %q", result, err, want)
		}
		if files := keptFiles(t, l.options.Dir); len(files) > 0 {
			t.Errorf("%s: %d files were saved", want, len(files))
		}
	}
}

func TestProve(t *testing.T) {
	l := newLiar(t)
	server, err := client.New(l.options.Server)
	trust, errTrust := verify.ParseTrust([]byte(strings.Join(l.signedSeals, "")))
	if err := errors.Join(err, errTrust); err != nil {
		t.Fatal(err)
	}
	prove := func(older, newer []byte) (c *evidence.Consistency, err error) {
		c = &evidence.Consistency{}
		c.Old, err = evidence.ParseStatement(older)
		if err == nil {
			c.New, err = evidence.ParseStatement(newer)
		}
		if err == nil {
			_, err = Prove(t.Context(), server, c, trust)
		}
		return c, err
	}
	early := l.checkpoint()
	l.events(50)
	later := l.checkpoint()
	c, err := prove(l.root("2026-01-05"), later)
	if err != nil {
		t.Fatal(err)
	}
	for _, want := range []evidence.Verdict{evidence.Valid, evidence.Invalid} {
		if report := evidence.CheckFile("-", bytes.NewReader(c.Bytes()), evidence.Anchor{Trust: trust}); report.Verdict != want {
			t.Errorf("got %+v, want %s", report, want)
		}
		c.Proof[0][0]++
	}

	l.answer(200, []byte(`{"proof":[]}`), "consistency")
	if _, err := prove(early, later); !errors.Is(err, client.ErrBadEvidence) {
		t.Errorf("a proof that merely fails: %v", err)
	}
	l.intercept = nil
	l.change(800)
	l.relink(800)
	l.events(1)
	for _, newer := range [][]byte{l.checkpoint(), later} {
		_, err := prove(early, newer)
		if _, ok := errors.AsType[*Fork](err); !ok {
			t.Errorf("got %v, want a fork", err)
		}
	}
}

func FuzzStream(f *testing.F) {
	f.Add(append([]byte{0, 0, 0, 26}, make([]byte, 26+12)...))
	f.Fuzz(func(t *testing.T, data []byte) {
		s := &stream{in: bufio.NewReader(bytes.NewReader(data))}
		for read := 0; ; {
			frame, err := s.read()
			if err != nil {
				return
			}
			if read += 12; frame.content != nil {
				read += contentPrefix + len(frame.content.Body) - 8
			}
			if read > len(data) {
				t.Fatalf("read %d bytes from %d", read, len(data))
			}
		}
	})
}

func TestAnErasureBeyondWhatWasAuditedIsProvisional(t *testing.T) {
	l := newLiar(t)
	l.set(`"allow_erasure":true`)
	witness := forge.Witness("w")
	l.options.Policy = forge.Policy("quorum w", witness)
	cosigned := witness.Cosign(l.checkpoint(), l.now)
	l.intercept = func(w http.ResponseWriter, route string, _, _ uint64) bool {
		if route == "contents" && len(l.gone) == 0 {
			l.remove("erased", 850, 851)
		}
		if route == "checkpoint" && len(l.gone) == 0 {
			_, _ = w.Write(cosigned)
			return true
		}
		return false
	}
	r := l.mustPass()
	if r.WitnessedSize != r.Size || r.Standing != verify.Signed || r.BodiesProvisional != 1 || !strings.Contains(fmt.Sprint(r.Facts()), "provisional") {
		t.Errorf("got %+v", r)
	}
}
