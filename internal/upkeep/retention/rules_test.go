package retention_test

import (
	"fmt"
	"strings"
	"testing"
	"time"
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
