package event

import (
	"errors"
	"strings"
	"testing"
	"time"
)

func parse(t *testing.T, profile, body string) *Event {
	t.Helper()
	p, err := ParseProfile([]byte(profile))
	if err != nil {
		t.Fatal(err)
	}
	var e Event
	if err := p.NewParser().Parse(&e, []byte(body)); err != nil {
		t.Fatal(err)
	}
	return &e
}

func TestOddFieldsWarnAndLeaveTheRoleEmpty(t *testing.T) {
	e := parse(t, `"default"`, `{"id":{},"time":"soon","actor":[1],"findings":"x","risk":true,"amount":"1,5","reason":null,"type":7}`)
	for role := range RoleCount {
		if e.Has(role) != (role == Type) {
			t.Errorf("role %s is %s", role, e.Raw(role))
		}
	}
	if len(e.Warnings) != 6 || e.ID != nil {
		t.Errorf("id %q, warnings %q", e.ID, e.Warnings)
	}
}

func TestProfiles(t *testing.T) {
	const body = `{"auditID":"a","stage":"Panic","responseStatus":{"code":403}}`
	if e := parse(t, `"kubernetes"`, body); string(e.ID) != "a:Panic" || string(e.Text(Outcome)) != "403" || string(e.Body) != body {
		t.Errorf("id %s, outcome %s, body %s", e.ID, e.Text(Outcome), e.Body)
	}
	if e := parse(t, `"cloudtrail"`, `{}`); string(e.Text(Outcome)) != "Success" {
		t.Errorf("outcome %s", e.Text(Outcome))
	}
	e := parse(t, `{"roles":{"actor":["who","by[0].name"]}}`, `{"id":1,"who":{},"by":[{"name":"\u00e9"}]}`)
	if string(e.Text(Actor)) != "é" || string(e.ID) != "1" || e.Warnings != nil {
		t.Errorf("actor %s, id %s, warnings %q", e.Text(Actor), e.ID, e.Warnings)
	}
	for _, bad := range []string{`"nope"`, `7`, `{"role":{}}`, `{"roles":{"who":"a"}}`, `{"roles":{"actor":"a+b"}}`, `{"defaults":{"id":"x"}}`, `{"indexed":["a."]}`} {
		if _, err := ParseProfile([]byte(bad)); err == nil {
			t.Errorf("accepted %s", bad)
		}
	}
}

func TestTimes(t *testing.T) {
	want := time.Date(2026, 1, 5, 9, 0, 0, 250e6, time.UTC).UnixMicro()
	for _, text := range []string{
		"2026-01-05T09:00:00.25Z", "2026-01-05T14:30:00.250000999+05:30", "2026-01-05 09:00:00.25z",
		"1767603600.25", "1767603600250", "1767603600250000", "1767603600250000999", "1.76760360025e9",
	} {
		if got, ok := ParseTime([]byte(text)); !ok || got != want {
			t.Errorf("%s: got %d, %v", text, got, ok)
		}
	}
	for _, text := range []string{"", "2026-01-05T09:00:00", "2026-13-05T09:00:00Z", "-5", "1e30", "9999-12-31T23:59:59-10:00"} {
		if _, ok := ParseTime([]byte(text)); ok {
			t.Errorf("accepted %q", text)
		}
	}
}

func TestBatches(t *testing.T) {
	for input, want := range map[string]int{"": 0, "[ ]": 0, "{}\r\n\r\n{}{\n}": 3, " [{},\n{} ]\n": 2, strings.Repeat("{}", MaxBatch): MaxBatch} {
		if events, err := Default().NewParser().ParseBatch(nil, []byte(input), false); err != nil || len(events) != want {
			t.Errorf("%.30q: %d events, %v", input, len(events), err)
		}
	}
	for input, want := range map[string]Error{
		"{}\n\n7":                          {Code: "not_an_object", Item: 1, Line: 3},
		"[{},\n{\"a\":1,\"a\":2}]":         {Code: "duplicate_key", Item: 1, Line: 2},
		"{}\n{\"a\":\n\n":                  {Code: "invalid_json", Item: 1, Line: 2},
		"[{},]":                            {Code: "invalid_json", Item: 1, Line: 1},
		"[{}":                              {Code: "invalid_json", Item: 1, Line: 1},
		"[{}]{}":                           {Code: "invalid_json", Item: 1, Line: 1},
		strings.Repeat("{}\n", MaxBatch+1): {Code: "too_many_events", Item: MaxBatch, Line: MaxBatch + 1},
		`{"a":"` + strings.Repeat("x", MaxSize-7) + `"}`: {Code: "event_too_large", Line: 1},
	} {
		_, err := Default().NewParser().ParseBatch(nil, []byte(input), false)
		if got, _ := errors.AsType[*Error](err); got == nil || (Error{got.Code, got.Item, got.Line, ""}) != want {
			t.Errorf("%.30q: got %#v", input, got)
		}
	}
}

func FuzzBatch(f *testing.F) {
	f.Add([]byte(`[{"id":"a","time":1.5e9,"findings":["x",null],"amount":"1.5"}, {"time":"2026-01-05t09:00:00z"}]`))
	f.Fuzz(func(t *testing.T, data []byte) {
		parser := Default().NewParser()
		events, _ := parser.ParseBatch(nil, data, false)
		for _, e := range events {
			var again Event
			if err := parser.Parse(&again, e.Body); err != nil || string(again.Body) != string(e.Body) || again.spans != e.spans {
				t.Fatalf("%s reads differently the second time (%v)", e.Body, err)
			}
		}
	})
}
