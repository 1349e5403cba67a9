package query

import (
	"cmp"
	"net/url"
	"slices"
	"strconv"
	"strings"

	"github.com/tallystick-log/tallystick/internal/event/decimal"
	"github.com/tallystick-log/tallystick/internal/event/jsonscan"
)

// tableOrder is the order of a table's rows: by one column, with nulls last, and then by their groups.
type tableOrder struct {
	columns  []int     // the one to sort by, and then the dimensions
	cells    []cellsOf // for each of those
	byMetric bool      // the first is no dimension
	down     bool      // of the first
}

func (a *aggregation) parseOrder(params url.Values) (order tableOrder, err error) {
	words, by := a.words(), 0
	if params.Has("sort") {
		if by = slices.Index(words, params.Get("sort")); by < 0 {
			return order, invalid("sort is %.60q: give one of the words in group_by or metrics", params.Get("sort"))
		}
	}
	order.columns = []int{by}
	for column := range a.dimensions {
		if column != by {
			order.columns = append(order.columns, column)
		}
	}
	for _, column := range order.columns {
		order.cells = append(order.cells, cellsIn(words[column]))
	}
	order.byMetric = by >= len(a.dimensions)
	order.down, err = descending(params, order.byMetric)
	return order, err
}

// sort reads each cell once, since a cell can be as long as an event.
func (o tableOrder) sort(j *job, rows [][]string) error {
	const keyBytes = 80
	if err := j.charge(keyBytes * len(rows) * (len(o.columns) + 1)); err != nil {
		return err
	}
	type keyed struct {
		keys []sortKey
		row  []string
	}
	all := make([]keyed, len(rows))
	for at, row := range rows {
		all[at] = keyed{make([]sortKey, len(o.columns)), row}
		for i, column := range o.columns {
			all[at].keys[i] = sortKeyOf(row[column], o.cells[i])
		}
	}
	slices.SortFunc(all, func(x, y keyed) int {
		order := x.keys[0].compare(&y.keys[0])
		if o.byMetric { // Groups are told apart as written, but a sum of 1.0 ties with a sum of 1.
			order = x.keys[0].compareValues(&y.keys[0])
		}
		if o.down && x.keys[0].cell != "null" && y.keys[0].cell != "null" {
			order = -order
		}
		for i := 1; order == 0 && i < len(o.columns); i++ {
			order = x.keys[i].compare(&y.keys[i])
		}
		return order
	})
	for at := range rows {
		rows[at] = all[at].row
	}
	return nil
}

// sortKey orders JSON values: numbers, then other scalars as text, then the rest and null.
type sortKey struct {
	rank       int
	number     float64
	exact      decimal.Decimal // decides between numbers that are the same as a float64
	text, cell string
}

func sortKeyOf(cell string, cells cellsOf) sortKey {
	isString := cell[0] == '"'
	key := sortKey{rank: 1, cell: cell}
	if isString && !strings.Contains(cell, `\`) && len(cell) > len(`""`) {
		key.text = cell[1 : len(cell)-1] // It needs no copy.
	} else if text, ok := jsonscan.Text([]byte(cell)); ok {
		key.text = string(text)
	} else {
		return sortKey{rank: 2, text: cell[:1], cell: cell}
	}
	if cells == timeCells { // Its Z would put a whole second after its fractions.
		key.text = strings.TrimSuffix(key.text, "Z")
	}
	if !isString || cells == amountCells {
		if number, err := strconv.ParseFloat(key.text, 64); err == nil {
			key.rank, key.number = 0, number
			key.exact, _ = decimal.ParseNearest([]byte(key.text)) // Beyond its range, the float64 alone decides.
		}
	}
	return key
}

func (k *sortKey) compare(other *sortKey) int {
	if order := k.compareValues(other); order != 0 {
		return order
	}
	return strings.Compare(k.cell, other.cell)
}

// compareValues finds a value equal to itself however it is written.
func (k *sortKey) compareValues(other *sortKey) int {
	if order := cmp.Or(cmp.Compare(k.rank, other.rank), cmp.Compare(k.number, other.number)); order != 0 {
		return order
	}
	if k.rank == 0 {
		return decimal.Compare(k.exact, other.exact)
	}
	return strings.Compare(k.text, other.text)
}

// cellsOf says what the strings in a column of a table hold.
type cellsOf int

const (
	textCells cellsOf = iota
	amountCells
	timeCells
)

func cellsIn(word string) cellsOf {
	switch {
	case word == "amount" || strings.HasSuffix(word, "(amount)"):
		return amountCells
	case word == "time" || strings.HasSuffix(word, "(time)"):
		return timeCells
	}
	return textCells
}
