package api_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/tallystick-log/tallystick/internal/server"
	"github.com/tallystick-log/tallystick/internal/testkit/testserver"
)

// pages follows a list to its end, and returns a field of every item, and the number of pages.
func pages(s *testserver.Server, route, field string) (values []string, count int) {
	for cursor := ""; cursor != "null"; count++ {
		page := s.Must(200, "GET "+route+"&cursor="+cursor, "")
		values, cursor = append(values, strings.Split(page.Get("items."+field), ",")...), page.Get("next_cursor")
	}
	return values, count
}

func TestWhatHasEndedLeavesMemoryAndIsStillListed(t *testing.T) {
	s := start(t)
	var holds, tokens []string
	for i := range 5 {
		holds = slices.Insert(holds, 0, s.Must(201, "POST holds", fmt.Sprintf(`{"reason":"token.revoked","filter":"actor=a%d"}`, i)).Get("id"))
		tokens = slices.Insert(tokens, 0, s.Must(201, "POST tokens", `{"name":"hold.placed","scopes":["read"]}`).Get("id"))
	}
	size := ""
	for round := range 2 { // The second changes nothing.
		for _, at := range []int{1, 4} {
			s.Must(204, "DELETE holds/"+holds[at], "")
			s.Must(204, "DELETE tokens/"+tokens[at], "")
		}
		if now := s.Must(200, "GET status", "").Get("size"); round == 0 {
			size = now
		} else if now != size {
			t.Errorf("repeating the deletions grew the log from %s to %s", size, now)
		}
		s.Restart()
	}
	s.Must(404, "DELETE holds/2", "").Want("code", "hold_not_found")
	s.Must(404, "DELETE holds/999", "").Want("code", "hold_not_found")
	s.Must(404, "DELETE tokens/0000000000000001", "").Want("code", "token_not_found")
	state := must(must(s.Set.Log(t.Context(), "main")).View(t.Context())).Control()
	if len(state.Holds) != 3 || len(state.Tokens) != 3 {
		t.Errorf("%d holds and %d tokens are in memory", len(state.Holds), len(state.Tokens))
	}
	for route, want := range map[string][]string{"holds": holds, "tokens": tokens} {
		if got, count := pages(s, route+"?limit=2", "id"); !slices.Equal(got, want) || count != 3 {
			t.Errorf("%s are %v in %d pages, want %v", route, got, count, want)
		}
	}
	s.Must(200, "GET holds", "").Want("items.active", "true,false,true,true,false", "items.filter", "actor=a4,actor=a3,actor=a2,actor=a1,actor=a0")
	revoked, _ := pages(s, "tokens?limit=1", "revoked_at")
	for at, when := range revoked {
		if (when != "null") != (at == 1 || at == 4) {
			t.Errorf("the tokens were revoked at %v", revoked)
		}
	}
}

func TestLongWhatATenantCanKeepHasLimits(t *testing.T) {
	s := start(t)
	admin := s.Token("main", "admin")
	// until repeats a request while it succeeds, and returns how often it did.
	until := func(code, line, body string) (count int) {
		for ; count <= 200; count++ {
			if answer := s.Do(admin, line, body); answer.Status >= 400 {
				answer.Want("code", code)
				break
			}
		}
		return count
	}

	hold := `{"reason":"r","filter":"actor=` + strings.Repeat("a", 1_000_000) + `"}`
	for range 3 {
		if count := until("too_many_holds", "POST holds", hold); count != 4 {
			t.Fatalf("%d huge holds were placed", count)
		}
		for id := range strings.SplitSeq(s.Must(200, "GET holds?limit=4", "").Get("items.id"), ",") {
			s.Must(204, "DELETE holds/"+id, "")
		}
	}
	if ids, count := pages(s, "holds?limit=100", "id"); len(ids) != 12 || count != 2 {
		t.Errorf("%d holds are listed in %d pages", len(ids), count)
	}

	s.Must(400, "PATCH settings", `{"profile":{"denied":["`+strings.Repeat("d", 64<<10)+`"]}}`).Want("code", "invalid_profile")

	if count := until("too_many_keys", "POST keys/rotate", ""); count != 100 {
		t.Errorf("%d rotations were made", count)
	}
	s.Must(200, "POST keys/rotate", "")
	s.NextDay()
	if answer := s.Do(admin, "POST keys/rotate", ""); answer.Status != 200 {
		t.Errorf("on the next day: %s", answer.Body)
	}

	incident := "incidents/" + s.Must(201, "POST incidents", `{"title":"t"}`).Get("id")
	annotate, comment := s.Token("main", "annotate"), `{"body":"`+strings.Repeat("c", 64<<10)+`"}`
	admin = annotate // Its answers leave the history out.
	if count := until("incident_full", "POST "+incident+"/comments", comment); count != 128 {
		t.Errorf("%d comments were added", count)
	}
	s.Must(200, "PATCH "+incident, `{"status":"resolved"}`)
	s.Must(409, "PATCH "+incident, `{"status":"open"}`).Want("code", "incident_full")
}

func TestLongPagesOfLargeItemsEndEarlyAndLoseNothing(t *testing.T) {
	s := start(t)
	var runs, notes, incidents []string
	for i := range 20 {
		s.Must(201, "POST entries", fmt.Sprintf(`{"run":"r%d","actor":%q}`, i, strings.Repeat("a", 1<<20)))
		runs = slices.Insert(runs, 0, fmt.Sprint("r", i))
	}
	text := strings.Repeat("t", 64<<10)
	for range 150 {
		notes = slices.Insert(notes, 0, s.Must(201, "POST entries/1/notes", `{"type":"analysis","body":"`+text+`"}`).Get("index"))
		incidents = slices.Insert(incidents, 0, s.Must(201, "POST incidents", `{"title":"t","entries":[3],"description":"`+text+`"}`).Get("id"))
	}
	for _, list := range []struct {
		route, field string
		want         []string
	}{{"runs", "run", runs}, {"entries/1/notes", "index", notes}, {"incidents", "id", incidents}} {
		if got, count := pages(s, list.route+"?limit=5000", list.field); !slices.Equal(got, list.want) || count != 2 {
			t.Errorf("%s: %d of %d items, in %d pages", list.route, len(got), len(list.want), count)
		}
	}
	s.Must(200, "PATCH incidents/"+incidents[0], `{"entries":[2],"description":"new"}`)
	s.Must(200, "PATCH incidents/"+incidents[0], `{"severity":"low"}`)
	s.Must(200, "GET incidents?limit=2", "").Want("items.entries", "2,3,3", "items.description", "new,"+text, "items.severity", "low,medium")
	if used := s.Set.Budget().InUse(); used > 1<<20 { // The last request may not have ended yet.
		t.Errorf("%d bytes are still held", used)
	}
}

func TestASettingThatIsNamedTwiceIsRefused(t *testing.T) {
	s := testserver.Start(t)
	if code := s.Must(400, "PATCH settings", `{"allow_erasure":false,"Allow_Erasure":true}`).Get("code"); code != "invalid_settings" {
		t.Errorf("the code is %s", code)
	}
}

func TestLongHugeValuesBreakNeitherASortNorAPage(t *testing.T) {
	s := testserver.Start(t, func(c *server.Config) { c.Memory = 512 << 20 })
	huge := strings.Repeat("x", 4<<20-100)
	for i := range 36 {
		s.Must(201, "POST entries", fmt.Sprintf(`{"type":"%02d%s"}`, i, huge))
	}
	s.Must(200, "GET entries?sort=type&limit=2&fields=actor", "").Want("items.index", "36,35")
	for range 3 {
		s.Must(201, "POST entries", `{"a":{"b":{"c":{"d":"`+huge+`"}}}}`)
	}
	s.Must(200, "GET entries?fields=a,a.b,a.b.c,a.b.c.d", "").Want("items.index", "39")
}
