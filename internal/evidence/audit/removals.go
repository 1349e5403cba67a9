package audit

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/tallystick-log/tallystick/internal/engine/control"
	"github.com/tallystick-log/tallystick/tree"
	"github.com/tallystick-log/tallystick/verify"
)

// applyControl takes the next control entry: it holds a removal against the rules, and
// changes the rules by any other. content is nil if the body is gone.
func (w *walker) applyControl(index uint64, leaf *tree.Leaf, content *tree.Content) error {
	if w.broken || content == nil || content.Commitment() != leaf.Commitment { // That has been reported.
		w.rules = nil
	}
	if w.rules == nil {
		return nil
	}
	err := w.rules.Apply(index, leaf.Time(), content.Body)
	if errors.Is(err, control.ErrFloorLowered) {
		w.fail(index, index+1, "retention", "entry %d changes the settings: %v", index, err)
	} else if err != nil {
		w.doubt(fmt.Errorf("control entry %d cannot be read, so removals cannot be checked; try a newer release: %w", index, err))
		w.rules = nil
		return nil
	}
	// It is read as for an absent body, so that whatever excuses one is checked here.
	removal, ok := verify.ParseRemoval(content.Body)
	if !ok || len(removal.Ranges) == 0 || removal.Ranges[0][0] >= index {
		return nil
	}
	from, to := removal.Ranges[0][0], min(removal.Ranges[len(removal.Ranges)-1][1], index)
	check := &removalCheck{walker: w, index: index, logged: leaf.Time()}
	if err = check.findTerms(removal.Type, from, to); err == nil {
		err = check.checkRanges(removal.Ranges)
	}
	return w.blameTiles(err, from, to)
}

// removalCheck holds one erasure or expiry against the rules in force.
//
// The server decides by its clock, and reads that again for the entry's time. It may
// have been set back in between, so what was allowed verify.MaxSkew later is no violation.
type removalCheck struct {
	*walker
	index  uint64
	logged time.Time
	// floors all bind. An expiry is also bound by the longest of the rules that match, or else by unmatched.
	floors, byFilter []term
	unmatched        term
}

// term is a number of days for which a setting keeps the entries within its reach.
type term struct {
	control.Reach
	// It allows the bodies below young to go, and forbids it from tooYoung on.
	young, tooYoung uint64
	why             string
}

// ruling is what the rules say of a body. The zero value allows its removal.
type ruling struct {
	uncheckable bool
	code, why   string // of a violation
}

// findTerms applies the settings to a removal of entries within [from, to).
func (c *removalCheck) findTerms(removalType string, from, to uint64) (err error) {
	everything := control.ReachOfRule("kind=all")
	known := map[int]term{}
	lasting := func(reach control.Reach, days int, setting string) term {
		t, ok := known[days]
		if cutoff := c.logged.AddDate(0, 0, -days); !ok && err == nil {
			if t.young, err = c.signed.firstFrom(cutoff, from, to); err == nil {
				t.tooYoung, err = c.signed.firstFrom(cutoff.Add(verify.MaxSkew), t.young, to)
			}
			known[days] = t
		}
		t.Reach, t.why = reach, fmt.Sprintf("before the end of %s, which was %d", setting, days)
		return t
	}
	switch {
	case removalType == control.BodiesErased && !c.rules.AllowErasure:
		c.unmatched = term{why: "while allow_erasure was off"}
	case removalType == control.BodiesErased:
		c.unmatched = term{young: to, tooYoung: to}
	case c.rules.RetainDays == 0:
		c.unmatched = term{why: "as expired, while retain_days was off"}
	default:
		c.unmatched = lasting(everything, c.rules.RetainDays, "retain_days")
	}
	for _, rule := range c.rules.ByFilter {
		switch reach := control.ReachOfRule(rule.Filter); {
		case removalType == control.BodiesErased:
		case rule.RetainDays == nil:
			c.byFilter = append(c.byFilter, term{Reach: reach, why: "as expired, while rule " + rule.Name + " kept them for ever"})
		default:
			c.byFilter = append(c.byFilter, lasting(reach, *rule.RetainDays, "the retain_days of rule "+rule.Name))
		}
	}
	if c.rules.Floor > 0 {
		c.floors = append(c.floors, lasting(everything, c.rules.Floor, "min_retain_days"))
	}
	for _, floor := range c.rules.Floors() {
		reach := control.ReachOfRule(floor.Filter)
		reach.To = min(reach.To, floor.Before)
		c.floors = append(c.floors, lasting(reach, floor.Days, "the floor of rule "+floor.Rule))
	}
	return err
}

// checkRanges goes by stretches within which no rule begins or ends. It reads leaves
// only where the kind decides.
func (c *removalCheck) checkRanges(ranges [][2]uint64) error {
	var stretchEnd uint64
	var ofEvent, ofAnnotation ruling
	for _, span := range ranges {
		for at, end := span[0], min(span[1], c.index); at < end; {
			if at >= stretchEnd {
				stretchEnd, ofEvent, ofAnnotation = c.nextBound(at), c.rule(at, tree.KindEvent), c.rule(at, tree.KindAnnotation)
			}
			found, to := ofEvent, min(end, stretchEnd)
			if ofEvent != ofAnnotation {
				leaf, err := c.signed.leaf(at)
				if err != nil {
					return err
				}
				if leaf.Kind == tree.KindAnnotation {
					found = ofAnnotation
				}
				to = at + 1
			}
			c.record(found, at, to)
			at = to
		}
	}
	return nil
}

// nextBound returns the first index after one at which a rule begins or ends.
func (c *removalCheck) nextBound(after uint64) uint64 {
	next := uint64(math.MaxUint64)
	consider := func(bounds ...uint64) {
		for _, bound := range bounds {
			if bound > after {
				next = min(next, bound)
			}
		}
	}
	for _, terms := range [][]term{c.floors, c.byFilter, {c.unmatched}} {
		for _, t := range terms {
			consider(t.From, t.To, t.young, t.tooYoung)
		}
	}
	for _, hold := range c.rules.Holds {
		consider(hold.From, hold.To)
	}
	return next
}

func (c *removalCheck) rule(index uint64, kind tree.Kind) ruling {
	uncheckable, why := c.byAge(index, kind)
	if why != "" {
		return ruling{code: "retention", why: why}
	}
	for _, hold := range c.rules.Holds {
		if !hold.Includes(index, kind) {
			continue
		}
		if !hold.Conditional && hold.Active(c.logged.Add(verify.MaxSkew)) {
			return ruling{code: "hold", why: fmt.Sprintf("while hold %d covered them", hold.ID)}
		}
		uncheckable = true
	}
	return ruling{uncheckable: uncheckable}
}

// byAge says why an entry was too young to go, if it was so whatever its body held.
// Otherwise it is uncheckable if some body, or the clock's skew, would make it so.
func (c *removalCheck) byAge(index uint64, kind tree.Kind) (uncheckable bool, why string) {
	var surelyMatched, maybeExpired bool // by a rule
	for i, t := range slices.Concat(c.byFilter, c.floors) {
		if !t.Includes(index, kind) {
			continue
		}
		if !t.Conditional && index >= t.tooYoung {
			return false, t.why
		}
		uncheckable = uncheckable || index >= t.young
		if i < len(c.byFilter) {
			surelyMatched, maybeExpired = surelyMatched || !t.Conditional, maybeExpired || index < t.tooYoung
		}
	}
	switch {
	case surelyMatched:
		return uncheckable, ""
	case index >= c.unmatched.tooYoung && !maybeExpired && len(c.byFilter) > 0:
		return false, c.unmatched.why + ", and no rule let them go"
	case index >= c.unmatched.tooYoung && !maybeExpired:
		return false, c.unmatched.why
	}
	return uncheckable || index >= c.unmatched.young, ""
}

func (c *removalCheck) record(found ruling, from, to uint64) {
	switch {
	case found.code != "":
		c.fail(from, to, found.code, "entry %d removes these bodies %s", c.index, found.why)
	case found.uncheckable:
		c.result.RemovalsNotCheckable += to - from
	default:
		c.result.RemovalsChecked += to - from
	}
}
