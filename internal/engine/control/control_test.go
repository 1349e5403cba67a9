package control

import (
	"encoding/json"
	"errors"
	"fmt"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/tallystick-log/tallystick/internal/problem"
)

var logged = time.Date(2026, 1, 5, 9, 0, 0, 0, time.UTC)

const (
	hold    = `{"type":"hold.placed","reason":"case","hold":{"filter":"actor=ann"}}`
	release = `{"type":"hold.released","hold":{"id":1}}`
	token   = `{"type":"token.created","token":{"id":"0000000000000001","name":"n","scopes":["read"]}}`
	revoke  = `{"type":"token.revoked","token":{"id":"0000000000000001"}}`
	sink    = `{"type":"sink.created","sink":{"name":"out"}}`
	unsink  = `{"type":"sink.deleted","sink":{"name":"out"}}`
)

func settings(patch string) string { return `{"type":"settings.changed","settings":` + patch + `}` }

// replay applies bodies as the entries from 1 on, an hour apart.
func replay(t *testing.T, bodies ...string) *State {
	t.Helper()
	state := NewState()
	for i, body := range bodies {
		if err := state.Apply(uint64(i+1), logged.Add(time.Duration(i)*time.Hour), []byte(body)); err != nil {
			t.Fatalf("%s: %v", body, err)
		}
	}
	return state
}

func many(count int, format string) (bodies []string) {
	for i := range count {
		bodies = append(bodies, fmt.Sprintf(format, i+1))
	}
	return bodies
}

func TestWhatAStateRefuses(t *testing.T) {
	floor := settings(`{"min_retain_days":30}`)
	tokens := many(maxTokens, `{"type":"token.created","token":{"id":"%016x","name":"n","scopes":["read"]}}`)
	holds := many(maxHolds, `{"type":"hold.placed","reason":"case %d","hold":{}}`)
	for _, c := range []struct {
		before     []string
		body, code string
	}{
		{nil, settings(`{"retian_days":1}`), "invalid_settings"},
		{nil, settings(`{"hot_days":0}`), "invalid_settings"},
		{nil, settings(`{"retain_days":36601}`), "invalid_settings"},
		{nil, settings(`{"monthly_cap":"0.00"}`), "invalid_settings"},
		{nil, settings(`{"monthly_cap":"1e3"}`), "invalid_settings"},
		{nil, settings(`{"monthly_cap":"0.01"}`), ""},
		{nil, settings(`{"profile":"unknown"}`), "invalid_profile"},
		{[]string{floor}, settings(`{"min_retain_days":29}`), "retention_floor"},
		{[]string{floor}, settings(`{"min_retain_days":null}`), "retention_floor"},
		{[]string{floor}, settings(`{"retain_days":29}`), "retention_floor"},
		{[]string{floor}, settings(`{"retain_days":31,"min_retain_days":31}`), ""},
		{[]string{hold}, settings(`{"profile":"kubernetes"}`), "held"},
		{[]string{hold}, settings(`{"profile":{"indexed":["note"]}}`), ""},
		{[]string{hold, release}, settings(`{"profile":"kubernetes"}`), ""},
		{nil, strings.Replace(hold, "case", " ", 1), "invalid_request"},
		{nil, `{"type":"hold.placed","reason":"r","hold":{"expires_at":"2026-01-05T09:00:00Z"}}`, "invalid_request"},
		{holds, hold, "too_many_holds"},
		{append([]string{hold, release}, holds[1:]...), hold, ""},
		{nil, strings.Replace(token, "read", "root", 1), "invalid_token"},
		{nil, strings.Replace(token, `"n"`, `""`, 1), "invalid_token"},
		{tokens, token, "too_many_tokens"},
		{append([]string{token, revoke}, tokens[1:]...), strings.Replace(token, "0000", "ffff", 1), ""},
		{nil, strings.Replace(sink, "out", "../out", 1), "invalid_sink"},
		{nil, unsink, "sink_not_found"},
		{[]string{sink}, sink, "sink_exists"},
		{[]string{sink, unsink}, sink, ""},
		{many(maxSinks, `{"type":"sink.created","sink":{"name":"s%d"}}`), sink, "too_many_sinks"},
	} {
		err := replay(t, c.before...).Apply(5000, logged, []byte(c.body))
		if problem.Code(err) != c.code || (err == nil) != (c.code == "") {
			t.Errorf("%s after %d entries: got %v, want the code %q", c.body, len(c.before), err, c.code)
		}
	}
}

// Passing over an entry could revive a token or drop a hold.
func TestNoEntryIsPassedOver(t *testing.T) {
	for _, body := range []string{`{`, `{"type":"from.the.future"}`, `{"type":"token.revoked"}`, `{"type":"bodies.erased"}`} {
		if NewState().Apply(1, logged, []byte(body)) == nil {
			t.Errorf("%s was taken", body)
		}
	}
}

func TestACloneSharesNothingThatChanges(t *testing.T) {
	history := []string{hold, token, sink, settings(`{"retain_days":9,"monthly_cap":"5","profile":{"indexed":["note"]}}`)}
	change := settings(`{"retain_days":1,"monthly_cap":"7","profile":null}`)
	for _, body := range []string{release, revoke, unsink, change, `{"type":"bodies.erased","ranges":[[1,2]]}`} {
		shared := replay(t, history...)
		clone, profile := shared.Clone(), shared.Profile
		if err := clone.Apply(9, logged, []byte(body)); err != nil || clone.Revision != shared.Revision+1 {
			t.Errorf("%s: %v, at revision %d", body, err, clone.Revision)
		}
		untouched := replay(t, history...)
		untouched.Profile = profile // Profiles cannot be compared by value.
		if !reflect.DeepEqual(shared, untouched) {
			t.Errorf("%s changed the state that was cloned", body)
		}
	}
}

func TestTheFirstReleaseOrRevocationStands(t *testing.T) {
	state := replay(t, hold, release, token, revoke, release, revoke, `{"type":"export.started"}`)
	holds, tokens := HoldHistory(1, 1), TokenHistory(1, 1)
	for i, body := range []string{hold, release, token, revoke, release, revoke} {
		at := logged.Add(time.Duration(i) * time.Hour)
		if err := errors.Join(holds.Apply(uint64(i+1), at, []byte(body)), tokens.Apply(uint64(i+1), at, []byte(body))); err != nil {
			t.Fatal(err)
		}
	}
	if len(state.Holds)+len(state.Tokens) > 0 {
		t.Errorf("the state still has %v and %v", state.Holds, state.Tokens)
	}
	released, revoked := *holds.Page[0].ReleasedAt, *tokens.Page[0].RevokedAt
	if released.Hour() != 10 || !state.Loosened.Equal(released) || revoked.Hour() != 12 || state.Revision != 6 {
		t.Errorf("released %v, loosened %v, revoked %v, at revision %d", released, state.Loosened, revoked, state.Revision)
	}
}

func TestARemovalTouchesOnlyItsRanges(t *testing.T) {
	removal := replay(t, `{"type":"bodies.expired","ranges":[[2,4],[6,7]]}`).Removal
	for from := range uint64(9) {
		for to, want := from+1, false; to <= 9; to++ {
			want = want || to-1 == 2 || to-1 == 3 || to-1 == 6
			if removal.Touches(from, to) != want {
				t.Errorf("[%d, %d): want %v", from, to, want)
			}
		}
	}
}

func TestATokenNamesItsLogAndIsNotInItsEntry(t *testing.T) {
	for granted, want := range map[Scope]string{Read: "[read]", Append: "[append]", Admin: "[append read annotate admin]"} {
		secret, entry := NewToken("my_log", "n", []Scope{granted})
		body, err := json.Marshal(entry)
		if log, ok := LogOfToken(secret); err != nil || !ok || log != "my_log" || strings.Contains(string(body), secret[6:30]) {
			t.Fatalf("%s is for %q, with the entry %s: %v", secret, log, body, err)
		}
		hash, id := HashToken(secret)
		made := replay(t, string(body)).Tokens[id]
		var allowed []Scope
		for _, scope := range []Scope{Append, Read, Annotate, Admin} {
			if made.Allows(scope) {
				allowed = append(allowed, scope)
			}
		}
		if made.Hash != hash || fmt.Sprint(allowed) != want {
			t.Errorf("%+v allows %v, want %s", made, allowed, want)
		}
	}
}
