package query

import (
	"context"
	"maps"
	"net/url"
	"slices"

	"github.com/tallystick-log/tallystick/internal/engine"
)

// Union is Entries, in order of time, for what any of the presets adds to the
// request's filter. No entry may match two of them.
func (s *Searcher) Union(ctx context.Context, out []byte, view *engine.View, params url.Values, presets ...url.Values) ([]byte, error) {
	l, err := parseListing("union", params, "time")
	if err != nil {
		return nil, err
	}
	err = s.run(ctx, view.Log().Name(), func(j *job) error {
		best := &ranking{listing: l}
		for _, preset := range presets {
			joined := maps.Clone(l.params)
			for name, values := range preset {
				joined[name] = slices.Concat(joined[name], values)
			}
			filter, err := ParseFilter(joined)
			if err != nil {
				return err
			}
			matches, err := j.newScan(view, filter)
			if err == nil {
				err = best.take(matches)
			}
			if err != nil {
				return err
			}
		}
		out, err = l.render(j, append(out, '{'), best.result())
		return err
	})
	return append(out, "}\n"...), err
}
