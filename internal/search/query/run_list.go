package query

import (
	"cmp"
	"context"
	"encoding/json"
	"maps"
	"net/url"
	"slices"
	"strings"

	"github.com/tallystick-log/tallystick/internal/engine"
	"github.com/tallystick-log/tallystick/internal/event"
	"github.com/tallystick-log/tallystick/internal/search/index"
)

// runPlace is where a page of runs begins. Size pins the entries that they are made of.
type runPlace struct {
	Size  uint64 `json:"s"`
	Below uint64 `json:"b"`
}

// runListing is a request for a page of runs. A run is listed at one of its steps,
// its anchor: the one with its final outcome if outcomes are asked for, and
// otherwise its newest step that matches.
type runListing struct {
	*pager[runPlace]
	filter, anchors *Filter // for any step, and for those that may be anchors
	at              runPlace
	found           []Run
	foundAt         []uint64
	bytes           int // of found
}

// Runs appends to out a page of runs, newest first, as a JSON list.
func (s *Searcher) Runs(ctx context.Context, out []byte, view *engine.View, params url.Values) ([]byte, error) {
	l, err := parseRunListing(view, params)
	if err != nil {
		return nil, err
	}
	err = s.run(ctx, view.Log().Name(), func(j *job) (err error) {
		for batch := 2*l.limit + 16; !l.full() && l.at.Below > 0 && err == nil; batch = min(4*batch, 50_000) {
			err = l.tryNext(j, view, batch)
		}
		return err
	})
	if err != nil {
		return nil, err
	}
	var next *runPlace
	if l.full() {
		shown := len(l.found) - 1
		l.found, next = l.found[:shown], &runPlace{l.at.Size, l.foundAt[shown-1]}
	}
	out = append(out, `{"items":[`...)
	for _, run := range l.found {
		out = run.appendJSON(comma(out))
	}
	return append(l.finish(out, next), "}\n"...), nil
}

// full reports whether the runs that were found make a page, and one more.
func (l *runListing) full() bool {
	return len(l.found) > l.limit || len(l.found) > 1 && l.bytes > maxPageBytes
}

// size is about the bytes of a run's JSON.
func (r *Run) size() int {
	return 200 + len(r.Name) + len(*cmp.Or(r.Actor, new(""))) + len(*cmp.Or(r.Outcome, new("")))
}

func (r *Run) appendJSON(out []byte) []byte {
	encoded, _ := json.Marshal(r) // Its times have four-digit years, so it encodes.
	return append(out, encoded...)
}

func parseRunListing(view *engine.View, params url.Values) (l *runListing, err error) {
	l = &runListing{}
	if l.pager, err = newPager[runPlace]("runs", params, 100); err != nil {
		return nil, err
	}
	l.at = *cmp.Or(l.after, &runPlace{view.Size(), view.Size()})
	if status := l.params.Get("status"); status != "" && status != "open" && status != "closed" {
		return nil, invalid("status is %.40q: give open or closed", status)
	}
	if l.params.Has("kind") || slices.Contains(l.params["outcome"], "") {
		return nil, invalid("runs are made of events, and are found by an outcome that they have: leave out kind and an empty outcome")
	}
	ofSteps := maps.Clone(l.params)
	ofSteps.Del("outcome")
	if l.filter, err = ParseFilter(ofSteps); err != nil {
		return nil, err
	}
	if l.anchors = l.filter; l.params.Has("outcome") {
		l.anchors, err = ParseFilter(url.Values{"outcome": l.params["outcome"]})
	}
	return l, err
}

// tryNext takes the next steps that may be anchors, reads their runs whole, and
// keeps those for which they are.
func (l *runListing) tryNext(j *job, view *engine.View, batch int) error {
	heldBefore, bytesBefore := j.held, l.bytes
	s, err := j.newScan(view, l.anchors.Within(0, l.at.Below))
	if err != nil {
		return err
	}
	var candidates []step
	runs := map[string]*runState{}
	l.at.Below = 0
	err = s.each(true, func(segment *index.Segment, rows []uint16) (bool, error) {
		columns, err := s.columns(segment, slices.Sorted(slices.Values(rows)), index.Role(event.Run))
		for i := 0; err == nil && i < len(rows); i++ {
			name := columns[0].Dict[columns[0].Codes[rows[i]]]
			if name == "" || runs[name] != nil && l.anchors == l.filter {
				continue
			}
			if name = strings.Clone(name); runs[name] == nil {
				runs[name] = &runState{}
			}
			candidates, err = append(candidates, step{index: segment.First + uint64(rows[i]), text: name}), j.charge(len(name)+400)
			if len(candidates) == batch || j.held-heldBefore > maxPageBytes {
				l.at.Below = candidates[len(candidates)-1].index
				return false, err
			}
		}
		return true, err
	})
	if err != nil || len(runs) == 0 {
		return err
	}
	if err := j.gather(view, l.at.Size, runs, l.filter); err != nil {
		return err
	}
	for _, candidate := range candidates {
		state := runs[candidate.text]
		anchor := state.newestMatch
		if l.anchors != l.filter && anchor != 0 {
			anchor = state.final().index
		}
		run := state.run(candidate.text, &view.Control().Profile.Spec)
		hasStatus := cmp.Or(l.params.Get("status"), run.Status) == run.Status
		if anchor == candidate.index && hasStatus && !l.full() {
			l.found, l.foundAt, l.bytes = append(l.found, run), append(l.foundAt, anchor), l.bytes+run.size()
		}
	}
	const copies = 3 // the run, its JSON, and the page
	return j.charge(heldBefore - j.held + copies*(l.bytes-bytesBefore))
}
