package docs

import (
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"go.yaml.in/yaml/v3"

	"github.com/tallystick-log/tallystick/internal/testkit/testproc"
)

// alertCase has series that must raise an alert within the hour, and series that must not. A series
// is its name and promtool's notation of its values, which are a minute apart.
type alertCase struct {
	raise, calm []string
	slow        bool // five minutes apart, for 60 hours
}

var alertCases = map[string]alertCase{
	"TallyDown": {
		raise: []string{`up{job="audit",instance="a"} 1x9 0x60`, `tally_store_up{job="audit",instance="a"} 1x9`},
		calm:  []string{`up{job="web",instance="b"} 0x60`, `up{job="tally",instance="a"} 1x60`, `tally_store_up{job="tally",instance="a"} 1x60`},
	},
	"TallyStoreDown":             steady(`tally_store_up`, "0", "1"),
	"TallyReplicaBehind":         steady(`tally_replica_lag_seconds`, "90", "0.3"),
	"TallyStoreDamaged":          {raise: []string{`tally_refused_requests_total{code="store_damaged"} 0x30 1x30`}, calm: []string{`tally_refused_requests_total{code="store_damaged"} 0x60`}},
	"TallyTokensRefused":         {raise: []string{`tally_failed_writes_total{code="invalid_token"} 0+1x60`}, calm: []string{`tally_failed_writes_total{code="invalid_token"} 0x57 1x3`}},
	"TallyLogHalted":             steady(`tally_log_halted{log="a"}`, "1", "0"),
	"TallySealMissed":            steady(`tally_key_age_seconds{log="a"}`, "100000", "86400"),
	"TallyClockJump":             steady(`tally_clock_jump`, "1", "0"),
	"TallyDiskFull":              steady(`tally_disk_full`, "1", "0"),
	"TallyWritesFailing":         steady(`tally_failed_writes_total{code="store_unavailable"}`, "0+1", "7"),
	"TallyAppendsWaiting":        steady(`tally_queue_age_seconds{log="a"}`, "3", "0.1"),
	"TallyScrubStalled":          {raise: []string{`tally_scrubbed_entries_total 5x720`, `tally_logs 1x720`}, calm: []string{`tally_scrubbed_entries_total 0x720`, `tally_logs 0x720`}, slow: true},
	"TallyWitnessAlarm":          steady(`tally_witness_alarm{log="a"}`, "1", "0"),
	"TallyWitnessBehind":         steady(`tally_witness_lag_seconds{log="a"}`, "1000", "2"),
	"TallyWitnessHasEvidence":    steady(`tally_witness_evidence{kind="fork"}`, "1", "0"),
	"TallyBackgroundWorkFailing": steady(`tally_retention_failing{log="a"}`, "1", "0"),
	"TallySinkBehind":            steady(`tally_sink_failing{log="a"}`, "1", "0"),
	"TallySinkRefused":           steady(`tally_sink_refused{log="a"}`, "0+1", "4"),
	"TallyTimestampsBehind":      steady(`tally_timestamp_lag_seconds{log="a"}`, "4000", "10"),
	"TallyBillingGap": {
		raise: []string{`tally_reconcile_audit_without_usage 0x60`, `tally_reconcile_usage_without_audit 0x60`, `tally_reconcile_amount_differs 1x60`},
		calm:  []string{`tally_reconcile_audit_without_usage 0x60`, `tally_reconcile_usage_without_audit 0x60`, `tally_reconcile_amount_differs 0x60`},
	},
	"TallyReconcileStalled":  steady(`tally_reconcile_age_seconds{log="a"}`, "100000", "86400"),
	"TallyMonthlyCap":        steady(`tally_billing_cap_used_ratio{log="a"}`, "0.8", "0.7"),
	"TallyIntakeRedisDown":   steady(`tally_ingest_redis_up`, "0", "1"),
	"TallyIntakeBehind":      steady(`tally_ingest_backlog_age_seconds`, "400", "1"),
	"TallyIntakeDeadLetters": steady(`tally_ingest_dead_letters`, "1", "0"),
}

func steady(series, raising, calm string) alertCase {
	return alertCase{raise: []string{series + " " + raising + "x60"}, calm: []string{series + " " + calm + "x60"}}
}

func TestEachAlertFiresWhenItShouldAndNotOtherwise(t *testing.T) {
	type object = map[string]any
	promtool := testproc.Need(t, "promtool")
	rules, errRules := os.ReadFile("alerts.yml")
	page, errPage := os.ReadFile("metrics.md")
	if errRules != nil || errPage != nil {
		t.Fatal(errRules, errPage)
	}
	for _, metric := range regexp.MustCompile(`tally_\w+`).FindAllString(string(rules), -1) {
		if !regexp.MustCompile("`" + metric + "[`{]").Match(page) {
			t.Errorf("a rule uses %s, which the metrics page lacks", metric)
		}
	}
	var tests []object
	for _, match := range regexp.MustCompile(`alert: (\w+)`).FindAllStringSubmatch(string(rules), -1) {
		name := match[1]
		c, ok := alertCases[name]
		if !ok {
			t.Errorf("%s has no row in alertCases", name)
		}
		interval, end := "1m", "60m"
		if c.slow {
			interval, end = "5m", "60h"
		}
		for firing, lines := range [][]string{c.calm, c.raise} {
			var series []object
			for _, line := range lines {
				labels, values, _ := strings.Cut(line, " ")
				series = append(series, object{"series": labels, "values": values})
			}
			count := object{
				"expr": `count(ALERTS{alertstate="firing",alertname="` + name + `"}) or vector(0)`, "eval_time": end,
				"exp_samples": []object{{"labels": "{}", "value": firing}},
			}
			tests = append(tests, object{"name": name, "interval": interval, "input_series": series, "promql_expr_test": []object{count}})
		}
	}
	dir := t.TempDir()
	file, err := yaml.Marshal(object{"rule_files": []string{"alerts.yml"}, "tests": tests})
	if err != nil || os.WriteFile(filepath.Join(dir, "tests.yml"), file, 0o600) != nil || os.WriteFile(filepath.Join(dir, "alerts.yml"), rules, 0o600) != nil {
		t.Fatal("the files for promtool could not be written", err)
	}
	if out, err := exec.Command(promtool, "test", "rules", filepath.Join(dir, "tests.yml")).CombinedOutput(); err != nil {
		t.Errorf("%v:\n%s", err, out)
	}
}
