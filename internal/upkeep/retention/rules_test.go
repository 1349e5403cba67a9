package retention_test

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/tallystick-log/tallystick/internal/engine"
	"github.com/tallystick-log/tallystick/internal/storage/records"
	"github.com/tallystick-log/tallystick/internal/storage/store"
	"github.com/tallystick-log/tallystick/internal/testkit/testserver"
)

func (f *fixture) setRules(rules ...string) {
	f.t.Helper()
	f.Must(200, "PATCH settings", `{"retention_rules":[`+strings.Join(rules, ",")+`]}`)
}

func rule(name, filter string, retain any, more ...string) string {
	return fmt.Sprintf(`{"name":%q,"filter":%q,"retain_days":%v%s}`, name, filter, retain, strings.Join(append([]string{""}, more...), ","))
}

func floor(days int) string { return fmt.Sprintf(`"min_retain_days":%d`, days) }

// wantLeft fails unless the events that have a body are those with these ids.
func (f *fixture) wantLeft(ids string) {
	f.t.Helper()
	f.Must(200, "GET entries?order=asc&limit=1000", "").Want("items.event.id", ids)
}

func (f *fixture) wantAudit(checked, notCheckable uint64) {
	f.t.Helper()
	if r := f.audit(); !r.Valid || r.RemovalsChecked != checked || r.RemovalsNotCheckable != notCheckable {
		f.t.Errorf("want %d removals checked and %d not checkable: %+v", checked, notCheckable, r)
	}
}

func erasure(index string) string { return `{"reason":"r","indexes":[` + index + `]}` }

func TestTheLongestRuleWins(t *testing.T) {
	f := start(t, `{"retain_days":5}`)
	f.setRules(rule("decisions", "type=decision", 9), rule("debug", "where=level=debug", 2), rule("board", "actor=board", "null"))
	f.Must(201, "POST batch", `{"id":"plain"} {"id":"debug","level":"debug"} {"id":"decision","type":"decision"}
		{"id":"both","type":"decision","level":"debug"} {"id":"board","actor":"board","level":"debug"}`)
	for day, left := range []string{
		1: "plain,debug,decision,both,board", 3: "plain,decision,both,board", 6: "decision,both,board", 10: "board", 12: "board",
	} {
		if day > 0 {
			f.pass(1)
		}
		if left != "" {
			f.wantLeft(left)
		}
	}
	f.Must(200, "POST retention/run", "").Want("count", "0")
	f.wantAudit(0, 4)
}

func TestRulesExpireWhileRetainDaysIsOff(t *testing.T) {
	f := start(t, `{}`)
	f.Must(201, "POST batch", `{"id":"a","type":"debug"}{"id":"b"}`)
	f.pass(5)
	trial := `{"dry_run":true,"retention_rules":[` + rule("debug", "type=debug", 2) + `]}`
	f.Must(200, "POST retention/run", trial).Want("count", "1", "ranges", "2,3")
	f.Must(400, "POST retention/run", strings.Replace(trial, "true", "false", 1))
	f.setRules(rule("debug", "type=debug", 2))
	must(0, f.Retention.Round(t.Context()))
	f.wantLeft("a,b") // until midnight
	f.pass(1)
	f.wantLeft("b")
	f.wantAudit(0, 1)
}

func TestAFloorOutlivesItsRule(t *testing.T) {
	for name, change := range map[string]string{
		"deleted":         `{"retention_rules":null}`,
		"lowered":         `{"retention_rules":[` + rule("decisions", "type=decision", 1) + `]}`,
		"another filter":  `{"retention_rules":[` + rule("decisions", "type=verdict", 20, floor(10)) + `]}`,
		"another profile": `{"profile":{"roles":{"type":"verb"}},"retention_rules":[` + rule("decisions", "type=decision", 20, floor(10)) + `]}`,
	} {
		t.Run(name, func(t *testing.T) {
			f := start(t, `{"allow_erasure":true,"retain_days":1}`)
			until := f.Clock.Now().AddDate(0, 0, 10).UTC()
			old := f.Must(201, "POST entries", `{"id":"old","type":"decision"}`).Get("index")
			f.Must(201, "POST entries", `{"id":"other"}`)
			f.setRules(rule("decisions", "type=decision", 20, floor(10)))
			f.Must(409, "POST erasures", erasure(old)).Want("code", "retention_floor", "rule", "decisions")
			f.Must(200, "PATCH settings", change)
			later := f.Must(201, "POST entries", `{"id":"later","type":"decision"}`).Get("index")
			f.Must(201, "POST erasures", erasure(later))
			f.Restart()
			f.pass(10)
			f.wantLeft("old")
			for _, request := range []string{erasure(old), `{"reason":"r","filter":"id=old"}`} {
				refusal := f.Must(409, "POST erasures", request).Want("rule", "decisions", "until", until.Format(time.RFC3339Nano))
				if detail := refusal.Get("detail"); !strings.Contains(detail, "rule decisions") || !strings.Contains(detail, until.Format(time.DateOnly)) {
					t.Error(detail)
				}
			}
			// While a floor or a longer rule on content is in force, an outsider cannot tell what it covered.
			floors, checked := "5", uint64(2)
			if strings.HasPrefix(name, "another") {
				floors, checked = "null,5", 0
			}
			f.Must(200, "GET retention/floors", "").Want("items.before", floors)
			f.pass(1)
			f.wantLeft("")
			f.wantAudit(checked, 3-checked)
		})
	}
}

func TestBadRulesAreRefusedClearly(t *testing.T) {
	f := start(t, `{"min_retain_days":5}`)
	good := rule("a", "type=a", 9)
	for rules, want := range map[string]string{
		rule("a", "", 9):                             "has no filter",
		rule("a", "?&", 9):                           "has no filter",
		rule("a", "type=", 9):                        "empty value",
		rule("a", "where=level=", 9):                 "empty value",
		rule("a", "since=7d", 9):                     "cannot count from now",
		rule("a", "until=now", 9):                    "cannot count from now",
		rule("a", "where=time>now", 9):               "give a date",
		rule("a", "has_notes=true", 9):               `"has_notes" is not a filter`,
		rule("a", "type=%zz", 9):                     "cannot be read",
		rule("a", "kind=control", 9):                 "never removed",
		rule("a", "from=5&to=5", 9):                  "no index",
		rule("a", "q="+strings.Repeat("x", 1023), 9): "the most is 1024",
		rule("a b", "type=a", 9):                     "its name",
		rule("a", "type=a", -1):                      "retain_days is -1",
		rule("a", "type=a", 9, `"hot_days":0`):       "hot_days is 0",
		rule("a", "type=a", 9, floor(-2)):            "min_retain_days is -2",
		rule("a", "type=a", `"9"`):                   "give a whole number",
		rule("a", "type=a", 1.5):                     "give a whole number",
		rule("a", "type=a", 9, floor(10)):            "below its own min_retain_days",
		rule("a", "type=a", 4):                       "below the log's min_retain_days",
		rule("a", "type=a", 9, `"days":1`):           `unknown field "days"`,
		`{"name":"a","filter":"type=a"}`:             "has no retain_days",
		`{"name":"a","filter":{},"retain_days":9}`:   "give a string",
		`null`:                              "its name",
		`"type=a"`:                          "must be an object",
		good + "," + good:                   "two retention rules",
		strings.Repeat(good+",", 32) + good: "the most is 32",
	} {
		for line, body := range map[string]string{"PATCH settings": `{"retention_rules":[%s]}`, "POST retention/run?dry_run=true": `{"retention_rules":[%s]}`} {
			answer := f.Do(f.Owner, line, fmt.Sprintf(body, rules))
			if answer.Status != 400 && answer.Status != 409 || !strings.Contains(answer.Get("detail"), want) {
				t.Errorf("%s %.80s: %s", line, rules, answer.Body)
			}
		}
	}
	f.Must(400, "PATCH settings", `{"retention_rules":`+good+`}`).Want("code", "invalid_settings")
	if settings := f.Must(200, "GET settings", "").Body; !strings.Contains(string(settings), `"retention_rules":[]`) {
		t.Errorf("%s", settings)
	}
	f.setRules(good)
	f.Must(409, "PATCH settings", `{"min_retain_days":10}`).Want("code", "retention_floor")
	f.Must(409, "PATCH settings", `{"profile":"kubernetes"}`).Want("code", "rules_need_roles")
	f.Must(200, "PATCH settings", `{"profile":{"indexed":["level"]}}`).Want("retention_rules.name", "a")
}

func TestARuleHoldsThoughTheIndexOfIDsHasLostItsEntry(t *testing.T) {
	f := start(t, `{"allow_erasure":true,"retain_days":1}`)
	f.Must(201, "POST batch", `{"id":"kept"}{"id":"free"}`)
	f.setRules(rule("kept", "id=kept", 9, floor(9)))
	const tail = 100
	var batch store.Batch
	batch.Clear(store.Prefix(records.IDs.Key("main", tail)))
	must(0, f.Set.Store().Commit(t.Context(), &batch))
	f.Restart()
	f.Must(200, "GET entries?id=kept", "").Want("items", "")
	f.Must(409, "POST erasures", erasure("2")).Want("rule", "kept")
	f.pass(3)
	f.wantLeft("kept")
}

func TestARuleCoversNotesOnlyIfItSaysSo(t *testing.T) {
	f := start(t, `{}`)
	f.Must(201, "POST entries", `{"id":"a"}`)
	note := "GET entries/" + f.Must(201, "POST entries/2/notes", `{"type":"analysis","body":"n"}`).Get("index")
	f.setRules(rule("events", "from=0", 1))
	f.pass(2)
	f.wantLeft("")
	f.Must(200, note, "").Want("removed", "")
	f.setRules(rule("all", "kind=all", 1))
	f.pass(1)
	f.Must(200, note, "").Want("event", "null")
	f.Must(200, "GET entries/1", "").Want("event.type", "settings.changed")
	f.wantAudit(2, 0)
}

func TestTheDailyPassReadsNoBodyThatHasLongBeenKept(t *testing.T) {
	f := start(t, `{"retain_days":3,"hot_days":1}`)
	f.setRules(rule("kept", "where=level=kept", "null"), rule("debug", "where=level=debug", 2))
	f.Must(201, "POST holds", `{"reason":"case","filter":"q=held"}`)
	// It fills a segment of the search index, since the open one is built from the bodies.
	f.Must(201, "POST batch", `{"level":"held"}`+strings.Repeat(`{"level":"kept"}{"level":"debug"}{}`, 1400))
	for range 5 {
		f.pass(1)
	}
	f.Must(200, "GET stats?where=level", "").Want("items.count", "1401")
	first := must(filepath.Glob(f.archive + "/main/bodies/0*"))[0]
	whole := must(os.ReadFile(first))
	damaged := bytes.Clone(whole)
	clear(damaged[len(whole)/2:][:100])
	must(0, os.WriteFile(first, damaged, 0o600))
	debug := f.Must(201, "POST entries", `{"level":"debug"}`).Get("index")
	f.Restart()
	for range 4 {
		f.pass(1)
	}
	f.Must(200, "GET entries/"+debug, "").Want("event", "null")
	if answer := f.Do(f.Owner, "POST retention/run?dry_run=true", ""); answer.Status == 200 {
		t.Errorf("a full pass did not meet the damage either, so this test is blind: %s", answer.Body)
	}
}

func TestAnExpiryThatIsCutOffIsCompleted(t *testing.T) {
	f := start(t, `{"retain_days":3}`)
	f.setRules(rule("debug", "type=debug", 1), rule("kept", "type=kept", "null"))
	for day := range 3 {
		f.Must(201, "POST batch", fmt.Sprintf(`{"id":"d%d","type":"debug"}{"id":"k%[1]d","type":"kept"}{"id":"p%[1]d"}`, day))
		f.pass(1)
	}
	f.NextDay()
	// The first of the day's two batches is logged, and cannot be cleared out.
	f.Set.Observe(func(engine.Commit) { must(0, os.Rename(f.archive, f.archive+".away")) })
	if f.Retention.Round(t.Context()) == nil {
		t.Fatal("the pass was not cut off")
	}
	f.Restart()
	f.Must(200, "GET status", "").Want("removing", "true")
	f.wantLeft("k0,k1,p1,d2,k2,p2")
	must(0, os.Rename(f.archive+".away", f.archive))
	must(0, f.Retention.Round(t.Context()))
	f.Must(200, "GET status", "").Want("removing", "false")
	f.wantLeft("k0,k1,p1,k2,p2")
	f.wantAudit(0, 4)
}

func TestLongScatteredExpiryTakesSeveralControlEntries(t *testing.T) {
	f := &fixture{Server: testserver.Start(t), t: t} // An archive's bundles would take most of the time.
	f.setRules(rule("debug", "type=d", 1))
	f.Must(201, "POST holds", `{"reason":"case","filter":"actor=h"}`)
	for range 21 {
		f.Must(201, "POST batch", `{"type":"d","actor":"h"}{}`+strings.Repeat(`{"type":"d"}{}`, 4999))
	}
	f.pass(1)
	f.NextDay()
	for _, dryRun := range []string{"true", "false"} {
		f.Do(f.Owner, "POST retention/run?dry_run="+dryRun, "").Want("count", "104979", "held", "21", "complete", "true")
	}
	f.Must(200, "GET stats?kind=control&type=bodies.expired", "").Want("items.count", "2")
	f.wantAudit(0, 104979)
}

func TestASuccessorTakesOverTheRules(t *testing.T) {
	f := start(t, `{}`)
	f.setRules(rule("a", "type=a&from=1&to=10", 9, floor(9)), rule("ended", "to=2", 1), rule("b", "?where=x=1", "null"))
	f.Must(201, "POST /v1/logs", `{"name":"next","succeeds":"main"}`)
	f.Must(200, "GET /v1/logs/next/settings", "").
		Want("retention_rules.filter", "type=a&from=0&to=7,where=x=1", "retention_rules.retain_days", "9,null")
}

func TestHotDaysByRuleMoveWholeGroups(t *testing.T) {
	f := start(t, `{"allow_erasure":true}`)
	f.setRules(rule("bulk", "type=bulk", "null", `"hot_days":1`), rule("warm", "where=warm", "null", `"hot_days":3`))
	events := slices.Repeat([]string{`{"type":"bulk"}`}, 1100) // from index 3 on
	events[300-3], events[800-3] = `{"type":"bulk","warm":1}`, `{}`
	f.Must(201, "POST batch", strings.Join(events, ""))
	want := func(archived string) {
		t.Helper()
		must(0, os.Rename(f.archive, f.archive+".away"))
		var found []string
		for _, index := range []string{"3", "255", "256", "300", "511", "512", "767", "768", "1023", "1024", "1102"} {
			if f.Do(f.Owner, "GET entries/"+index, "").Status == 503 {
				found = append(found, index)
			}
		}
		must(0, os.Rename(f.archive+".away", f.archive))
		if got := strings.Join(found, " "); got != archived {
			t.Errorf("archived are %q, want %q", got, archived)
		}
	}
	f.pass(1)
	want("")
	f.pass(1)
	want("3 255 512 767 1024 1102")
	f.pass(2)
	want("3 255 256 300 511 512 767 1024 1102")
	f.Must(201, "POST erasures", erasure("10,800")) // One brings an object back, and one frees its group.
	f.pass(1)
	want("3 255 256 300 511 512 767 768 1023 1024 1102")
	f.Must(200, "GET stats?type=bulk&q=bulk", "").Want("items.count", "1098")
	f.Must(200, "GET verify", "").Want("valid", "true")
}
