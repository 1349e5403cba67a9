package model_test

import (
	"cmp"
	"fmt"
	"strings"
	"time"

	"github.com/tallystick-log/tallystick/tree"
)

// Each field has few values, so that ids, holds and filters meet often.
var (
	ids      = []string{"a", "b", "c", "d", "e", "f"}
	actors   = []string{"ann", "bob", "cy"}
	outcomes = []string{"allow", "deny", "flag"}
	runNames = []string{"r1", "r2", "r/3"}
	roles    = strings.Fields("id time type actor resource outcome reason run findings duration_ms risk amount")
)

// newEvent returns an event with a secret of its own, which no answer may have once its body is gone.
func newEvent(d dice, now time.Time) object {
	event := object{"secret": newSecret(d), "actor": pick(d, actors...), "other": pick(d, actors...)}
	sometimes := func(name string, values ...any) {
		if value := pick(d, values...); d.oneIn(2) {
			event[name] = value
		}
	}
	sometimes("id", pick(d, ids...))
	sometimes("request", object{"id": pick(d, ids...)})
	sometimes("time", now.Add(time.Duration(d.IntN(240)-216)*time.Hour).Format(time.RFC3339))
	sometimes("type", "call", "debug", "run.finished")
	sometimes("resource", "pay", "mail")
	sometimes("reason", "limit", "policy")
	sometimes("run", pick(d, runNames...))
	sometimes("findings", []any{"x"}, []any{"x", "y"}, []any{"z", "y"})
	sometimes("duration_ms", 3.0, 40.0, 500.0)
	sometimes("risk", 0.125, 0.5, 0.875, 1.0) // Their sums are exact, so ties are ties.
	sometimes("amount", 5.0, 12.0)
	if !d.oneIn(5) {
		event["outcome"] = pick(d, outcomes...)
	}
	return event
}

func newSecret(d dice) string { return fmt.Sprintf("secret-%08x", d.Uint32()) }

type profile struct {
	json              string
	paths             map[string]string // of the roles that are not at their own name
	denied, escalated string
}

// withoutIDs is the profile under which no event has an id.
const withoutIDs = 2

var profiles = []profile{
	{`"default"`, nil, "deny", "flag"},
	{`{"roles":{"id":"request.id"}}`, map[string]string{"id": "request.id"}, "deny", "flag"},
	{`{"roles":{"id":"absent","actor":"other"}}`, map[string]string{"id": "absent", "actor": "other"}, "deny", "flag"},
	{`{"indexed":["request.id"],"denied":["flag"],"escalated":["deny"]}`, nil, "flag", "deny"},
}

func (m *model) profile() profile { return profiles[m.settings.profile] }

// values returns what an entry has for a role or a path: strings, float64s or a time.
func (m *model) values(e *entry, field string) []any {
	switch {
	case field == "kind":
		return []any{e.kind.String()}
	case field == "time":
		return []any{timeOf(e)}
	case e.isGone():
		return nil
	case field == "writer":
		return []any{e.writer.String()}
	case e.kind == tree.KindEvent:
		field = cmp.Or(m.profile().paths[field], field)
	}
	var value any = e.body
	for key := range strings.SplitSeq(field, ".") {
		within, _ := value.(object)
		value = within[key]
	}
	if list, isList := value.([]any); isList || value == nil {
		return list
	}
	return []any{value}
}

// text returns a field of text, or "".
func (m *model) text(e *entry, field string) string {
	text, _ := first(m.values(e, field)).(string)
	return text
}

func timeOf(e *entry) time.Time {
	if stated, ok := e.body["time"].(string); ok && !e.isGone() {
		return must(time.Parse(time.RFC3339, stated))
	}
	return e.logged
}

// compareValues orders two values of one field. Nulls come last in either direction.
func compareValues(a, b any, descending bool) int {
	switch {
	case a == b:
		return 0
	case a == nil:
		return 1
	case b == nil:
		return -1
	case descending:
		a, b = b, a
	}
	switch a := a.(type) {
	case float64:
		return cmp.Compare(a, b.(float64))
	case time.Time:
		return a.Compare(b.(time.Time))
	}
	return cmp.Compare(a.(string), b.(string))
}
