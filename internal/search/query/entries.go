package query

import (
	"cmp"
	"context"
	"net/url"
	"slices"

	"github.com/tallystick-log/tallystick/internal/engine"
)

// EntriesParams lists the parameters that Entries takes besides a filter's.
const EntriesParams = "sort order fields* limit cursor"

// maxPageBytes ends a page early, with a cursor.
const maxPageBytes = 16 << 20

// listing is a request for a page of entries.
type listing struct {
	*pager[place]
	filter     *Filter
	sort       *fieldName // nil to sort by index
	descending bool
	summary    *Summary
	nameLogs   bool
}

func parseListing(route string, params url.Values, usualSort string) (l *listing, err error) {
	l = &listing{}
	if l.pager, err = newPager[place](route, params, 100); err != nil {
		return nil, err
	}
	if l.filter, err = ParseFilter(l.params); err != nil {
		return nil, err
	}
	if l.summary, err = ParseSummary(l.params); err != nil {
		return nil, err
	}
	if l.descending, err = descending(l.params, true); err != nil {
		return nil, err
	}
	switch text := cmp.Or(l.params.Get("sort"), usualSort); {
	case text == "index" && usualSort == "index":
	case slices.Contains([]string{"time", "duration_ms", "type", "risk", "amount"}, text):
		name, _ := parseFieldName("sort", text) // It is a role.
		l.sort = &name
	default:
		return nil, invalid("sort is %.40q: give time, duration_ms, type, risk, amount or, within one log, index", text)
	}
	return l, nil
}

// Entries appends to out a page of a log's entries, as a JSON list.
func (s *Searcher) Entries(ctx context.Context, out []byte, view *engine.View, params url.Values) ([]byte, error) {
	l, err := parseListing("entries", params, "index")
	if err != nil {
		return nil, err
	}
	err = s.run(ctx, view.Log().Name(), func(j *job) (err error) {
		out, err = l.list(j, append(out, '{'), view)
		return err
	})
	return append(out, "}\n"...), err
}

// list appends the members of a page of one log.
func (l *listing) list(j *job, out []byte, view *engine.View) ([]byte, error) {
	matches, err := j.newScan(view, l.filter)
	if err != nil {
		return nil, err
	}
	best := &ranking{listing: l}
	if l.sort == nil {
		err = best.takeByIndex(matches)
	} else {
		err = best.take(matches)
	}
	if err != nil {
		return nil, err
	}
	return l.render(j, out, best.result())
}

// AcrossLogs is Entries over the logs that the parameter log names, or over all.
func (s *Searcher) AcrossLogs(ctx context.Context, out []byte, set *engine.Set, params url.Values) ([]byte, error) {
	l, err := parseListing("all-entries", params, "time")
	if err != nil {
		return nil, err
	}
	l.nameLogs = true
	names := slices.Compact(slices.Sorted(slices.Values(l.params["log"])))
	if len(names) == 0 {
		heads, err := set.Heads(ctx, "", 0)
		if err != nil {
			return nil, err
		}
		for _, head := range heads {
			names = append(names, head.Name)
		}
	}
	err = s.run(ctx, "", func(j *job) (err error) {
		best := &ranking{listing: l}
		for _, name := range names {
			err := set.Visit(j.ctx, name, func(view *engine.View) error {
				matches, err := j.newScan(view, l.filter)
				if err != nil {
					return err
				}
				return best.take(matches)
			})
			if err != nil {
				return err
			}
		}
		out, err = l.render(j, append(out, '{'), best.result())
		return err
	})
	return append(out, "}\n"...), err
}
