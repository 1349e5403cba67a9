package model_test

import (
	"cmp"
	"fmt"
	"maps"
	"math"
	"slices"
	"strconv"
	"strings"
	"time"
)

// labels returns the groups of one dimension that an entry counts in.
func (m *model) labels(e *entry, dimension string) []any {
	at := timeOf(e)
	switch dimension {
	case "hour":
		return []any{at.Truncate(time.Hour)}
	case "day":
		return []any{at.Format(time.DateOnly)}
	case "month":
		return []any{at.Format("2006-01")}
	case "weekday":
		return []any{float64(cmp.Or(at.Weekday(), 7))}
	case "hour_of_day":
		return []any{float64(at.Hour())}
	case "bucket(risk,0.1)":
		if risk, ok := first(m.values(e, "risk")).(float64); ok {
			return []any{math.Floor(risk*10) / 10}
		}
	}
	if values := m.values(e, dimension); values != nil {
		return values
	}
	return []any{nil}
}

// metric returns a float64, a time, or nil for null.
func (m *model) metric(entries []*entry, word string) any {
	count := func(test func(*entry) bool) float64 { return float64(len(keep(entries, test))) }
	with := func(outcome string) float64 {
		return count(func(e *entry) bool { return m.text(e, "outcome") == outcome })
	}
	share := func(part float64) any {
		if readable := float64(len(entries)) - count((*entry).isGone); readable > 0 {
			return part / readable
		}
		return nil
	}
	switch profile := m.profile(); word {
	case "count":
		return float64(len(entries))
	case "unreadable":
		return count((*entry).isGone)
	case "denied":
		return with(profile.denied)
	case "escalated":
		return with(profile.escalated)
	case "denial_rate":
		return share(with(profile.denied))
	case "escalation_rate":
		return share(with(profile.escalated))
	case "posture":
		if bad, ok := share(with(profile.denied) + with(profile.escalated)/2).(float64); ok {
			return 100 * (1 - bad)
		}
		return nil
	}
	function, field, _ := strings.Cut(strings.TrimSuffix(word, ")"), "(")
	return measure(function, slices.Concat(each(entries, func(e *entry) []any { return m.values(e, field) })...))
}

func measure(function string, values []any) any {
	slices.SortFunc(values, func(a, b any) int { return compareValues(a, b, false) })
	sum := 0.0
	for _, value := range values {
		number, _ := value.(float64)
		sum += number
	}
	switch {
	case function == "distinct":
		return float64(len(slices.Compact(values)))
	case function == "sum":
		return sum
	case len(values) == 0:
		return nil
	case function == "avg":
		return sum / float64(len(values))
	case function == "min":
		return values[0]
	case function == "max":
		return values[len(values)-1]
	}
	percent := must(strconv.Atoi(strings.TrimPrefix(function, "p")))
	return values[(percent*len(values)+99)/100-1]
}

// table returns a row for each group. sortBy is a metric, or "".
func (m *model) table(entries []*entry, dimensions, metrics []string, sortBy string) (rows []object) {
	if len(dimensions) == 0 {
		row := object{}
		for _, word := range metrics {
			row[word] = m.metric(entries, word)
		}
		if sum, ok := row["sum(amount)"]; ok {
			row["sum(amount)"] = fmt.Sprint(sum)
		}
		return []object{row}
	}
	groups := map[any][]*entry{}
	for _, e := range entries {
		for _, label := range m.labels(e, dimensions[0]) {
			groups[label] = append(groups[label], e)
		}
	}
	for _, label := range slices.SortedFunc(maps.Keys(groups), func(a, b any) int { return compareValues(a, b, false) }) {
		for _, row := range m.table(groups[label], dimensions[1:], metrics, "") {
			row[dimensions[0]] = label
			rows = append(rows, row)
		}
	}
	slices.SortStableFunc(rows, func(a, b object) int { return compareValues(a[sortBy], b[sortBy], true) })
	return rows
}

// unreadable counts the removed entries that might have matched.
func (m *model) unreadable(f filter) int {
	byLeaf := maps.Clone(f)
	maps.DeleteFunc(byLeaf, func(name string, _ []string) bool {
		return !slices.Contains([]string{"kind", "from", "to", "since", "until"}, name)
	})
	return len(keep(m.find(byLeaf), (*entry).isGone))
}

func (w *world) askStats(d dice) {
	dimensions := []string{
		pick(d, "day", "hour", "month", "weekday", "hour_of_day", "kind", "writer"),
		pick(d, "id", "actor", "outcome", "findings", "request.id", "bucket(risk,0.1)"),
	}[d.IntN(3):]
	metrics := []string{
		"count", "unreadable", pick(d, "denied", "escalated"), pick(d, "denial_rate", "escalation_rate", "posture"),
		pick(d, "sum", "avg", "min", "max", "p50", "p95") + pick(d, "(risk)", "(duration_ms)"),
		pick(d, "distinct(actor)", "distinct(id)", "sum(amount)", "max(time)"),
	}
	f, sortBy := w.anyFilter(d), pick(d, "", "count", metrics[4])
	line := fmt.Sprintf("GET stats?%s&metrics=%s", f, strings.Join(metrics, ","))
	if len(dimensions) > 0 {
		line += "&group_by=" + strings.Join(dimensions, ",")
	}
	if sortBy != "" {
		line += "&sort=" + sortBy
	}
	w.askList(line, w.table(w.find(f), dimensions, metrics, sortBy), object{"unreadable": w.unreadable(f), "relative_error": 0})
}

func (w *world) askTotals(d dice) {
	now := w.Clock.Now()
	month := time.Date(now.Year(), now.Month()-time.Month(d.IntN(3)/2), 1, 0, 0, 0, 0, time.UTC)
	from, to := w.indexAt(month), w.indexAt(month.AddDate(0, 1, 0))
	charges := w.find(parseFilter(fmt.Sprintf("where=amount&from=%d&to=%d", from, to)))
	total := w.metric(charges, "sum(amount)").(float64)
	want := object{"from": from, "to": to, "count": len(charges), "amount": fmt.Sprint(total), "cap_used": nil, "cap_alert": false}
	if w.settings.monthlyCap != "" {
		used := total / must(strconv.ParseFloat(w.settings.monthlyCap, 64))
		want["cap_used"], want["cap_alert"] = used, used >= 0.8
	}
	w.ask("GET billing/totals?month="+month.Format("2006-01"), want)
}
