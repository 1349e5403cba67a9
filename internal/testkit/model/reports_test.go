package model_test

import (
	"maps"
	"slices"
	"strings"
)

// report is a row of the tables in docs/search.md. In its filter, DENIED and ESCALATED
// stand for the profile's outcomes.
type report struct{ filter, by, metrics, sort string }

const rates = "count denied escalated denial_rate escalation_rate "

var reports = map[string]report{
	"summary": {metrics: rates + "unreadable posture distinct(actor) distinct(resource) avg(risk) " +
		"p50(duration_ms) p95(duration_ms) sum(amount) min(time) max(time)"},
	"outcome-trend":         {"", "day outcome", "count", ""},
	"denial-reasons":        {"outcome=DENIED", "reason", "count distinct(actor)", "count"},
	"escalation-rate-trend": {"", "day", "count escalated escalation_rate", ""},
	"posture-trend":         {"", "day", "count denied escalated posture", ""},
	"top-findings":          {"where=findings", "findings", "count", "count"},
	"findings-by-outcome":   {"where=findings", "findings outcome", "count", ""},
	"risk-timeline":         {"where=risk", "day", "count avg(risk) max(risk)", ""},
	"risk-histogram":        {"where=risk", "bucket(risk,0.1)", "count", ""},
	"risk-percentile-trend": {"where=risk", "day", "p50(risk) p95(risk) p99(risk)", ""},
	"top-threats": {"where=findings&outcome=DENIED&outcome=ESCALATED", "findings",
		"count sum(risk) max(risk) distinct(actor)", "sum(risk)"},
	"high-risk-events":    {filter: "where=risk>%3D0.8"},
	"resources-by-use":    {"", "resource", rates + "distinct(actor)", "count"},
	"resources-by-risk":   {"", "resource", "count avg(risk) max(risk) denial_rate", "avg(risk)"},
	"actor-activity":      {"", "actor", rates + "avg(risk) max(time)", "count"},
	"daily-active-actors": {"", "day", "distinct(actor) count", ""},
	"hourly-activity":     {"", "hour_of_day", "count denied escalated", ""},
	"weekly-heatmap":      {"", "weekday hour_of_day", "count", ""},
	"latency-by-type":     {"where=duration_ms", "type", "count p50(duration_ms) p95(duration_ms) p99(duration_ms)", ""},
	"actor-findings":      {"where=findings", "findings", "count", "count"},
	"actor-resources":     {"", "resource", rates, "count"},
	"actor-outcomes":      {"", "day outcome", "count", ""},
	"actor-risk-trend":    {"", "day", "count avg(risk) max(risk)", ""},
	"actor-drift":         {},
	"actor-peers":         {},
}

var measures = []string{"count", "denial_rate", "escalation_rate", "avg(risk)"}

func (m *model) drift(entries []*entry) []object {
	if entries == nil {
		return nil
	}
	cut := timeOf(m.sorted(entries, "time", true)[0]).Add(-7 * day)
	recent := keep(entries, func(e *entry) bool { return timeOf(e).After(cut) })
	baseline := keep(entries, func(e *entry) bool { return !timeOf(e).After(cut) })
	return each(measures, func(word string) object {
		before, now := m.metric(baseline, word), m.metric(recent, word)
		row := object{"measure": word, "baseline": before, "recent": now, "change": nil}
		if word != "count" && before != nil && now != nil {
			row["change"] = now.(float64) - before.(float64)
		}
		return row
	})
}

func (m *model) amongPeers(f filter) []object {
	actor, everyone := f["actor"][0], f.and("where=actor")
	delete(everyone, "actor")
	rows := m.table(m.find(everyone), []string{"actor"}, measures, "")
	own := first(keep(rows, func(row object) bool { return row["actor"] == actor }))
	if own == nil {
		return nil
	}
	return each(measures, func(word string) object {
		peers := keep(rows, func(row object) bool { return row["actor"] != actor && row[word] != nil })
		values := each(peers, func(row object) any { return row[word] })
		row := object{"measure": word, "value": own[word], "peers": len(peers), "percentile": nil}
		row["peer_median"] = measure("p50", values)
		if peers != nil && own[word] != nil {
			lower := keep(values, func(value any) bool { return compareValues(value, own[word], false) < 0 })
			row["percentile"] = 100 * float64(len(lower)) / float64(len(peers))
		}
		return row
	})
}

func (w *world) askReportNames(dice) {
	page := fromJSON[struct{ Items []struct{ Name string } }](w.ask("GET reports", nil).Body)
	names := each(page.Items, func(item struct{ Name string }) string { return item.Name })
	agree("the names of the reports", slices.Sorted(slices.Values(names)), slices.Sorted(maps.Keys(reports)))
}

func (w *world) askReports(d dice) {
	for range 3 {
		w.askReport(d, pick(d, slices.Sorted(maps.Keys(reports))...))
	}
}

func (w *world) askReport(d dice, name string) {
	r, f, interval := reports[name], w.anyFilter(d), pick(d, "day", "day", "hour", "month")
	if strings.HasPrefix(name, "actor-") && name != "actor-activity" {
		f["actor"] = []string{pick(d, actors...)}
	}
	preset := strings.NewReplacer("DENIED", w.profile().denied, "ESCALATED", w.profile().escalated).Replace(r.filter)
	narrowing := parseFilter("kind=all&" + preset)
	entries := keep(w.find(f), func(e *entry) bool { return w.matches(e, narrowing) })
	line, also := "GET reports/"+name+"?"+f.String(), object{"name": name, "unreadable": w.unreadable(f)}
	switch name {
	case "high-risk-events":
		w.askList(line, each(w.sorted(entries, "risk", true), (*entry).shown), nil)
	case "actor-drift":
		w.askList(line, w.drift(entries), also)
	case "actor-peers":
		w.askList(line, w.amongPeers(f), also)
	default:
		by := strings.Fields(r.by)
		if first(by) == "day" {
			by[0] = interval
		}
		w.askList(line+"&interval="+interval, w.table(entries, by, strings.Fields(r.metrics), r.sort), also)
	}
}
