package query

import (
	"cmp"
	"runtime"
	"sync"

	"github.com/tallystick-log/tallystick/internal/event/jsonscan"
	"github.com/tallystick-log/tallystick/internal/search/index"
)

// render appends the members of a page. hits has one more than the limit if more follow.
func (l *listing) render(j *job, out []byte, hits []hit) ([]byte, error) {
	out = append(out, `"items":[`...)
	shown, end := 0, min(len(hits), l.limit)
	for shown < end && len(out) < maxPageBytes {
		before := len(out)
		err := j.compute(func() error {
			done := l.renderSome(j, out, hits[shown:min(shown+256, end)])
			out, shown = done.out, shown+done.count
			if done.full {
				end = shown
			}
			return done.err
		})
		if err = cmp.Or(err, j.charge(2*(len(out)-before))); err != nil {
			return nil, err
		}
	}
	if shown == len(hits) {
		return l.finish(out, nil), nil
	}
	return l.finish(out, &hits[shown-1].place), nil
}

// rendered is out with the first count of some hits appended.
type rendered struct {
	out   []byte
	count int
	full  bool // the next would take the page past its size
	err   error
}

// renderSome appends at least the first of hits. Hits that lie far apart each cost
// a block of bodies, so they are shared among cores unless other queries run.
func (l *listing) renderSome(j *job, out []byte, hits []hit) rendered {
	const near, leapsPerCore, mostCores, helperBytes = 16, 16, 4, 1 << 20
	leaps := 0
	for i := 1; i < len(hits); i++ {
		if hits[i].Index/near != hits[i-1].Index/near {
			leaps++
		}
	}
	cores := min(leaps/leapsPerCore, runtime.GOMAXPROCS(0), mostCores)
	if cores < 2 || j.running.Held() > 1 {
		return l.renderInTurn(j, out, hits, min(len(out)+helperBytes, maxPageBytes)) // The caller charges for it only afterwards.
	}
	share := func(core int) []hit { return hits[core*len(hits)/cores : (core+1)*len(hits)/cores] }
	parts := make([]rendered, cores)
	var work sync.WaitGroup
	for core := range cores {
		work.Go(func() {
			if core == 0 {
				parts[0] = l.renderInTurn(j, out, share(0), maxPageBytes)
			} else {
				parts[core] = l.renderInTurn(j, append(make([]byte, 0, 1024*len(share(core))), '['), share(core), helperBytes)
			}
		})
	}
	work.Wait()
	// A part that cannot follow the one before is dropped, and the next call starts there.
	all := parts[0]
	for core := 1; core < cores && all.err == nil && all.count == core*len(hits)/cores && len(all.out)+len(parts[core].out) < maxPageBytes; core++ {
		all = rendered{append(comma(all.out), parts[core].out[1:]...), all.count + parts[core].count, false, parts[core].err}
	}
	return all
}

// renderInTurn appends hits until out has this many bytes.
func (l *listing) renderInTurn(j *job, out []byte, hits []hit, bytes int) (done rendered) {
	var rows *index.RowReader
	for ; done.count < len(hits) && len(out) < bytes && done.err == nil; done.count++ {
		found := &hits[done.count]
		if rows == nil || rows.View != found.view {
			rows = index.NewRowReader(found.view.Reader(j.ctx))
		}
		before, isFirst := len(out), out[len(out)-1] == '['
		out = append(comma(out), '{')
		if l.nameLogs {
			out = append(jsonscan.AppendString(append(out, `"log":`...), found.Log), ',')
		}
		out, done.err = l.summary.AppendEntry(out, rows, found.Index)
		out = append(out, '}')
		if done.err == nil && len(out) > maxPageBytes && !isFirst {
			done.out, done.full = out[:before], true
			return done
		}
	}
	done.out = out
	return done
}
