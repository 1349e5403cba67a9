package cosign

import (
	"maps"
	"time"

	"github.com/tallystick-log/tallystick/internal/engine"
)

const targetLife = 30 * time.Second

// target is the view that all witnesses are offered until it has a quorum. If each
// were offered the newest, those of a busy log might never cosign the same one.
type target struct {
	view     *engine.View
	since    time.Time
	cosigned map[*peer]bool // false for one that is past it; the others have yet to answer
}

// aim returns the view to offer, or nil if p has answered for it and others have yet to.
func (c *Collector) aim(p *peer, newest *engine.View) *engine.View {
	c.mu.Lock()
	defer c.mu.Unlock()
	t, ok := c.targets[newest.Log().Name()]
	if !ok || c.hopeless(t) {
		c.targets[newest.Log().Name()] = target{newest, c.set.Now(), map[*peer]bool{}}
		return newest
	}
	if _, answered := t.cosigned[p]; answered && t.view.Size() < newest.Size() {
		return nil
	}
	return t.view
}

// hopeless reports whether a target needs a witness that is past it, since too few of the
// others are well. Being past is an unsigned claim, so it ends no target that can do without.
func (c *Collector) hopeless(t target) bool {
	var out []string
	anyPast := false
	now := c.roster()
	for _, p := range now.peers {
		cosigned, answered := t.cosigned[p]
		past := answered && !cosigned
		if past || !answered && p.failing(t.view.Log().Name()) {
			out, anyPast = append(out, p.name), anyPast || past
		}
	}
	return anyPast && (!now.policy.NeedsWitnesses() || !now.policy.CanMeetWithout(out...))
}

// reached notes that p has cosigned a size. met ends a target up to that size.
func (c *Collector) reached(p *peer, log string, size uint64, met bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if t, ok := c.targets[log]; ok && t.view.Size() <= size {
		t.cosigned[p] = true
		if met {
			delete(c.targets, log)
		}
	}
}

// passed notes that p says that it is past a size.
func (c *Collector) passed(p *peer, log string, size uint64) {
	c.mu.Lock()
	if t, ok := c.targets[log]; ok && t.view.Size() <= size && !t.cosigned[p] {
		t.cosigned[p] = false
	}
	c.mu.Unlock()
	c.tell(log)
}

func (c *Collector) dropOldTargets() {
	now := c.set.Now()
	c.mu.Lock()
	defer c.mu.Unlock()
	maps.DeleteFunc(c.targets, func(_ string, t target) bool { return now.Sub(t.since).Abs() > targetLife })
}
