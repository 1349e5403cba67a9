package api_test

import (
	"strings"
	"testing"
	"time"
)

func TestErasureAndHolds(t *testing.T) {
	s := start(t)
	s.Must(201, "POST batch", `{"id":"a","actor":"ann"} {"actor":"bob"} {"actor":"ann"} {"actor":"cy"}`)
	early := string(s.Must(200, "GET entries/1/receipt", "").Body)
	const eraseAnn = `{"reason":"request 17","filter":"actor=ann"}`
	s.Must(409, "POST erasures", eraseAnn).Want("code", "erasure_off")
	s.Must(200, "PATCH settings", `{"allow_erasure":true}`)
	hold := s.Must(201, "POST holds", `{"reason":"case 4","filter":"id=a"}`).Get("id")
	s.Must(201, "POST holds", `{"reason":"case 5","filter":"actor=bob","expires_at":"2026-01-06T01:00:00+01:00"}`).Want("expires_at", "2026-01-06T00:00:00Z")
	s.Must(201, "POST entries", `{"actor":"bob"}`).Want("index", "8")
	s.Must(409, "POST erasures", eraseAnn).Want("code", "held", "hold", hold)
	s.Must(409, "POST erasures?dry_run=true", `{"reason":"r","indexes":[4,8]}`).Want("code", "held")
	s.Must(409, "PATCH settings", `{"profile":"kubernetes"}`).Want("code", "held")
	s.Must(204, "DELETE holds/"+hold, "")
	s.NextDay()
	s.Must(200, "GET holds", "").Want("items.active", "false,false")

	s.Must(200, "POST erasures?dry_run=true", eraseAnn).Want("count", "2", "ranges", "1,2,3,4")
	by := s.Must(201, "POST erasures", eraseAnn).Want("complete", "true").Get("index")
	if entry := s.Must(200, "GET entries/"+by, "").Want("event.reason", "request 17"); strings.Contains(entry.Get("event"), "ann") {
		t.Errorf("the filter is in the log: %s", entry.Body)
	}
	s.Must(200, "GET entries/1", "").Want("removed.by", by, "event", "null")
	s.Must(200, "GET stats?group_by=actor", "").Want("items.actor", "bob,cy,null")
	s.Must(200, "POST erasures", `{"reason":"again","indexes":[1,3]}`).Want("count", "0")
	s.Must(200, "GET verify", "").Want("valid", "true")
	if checkReceipt(t, s, early).Content == nil || checkReceipt(t, s, string(s.Must(200, "GET entries/1/receipt", "").Body)).Content != nil {
		t.Error("the early receipt lost its body, or the new one has it")
	}
	for body, status := range map[string]int{
		`{"reason":"r","indexes":[0]}`: 409, `{"reason":"r","indexes":[99]}`: 404, `{"reason":"r"}`: 400, `{"indexes":[2]}`: 400,
		`{"reason":"r","filter":"actor="}`: 400, `{"reason":"r","filter":"q="}`: 400, `{"reason":"r","filter":"actr=bob"}`: 400,
		`{"reason":"r","filter":"where=acct%21%3D"}`: 400, `{"reason":"r","filter":"where=id~"}`: 400, `{"reason":"r","filter":"actor&from=0"}`: 400,
		`{"reason":"r","filter":"where=key%3DYQ%3D%3D"}`: 200,
	} {
		s.Must(status, "POST erasures", body)
	}
	s.Must(400, "POST holds", `{"reason":"r","filter":"actr=bob"}`)
	s.Must(404, "DELETE holds/2", "")
}

func TestExpiryAndItsFloor(t *testing.T) {
	s := start(t)
	s.Must(201, "POST batch", `{"actor":"ann","time":"2030-01-01T00:00:00Z"} {"actor":"bob"}`)
	s.Must(200, "POST retention/run", "").Want("count", "0")
	s.Must(200, "PATCH settings", `{"retain_days":3,"min_retain_days":2,"allow_erasure":true}`)
	for _, patch := range []string{`{"min_retain_days":1}`, `{"min_retain_days":null}`, `{"retain_days":1}`, `{"min_retain_days":4}`} {
		s.Must(409, "PATCH settings", patch).Want("code", "retention_floor")
	}
	s.Must(400, "PATCH settings", `{"retain_days":0}`)
	s.Must(200, "GET settings", "").Want("retain_days", "3", "min_retain_days", "2")
	s.Must(409, "POST erasures", `{"reason":"r","indexes":[1]}`).Want("code", "retention_floor")
	hold := s.Must(201, "POST holds", `{"reason":"case","filter":"actor=bob"}`).Get("id")
	s.Clock.Advance(72 * time.Hour)
	s.Must(200, "POST retention/run", "").Want("count", "0")
	s.Clock.Advance(time.Second)
	s.Must(200, "POST retention/run", `{"dry_run":true}`).Want("count", "1", "held", "1")
	s.Must(200, "GET entries/1", "").Want("event.actor", "ann")
	s.Must(201, "POST retention/run", "").Want("ranges", "1,2")
	s.NextDay()
	s.Must(204, "DELETE holds/"+hold, "")
	must(0, s.Retention.Round(t.Context()))
	s.Must(200, "GET entries/2", "").Want("event.actor", "bob")
	s.Must(200, "POST retention/run", `{"dry_run":true,"retain_days":30}`).Want("count", "0")
	s.Must(400, "POST retention/run", `{"retain_days":1}`)
	s.NextDay()
	must(0, s.Retention.Round(t.Context()))
	s.Must(200, "GET entries/2", "").Want("event", "null")
	s.Must(200, "GET verify", "").Want("valid", "true")
}

func TestARemovedEntryPassesNoFilterOnContent(t *testing.T) {
	s := start(t)
	s.Must(200, "PATCH settings", `{"allow_erasure":true}`)
	s.Must(201, "POST batch", `{"outcome":"deny","actor":"v"}{"outcome":"allow"}`)
	s.Must(201, "POST erasures", `{"reason":"asked","filter":"actor=v"}`)
	for _, filter := range []string{"where=outcome!=deny", "actor=", "where=risk!=1", "where=a.b!=c"} {
		s.Must(200, "GET stats?"+filter, "").Want("items.count", "1", "unreadable", "1")
		s.Must(200, "GET entries?"+filter, "").Want("items.index", "3")
	}
}

func TestAFloorIsStillListedOnceItsRuleIsDeleted(t *testing.T) {
	s := start(t)
	s.Must(200, "PATCH settings", `{"retention_rules":[{"name":"decisions","filter":"type=decision","retain_days":20,"min_retain_days":10}]}`)
	s.Must(201, "POST entries", `{"type":"decision"}`)
	s.Must(200, "GET retention/floors", "").Want("items.before", "null")
	s.Must(200, "PATCH settings", `{"retention_rules":null}`)
	s.Must(200, "GET retention/floors", "").Want("items.before", "3")
}
