package query

import (
	"cmp"
	"context"
	"maps"
	"math"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/tallystick-log/tallystick/internal/engine"
	"github.com/tallystick-log/tallystick/internal/event/jsonscan"
	"github.com/tallystick-log/tallystick/internal/problem"
)

// ReportParams lists the parameters that Report takes besides a filter's.
const ReportParams = "interval limit cursor"

// Report is a preset over Stats, or over Entries if it has no metrics.
type Report struct {
	Name    string `json:"name"`
	Title   string `json:"title"`
	GroupBy string `json:"group_by"` // its "day" follows the parameter interval
	Metrics string `json:"metrics"`
	Sort    string `json:"sort"`
	Where   string `json:"where"`
	// Outcomes narrows it to those that the profile counts as "denied", or as "denied,escalated".
	Outcomes   string `json:"outcomes"`
	NeedsActor bool   `json:"needs_actor"`

	derive func(*reporting) (*table, error) // for a report that compares tables
}

const (
	rates       = "count,denied,escalated,denial_rate,escalation_rate"
	comparisons = "count,denial_rate,escalation_rate,avg(risk)"
	// HighRisk is the condition that makes an event a high-risk one.
	HighRisk = "risk>=0.8"
)

// Reports are the usual dashboards.
var Reports = []Report{
	{Name: "summary", Title: "Summary", Metrics: rates + ",unreadable,posture,distinct(actor),distinct(resource),avg(risk),p50(duration_ms),p95(duration_ms),sum(amount),min(time),max(time)"},
	{Name: "outcome-trend", Title: "Outcomes over time", GroupBy: "day,outcome", Metrics: "count"},
	{Name: "denial-reasons", Title: "Reasons for denials", GroupBy: "reason", Metrics: "count,distinct(actor)", Sort: "count", Outcomes: "denied"},
	{Name: "escalation-rate-trend", Title: "Escalation rate over time", GroupBy: "day", Metrics: "count,escalated,escalation_rate"},
	{Name: "posture-trend", Title: "Posture over time", GroupBy: "day", Metrics: "count,denied,escalated,posture"},
	{Name: "top-findings", Title: "Top findings", GroupBy: "findings", Metrics: "count", Sort: "count", Where: "findings"},
	{Name: "findings-by-outcome", Title: "Findings by outcome", GroupBy: "findings,outcome", Metrics: "count", Where: "findings"},
	{Name: "risk-timeline", Title: "Risk over time", GroupBy: "day", Metrics: "count,avg(risk),max(risk)", Where: "risk"},
	{Name: "risk-histogram", Title: "Distribution of risk", GroupBy: "bucket(risk,0.1)", Metrics: "count", Where: "risk"},
	{Name: "risk-percentile-trend", Title: "Risk percentiles over time", GroupBy: "day", Metrics: "p50(risk),p95(risk),p99(risk)", Where: "risk"},
	{Name: "top-threats", Title: "Top threats", GroupBy: "findings", Metrics: "count,sum(risk),max(risk),distinct(actor)", Sort: "sum(risk)", Where: "findings", Outcomes: "denied,escalated"},
	{Name: "high-risk-events", Title: "High-risk events", Sort: "risk", Where: HighRisk},
	{Name: "resources-by-use", Title: "Resources by use", GroupBy: "resource", Metrics: rates + ",distinct(actor)", Sort: "count"},
	{Name: "resources-by-risk", Title: "Resources by risk", GroupBy: "resource", Metrics: "count,avg(risk),max(risk),denial_rate", Sort: "avg(risk)"},
	{Name: "actor-activity", Title: "Activity by actor", GroupBy: "actor", Metrics: rates + ",avg(risk),max(time)", Sort: "count"},
	{Name: "daily-active-actors", Title: "Active actors over time", GroupBy: "day", Metrics: "distinct(actor),count"},
	{Name: "actor-findings", Title: "An actor's findings", GroupBy: "findings", Metrics: "count", Sort: "count", Where: "findings", NeedsActor: true},
	{Name: "actor-resources", Title: "An actor's resources", GroupBy: "resource", Metrics: rates, Sort: "count", NeedsActor: true},
	{Name: "actor-outcomes", Title: "An actor's outcomes over time", GroupBy: "day,outcome", Metrics: "count", NeedsActor: true},
	{Name: "actor-risk-trend", Title: "An actor's risk over time", GroupBy: "day", Metrics: "count,avg(risk),max(risk)", NeedsActor: true},
	{Name: "actor-drift", Title: "An actor's last seven days against its past", Metrics: comparisons + ",max(time)", NeedsActor: true, derive: drift},
	{Name: "actor-peers", Title: "An actor among its peers", GroupBy: "actor", Metrics: comparisons, Where: "actor", NeedsActor: true, derive: standing},
	{Name: "hourly-activity", Title: "Activity by hour of the day", GroupBy: "hour_of_day", Metrics: "count,denied,escalated"},
	{Name: "weekly-heatmap", Title: "Activity by weekday and hour", GroupBy: "weekday,hour_of_day", Metrics: "count"},
	{Name: "latency-by-type", Title: "Latency by type", GroupBy: "type", Metrics: "count,p50(duration_ms),p95(duration_ms),p99(duration_ms)", Where: "duration_ms"},
}

// reporting is a report under way.
type reporting struct {
	*job
	view   *engine.View
	size   uint64
	params url.Values // of Stats
}

// with computes the report's table with one parameter replaced, or added to if it is where.
func (r *reporting) with(name string, values ...string) (*table, error) {
	params := maps.Clone(r.params)
	if name == "where" {
		values = slices.Concat(params[name], values)
	}
	if params[name] = values; values == nil {
		delete(params, name)
	}
	return r.aggregate(r.view, r.size, params)
}

// Report appends to out a page of a report, as a JSON list with its name and title.
func (s *Searcher) Report(ctx context.Context, out []byte, view *engine.View, name string, params url.Values) ([]byte, error) {
	at := slices.IndexFunc(Reports, func(r Report) bool { return r.Name == name })
	if at < 0 {
		return nil, problem.New(problem.NotFound, "report_not_found", "there is no report %.60q: GET reports lists them", name)
	}
	report := &Reports[at]
	out = jsonscan.AppendString(append(jsonscan.AppendString(append(out, `{"name":`...), name), `,"title":`...), report.Title)
	if out = append(out, ','); report.Metrics == "" {
		return s.reportEntries(ctx, out, view, report, params)
	}
	p, err := newPager[tablePlace]("report "+name, params, MaxLimit)
	if err != nil {
		return nil, err
	}
	preset, possible, err := report.apply(view, p.params)
	if err != nil {
		return nil, err
	}
	return s.pageOfTable(ctx, out, view, p, func(j *job, size uint64) (*table, error) {
		if !possible {
			size = 0
		}
		if report.derive != nil {
			return report.derive(&reporting{j, view, size, preset})
		}
		return j.aggregate(view, size, preset)
	})
}

func (s *Searcher) reportEntries(ctx context.Context, out []byte, view *engine.View, report *Report, params url.Values) ([]byte, error) {
	l, err := parseListing("report "+report.Name, params, report.Sort)
	if err != nil {
		return nil, err
	}
	preset, _, err := report.apply(view, l.params)
	if err == nil {
		l.filter, err = ParseFilter(preset)
	}
	if err != nil {
		return nil, err
	}
	err = s.run(ctx, view.Log().Name(), func(j *job) (err error) {
		out, err = l.list(j, out, view)
		return err
	})
	return append(out, "}\n"...), err
}

// apply adds the preset to a request's parameters. possible is false if no outcome is left.
func (r *Report) apply(view *engine.View, request url.Values) (params url.Values, possible bool, err error) {
	params = maps.Clone(request)
	interval := cmp.Or(params.Get("interval"), "day")
	if !slices.Contains([]string{"hour", "day", "month"}, interval) {
		return nil, false, invalid("interval is %.40q: give hour, day or month", interval)
	}
	if r.NeedsActor && len(params["actor"]) != 1 {
		return nil, false, invalid("the report %s is about one actor: name it with actor=", r.Name)
	}
	params.Set("metrics", r.Metrics)
	if params.Set("group_by", r.GroupBy); strings.HasPrefix(r.GroupBy, "day") {
		params.Set("group_by", interval+r.GroupBy[len("day"):])
	}
	if r.Sort != "" {
		params.Set("sort", r.Sort)
	}
	if r.Where != "" {
		params["where"] = append(slices.Clone(params["where"]), r.Where)
	}
	if r.Outcomes == "" {
		return params, true, nil
	}
	spec := &view.Control().Profile.Spec
	outcomes := slices.Clone(spec.Denied)
	if strings.Contains(r.Outcomes, "escalated") {
		outcomes = append(outcomes, spec.Escalated...)
	}
	if asked := params["outcome"]; asked != nil {
		outcomes = slices.DeleteFunc(outcomes, func(outcome string) bool { return !slices.Contains(asked, outcome) })
	}
	if len(outcomes) > 0 {
		params["outcome"] = outcomes
	}
	return params, len(outcomes) > 0, nil
}

// cellNumber reads a cell; null is NaN.
func cellNumber(cell string) float64 {
	if number, err := strconv.ParseFloat(cell, 64); err == nil {
		return number
	}
	return math.NaN()
}

// drift compares the seven days up to an actor's last event with all before them.
func drift(r *reporting) (*table, error) {
	result := &table{columns: []string{"measure", "baseline", "recent", "change"}}
	whole, err := r.with("where")
	if err != nil {
		return nil, err
	}
	measures := whole.columns[:len(whole.columns)-1]
	last, err := time.Parse(`"`+time.RFC3339Nano+`"`, whole.rows[0][len(measures)])
	if err != nil {
		return result, nil // The actor has no events.
	}
	cut := last.AddDate(0, 0, -7).Format(time.RFC3339Nano)
	baseline, err := r.with("where", "time<="+cut)
	if err != nil {
		return nil, err
	}
	recent, err := r.with("where", "time>"+cut)
	if err != nil {
		return nil, err
	}
	for i, measure := range measures {
		before, now := baseline.rows[0][i], recent.rows[0][i]
		change := formatFloat(cellNumber(now) - cellNumber(before))
		if measure == "count" { // The two spans differ in length.
			change = "null"
		}
		result.rows = append(result.rows, []string{strconv.Quote(measure), before, now, change})
	}
	return result, nil
}

// standing places an actor among all others that the same filter finds.
func standing(r *reporting) (*table, error) {
	result := &table{columns: []string{"measure", "value", "peer_median", "percentile", "peers"}}
	all, err := r.with("actor")
	if err != nil {
		return nil, err
	}
	label := string(jsonscan.AppendString(nil, r.params.Get("actor")))
	own := slices.IndexFunc(all.rows, func(row []string) bool { return row[0] == label })
	for column := 1; own >= 0 && column < len(all.columns); column++ {
		value, lower := cellNumber(all.rows[own][column]), 0.0
		var peers []float64
		for i, row := range all.rows {
			if peer := cellNumber(row[column]); i != own && !math.IsNaN(peer) {
				if peers = append(peers, peer); peer < value {
					lower++
				}
			}
		}
		median, percentile := math.NaN(), math.NaN()
		if len(peers) > 0 {
			if median = nth(peers, (len(peers)-1)/2); !math.IsNaN(value) {
				percentile = 100 * lower / float64(len(peers))
			}
		}
		result.rows = append(result.rows, []string{strconv.Quote(all.columns[column]), formatFloat(value), formatFloat(median), formatFloat(percentile), strconv.Itoa(len(peers))})
	}
	return result, nil
}
