package main

import (
	"slices"
	"strings"

	"github.com/spf13/cobra"
)

const whereToBegin = `Tallystick is an audit log that nobody, its operator included, can change unnoticed.

To look around, run "tally demo". To begin a log of your own, run "tally serve" and then the
examples below, in another terminal in the same folder. There, no command needs a URL or a token.

Exit status: 0 if done or verified, 1 if evidence is wrong, and 2 for anything else.`

// groups lists every top-level command, in the order of "tally --help".
var groups = []struct{ title, commands string }{
	{"Start", "demo serve"},
	{"Append", "append ingest"},
	{"Search and export", "query stats runs reports explain tail export replay"},
	{"Verify", "receipt confirm trust verify audit consistency roots witness"},
	{"Manage a log", "logs tokens settings keys sinks reconcile holds retention erase"},
	{"Operate a server", "status backup restore check repair migrate secrets clock"},
	{"About tally", "version completion help"},
}

// examples has the examples of every command, by its path after "tally". A test parses each line.
var examples = map[string][]string{
	"": {
		`echo '{"actor":"alice","outcome":"deny"}' | tally append`,
		"tally query --actor alice",
		"tally receipt 1 -o first.tlog-proof",
		"tally trust -o main.trust",
		"tally verify first.tlog-proof --trust main.trust",
	},

	"demo": {"tally demo", "tally demo --data demo-data    # keeps the data"},
	"serve": {
		"tally serve",
		"tally serve --data /var/lib/tallystick --secrets /var/lib/tallystick-secrets --origin audit.example.com",
	},

	"append":               {`echo '{"actor":"alice","outcome":"deny"}' | tally append`, "tally append --log cluster audit.jsonl.gz"},
	"ingest":               {"tally ingest redis --redis redis://127.0.0.1:6379 --stream audit"},
	"ingest redis":         {"tally ingest redis --redis redis://127.0.0.1:6379 --stream audit --metrics-listen 127.0.0.1:8008"},
	"ingest redis requeue": {"tally ingest redis requeue --redis redis://127.0.0.1:6379 --stream audit --code log_not_found"},

	"query":   {"tally query --actor alice --outcome deny --since 7d", "tally query --where 'risk>=0.8' --sort risk --json"},
	"stats":   {"tally stats --group-by day,outcome --metrics 'count,p95(duration_ms)'"},
	"runs":    {"tally runs --status open", "tally runs run-17"},
	"reports": {"tally reports", "tally reports summary --since 7d"},
	"explain": {"tally explain 1"},
	"tail":    {"tally tail --outcome deny", "tally tail --since 1h --json"},
	"export": {
		"tally export -o denials.csv --outcome deny --since 30d",
		"tally export -o january.zip --logged-since 2026-01-01 --logged-until 2026-01-31",
	},
	"replay": {"tally replay --run run-17 -- ./evaluator policy.json", "tally replay 1    # needs a server with --evaluator"},

	"receipt": {"tally receipt 1 -o first.tlog-proof", "tally receipt 1 --witnessed --trust main.trust"},
	"confirm": {
		"tally confirm first.tlog-proof --trust main.trust",
		"tally confirm receipts --trust main.trust --published /srv/public --require sealed",
	},
	"trust":       {"tally trust -o main.trust"},
	"verify":      {"tally verify first.tlog-proof january.zip --trust main.trust"},
	"audit":       {"tally audit --state audit/main", "tally audit --state audit/acme --url https://audit.example --log acme"},
	"consistency": {"tally consistency audit/main/roots/2026-01-05.json audit/main/roots/2026-02-05.json --trust main.trust"},
	"roots":       {"tally roots --limit 7"},
	"witness":     {"tally witness --name witness.example/w1 --follow http://127.0.0.1:8006/v1/logs/main"},

	"logs":          {"tally logs", "tally logs create acme"},
	"logs list":     {"tally logs list --json"},
	"logs create":   {"tally logs create cluster --profile kubernetes", "tally logs create main-2 --succeeds main    # freezes main for good"},
	"logs resume":   {"tally logs resume main"},
	"tokens":        {"tally tokens", "tally tokens create gateway"},
	"tokens list":   {"tally tokens list --log acme"},
	"tokens create": {"tally tokens create gateway > gateway.token", "tally tokens create analyst --scopes read,annotate"},
	"tokens revoke": {"tally tokens revoke 5f1c0a9e3b7d2c48    # an id from tally tokens"},
	"settings":      {"tally settings", "tally settings set retain_days=400"},
	"settings show": {"tally settings show --json"},
	"settings set":  {"tally settings set private=true profile=@profile.json"},
	"keys":          {"tally keys", "tally keys rotate"},
	"keys list":     {"tally keys list --limit 0"},
	"keys rotate":   {"tally keys rotate", "tally keys rotate --log-key --overlap-days 0    # after a theft of the keys"},
	"sinks":         {"tally sinks", "tally sinks refused denials"},
	"sinks list":    {"tally sinks list --json"},
	"sinks create":  {"tally sinks create denials webhook https://hooks.example.com/tally --secret-file hook.secret --filter outcome=deny"},
	"sinks refused": {"tally sinks refused denials"},
	"sinks delete":  {"tally sinks delete denials"},
	"reconcile":     {"tally reconcile", "tally reconcile --sink warehouse --repair"},
	"holds":         {"tally holds", "tally holds place 'Case 2026-114' --actor agent-7"},
	"holds list":    {"tally holds list --json"},
	"holds place":   {"tally holds place 'Case 2026-114' --actor agent-7 --since 2026-01-01"},
	"holds release": {"tally holds release 12    # an id from tally holds"},
	"retention":     {"tally retention run --dry-run"},
	"retention run": {"tally retention run --dry-run --retain-days 400", "tally retention run"},

	"retention rules":  {"tally retention rules", "tally retention rules --json > rules.json"},
	"retention floors": {"tally retention floors"},

	"erase": {
		"tally erase --why 'Request 2026-031' --where request.account=acct-001857 --dry-run",
		"tally erase --why 'Request 2026-031' 17 18    # entries 17 and 18",
		"tally erase --why 'Logged by mistake' --reason load-test    # every event whose own reason is load-test",
	},

	"status":        {"tally status --log main"},
	"backup":        {"tally backup /backups/2026-01-05"},
	"restore":       {"tally restore /backups/2026-01-05 --data tally-data", "tally restore s3://evidence/replica --take-over"},
	"check":         {"tally check --data tally-data"},
	"repair":        {"tally repair --from /backups/2026-01-05", "tally repair    # makes only what is derived anew"},
	"migrate":       {"tally migrate --data tally-data --to postgres://tally@db1/tally"},
	"clock":         {"tally clock confirm 2026-03-01"},
	"clock confirm": {"tally clock confirm 2026-03-01    # today's date in UTC"},

	"secrets":        {"tally secrets rotate --data tally-data"},
	"secrets rotate": {"tally secrets rotate", "tally secrets rotate --passphrase-file old.txt --new-passphrase-file new.txt"},

	"version":               {"tally version"},
	"help":                  {"tally help tokens create"},
	"completion":            {"tally completion bash > tally.bash"},
	"completion bash":       {"tally completion bash > tally.bash"},
	"completion fish":       {"tally completion fish > tally.fish"},
	"completion powershell": {"tally completion powershell > tally.ps1"},
	"completion zsh":        {"tally completion zsh > _tally"},
}

func init() { cobra.EnableCommandSorting = false }

// addHelp puts root's commands into their groups, and gives each its examples.
func addHelp(root *cobra.Command) {
	root.Long = whereToBegin
	root.InitDefaultHelpCmd()
	root.InitDefaultCompletionCmd()
	for _, group := range groups {
		root.AddGroup(&cobra.Group{ID: group.title, Title: group.title + ":"})
		for name := range strings.FieldsSeq(group.commands) {
			at := slices.IndexFunc(root.Commands(), func(cmd *cobra.Command) bool { return cmd.Name() == name })
			if at < 0 {
				continue
			}
			cmd := root.Commands()[at]
			cmd.GroupID = group.title
			root.RemoveCommand(cmd) // Cobra lists commands in the order in which they were added.
			root.AddCommand(cmd)
		}
	}
	for _, cmd := range commandTree(root) {
		if lines := examples[subcommandPath(cmd)]; lines != nil {
			cmd.Example = "  " + strings.Join(lines, "\n  ")
		}
	}
}

// commandTree returns cmd and every command below it.
func commandTree(cmd *cobra.Command) []*cobra.Command {
	all := []*cobra.Command{cmd}
	for _, child := range cmd.Commands() {
		all = append(all, commandTree(child)...)
	}
	return all
}

// subcommandPath returns "tokens create" for "tally tokens create".
func subcommandPath(cmd *cobra.Command) string {
	_, path, _ := strings.Cut(cmd.CommandPath(), " ")
	return path
}
