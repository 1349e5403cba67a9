package query

import (
	"cmp"
	"context"
	"net/url"
	"slices"
	"strconv"
	"strings"

	"github.com/tallystick-log/tallystick/internal/engine"
	"github.com/tallystick-log/tallystick/internal/event"
	"github.com/tallystick-log/tallystick/internal/event/jsonscan"
	"github.com/tallystick-log/tallystick/internal/search/index"
)

// StatsParams lists the parameters that Stats takes besides a filter's.
const StatsParams = "group_by* metrics* sort order limit cursor"

const (
	maxGroups     = 100_000
	maxDimensions = 6
	maxMetrics    = 32
	maxMembers    = 1 << 20 // in one segment; lists in several dimensions multiply
)

// aggregation computes one table of statistics.
type aggregation struct {
	dimensions   []dimension
	metrics      []metric
	measures     []*measure
	needsOutcome bool

	groups  []group
	byKey   map[string]uint32
	members [2][]member // reused from segment to segment
}

type group struct {
	key                      string // its labels, with a zero byte before each
	count, denied, escalated uint64
	unreadable               uint64 // of count
}

// member is a row in a group. A row with a list in a dimension is in several.
type member struct {
	row   uint16
	group uint32
}

// table is statistics, with each cell as JSON.
type table struct {
	columns       []string
	rows          [][]string
	relativeError float64
}

func parseAggregation(params url.Values) (*aggregation, error) {
	a := &aggregation{byKey: map[string]uint32{}}
	words, metricWords := splitList(params["group_by"]), splitList(params["metrics"])
	if len(words) > maxDimensions || len(metricWords) > maxMetrics {
		return nil, invalid("a query has at most %d words in group_by and %d in metrics", maxDimensions, maxMetrics)
	}
	if metricWords == nil {
		metricWords = []string{"count"}
	}
	for _, word := range words {
		d, err := parseDimension(word)
		if err != nil {
			return nil, err
		}
		if a.dimensions = append(a.dimensions, d); slices.Contains(metricWords, word) {
			return nil, invalid(`%s is both a group and a metric: write the field as ["%[1]s"]`, word)
		}
	}
	for _, word := range metricWords {
		m, err := a.parseMetric(word)
		if err != nil {
			return nil, err
		}
		a.metrics = append(a.metrics, m)
	}
	return a, nil
}

// aggregate computes the table that params ask for, over the first size entries.
func (j *job) aggregate(view *engine.View, size uint64, params url.Values) (*table, error) {
	filter, err := ParseFilter(params)
	if err != nil {
		return nil, err
	}
	a, err := parseAggregation(params)
	if err != nil {
		return nil, err
	}
	order, err := a.parseOrder(params)
	if err != nil {
		return nil, err
	}
	s, err := j.newScan(view, filter.Within(0, size))
	if err != nil {
		return nil, err
	}
	for number, end := s.numbers(); number < end && err == nil; number++ {
		err = j.compute(func() error { return a.addSegment(s, number) })
	}
	if err != nil {
		return nil, err
	}
	var result *table
	err = j.compute(func() error {
		result = a.table()
		return order.sort(j, result.rows)
	})
	return result, err
}

func (a *aggregation) addSegment(s *scan, number uint64) error {
	segment, err := s.segment(number)
	if segment == nil {
		return err
	}
	rows, undecided, err := s.candidates(segment)
	if err == nil {
		rows, err = s.confirm(segment, rows, undecided)
	}
	if err != nil || len(rows) == 0 {
		return err
	}
	var fields []index.Field
	for i := range a.dimensions {
		fields = append(fields, s.field(a.dimensions[i].name))
	}
	for _, m := range a.measures {
		fields = append(fields, s.field(m.name))
	}
	mayLackBodies := a.needsOutcome && s.rows.Control().Removal.Index != 0
	if mayLackBodies {
		fields = append(fields, index.Field{Slot: index.Writer})
	}
	if a.needsOutcome {
		fields = append(fields, index.Role(event.Outcome))
	}
	columns, err := s.columns(segment, rows, fields...)
	if err != nil {
		return err
	}
	members, err := a.sortIntoGroups(s.job, rows, columns)
	if err != nil {
		return err
	}
	for _, member := range members {
		a.groups[member.group].count++
	}
	for i, m := range a.measures {
		if err := m.add(s.job, columns[len(a.dimensions)+i], members, len(a.groups)); err != nil {
			return err
		}
	}
	if a.needsOutcome {
		a.countOutcomes(columns[len(columns)-1], members, &s.rows.Control().Profile.Spec)
	}
	if mayLackBodies {
		a.countUnreadable(withBodies(rows, columns[len(columns)-2]), members)
	}
	return nil
}

func (a *aggregation) countOutcomes(column *index.Column, members []member, spec *event.Spec) {
	denied, escalated := make([]uint64, len(column.Dict)), make([]uint64, len(column.Dict))
	for code, outcome := range column.Dict {
		if slices.Contains(spec.Denied, outcome) {
			denied[code] = 1
		} else if slices.Contains(spec.Escalated, outcome) {
			escalated[code] = 1
		}
	}
	for _, m := range members {
		a.groups[m.group].denied += denied[column.Codes[m.row]]
		a.groups[m.group].escalated += escalated[column.Codes[m.row]]
	}
}

func (a *aggregation) countUnreadable(readable []uint16, members []member) {
	var isReadable [index.Rows]bool
	for _, row := range readable {
		isReadable[row] = true
	}
	for _, m := range members {
		if !isReadable[m.row] {
			a.groups[m.group].unreadable++
		}
	}
}

func (a *aggregation) words() (words []string) {
	for _, d := range a.dimensions {
		words = append(words, d.word)
	}
	for _, m := range a.metrics {
		words = append(words, m.word)
	}
	return words
}

func (a *aggregation) table() *table {
	t := &table{columns: a.words()}
	if len(a.dimensions) == 0 && len(a.groups) == 0 {
		a.groups = []group{{}}
	}
	for number := range a.groups {
		row := strings.Split(a.groups[number].key, "\x00")[1:]
		for i := range a.metrics {
			row = append(row, a.metrics[i].value(&a.groups[number], number))
		}
		t.rows = append(t.rows, row)
	}
	for _, m := range a.measures {
		if slices.ContainsFunc(m.tally, func(t tally) bool { return t.sketch != nil }) {
			t.relativeError = sketchError
		}
	}
	return t
}

// tablePlace is where a page of a table begins. Size pins the entries that it is over.
type tablePlace struct {
	Size   uint64 `json:"s"`
	Offset uint   `json:"o"`
}

// Stats appends to out a page of statistics, as a JSON list.
func (s *Searcher) Stats(ctx context.Context, out []byte, view *engine.View, params url.Values) ([]byte, error) {
	p, err := newPager[tablePlace]("stats", params, MaxLimit)
	if err != nil {
		return nil, err
	}
	return s.pageOfTable(ctx, append(out, '{'), view, p, func(j *job, size uint64) (*table, error) { return j.aggregate(view, size, p.params) })
}

// pageOfTable appends the members of a page, and the closing brace.
func (s *Searcher) pageOfTable(ctx context.Context, out []byte, view *engine.View, p *pager[tablePlace], compute func(*job, uint64) (*table, error)) ([]byte, error) {
	at := *cmp.Or(p.after, &tablePlace{Size: view.Size()})
	err := s.run(ctx, view.Log().Name(), func(j *job) error {
		t, err := compute(j, at.Size)
		if err != nil {
			return err
		}
		filter, err := ParseFilter(p.params)
		if err != nil {
			return err
		}
		unreadable, err := j.countUnreadable(view, filter.Within(0, at.Size))
		if err != nil {
			return err
		}
		out = append(out, `"items":[`...)
		for shown := 0; at.Offset < uint(len(t.rows)) && shown < p.limit && len(out) < maxPageBytes; at.Offset, shown = at.Offset+1, shown+1 {
			out = append(comma(out), '{')
			for i, cell := range t.rows[at.Offset] {
				out = append(append(jsonscan.AppendString(comma(out), t.columns[i]), ':'), cell...)
			}
			out = append(out, '}')
			if err := j.ticket.Need(2 * len(out)); err != nil {
				return err
			}
		}
		next := &at
		if at.Offset >= uint(len(t.rows)) {
			next = nil
		}
		out = append(append(p.finish(out, next), `,"relative_error":`...), formatFloat(t.relativeError)...)
		out = strconv.AppendInt(append(out, `,"unreadable":`...), int64(unreadable), 10)
		return nil
	})
	return append(out, "}\n"...), err
}
