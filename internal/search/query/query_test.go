package query

import (
	"context"
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"net/url"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/tallystick-log/tallystick/internal/budget"
	"github.com/tallystick-log/tallystick/internal/engine"
	"github.com/tallystick-log/tallystick/internal/event/decimal"
	"github.com/tallystick-log/tallystick/internal/problem"
	"github.com/tallystick-log/tallystick/internal/search/index"
	"github.com/tallystick-log/tallystick/internal/testkit/workload"
)

func TestSketchesStayWithinTheirError(t *testing.T) {
	a := must(parseAggregation(url.Values{"metrics": {"p0(risk),p1(risk),p25(risk),p50(risk),p99.9(risk),p100(risk)"}}))
	random, column := rand.New(rand.NewPCG(1, 2)), &index.Column{}
	var members []member
	var values []float64
	for row := range uint16(index.Rows) {
		digits := int64(math.Exp(8+3*random.NormFloat64())) * int64(min(random.IntN(10), 2)-1)
		column.AddNumber(decimal.Decimal{Digits: digits, Exponent: -2}, true)
		members, values = append(members, member{row: row}), append(values, float64(digits)/100)
	}
	slices.Sort(values)
	const repeats = maxExactValues/index.Rows + 10
	for range repeats {
		if err := a.measures[0].add(&job{}, column, members, 1); err != nil {
			t.Fatal(err)
		}
	}
	result := a.table()
	if result.relativeError != sketchError {
		t.Fatalf("the stated error is %v", result.relativeError)
	}
	for i, m := range a.metrics {
		rank := max(int(math.Ceil(m.percent.Float()/100*repeats*index.Rows)), 1) - 1
		if got, want := must(strconv.ParseFloat(result.rows[0][i], 64)), values[rank/repeats]; math.Abs(got-want) > result.relativeError*math.Abs(want)*(1+1e-9) {
			t.Errorf("%s is %v, want %v", m.word, got, want)
		}
	}
}

func TestAQueryStopsWhenItsCallerLeaves(t *testing.T) {
	w := newWorld(t, 2)
	w.add("main", 2000)
	ctx, leave := context.WithCancel(t.Context())
	defer leave()
	visited := 0
	err := w.Each(ctx, w.view("main"), must(ParseFilterText("q=id")), func(*index.RowReader, uint64) error {
		visited++
		leave()
		return nil
	})
	if !errors.Is(err, context.Canceled) || visited > 256 {
		t.Errorf("visited %d entries, and ended with %v", visited, err)
	}
	for _, ask := range []route{w.Entries, w.Stats, w.Runs} {
		w.cores = budget.NewTurns(0, 0) // The query starts, but can only wait.
		ctx, leave := context.WithCancel(t.Context())
		done, view := make(chan error), w.view("main")
		go func() {
			_, err := ask(ctx, nil, view, url.Values{})
			done <- err
		}()
		for w.running.Held() == 0 {
			runtime.Gosched()
		}
		leave()
		if err := <-done; !errors.Is(err, context.Canceled) || w.running.Held() != 0 || w.Index.Budget.InUse() != 0 {
			t.Errorf("ended with %v, and holds %d places and %d bytes", err, w.running.Held(), w.Index.Budget.InUse())
		}
	}
}

// fuzzRoutes checks that every route gives JSON, or an error that is meant for the caller.
func fuzzRoutes(f *testing.F, params func(string) url.Values, seeds ...string) {
	w := newWorld(f, 3)
	w.add("main", 40)
	view := w.view("main")
	for _, seed := range seeds {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		for _, ask := range []route{w.Entries, w.Stats, w.Runs} {
			out, err := ask(t.Context(), nil, view, params(text))
			if _, clear := errors.AsType[*problem.Error](err); !clear && (err != nil || !json.Valid(out)) {
				t.Fatalf("got %s, %v", out, err)
			}
		}
	})
}

func FuzzFilter(f *testing.F) {
	fuzzRoutes(f, func(text string) url.Values {
		_, _ = ParseFilterText(text)
		params, _ := url.ParseQuery(text)
		return params
	}, "actor=ann&since=2026-01-05&kind=all", `where=p["a"]>=1e400&q=É`, "where=time<1767571200&risk=&from=3&to=2", "where=time&sort=type&fields=p.a,time", "writer=00")
}

func FuzzMetrics(f *testing.F) {
	fuzzRoutes(f, func(text string) url.Values {
		groups, metrics, _ := strings.Cut(text, ";")
		return url.Values{"group_by": {groups}, "metrics": {metrics}}
	}, "day,p.a;count,p99.9(p.a),min(time)", "bucket(amount,1e-3),time;sum(amount),distinct(time)", `bucket(p.a,1e2);p000(risk),avg(["x"])`, "bucket(;p101(x)")
}

func FuzzCursor(f *testing.F) {
	fuzzRoutes(f, func(text string) url.Values {
		return url.Values{"cursor": {base64.RawURLEncoding.EncodeToString([]byte(text))}}
	}, `{"r":"entries","q":"sort=risk","l":2,"a":{"n":{"Digits":5,"Exponent":-128},"i":18446744073709551615}}`,
		`{"r":"stats","q":"group_by=type","l":1,"a":{"s":99,"o":1}}`, `{"r":"runs","q":"","l":1,"a":{"s":3,"b":30}}`, `{"r":"runs","l":-1,"a":{}}`)
}

func BenchmarkPage(b *testing.B) {
	const events = 150_000
	w, generator := newWorld(b, 4), workload.New(workload.Options{})
	for range events / 1000 {
		must(w.log("main").Append(b.Context(), engine.Request{Data: generator.AppendLines(nil, 1000), Batch: true}))
	}
	must(0, w.Index.CatchUp(b.Context(), w.log("main")))
	view := w.view("main")
	for _, role := range []string{"plain", "type", "outcome", "actor"} {
		b.Run(role, func(b *testing.B) {
			var out []byte
			for b.Loop() {
				value := map[string]string{"type": "tool.call", "outcome": "deny", "actor": fmt.Sprintf("agent-%03d", w.IntN(1000))}[role]
				out = must(w.Entries(b.Context(), out[:0], view, url.Values{role: {value}, "to": {fmt.Sprint(events - w.IntN(events/5))}}))
			}
		})
	}
}

func TestLargeSparseEntriesEndPagesEarlyAndNoneIsLost(t *testing.T) {
	w := newWorld(t, 5)
	const count = 60
	for range count {
		data := `{"type":"large","text":"` + strings.Repeat("x", 300<<10) + "\"}\n" + strings.Repeat("{}\n", 19)
		must(w.log("main").Append(t.Context(), engine.Request{Data: []byte(data), Batch: true}))
	}
	seen, pages := 0, 0
	for next := (url.Values{"type": {"large"}, "order": {"asc"}}); next != nil; pages++ {
		var items []map[string]any
		items, next = w.page(w.Entries, next)
		for _, item := range items {
			if textOf(item["index"]) != fmt.Sprint(1+20*seen) {
				t.Fatalf("match %d has index %v", seen, item["index"])
			}
			seen++
		}
	}
	if seen != count || pages != 2 {
		t.Errorf("saw %d entries on %d pages", seen, pages)
	}
}
