package model_test

import (
	"maps"
	"os"
	"regexp"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/getkin/kin-openapi/openapi3"

	"github.com/tallystick-log/tallystick/internal/testkit/testserver"
)

// route says who may call one, and which question compares it. With none, a step or
// another route's question does.
type route struct {
	access string
	ask    func(*world, dice)
}

// A path with no leading slash is under a log.
var routes = map[string]route{
	"POST entries":           {"append", nil},
	"POST batch":             {"append", nil},
	"POST intake/lines":      {"append", nil},
	"POST intake/kubernetes": {"append", nil},

	"GET checkpoint":                {"public", (*world).askCheckpoint},
	"GET tile/{tile}":               {"public", (*world).askTiles},
	"GET trust":                     {"public", (*world).askTrust},
	"GET roots":                     {"public", (*world).askRoots},
	"GET roots/{date}":              {"public", nil},
	"GET seals/{number}/checkpoint": {"public", (*world).askSealCheckpoint},
	"GET seals/{number}/timestamp":  {"public", (*world).askTimestamp},
	"GET keys":                      {"public", (*world).askKeys},
	"GET inclusion/{index}":         {"public", (*world).askInclusion},
	"GET consistency":               {"public", (*world).askConsistency},
	"POST verify-root":              {"public", (*world).askAboutRoot},
	"GET witnesses":                 {"public", (*world).askWitnesses},

	"GET entries":                 {"read", (*world).askEntries},
	"GET stats":                   {"read", (*world).askStats},
	"GET reports":                 {"read", (*world).askReportNames},
	"GET reports/{name}":          {"read", (*world).askReports},
	"GET runs":                    {"read", (*world).askRuns},
	"GET runs/{run}":              {"read", (*world).askRun},
	"GET tail":                    {"read", (*world).askTail},
	"GET export":                  {"read", nil},
	"GET entries/{index}/explain": {"read", (*world).askToExplain},
	"GET entries/{index}":         {"read", (*world).askEntry},
	"GET entries/{index}/receipt": {"read", (*world).askReceipt},
	"GET verify":                  {"read", (*world).askToVerify},
	"GET entries/{index}/verify":  {"read", nil},
	"GET contents":                {"read", (*world).askContents},
	"GET status":                  {"read", (*world).askStatus},
	"GET settings":                {"read", (*world).askSettings},

	"PATCH settings":       {"admin", nil},
	"POST keys/rotate":     {"admin", nil},
	"POST tokens":          {"admin", nil},
	"GET tokens":           {"admin", (*world).askTokens},
	"DELETE tokens/{id}":   {"admin", nil},
	"POST holds":           {"admin", nil},
	"GET holds":            {"read", (*world).askHolds},
	"DELETE holds/{id}":    {"admin", nil},
	"POST erasures":        {"admin", nil},
	"POST retention/run":   {"admin", nil},
	"GET retention/floors": {"read", (*world).askFloors},

	"POST entries/{index}/notes":   {"annotate", nil},
	"GET entries/{index}/notes":    {"read", (*world).askNotes},
	"POST incidents":               {"annotate", nil},
	"GET incidents":                {"read", (*world).askIncidents},
	"GET incidents/summary":        {"read", (*world).askIncidentSummary},
	"GET incidents/timeline":       {"read", (*world).askTimeline},
	"GET incidents/transitions":    {"read", (*world).askTransitions},
	"GET incidents/{id}":           {"read", (*world).askIncident},
	"PATCH incidents/{id}":         {"annotate", nil},
	"POST incidents/{id}/comments": {"annotate", nil},
	"GET incidents/{id}/export":    {"read", nil},
	"POST replay":                  {"read", (*world).askToReplay},

	"POST sinks":               {"owner", nil},
	"GET sinks":                {"owner", (*world).askSinks},
	"GET sinks/{name}":         {"owner", nil},
	"DELETE sinks/{name}":      {"owner", nil},
	"GET sinks/{name}/refused": {"owner", nil},
	"GET billing/totals":       {"read", (*world).askTotals},
	"GET billing/gaps":         {"read", (*world).askGaps},
	"POST billing/reconcile":   {"owner", (*world).askToReconcile},

	"GET /v1/entries":        {"owner", (*world).askAllLogs},
	"GET /v1/logs":           {"owner", (*world).askLogs},
	"POST /v1/logs":          {"owner", nil},
	"POST /v1/clock/confirm": {"owner", (*world).confirmClock},
	"POST resume":            {"owner", (*world).askToResume},
	"POST /v1/backup":        {"owner", nil},

	"GET /metrics":      {"metrics", (*world).askMetrics},
	"GET /healthz":      {"open", (*world).askHealth},
	"GET /readyz":       {"open", nil},
	"GET /openapi.yaml": {"open", nil},
}

// exemption says why no success of a route is compared, or returns "".
func exemption(route string) string {
	switch route {
	case "GET /openapi.yaml":
		return "it is a static file"
	case "GET billing/gaps", "POST billing/reconcile":
		if os.Getenv(testserver.StoreVariable) == "" {
			return "it needs a database, so the run on PostgreSQL compares it"
		}
	}
	return ""
}

var variable = regexp.MustCompile(`\{\w+\}`)

// Questions look routes up, so naming the table here would be a cycle of initialisation.
var (
	routeNames []string
	accessTo   = map[string]string{}
	questions  []func(*world, dice)
)

func init() {
	routeNames = slices.Sorted(maps.Keys(routes)) // A name sorts before a variable in its place.
	for _, name := range routeNames {
		accessTo[name] = routes[name].access
		if routes[name].ask != nil {
			questions = append(questions, routes[name].ask)
		}
	}
}

var patterns = sync.OnceValue(func() []*regexp.Regexp {
	return each(routeNames, func(name string) *regexp.Regexp {
		path := variable.ReplaceAllString(strings.Replace(name, "{tile}", "[^?]+", 1), "[^/?]+")
		return regexp.MustCompile("^" + path + `(\?|$)`)
	})
})

// routeOf returns the route of a request like "GET entries/3".
func routeOf(line string) string {
	at := slices.IndexFunc(patterns(), func(pattern *regexp.Regexp) bool { return pattern.MatchString(line) })
	if at < 0 {
		failf("%s: add its route to routes_test.go", line)
	}
	return routeNames[at]
}

func (w *world) askSome(d dice) {
	w.askEntries(d)
	w.askStats(d)
	for range 5 {
		pick(d, questions...)(w, d)
	}
}

func (w *world) askAll(d dice) {
	for _, ask := range questions {
		ask(w, d)
	}
	w.askAccess(d)
}

// servedRoutes reads the OpenAPI file, which a test in api holds to be exactly the server's table.
func servedRoutes() (all []string) {
	for path, item := range must(openapi3.NewLoader().LoadFromFile("../../../api/openapi.yaml")).Paths.Map() {
		for method := range item.Operations() {
			all = append(all, method+" "+strings.TrimPrefix(path, "/v1/logs/{log}/"))
		}
	}
	return all
}

// This takes steps until each route has given a success that agreed with the model.
func TestLongEveryRouteIsCompared(t *testing.T) {
	served := servedRoutes()
	for _, name := range slices.Concat(served, routeNames) {
		if _, known := routes[name]; !known || !slices.Contains(served, name) {
			t.Fatalf("%s is not both in api/openapi.yaml and in the model's routes: see CONTRIBUTING.md", name)
		}
	}
	missing := served
	failure := within(t, func(w *world) {
		d := newDice(1)
		for round := 0; round < 40 && missing != nil; round++ {
			for _, name := range slices.Sorted(maps.Keys(actions)) {
				addsNoRoute := strings.HasPrefix(name, "crash") || slices.Contains([]string{"fill", "leap", "old restore"}, name)
				isSlow := slices.Contains([]string{"check", "day", "restart", "restore", "rotate"}, name)
				if !addsNoRoute && (round == 0 || !isSlow) {
					w.take(step{name, d.Uint64()})
				}
			}
			w.askAll(d)
			missing = keep(served, func(name string) bool { return !w.compared[name] && exemption(name) == "" })
		}
		for name := range reports {
			w.askReport(d, name)
		}
		for _, name := range routeNames {
			w.checkAccess(name)
		}
	})
	if failure != "" {
		t.Fatal(failure)
	}
	if missing != nil {
		t.Errorf("no step or question compared a success of %q: see CONTRIBUTING.md", missing)
	}
}
