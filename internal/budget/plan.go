// Package budget shares one server's memory and cores among its logs.
//
// A Plan divides the total into fixed parts: the caches, the filters of ids, and a pool
// for requests. Every request has a Ticket on that pool, from its first byte until its
// answer is written. The ticket travels in the context, so that whatever reads a block
// or builds an answer can charge it. Work with no ticket is not counted: that is
// the background work, which runs one job of each kind at a time.
//
// What does not fit is refused at once. No log can take all of the pool or all of the turns.
package budget

import (
	"fmt"
	"math"
	"os"
	"runtime/debug"
	"strings"

	"github.com/KimMachineGun/automemlimit/memlimit"
	"github.com/dustin/go-humanize"
)

// Plan is the bytes of memory that a server may use in all. Zero stands for Usual.
type Plan int64

const (
	// Usual is the total where nothing else says.
	Usual Plan = 1 << 30
	// Comfortable is the least total in which the largest legal request fits.
	Comfortable Plan = 512 << 20
	// Least is the least total that a server starts with.
	Least Plan = 128 << 20
)

// part returns so many 1024ths of the total, which are MiB under the usual plan.
func (p Plan) part(of1024 int) int {
	if p == 0 {
		p = Usual
	}
	return int(min(int64(p)/1024*int64(of1024), math.MaxInt))
}

// The parts add up to 752 of 1024. The rest is for connections, the state of each log,
// background work, and garbage that is not collected yet.

// StoreCache returns the size of Pebble's cache and memory tables.
func (p Plan) StoreCache() int { return p.part(128) }

// SearchCache returns the size of the search index's caches together.
func (p Plan) SearchCache() int { return p.part(160) }

// IDFilters returns the room for all logs' filters of ids.
func (p Plan) IDFilters() int { return p.part(64) }

// Requests returns the size of the pool that tickets draw on.
func (p Plan) Requests() int { return p.part(400) }

// Query returns the most that one request which only reads may hold.
func (p Plan) Query() int { return p.part(192) }

// Connections returns how many connections may be open.
func (p Plan) Connections() int { return p.part(1024) / (128 << 10) }

// ParsePlan reads a size like 2GiB. The empty text gives the limit of the process's
// cgroup, or Usual if it has none.
func ParsePlan(text string) (Plan, error) {
	if text == "" {
		limit, err := memlimit.FromCgroup()
		if err != nil || limit > math.MaxInt64 {
			return Usual, nil //nolint:nilerr // Most systems have no cgroup, or no limit in it.
		}
		return max(Plan(limit), Least), nil
	}
	bytes, err := humanize.ParseBytes(text)
	// A comma would be dropped, and 1,5GiB read as 15.
	if err != nil || strings.Contains(text, ",") || bytes > math.MaxInt64 || Plan(bytes) < Least {
		return 0, fmt.Errorf("%.40q is no size of 128MiB or more: write it with a unit, like 768MiB or 1.5GiB", text)
	}
	return Plan(bytes), nil
}

// LimitRuntime makes the Go runtime collect garbage before the process passes the total.
// The program's own code, and the kernel's memory for it, need the last part. GOMEMLIMIT overrides it.
func (p Plan) LimitRuntime() {
	if os.Getenv("GOMEMLIMIT") == "" {
		debug.SetMemoryLimit(int64(p.part(800)))
	}
}
