package query

import (
	"math"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/tallystick-log/tallystick/internal/event"
	"github.com/tallystick-log/tallystick/internal/event/jsonscan"
	"github.com/tallystick-log/tallystick/internal/search/index"
	"github.com/tallystick-log/tallystick/tree"
)

// FilterParams lists the parameters of a filter. One that ends in * may be repeated.
const FilterParams = "id* type* actor* resource* outcome* reason* run* findings* time* duration_ms* risk* amount* " +
	"since until where* q* writer* kind* from to"

const maxConditions = 64

// Filter selects entries. It belongs to no one log or profile.
type Filter struct {
	From, To   uint64 // the range of indexes
	kinds      uint8  // a bit for each
	conditions []condition
	phrases    [][]byte // in lower case
	ids        []string // if not nil, the only ids that can match
	narrowed   bool
}

// IsRange reports whether the filter has nothing but a range of indexes.
func (f *Filter) IsRange() bool { return !f.narrowed }

// Everything returns a filter for the entries [from, to), of every kind.
func Everything(from, to uint64) *Filter { return &Filter{From: from, To: to, kinds: math.MaxUint8} }

// ParseFilterText reads a filter that is written as a query string.
func ParseFilterText(text string) (*Filter, error) {
	params, err := url.ParseQuery(strings.TrimPrefix(text, "?"))
	if err != nil {
		return nil, invalid("the filter cannot be read (%v): write it like actor=agent-7&since=2026-01-05, with its values percent-encoded", err)
	}
	known := strings.Fields(FilterParams)
	for name, values := range params {
		if !slices.Contains(known, name+"*") && (!slices.Contains(known, name) || len(values) > 1 || strings.HasSuffix(name, "*")) {
			return nil, invalid("%.60q is not a filter, or is given twice: use %s", name, strings.ReplaceAll(strings.Join(known, ", "), "*", ""))
		}
	}
	return ParseFilter(params)
}

// ParseFilter reads the filter among a request's parameters, and passes over the rest.
func ParseFilter(params url.Values) (*Filter, error) {
	f := &Filter{To: math.MaxUint64}
	for _, parse := range []func(url.Values) error{f.parseRoles, f.parseTimes, f.parseWhere, f.parseEntry} {
		if err := parse(params); err != nil {
			return nil, err
		}
	}
	for _, phrase := range params["q"] {
		if phrase != "" {
			f.phrases = append(f.phrases, fold(nil, []byte(phrase)))
		}
	}
	if len(f.conditions)+len(f.phrases) > maxConditions {
		return nil, invalid("a filter has at most %d conditions", maxConditions)
	}
	f.narrowed = len(f.conditions)+len(f.phrases) > 0 || params.Has("kind") && !slices.Contains(params["kind"], "all")
	if slices.ContainsFunc(f.conditions, func(c condition) bool { return c.holdsWithoutValue() }) {
		// Of a removed body, nobody knows what it lacked.
		f.conditions = append(f.conditions, hasBody)
	}
	return f, nil
}

func (f *Filter) add(name fieldName, op operator, values ...string) error {
	c, err := newCondition(name, op, values)
	f.conditions = append(f.conditions, c)
	return err
}

func (f *Filter) parseRoles(params url.Values) error {
	for role := range event.RoleCount {
		if values := params[role.String()]; values != nil {
			if err := f.add(fieldName{text: role.String(), slot: index.Slot(role)}, oneOf, values...); err != nil {
				return err
			}
		}
	}
	if ids := params["id"]; !slices.Contains(ids, "") {
		f.ids = ids
	}
	return nil
}

func (f *Filter) parseTimes(params url.Values) error {
	for name, op := range map[string]operator{"since": atLeast, "until": below} {
		if !params.Has(name) {
			continue
		}
		micros, err := parseBound(name, params.Get(name))
		if err != nil {
			return err
		}
		f.conditions = append(f.conditions, timeCondition(op, micros))
	}
	return nil
}

// parseBound reads since or until. A bare date includes that whole day at either end.
func parseBound(name, text string) (micros int64, err error) {
	if date, err := time.Parse(time.DateOnly, text); err == nil {
		if name == "until" {
			date = date.AddDate(0, 0, 1)
		}
		return date.UnixMicro(), nil
	}
	// An offset's plus sign that was not percent-encoded arrives as a space.
	if at := len(text) - len("+00:00"); at > len(time.DateTime)-1 && text[at] == ' ' {
		text = text[:at] + "+" + text[at+1:]
	}
	const shortestEpoch = 9 // So that 2026 and 20260105 are not read as times in 1970.
	micros, ok := event.ParseTime([]byte(text))
	if !ok || len(text) < shortestEpoch && text != "0" {
		return 0, invalid("%s is %.60q: give a date like 2026-01-05, a time like 2026-01-05T09:00:00Z, or an epoch time", name, text)
	}
	return micros, nil
}

var operators = []struct {
	text string
	op   operator
}{{"!=", differs}, {">=", atLeast}, {"<=", atMost}, {"==", equals}, {"=", equals}, {">", above}, {"<", below}, {"~", contains}}

func (f *Filter) parseWhere(params url.Values) error {
	for _, text := range params["where"] {
		name, rest, err := cutFieldName(strings.TrimSpace(text), "=!<>~ ", false)
		if err != nil {
			return invalid("where: %w", err)
		}
		op, known := exists, rest == ""
		for _, candidate := range operators {
			if value, ok := strings.CutPrefix(strings.TrimSpace(rest), candidate.text); ok && !known {
				op, rest, known = candidate.op, strings.TrimSpace(value), true
			}
		}
		if !known {
			return invalid("where is %.80q: write PATH OP VALUE, with one of = != < <= > >= ~", text)
		}
		if err := f.add(name, op, rest); err != nil {
			return err
		}
	}
	return nil
}

func (f *Filter) parseEntry(params url.Values) (err error) {
	for _, text := range params["kind"] {
		var kind tree.Kind
		if text == "all" {
			f.kinds = math.MaxUint8
		} else if err := kind.UnmarshalText([]byte(text)); err != nil {
			return invalid("%w; or all", err)
		}
		f.kinds |= 1 << kind
	}
	if f.kinds = max(f.kinds, 1<<tree.KindEvent); f.kinds != 1<<tree.KindEvent {
		f.ids = nil // Only the ids of events are indexed.
	}
	for name, bound := range map[string]*uint64{"from": &f.From, "to": &f.To} {
		if params.Has(name) {
			if *bound, err = strconv.ParseUint(params.Get(name), 10, 63); err != nil {
				return invalid("%s is %.40q: give an index; for times, use since and until", name, params.Get(name))
			}
		}
	}
	var writers []string
	for _, text := range params["writer"] {
		var writer tree.Writer
		if err := writer.UnmarshalText([]byte(text)); err != nil {
			return invalid("writer: %w", err)
		}
		writers = append(writers, writer.String())
	}
	if writers == nil {
		return nil
	}
	return f.add(fieldName{text: "writer", slot: index.Writer}, oneOf, writers...)
}

// fieldName is a role or a path, before it meets a profile.
type fieldName struct {
	text string
	slot index.Slot
	path jsonscan.Path
}

// cutFieldName reads the field with which text begins. A role's name means the
// role; so do kind and writer mean the entry's own, if ofEntry is true. A field
// of the event with such a name is written ["name"].
func cutFieldName(text, stop string, ofEntry bool) (name fieldName, rest string, err error) {
	if name.path, rest, err = jsonscan.CutPath(text, stop); err != nil {
		return name, "", err
	}
	name.text, name.slot = text[:len(text)-len(rest)], index.Unindexed
	if role, ok := event.ParseRole(name.text); ok {
		name.slot, name.path = index.Slot(role), nil
	} else if slot, ok := map[string]index.Slot{"kind": index.Kind, "writer": index.Writer}[name.text]; ok && ofEntry {
		name.slot, name.path = slot, nil
	}
	return name, rest, nil
}

func parseFieldName(param, text string) (fieldName, error) {
	name, rest, err := cutFieldName(text, "()", true)
	if err != nil || rest != "" {
		return name, invalid("%s: %.80q is no role, and no path like request.region", param, text)
	}
	return name, nil
}

// in returns the field under a profile.
func (n fieldName) in(profile *event.Profile) index.Field {
	if at := slices.IndexFunc(profile.Indexed, func(path jsonscan.Path) bool { return slices.Equal(path, n.path) }); at >= 0 {
		return index.Field{Slot: index.FirstPath + index.Slot(at), Path: n.path}
	}
	return index.Field{Slot: n.slot, Path: n.path}
}

func (n fieldName) isNumber() bool { return index.Field{Slot: n.slot}.IsNumber() }

func (n fieldName) is(role event.Role) bool { return n.slot == index.Slot(role) }

// splitList splits the values of a parameter at the commas that are outside
// brackets and quotes.
func splitList(values []string) (items []string) {
	seen := map[string]bool{"": true}
	for _, text := range values {
		depth, begin, quoted := 0, 0, false
		for at := 0; at <= len(text); at++ {
			switch {
			case at == len(text) || text[at] == ',' && depth <= 0 && !quoted:
				if item := strings.TrimSpace(text[begin:at]); !seen[item] {
					items, seen[item] = append(items, item), true
				}
				begin = at + 1
			case quoted && text[at] == '\\' && at+1 < len(text):
				at++
			case text[at] == '"':
				quoted = !quoted
			case !quoted && (text[at] == '(' || text[at] == '['):
				depth++
			case !quoted && (text[at] == ')' || text[at] == ']'):
				depth--
			}
		}
	}
	return items
}
