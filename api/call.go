package api

import (
	"context"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/tallystick-log/tallystick/internal/budget"
	"github.com/tallystick-log/tallystick/internal/engine"
	"github.com/tallystick-log/tallystick/internal/problem"
)

// call is one request.
type call struct {
	*server
	w      http.ResponseWriter
	r      *http.Request
	ctx    context.Context
	vars   map[string]string // from the path, still escaped
	query  url.Values
	caller caller
	need   access
	looked *engine.View // the last log that access control looked at

	log  *engine.Log  // set for routes under a log
	view *engine.View // that log as the request found it

	ticket     *budget.Ticket // nil on the open routes; ctx has it too
	buffers    []*[]byte      // to give back to the pool
	fewBuffers [4]*[]byte     // room for them

	removals uint64 // engine.Set.Removals when the call began
}

func (c *call) parseQuery(params string) (err error) {
	if c.r.URL.RawQuery == "" {
		return nil
	}
	if c.query, err = url.ParseQuery(c.r.URL.RawQuery); err != nil {
		return badParam("the query cannot be read (%v): percent-encode its values", err)
	}
	known := strings.Fields(params)
	for name, values := range c.query {
		switch {
		case slices.Contains(known, name+"*"):
		case !slices.Contains(known, name) || strings.HasSuffix(name, "*"):
			takes := strings.ReplaceAll(strings.Join(known, ", "), "*", "")
			if takes == "" {
				takes = "none"
			}
			return problem.New(problem.Invalid, "unknown_parameter", "%.60q is not a parameter of this route, which takes %s", name, takes)
		case len(values) > 1:
			return badParam("%s is given %d times: give it once", name, len(values))
		}
	}
	return nil
}

func badParam(format string, args ...any) error {
	return problem.New(problem.Invalid, "invalid_parameter", format, args...)
}

func parseNumber(name, text string) (uint64, error) {
	number, err := strconv.ParseUint(text, 10, 63)
	if err != nil {
		return 0, badParam("%s is %.40q: give a whole number, 0 or more", name, text)
	}
	return number, nil
}

func parseDate(name, text string) (time.Time, error) {
	date, err := time.Parse(time.DateOnly, text)
	if err != nil {
		return date, badParam("%s is %.40q: give a date like 2026-01-05", name, text)
	}
	return date, nil
}

// index returns the index in the path.
func (c *call) index() (uint64, error) { return parseNumber("the index", c.vars["index"]) }

func (c *call) number(name string, fallback uint64) (uint64, error) {
	if !c.query.Has(name) {
		return fallback, nil
	}
	return parseNumber(name, c.query.Get(name))
}

func (c *call) flag(name string) (bool, error) {
	if !c.query.Has(name) {
		return false, nil
	}
	on, err := strconv.ParseBool(c.query.Get(name))
	if err != nil {
		return false, badParam("%s is %.40q: give true or false", name, c.query.Get(name))
	}
	return on, nil
}

func (c *call) limit() (int, error) {
	const usual, most = 100, 5000
	limit, err := c.number("limit", usual)
	if err != nil || limit < 1 || limit > most {
		return 0, badParam("limit is %.40q: give a number from 1 to %d", c.query.Get("limit"), most)
	}
	return int(limit), nil
}
