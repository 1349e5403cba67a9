package api

import "github.com/tallystick-log/tallystick/internal/search/query"

// route is one operation. params lists its query parameters, separated by
// spaces; one that ends in * may be repeated.
type route struct {
	method, path string
	access       access
	params       string
	handle       func(*call) error
}

const (
	inLog  = "/v1/logs/{log}/"
	paging = "limit cursor"
	filter = query.FilterParams + " "
)

// routes are matched in order, so the busiest come first.
var routes = []route{
	{"POST", inLog + "entries", needsAppend, "witnessed wait", appendEvent},
	{"POST", inLog + "batch", needsAppend, "receipts keyed witnessed wait", appendBatch},
	{"POST", inLog + "intake/lines", needsAppend, "", intakeLines},
	{"POST", inLog + "intake/kubernetes", needsAppend, "timeout", intakeKubernetes},

	{"GET", inLog + "checkpoint", public, "witnessed", getCheckpoint},
	{"GET", inLog + "tile/{tile:.+}", public, "", getTile},
	{"GET", inLog + "trust", public, "from", getTrust},
	{"GET", inLog + "roots", public, paging, listRoots},
	{"GET", inLog + "roots/{date}", public, "", getRoot},
	{"GET", inLog + "seals/{number}/checkpoint", public, "", getSealCheckpoint},
	{"GET", inLog + "seals/{number}/timestamp", public, "", getTimestamp},
	{"GET", inLog + "keys", public, paging, listKeys},
	{"GET", inLog + "inclusion/{index}", public, "size date witnessed", getInclusion},
	{"GET", inLog + "consistency", public, "from to", getConsistency},
	{"POST", inLog + "verify-root", public, "", verifyRoot},
	{"GET", inLog + "witnesses", public, "", listWitnesses},

	{"GET", inLog + "entries", needsRead, filter + query.EntriesParams, listEntries},
	{"GET", inLog + "stats", needsRead, filter + query.StatsParams, getStats},
	{"GET", inLog + "reports", needsRead, "", listReports},
	{"GET", inLog + "reports/{name}", needsRead, filter + query.ReportParams, getReport},
	{"GET", inLog + "runs", needsRead, filter + query.RunsParams, listRuns},
	{"GET", inLog + "runs/{run:.+}", needsRead, query.StepsParams, getRun},
	{"GET", inLog + "tail", needsRead, filter + "fields*", tail},
	{"GET", inLog + "export", needsRead, filter + "format logged_since logged_until checksum", getExport},
	{"GET", inLog + "entries/{index}/explain", needsRead, "", explainEntry},
	{"GET", inLog + "entries/{index}", needsRead, "", getEntry},
	{"GET", inLog + "entries/{index}/receipt", needsRead, "witnessed", getReceipt},
	{"GET", inLog + "verify", needsRead, "from to since until", verifyRange},
	{"GET", inLog + "entries/{index}/verify", needsRead, "", verifyEntry},
	{"GET", inLog + "contents", needsRead, "from to", getContents},
	{"GET", inLog + "status", needsRead, "", getStatus},
	{"GET", inLog + "settings", needsRead, "", getSettings},

	{"PATCH", inLog + "settings", needsAdmin, "", patchSettings},
	{"POST", inLog + "keys/rotate", needsAdmin, "", rotateKeys},
	{"POST", inLog + "tokens", needsAdmin, "", createToken},
	{"GET", inLog + "tokens", needsAdmin, paging, listTokens},
	{"DELETE", inLog + "tokens/{id}", needsAdmin, "", revokeToken},
	{"POST", inLog + "holds", needsAdmin, "", placeHold},
	{"GET", inLog + "holds", needsRead, paging, listHolds},
	{"DELETE", inLog + "holds/{id}", needsAdmin, "", releaseHold},
	{"POST", inLog + "erasures", needsAdmin, "dry_run", erase},
	{"GET", inLog + "retention/floors", needsRead, paging, listFloors},
	{"POST", inLog + "retention/run", needsAdmin, "dry_run", runRetention},

	{"POST", inLog + "entries/{index}/notes", needsAnnotate, "", addNote},
	{"GET", inLog + "entries/{index}/notes", needsRead, paging, listNotes},
	{"POST", inLog + "incidents", needsAnnotate, "", openIncident},
	{"GET", inLog + "incidents", needsRead, paging + " status* severity* assignee*", listIncidents},
	{"GET", inLog + "incidents/summary", needsRead, "", summarizeIncidents},
	{"GET", inLog + "incidents/timeline", needsRead, paging + " since until order", getTimeline},
	{"GET", inLog + "incidents/transitions", needsRead, "", listTransitions},
	{"GET", inLog + "incidents/{id}", needsRead, "", getIncident},
	{"PATCH", inLog + "incidents/{id}", needsAnnotate, "", patchIncident},
	{"POST", inLog + "incidents/{id}/comments", needsAnnotate, "", commentOnIncident},
	{"GET", inLog + "incidents/{id}/export", needsRead, "format", exportIncident},
	{"POST", inLog + "replay", needsRead, "", replayEntries},

	{"POST", inLog + "sinks", ownerOnly, "", createSink},
	{"GET", inLog + "sinks", ownerOnly, paging, listSinks},
	{"GET", inLog + "sinks/{name}", ownerOnly, "", getSink},
	{"DELETE", inLog + "sinks/{name}", ownerOnly, "", deleteSink},
	{"GET", inLog + "sinks/{name}/refused", ownerOnly, paging, listRefusals},
	{"GET", inLog + "billing/totals", needsRead, "month", getTotals},
	{"GET", inLog + "billing/gaps", needsRead, "sink", getGaps},
	{"POST", inLog + "billing/reconcile", ownerOnly, "sink repair", reconcile},

	{"GET", "/v1/entries", ownerOnly, filter + query.EntriesParams + " log*", listAllEntries},
	{"GET", "/v1/logs", ownerOnly, paging, listLogs},
	{"POST", "/v1/logs", ownerOnly, "", createLog},
	{"POST", "/v1/clock/confirm", ownerOnly, "", confirmClock},
	{"POST", inLog + "resume", ownerOnly, "", resumeLog},
	{"POST", "/v1/backup", ownerOnly, "", sendBackup},

	{"GET", "/metrics", needsMetrics, "", getMetrics},
	{"GET", "/healthz", open, "", getHealth},
	{"GET", "/readyz", open, "", getReadiness},
	{"GET", "/openapi.yaml", open, "", getOpenAPI},
}
