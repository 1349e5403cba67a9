package retention_test

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"
)

const forever = math.MaxInt32

type naiveEntry struct {
	index, typ, verb int
	logged           time.Time
	floor            int // the highest that has ever applied to it
	gone             bool
}

type naiveRule struct{ filter, retain, floor int }

// naive keeps each entry's floor with the entry, and looks at every entry every day.
type naive struct {
	entries    []*naiveEntry
	rules      []naiveRule
	retain     int
	typeIsVerb bool // by the profile
	hold       string
}

var naiveFilters = []string{"type=0", "type=1", "where=verb=0", "from=20", "to=30&kind=all", "type=2&from=10"}

func (n *naive) matches(filter int, e *naiveEntry) bool {
	typ := e.typ
	if n.typeIsVerb {
		typ = e.verb
	}
	return []bool{typ == 0, typ == 1, e.verb == 0, e.index >= 20, e.index < 30, typ == 2 && e.index >= 10}[filter]
}

// days returns how long an entry is kept, and raises its floor by the rules in force.
func (n *naive) days(e *naiveEntry) (days int) {
	for _, r := range n.rules {
		if n.matches(r.filter, e) {
			days, e.floor = max(days, r.retain), max(e.floor, r.floor)
		}
	}
	if days == 0 {
		days = n.retain
	}
	return max(days, e.floor)
}

func (n *naive) held(e *naiveEntry) bool { return n.hold != "" && e.verb == 1 }

func (n *naive) expire(now time.Time) (left string) {
	var ids []string
	for _, e := range n.entries {
		if days := n.days(e); days != forever && e.logged.AddDate(0, 0, days).Before(now) && !n.held(e) {
			e.gone = true
		}
		if !e.gone {
			ids = append(ids, strconv.Itoa(e.index))
		}
	}
	return strings.Join(ids, ",")
}

func (n *naive) changeSettings(random *rand.Rand) string {
	show := func(days int) string {
		return strings.NewReplacer(strconv.Itoa(forever), "null", "0", "null").Replace(strconv.Itoa(days))
	}
	pick := func() int { return []int{1, 2, 3, 6, forever}[random.IntN(5)] }
	n.rules, n.retain = slices.DeleteFunc(n.rules, func(naiveRule) bool { return random.IntN(2) == 0 }), pick()
	for range random.IntN(3) {
		retain := pick()
		n.rules = append(n.rules, naiveRule{random.IntN(len(naiveFilters)), retain, min(retain, random.IntN(2)*random.IntN(8))})
	}
	n.typeIsVerb = n.typeIsVerb != (n.hold == "" && random.IntN(3) == 0)
	var rules []string
	for i, r := range n.rules {
		rules = append(rules, rule(fmt.Sprint("r", i), naiveFilters[r.filter], show(r.retain),
			`"min_retain_days":`+show(r.floor), `"hot_days":`+show(random.IntN(3))))
	}
	profile := map[bool]string{false: `"default"`, true: `{"roles":{"type":"verb"}}`}[n.typeIsVerb]
	return fmt.Sprintf(`{"retain_days":%s,"profile":%s,"retention_rules":[%s]}`, show(n.retain), profile, strings.Join(rules, ","))
}

func TestRulesAgreeWithANaiveModelAndTheAuditAccusesNobody(t *testing.T) {
	for seed := range uint64(4) {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			f, n, random := start(t, `{"allow_erasure":true}`), &naive{retain: forever}, rand.New(rand.NewPCG(seed, 14))
			for range 70 {
				switch choice := random.IntN(20); {
				case choice < 6 || len(n.entries) == 0:
					e := &naiveEntry{index: int(f.view().Size()), typ: random.IntN(3), verb: random.IntN(3), logged: f.Clock.Now()}
					f.Must(201, "POST entries", fmt.Sprintf(`{"id":"%d","type":"%d","verb":"%d"}`, e.index, e.typ, e.verb))
					n.entries = append(n.entries, e)
				case choice < 9:
					f.Must(200, "PATCH settings", n.changeSettings(random))
				case choice < 10 && n.hold == "":
					n.hold = f.Must(201, "POST holds", `{"reason":"case","filter":"where=verb=1"}`).Get("id")
				case choice < 11 && n.hold != "":
					f.Must(204, "DELETE holds/"+n.hold, "")
					n.hold = ""
				case choice < 13:
					e := n.entries[len(n.entries)-1-random.IntN(min(6, len(n.entries)))]
					allowed := e.gone || !n.held(e) && (e.floor == 0 || e.logged.AddDate(0, 0, e.floor).Before(f.Clock.Now()))
					if answer := f.Do(f.Owner, "POST erasures", erasure(strconv.Itoa(e.index))); (answer.Status < 300) != allowed {
						t.Fatalf("erasing %+v: %s", e, answer.Body)
					}
					e.gone = allowed
				case choice < 14:
					f.Restart()
					f.Do(f.Owner, "POST retention/run", "").Want("complete", "true")
					f.wantLeft(n.expire(f.Clock.Now()))
				default:
					f.pass(1 + random.IntN(2)*random.IntN(2))
					f.wantLeft(n.expire(f.view().Period().OpenDate()))
				}
				for _, e := range n.entries {
					n.days(e)
				}
			}
			if result := f.audit(); !result.Valid || result.BodiesRemoved == 0 {
				t.Errorf("%+v", result)
			}
		})
	}
}
