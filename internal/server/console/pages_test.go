package console_test

import (
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"

	"github.com/tallystick-log/tallystick/internal/engine"
	"github.com/tallystick-log/tallystick/internal/testkit/testbrowser"
	"github.com/tallystick-log/tallystick/internal/testkit/testserver"
)

const (
	// JSON.parse would change each member from "z" on.
	oddEvent = `{"actor":"bob","outcome":"deny","reason":"over the limit","run":"r1","risk":0.9,"z":9007199254740993,"2":1.10,"1":"\u0041\/\"},","e":[{},[],1E+2],"event":null}`
	tick     = "✓ Verified in this browser: sealed"
	told     = "Sealed, on the server's word"
)

// seed logs events 1 to 3 on 5 January 2026, and ends that day and the next.
func seed(s *testserver.Server) {
	s.Must(http.StatusCreated, "POST batch", `{"actor":"alice","outcome":"allow","run":"r1","type":"tool.call","duration_ms":12}`+"\n"+oddEvent+"\n"+`{"actor":"carol","outcome":"deny","risk":0.1}`)
	s.NextDay()
	s.NextDay()
}

func TestAnInvestigation(t *testing.T) {
	t.Parallel()
	c := newTab(t)
	seed(c.server)
	c.open("")
	c.enter("token", c.server.Owner+"\n")
	c.see("Overview", "5 Jan 2026", "66.7%", "over the limit")

	c.click("Entries")
	c.want("a.open", "3,2,1")
	c.choose("outcome", "deny")
	c.want("a.open", "3,2")
	c.enter("condition", "risk>0.5\n")
	c.want("a.open", "2")
	c.Do(chromedp.Reload())
	c.see("1 entry found", "risk>0.5")
	c.click("Export")
	c.choose("format", "jsonl")
	name, file := c.download("Download")
	if !strings.HasSuffix(name, ".jsonl") || !strings.HasSuffix(file, `"event":`+oddEvent+"}\n") || strings.Count(file, "\n") != 1 {
		t.Errorf("the export %s is %s", name, file)
	}

	c.click("2")
	c.see(told, "Seals from this server, just now", "Its run", "Decided")
	if shown := c.text("pre.code"); strings.NewReplacer("\n", "", "  ", "", `": `, `":`).Replace(shown) != oddEvent || !strings.Contains(shown, "\n    {},\n") {
		t.Errorf("the event is shown as %s", shown)
	}
	if _, receipt := c.download("Download receipt"); receipt != string(c.server.Must(http.StatusOK, "GET entries/2/receipt", "").Body) {
		t.Errorf("the receipt is %s", receipt)
	}
	c.enter("body", "Seen before")
	c.choose("type", "confirmed_threat")
	c.click("Add note")
	c.want(".notes .prose", "Seen before")
	c.server.Must(http.StatusOK, "GET entries/2/notes", "").Want("items.body", "Seen before", "items.type", "confirmed_threat")

	c.click("Open an incident")
	c.enter("title", "Refund\n")
	c.see("opened this", "over the limit")
	c.click("Resolve")
	c.enter("comment", "Fixed")
	c.click("Confirm")
	c.see("set the status to resolved", "Fixed", "Reopen")
	c.server.Must(http.StatusOK, "GET incidents", "").Want("items.title", "Refund", "items.status", "resolved", "items.entries", "2")

	c.visit("entries")
	c.enter("q", "ALICE\n")
	c.want("a.open", "1")
	c.click("Live tail")
	c.see("Live.")
	added := c.server.Must(http.StatusCreated, "POST batch", `[{"actor":"bob"},{"actor":"alice"}]`).Get("items.index")
	c.want("a.open", strings.Split(added, ",")[1]+",1")

	c.click("Sign out")
	c.see("Sign in to Tallystick")
	c.until(`sessionStorage.length + localStorage.length === x`, 0)
}

func TestAdministration(t *testing.T) {
	t.Parallel()
	c := newTab(t)
	c.open("#token=" + c.server.Owner)
	c.until(`!location.href.includes(x)`, "token")
	c.see("This log has no events yet")

	c.click("Admin")
	c.click("New token")
	c.enter("name", "auditor\n")
	c.see("It is shown this once")
	token := c.text("dialog pre")
	c.click("Done")
	c.server.Do(token, "GET status", "").Want("name", "main")
	c.click("Revoke")
	c.click("Revoke")
	c.see("Revoked")
	c.server.Do(token, "GET status", "").Want("code", "invalid_token")

	c.visit("admin/settings")
	c.enter("retain_days", "90\n")
	c.see("removed for good")
	c.server.Must(http.StatusOK, "GET settings", "").Want("retain_days", "null")
	c.click("Save anyway")
	c.see("Saved.")
	c.server.Must(http.StatusOK, "GET settings", "").Want("retain_days", "90", "private", "false", "profile", "default")
	c.see("No rules")
	const rules = `{"retention_rules":[{"name":"decisions","filter":"type=<b>decision","retain_days":null,"min_retain_days":%d}]}`
	c.server.Must(http.StatusOK, "PATCH settings", fmt.Sprintf(rules, 2557))
	c.server.Must(http.StatusOK, "PATCH settings", fmt.Sprintf(rules, 30))
	c.visit("admin/tokens")
	c.visit("admin/settings")
	c.see("type=<b>decision", "Forever", "30 days", "Past floors", "2557 days")
	c.choose("profile", "kubernetes")
	c.click("Save")
	c.see("may match other entries")
	c.click("Save anyway")
	c.until(`!document.querySelector(x)`, "dialog[open]")
	c.server.Must(http.StatusOK, "GET settings", "").Want("profile", "kubernetes", "retention_rules.name", "decisions")

	c.visit("admin/holds")
	c.click("Place a hold")
	c.choose("last", "2026-02-01")
	c.enter("reason", "Case 7\n")
	c.see("Case 7", "everything", "2026-02-02 00:00:00")
	c.click("Release")
	c.click("Release")
	c.see("Released")

	c.visit("admin/sinks")
	c.click("New sink")
	c.enter("name", "hook")
	c.choose("url", c.url)
	c.choose("secret", "whsec_"+strings.Repeat("A", 44))
	c.click("Create")
	c.see("webhook · " + c.url)
	c.visit("overview")
	c.see("1 sink, none failing")

	c.visit("admin/logs")
	c.click("New log")
	c.enter("name", "acme\n")
	c.see("test.example/acme")
	c.choose("log", "main")
	c.see("test.example/main")
}

func TestATickNeedsProof(t *testing.T) {
	t.Parallel()
	c := newTab(t)
	early := filepath.Join(t.TempDir(), "early.trust")
	if err := os.WriteFile(early, c.server.Must(http.StatusOK, "GET trust", "").Body, 0o600); err != nil {
		t.Fatal(err)
	}
	seed(c.server)
	refused := func(texts ...string) {
		t.Helper()
		c.see(texts...)
		if page := c.text("main"); strings.Contains(page, "Verified in") {
			t.Errorf("with %v the page has a tick: %s", c.lie.Load(), page)
		}
	}

	c.open("#/logs/main/transparency") // With no token.
	c.see("Tuesday, 6 January 2026", c.server.Must(http.StatusOK, "GET roots/2026-01-06", "").Get("root"))
	c.click("5")
	c.see("Monday, 5 January 2026")
	c.click("Check in this browser")
	refused(told, "The 4 entries under seal 1")
	root := c.server.Must(http.StatusOK, "GET roots/2026-01-05", "").Get("root")
	c.lie.Store(&lie{"/consistency", `"proof":[`, `"proof":["` + root + `",`})
	c.click("Check in this browser")
	refused("Not consistent")

	c.open("#token=" + c.server.Owner)
	// The receipt is sound each time, but is not that of what the page shows.
	for differs, l := range map[string]lie{
		"body":   {"/entries/2", "9007199254740993", "9007199254740992"},
		"time":   {"/entries/2", "T09:00:00", "T08:00:00"},
		"kind":   {"/entries/2", `"kind":"event"`, `"kind":"control"`},
		"writer": {"/entries/2", `"writer":"`, `"writer":"0`},
		"index":  {"/entries/2/receipt", string(c.server.Must(http.StatusOK, "GET entries/2/receipt", "").Body), string(c.server.Must(http.StatusOK, "GET entries/1/receipt", "").Body)},
	} {
		c.lie.Store(&l)
		c.visit("entries/2")
		refused("The " + differs + " that the server showed")
	}
	c.lie.Store(&lie{"/export", "carol", "carla"})
	c.visit("entries")
	c.click("Export")
	c.click("Download")
	c.see("nothing was saved")
	c.click("Cancel")

	c.lie.Store(nil)
	c.server.Must(http.StatusOK, "PATCH settings", `{"allow_erasure":true}`)
	c.server.Must(http.StatusCreated, "POST erasures", `{"reason":"asked","indexes":[3]}`)
	c.visit("entries")
	c.see("Body removed")
	c.visit("entries/3")
	refused(told, "Its body was removed")
	c.visit("entries/5") // The second day's seal.
	refused("Signed, on the server's word", "tallystick/seal/v1")
	c.Do(chromedp.SetUploadFiles(chromedp.CSS("[name=trust]"), []string{early}))
	refused("Undecided", "your file early.trust")
	c.click("Use the server’s seals")
	c.upload("trust", c.server.Must(http.StatusOK, "GET trust", "").Body)
	c.see("✓ Verified in this browser: signed")
	c.visit("entries/2")
	c.see(tick, "seal 1 in your trust file")
	c.visit("transparency")
	c.click("Check in this browser")
	c.see(tick, "The 4 entries under seal 1")
}

func TestLesserTokensAreToldWhy(t *testing.T) {
	t.Parallel()
	c := newTab(t)
	seed(c.server)
	c.open("#token=tally_wrong")
	c.see("That token was refused")
	c.open("#token=" + c.server.Token("main", "append"))
	c.see("the scope “read”")
	c.visit("transparency")
	c.see("Key history")

	c.open("#token=" + c.server.Token("main", "read"))
	c.see("only the owner sees sinks", "66.7%")
	c.visit("admin")
	c.see("the scope “admin”")
	c.visit("entries?where=%3D")
	c.see("That request cannot be read", "Clear all filters")
	c.visit("entries/999")
	c.see("Not found")
	c.visit("entries/2")
	c.enter("body", "Kept")
	c.click("Add note")
	c.see("the scope annotate")
	c.until(`document.querySelector("textarea").value === x`, "Kept")
	c.allowRefusals()
}

func TestOldEventsAndAHalt(t *testing.T) {
	t.Parallel()
	c := newTab(t)
	c.server.Must(http.StatusCreated, "POST batch", `[{"time":"2019-03-01T10:00:00Z"},{"time":"2021-06-01T10:00:00Z"},
		{"time":"2021-06-03T10:30:00Z","outcome":"deny"},{"time":"9999-12-31T23:00:00Z"}]`)
	c.open("#token=" + c.server.Owner)
	for period, want := range map[string][2]string{"24h": {"1", "Thu 3 Jun, 10:00"}, "30d": {"2", "Thu 3 Jun"}, "All": {"4", "Dec 9999"}} {
		c.visit("overview?range=" + period)
		c.want(".totals .tile:first-child .value", want[0])
		c.Do(chromedp.Focus(chromedp.CSS(".plot svg")), chromedp.KeyEvent(kb.ArrowLeft))
		c.until(`document.querySelector(".legend .at").textContent.replaceAll(",", "") === x.replaceAll(",", "")`, want[1])
		c.Do(chromedp.KeyEvent(kb.Enter))
		c.see("1 entry found")
	}

	log, err := c.server.Set.Log(t.Context(), "main")
	if err == nil {
		err = errors.Join(log.Halt(t.Context(), engine.HaltViolation, "entry 0 is damaged"), c.server.ReportHalts(t.Context()))
	}
	if err != nil {
		t.Fatal(err)
	}
	c.visit("overview")
	c.see("This log has taken no entries since", "entry 0 is damaged")
	c.click("See the incidents")
	c.see("The owner works on this in tally-system")
	c.Do(chromedp.Click(chromedp.CSS("a.open")))
	c.click("Investigate")
	c.click("Confirm")
	c.see("set the status to investigating")
	c.server.Must(http.StatusOK, "GET /v1/logs/tally-system/incidents", "").Want("items.status", "investigating")
}

func TestMarkupStaysText(t *testing.T) {
	const markup = `"'><img src=x onerror=broken=1><script>broken=1</script>/../?&#` + "\u202e"
	shown := strings.ReplaceAll(markup, "\u202e", "<U+202E>")
	quoted, err := json.Marshal(markup)
	if err != nil {
		t.Fatal(err)
	}
	// Written out, so that the event's own text has the markup too.
	quoted = []byte(strings.NewReplacer(`\u003c`, "<", `\u003e`, ">", `\u0026`, "&").Replace(string(quoted)))
	t.Parallel()
	c := newTab(t)
	post := func(path, body string) *testserver.Answer {
		return c.server.Must(http.StatusCreated, "POST "+path, strings.ReplaceAll(body, "M", string(quoted)))
	}
	post("entries", `{"id":M,"type":M,"actor":M,"resource":M,"outcome":M,"reason":M,"run":M,"findings":[M],"duration_ms":1,"risk":1,M:M}`)
	post("entries", `{"actor":"javascript:broken=1","outcome":"deny","reason":M,"run":".."}`)
	post("entries/1/notes", `{"type":"analysis","body":M}`)
	incident := post("incidents", `{"title":M,"description":M,"assignee":M,"entries":[1]}`).Get("id")
	post("incidents/"+incident+"/comments", `{"body":M}`)
	post("holds", `{"reason":M}`)
	post("tokens", `{"name":"<img src=x onerror=broken=1>","scopes":["read"]}`)
	c.server.NextDay()

	c.open("#token=" + c.server.Owner)
	escaped := url.QueryEscape(markup)
	for path, text := range map[string]string{
		"overview": shown, "entries": shown, "entries?kind=all": shown, "entries?actor=" + escaped: shown, "entries/1": shown,
		"runs": shown, "run?name=" + escaped: shown, "run?name=..": shown, "actor?name=" + escaped: shown,
		"incidents": shown, "incidents/" + incident: shown, "admin/holds": shown, "admin/tokens": "<img src=x",
		"transparency": "Key history", "admin/settings": "Profile", "verify": "Trust file",
	} {
		c.visit(path)
		c.see(text)
		c.Do(chromedp.EmulateViewport(360, 700))
		c.until(`document.documentElement.scrollWidth <= x`, 360)
		c.Do(chromedp.EmulateViewport(1280, 900))
		if testbrowser.Call[bool](c.Browser, `() => "broken" in window || !!document.querySelector("main :is(img, script, [onerror], a[href]:not([href^='#/'], [href='verify.html']))")`) {
			t.Errorf("%s made markup of text", path)
		}
	}
	if !testbrowser.Call[bool](c.Browser, `() => { try { document.body.innerHTML = "<b>"; return false } catch { return true } }`) {
		t.Error("the policy lets a string become markup")
	}
	c.visit("verify")
	for _, message := range c.Errors() {
		if !strings.Contains(message, "TrustedHTML") {
			t.Errorf("in the browser's console: %s", message)
		}
	}
}
