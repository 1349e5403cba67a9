package metrics_test

import (
	"context"
	"errors"
	"fmt"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"github.com/tallystick-log/tallystick/internal/engine"
	"github.com/tallystick-log/tallystick/internal/server/metrics"
	"github.com/tallystick-log/tallystick/internal/testkit/fakeclock"
	"github.com/tallystick-log/tallystick/tree"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func open(t *testing.T) (*engine.Set, *metrics.Metrics, *fakeclock.Clock) {
	clock := fakeclock.New()
	set := must(engine.Folder{Dir: t.TempDir()}.Open(t.Context(), engine.Options{Now: clock.Now}, nil))
	t.Cleanup(func() { must(0, set.Close()) })
	return set, metrics.New(set), clock
}

func wantLines(t *testing.T, m *metrics.Metrics, lines ...string) (page string) {
	t.Helper()
	answer := httptest.NewRecorder()
	m.Handler().ServeHTTP(answer, httptest.NewRequestWithContext(t.Context(), "GET", "/", nil))
	for _, line := range lines {
		if !strings.Contains(answer.Body.String(), "\n"+line+"\n") {
			t.Errorf("the page lacks %s", line)
		}
	}
	return answer.Body.String()
}

func TestTheFiguresFollowTheLogs(t *testing.T) {
	set, m, clock := open(t)
	busy, old := must(set.Create(t.Context(), "busy", tree.Writer{})), must(set.Create(t.Context(), "old", tree.Writer{}))
	must(busy.Append(t.Context(), engine.Request{Data: []byte(`{}{}{}`), Batch: true}))
	must(0, busy.Halt(t.Context(), engine.HaltViolation, "damaged"))
	must(set.Succeed(t.Context(), old, "new", tree.Writer{}))
	m.Refused("log_halted", true)
	m.Wrote(time.Second)
	clock.Advance(time.Minute)
	page := wantLines(t, m,
		`tally_entries_written_total{log="busy"} 4`,
		`tally_log_halted{log="busy"} 1`,
		`tally_log_halted{log="old"} 0`,
		`tally_halts_total{code="violation",log="busy"} 1`,
		`tally_key_age_seconds{log="new"} 60`,
		`tally_failed_writes_total{code="log_halted"} 1`,
		`tally_write_duration_seconds_sum 1`,
		`tally_clock_jump 0`)
	if strings.Contains(page, `tally_key_age_seconds{log="old"}`) {
		t.Error("a frozen log's key has an age, which would raise an alert forever")
	}
}

func TestTheSeriesStayBounded(t *testing.T) {
	_, m, _ := open(t)
	m.MaxByLog("test_depth", "A depth.", func(_ context.Context, report func(string, float64)) error {
		for i := range 3 * metrics.MaxLogs {
			report(fmt.Sprint("log-", i), float64(i%250))
		}
		return nil
	})
	for range 2 {
		page := wantLines(t, m, `test_depth{log="log-99"} 99`, `test_depth{log="_other"} 249`)
		if series := strings.Count(page, "\ntest_depth{"); series != metrics.MaxLogs+1 {
			t.Errorf("there are %d series", series)
		}
	}
}

func TestAGaugeThatFailsHidesNoOther(t *testing.T) {
	_, m, _ := open(t)
	m.MaxByLog("test_broken", "It fails.", func(context.Context, func(string, float64)) error { return errors.New("no store") })
	wantLines(t, m, "tally_disk_full 0")
}
