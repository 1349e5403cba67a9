package query

import (
	"cmp"
	"math"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/DataDog/sketches-go/ddsketch"

	"github.com/tallystick-log/tallystick/internal/event"
	"github.com/tallystick-log/tallystick/internal/event/decimal"
	"github.com/tallystick-log/tallystick/internal/event/jsonscan"
	"github.com/tallystick-log/tallystick/internal/search/index"
)

// Percentiles are exact while a query keeps no more values than this. Past it,
// the large groups turn into sketches with this relative error.
const (
	maxExactValues = 4 << 20
	sketchError    = 0.01
	sketchFrom     = 4096 // values in a group
)

// scores are the metrics that follow from a group's counts. A rate is over the entries
// that can be read: one whose body is gone has no outcome, which is not a good outcome.
var scores = map[string]func(*group) float64{
	"count":           func(g *group) float64 { return float64(g.count) },
	"unreadable":      func(g *group) float64 { return float64(g.unreadable) },
	"denied":          func(g *group) float64 { return float64(g.denied) },
	"escalated":       func(g *group) float64 { return float64(g.escalated) },
	"denial_rate":     func(g *group) float64 { return g.share(float64(g.denied)) },
	"escalation_rate": func(g *group) float64 { return g.share(float64(g.escalated)) },
	"posture":         func(g *group) float64 { return 100 * (1 - g.share(float64(g.denied)+float64(g.escalated)/2)) },
}

func (g *group) share(part float64) float64 { return part / float64(g.count-g.unreadable) }

// metric is one word of metrics.
type metric struct {
	word     string
	function string // of a field: sum, avg, min, max, distinct or p
	percent  decimal.Decimal
	of       *measure
}

var metricForm = regexp.MustCompile(`^(sum|avg|min|max|distinct|p(\d{1,3}(?:\.\d{1,6})?))\((.+)\)$`)

func (a *aggregation) parseMetric(word string) (metric, error) {
	if scores[word] != nil {
		a.needsOutcome = a.needsOutcome || word != "count"
		return metric{word: word}, nil
	}
	parts := metricForm.FindStringSubmatch(word)
	if parts == nil {
		return metric{}, invalid("metrics: %.60q is unknown: use count, sum(x), avg(x), min(x), max(x), p50(x), distinct(x), "+
			"unreadable, denied, escalated, denial_rate, escalation_rate or posture", word)
	}
	name, err := parseFieldName("metrics", parts[3])
	if err != nil {
		return metric{}, err
	}
	m := metric{word: word, function: parts[1]}
	if parts[2] != "" {
		m.function = "p"
		if m.percent, _ = decimal.Parse([]byte(parts[2])); m.percent.Float() > 100 {
			return m, invalid("metrics: %s is past the 100th percentile; write p99.9 for the 99.9th", word)
		}
	}
	if name.is(event.Time) && !slices.Contains([]string{"min", "max", "distinct"}, m.function) {
		return m, invalid("metrics: of time, there are only min, max and distinct")
	}
	at := slices.IndexFunc(a.measures, func(other *measure) bool { return other.name.text == name.text })
	if at < 0 {
		at, a.measures = len(a.measures), append(a.measures, &measure{name: name, wants: map[string]bool{}})
	}
	m.of = a.measures[at]
	m.of.wants[m.function] = true
	return m, nil
}

// measure gathers, for each group, what the metrics need of one field.
type measure struct {
	name  fieldName
	wants map[string]bool // functions
	tally []tally         // by group

	kept     int               // values, for percentiles
	valueIDs map[string]uint32 // for distinct
	seen     map[[2]uint32]struct{}
}

type tally struct {
	count, distinct uint64
	sum             decimal.Sum
	min, max        decimal.Decimal
	values          []float64
	sketch          *ddsketch.DDSketch
}

// add takes in a segment's members, and charges the job for what it keeps.
func (m *measure) add(j *job, column *index.Column, members []member, groups int) error {
	const tallyBytes, valueBytes = 128, 12
	if err := j.charge(tallyBytes * (groups - len(m.tally))); err != nil {
		return err
	}
	m.tally = append(m.tally, make([]tally, groups-len(m.tally))...)
	if m.wants["distinct"] {
		if err := m.addDistinct(j, column, members); err != nil || len(m.wants) == 1 {
			return err
		}
	}
	sums, extremes, values, before := m.wants["sum"] || m.wants["avg"], m.wants["min"] || m.wants["max"], m.wants["p"], m.kept
	charged := m.kept
	take := func(t *tally, number decimal.Decimal) {
		if t.count++; sums {
			t.sum.Add(number)
		}
		if extremes && (t.count == 1 || decimal.Compare(number, t.min) < 0) {
			t.min = number
		}
		if extremes && (t.count == 1 || decimal.Compare(number, t.max) > 0) {
			t.max = number
		}
		if t.sketch != nil {
			_ = t.sketch.Add(number.Float()) // A Decimal is within a sketch's range.
		} else if values {
			t.values, m.kept = append(t.values, number.Float()), m.kept+1
		}
	}
	if column.Digits != nil {
		for _, member := range members {
			if number, present := column.Number(member.row); present {
				take(&m.tally[member.group], number)
			}
		}
	} else {
		numbers := numbersOf(column, m.name)
		for _, member := range members {
			codes := column.Row(member.row)
			for _, code := range codes {
				if numbers[code].present {
					take(&m.tally[member.group], numbers[code].Decimal)
				}
			}
			if len(codes) > 1 { // A row's list counts once in each of its groups.
				if err := cmp.Or(j.charge(valueBytes*(m.kept-charged)), j.step(len(codes))); err != nil {
					return err
				}
				charged = m.kept
			}
		}
	}
	if m.kept > maxExactValues && m.kept/sketchFrom != before/sketchFrom {
		m.sketchLargeGroups()
	}
	return j.charge(valueBytes * (m.kept - charged))
}

func (m *measure) sketchLargeGroups() {
	for group := range m.tally {
		if t := &m.tally[group]; len(t.values) >= sketchFrom {
			t.sketch, _ = ddsketch.NewDefaultDDSketch(sketchError) // The accuracy is valid.
			for _, value := range t.values {
				_ = t.sketch.Add(value) // As in add.
			}
			t.values, m.kept = nil, m.kept-len(t.values)+sketchFrom/2
		}
	}
}

func (m *measure) addDistinct(j *job, column *index.Column, members []member) error {
	if m.valueIDs == nil {
		m.valueIDs, m.seen = map[string]uint32{"null": 0}, map[[2]uint32]struct{}{}
	}
	rows := make([]uint16, len(members))
	for i, member := range members {
		rows[i] = member.row
	}
	values := (&dimension{name: m.name}).labelsOf(column, rows)
	ids := make([]uint32, len(values.Dict)) // each plus one
	bytes := 0
	for _, member := range members {
		codes := values.Row(member.row)
		for _, code := range codes {
			if ids[code] == 0 {
				label := values.label(code)
				id, known := m.valueIDs[label]
				if !known {
					id, bytes = uint32(len(m.valueIDs)), bytes+len(label)+40
					m.valueIDs[strings.Clone(label)] = id
				}
				ids[code] = id + 1
			}
			if before := len(m.seen); ids[code] > 1 {
				if m.seen[[2]uint32{member.group, ids[code]}] = struct{}{}; len(m.seen) > before {
					m.tally[member.group].distinct++
					bytes += 24
				}
			}
		}
		if len(codes) > 1 || bytes > 1<<20 {
			if err := cmp.Or(j.charge(bytes), j.step(len(codes))); err != nil {
				return err
			}
			bytes = 0
		}
	}
	return j.charge(bytes)
}

// value returns a group's metric as JSON.
func (m *metric) value(g *group, number int) string {
	if m.of == nil {
		return formatFloat(scores[m.word](g))
	}
	t := &tally{}
	if number < len(m.of.tally) {
		t = &m.of.tally[number]
	}
	switch {
	case m.function == "distinct":
		return strconv.FormatUint(t.distinct, 10)
	case m.function == "sum" && m.of.name.is(event.Amount):
		return string(jsonscan.AppendString(nil, t.sum.String()))
	case m.function == "sum":
		return t.sum.String()
	case t.count == 0:
		return "null"
	case m.function == "avg":
		return formatFloat(t.sum.Float() / float64(t.count))
	case m.function == "min":
		return string(appendNumber(nil, m.of.name, t.min))
	case m.function == "max":
		return string(appendNumber(nil, m.of.name, t.max))
	}
	return formatFloat(t.percentile(m.percent))
}

// percentile returns the least value that this percentage of the values do not exceed.
func (t *tally) percentile(percent decimal.Decimal) float64 {
	whole := uint64(math.Pow10(2 - int(percent.Exponent)))
	rank := max((t.count*uint64(percent.Digits)+whole-1)/whole, 1) - 1
	if t.sketch != nil {
		value, _ := t.sketch.GetValueAtQuantile(min((float64(rank)+0.25)/float64(t.count-1), 1)) // It is not empty.
		return value
	}
	return nth(t.values, int(rank))
}

// nth returns the value that would be at a position if values were sorted. It
// reorders them, in linear time unless its pivots are unlucky.
func nth(values []float64, position int) float64 {
	for tries := 64; len(values) > 32 && tries > 0; tries-- {
		a, b, c := values[0], values[len(values)/2], values[len(values)-1]
		pivot, low, high := max(min(a, b), min(max(a, b), c)), 0, len(values)-1
		for low <= high {
			for values[low] < pivot {
				low++
			}
			for values[high] > pivot {
				high--
			}
			if low <= high {
				values[low], values[high] = values[high], values[low]
				low, high = low+1, high-1
			}
		}
		switch {
		case position <= high:
			values = values[:high+1]
		case position >= low:
			values, position = values[low:], position-low
		default:
			return pivot
		}
	}
	slices.Sort(values)
	return values[position]
}

func formatFloat(value float64) string {
	if math.IsNaN(value) {
		return "null"
	}
	return strconv.FormatFloat(value, 'f', -1, 64)
}
