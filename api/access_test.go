package api_test

import (
	"bytes"
	"slices"
	"strings"
	"testing"

	"github.com/tallystick-log/tallystick/api"
	"github.com/tallystick-log/tallystick/internal/server"
)

func requestLine(route api.Route, log string) string {
	path := strings.NewReplacer("{log}", log, "{tile}", "0/000.p/1", "{date}", "2026-01-05").Replace(route.Path)
	return route.Method + " " + variable.ReplaceAllString(path, "0")
}

// The parameter "probe" is refused only after access has been granted, so a 400
// shows that a caller got through without anything being changed.
func TestEveryRouteWithEveryCaller(t *testing.T) {
	s := start(t)
	s.Must(201, "POST /v1/logs", `{"name":"other"}`)
	metrics, err := s.Config.Secrets().Token(server.MetricsTokenFile)
	if err != nil {
		t.Fatal(err)
	}
	revoked := s.Must(201, "POST tokens", `{"name":"old","scopes":["admin"]}`)
	s.Must(204, "DELETE tokens/"+revoked.Get("id"), "")
	tokens := map[string]string{
		"nobody": "", "owner": s.Owner, "metrics": metrics, "revoked": revoked.Get("token"), "other": s.Token("other", "admin"),
		"forged": strings.TrimSuffix(s.Token("other", "admin"), "other") + "main",
	}
	for _, scope := range []string{"append", "read", "annotate", "admin"} {
		tokens[scope] = s.Token("main", scope)
	}
	for _, private := range []bool{false, true} {
		if private {
			s.Must(200, "PATCH settings", `{"private":true}`)
			s.Restart()
		}
		for _, route := range api.Routes() {
			for who, token := range tokens {
				if got, want := s.Do(token, requestLine(route, "main")+"?probe", ""), wantStatus(route.Access, who, private); got.Status != want {
					t.Errorf("%s %s as %s (private %v): got %d, want %d", route.Method, route.Path, who, private, got.Status, want)
				}
			}
		}
	}
	for _, route := range api.Routes() {
		for _, who := range []string{"other", "nobody"} {
			real, none := s.Do(tokens[who], requestLine(route, "main")+"?probe", ""), s.Do(tokens[who], requestLine(route, "none")+"?probe", "")
			if !bytes.Equal(real.Body, bytes.ReplaceAll(none.Body, []byte(`\"none\"`), []byte(`\"main\"`))) {
				t.Errorf("%s tells %s which logs exist:\n%s%s", route.Path, who, real.Body, none.Body)
			}
		}
	}
}

func wantStatus(access, who string, private bool) int {
	const through = 400
	scopes := []string{"append", "read", "annotate", "admin"}
	switch {
	case access == "open" || who == "owner" || who == access:
		return through
	case who == "revoked" || who == "forged":
		return 401
	case access == "public" && (!private || slices.Contains(scopes, who)):
		return through
	case access == "public" && who == "nobody":
		return 404
	case who == "nobody":
		return 401
	case who == "admin" && slices.Contains(scopes, access):
		return through
	}
	return 403
}

func TestTokens(t *testing.T) {
	s := start(t)
	made := s.Must(201, "POST tokens", `{"name":"<gateway>","scopes":["append"]}`)
	index := s.Do(made.Get("token"), "POST entries", `{}`).Get("index")
	s.Must(200, "GET entries/"+index, "").Want("writer", made.Get("id"))
	s.Token("main", "read")
	next := s.Must(200, "GET tokens?limit=1", "").Want("items.scopes", "read").Get("next_cursor")
	s.Must(200, "GET tokens?cursor="+next, "").Want("items.name", "<gateway>", "items.token", "", "next_cursor", "null")
	if entry := s.Must(200, "GET entries/1", "").Want("event.type", "token.created"); bytes.Contains(entry.Body, []byte(made.Get("token")[6:40])) {
		t.Error("the secret is in the log")
	}
	s.Must(400, "POST tokens", `{"name":"x","scopes":["root"]}`).Want("code", "invalid_token")
	s.Must(404, "DELETE tokens/0000000000000001", "")
}

func TestARefusedTokenIsCounted(t *testing.T) {
	s := start(t)
	s.Do("wrong", "POST entries", `{}`)
	s.Do("wrong", "GET entries", "")
	page := string(s.Must(200, "GET /metrics", "").Body)
	for _, want := range []string{`tally_failed_writes_total{code="invalid_token"} 1`, `tally_refused_requests_total{code="invalid_token"} 2`, "tally_store_up 1", "tally_logs 1"} {
		if !strings.Contains(page, want+"\n") {
			t.Errorf("the metrics lack %s", want)
		}
	}
}
