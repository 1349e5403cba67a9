package audit

import (
	"bytes"
	"encoding/json"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/tallystick-log/tallystick/internal/engine/control"
	"github.com/tallystick-log/tallystick/tree"
	"github.com/tallystick-log/tallystick/verify"
)

// control appends a control entry, and returns its index.
func (l *liar) control(format string, args ...any) uint64 {
	l.add(tree.KindControl, fmt.Sprintf(format, args...))
	return uint64(len(l.leaves) - 1)
}

func (l *liar) set(patch string) { l.control(`{"type":"settings.changed","settings":{%s}}`, patch) }

func (l *liar) hold(filter string) uint64 {
	return l.control(`{"type":"hold.placed","reason":"r","hold":{"filter":%q}}`, filter)
}

func (l *liar) holdFor(d time.Duration) {
	l.control(`{"type":"hold.placed","reason":"r","hold":{"expires_at":%q}}`, l.now.Add(d).Format(time.RFC3339Nano))
}

// remove logs that the bodies [from, to) are "erased" or "expired", and drops them.
func (l *liar) remove(how string, from, to uint64) {
	by := l.control(`{"type":"bodies.%s","ranges":[[%d,%d]]}`, how, from, to)
	for index := from; index < to; index++ {
		l.gone[index] = by
	}
}

// Entries 301 to 599 are a day old, and entry 900 is an annotation between events. The
// rules are set before one audit and the removal comes before the next.
var removals = []struct {
	name               string
	rules, removal     func(*liar)
	want               string
	checked, unchecked uint64
}{
	{"no hold", func(*liar) {}, erasing(700, 710), "", 10, 0},
	{"a hold on everything", holding(""), erasing(700, 710), "hold[700,710)", 0, 0},
	{"a hold on a range", holding("?from=705&to=708"), erasing(700, 710), "hold[705,708)", 0, 0},
	{"a hold on the neighbours", holding("to=700", "from=710"), erasing(700, 710), "", 10, 0},
	{"a hold on annotations", holding("kind=annotation"), erasing(890, 905), "hold[900,901)", 0, 0},
	{"a hold on events", holding("kind=event"), erasing(900, 903), "hold[901,903)", 0, 0},
	{"a hold on content", holding("actor=bob"), erasing(700, 710), "", 0, 10},
	{"a hold on the events' own time", holding("since=2020-01-01"), erasing(700, 710), "", 0, 10},
	{"a hold on content in a range", holding("actor=bob&from=707"), erasing(700, 710), "", 7, 3},
	{"a hold on the content of annotations", holding("q=x&kind=annotation"), erasing(890, 905), "", 14, 1},
	{"a hold that decides beside one that cannot", holding("actor=bob", "from=709"), erasing(700, 710), "hold[709,710)", 0, 0},
	{"a released hold", func(l *liar) { l.hold("") }, func(l *liar) {
		l.control(`{"type":"hold.released","hold":{"id":905}}`)
		l.remove("erased", 700, 710)
	}, "", 10, 0},
	{"a hold that is released too late", holding(""), func(l *liar) {
		l.remove("erased", 700, 710)
		l.control(`{"type":"hold.released","hold":{"id":905}}`)
	}, "hold[700,710)", 0, 0},
	{"a hold that is placed later", func(*liar) {}, func(l *liar) { l.remove("erased", 700, 710); l.hold("") }, "", 10, 0},
	{"a hold that has just expired", func(l *liar) { l.holdFor(time.Minute); l.now = l.now.Add(time.Minute) }, erasing(700, 710), "", 10, 0},
	{"a hold that ends within the skew", func(l *liar) { l.holdFor(verify.MaxSkew) }, erasing(700, 710), "", 0, 10},
	{"a hold that ends after it", func(l *liar) { l.holdFor(verify.MaxSkew + time.Second) }, erasing(700, 710), "hold[700,710)", 0, 0},
	{"erasure off", setting(`"allow_erasure":false`), erasing(700, 710), "retention[700,710)", 0, 0},
	{"erasure above the floor", setting(`"min_retain_days":1`), erasing(301, 600), "", 299, 0},
	{"erasure below the floor", setting(`"min_retain_days":2`), erasing(301, 600), "retention[301,600)", 0, 0},
	{"erasure across the floor", setting(`"min_retain_days":1`), func(l *liar) {
		l.gone[599], l.gone[601] = 906, 906
		l.control(`{"type":"bodies.erased","ranges":[[599,600],[601,602]]}`)
	}, "retention[601,602)", 0, 0},
	{"erasure within the skew of the floor", setting(`"min_retain_days":1`), func(l *liar) {
		l.nextDay() // The last entries are now exactly a day old.
		l.remove("erased", 890, 905)
	}, "", 9, 6},
	{"a lowered floor", setting(`"min_retain_days":2`), func(l *liar) {
		l.set(`"min_retain_days":null`)
		l.remove("erased", 700, 710)
	}, "retention[700,710) retention[906,907)", 0, 0},
	{"a floor that other settings leave", setting(`"min_retain_days":2`, `"private":false,"newer":1`),
		erasing(700, 710), "retention[700,710)", 0, 0},
	{"expiry that is due", setting(`"retain_days":1,"allow_erasure":false`), expiring(301, 600), "", 299, 0},
	{"expiry that is early", setting(`"retain_days":2`), expiring(301, 600), "retention[301,600)", 0, 0},
	{"expiry off", setting(`"retain_days":1`, `"retain_days":null`), expiring(301, 600), "retention[301,600)", 0, 0},
	{"expiry below the floor", setting(`"retain_days":1,"min_retain_days":2`), expiring(301, 600), "retention[301,600)", 0, 0},
	{"expiry under a hold", func(l *liar) { l.set(`"retain_days":1`); l.hold("to=400") }, expiring(301, 600), "hold[301,400)", 0, 0},
	{"a rule that is due", ruled("1", "kind=event:1"), expiring(301, 600), "", 299, 0},
	{"a rule that is not", ruled("1", "from=500:2"), expiring(301, 600), "retention[500,600)", 0, 0},
	{"a rule for ever", ruled("1", "from=0:1", "to=400:null"), expiring(301, 600), "retention[301,400)", 0, 0},
	{"a rule that is shorter than retain_days", ruled("9", "from=500:1"), expiring(301, 600), "retention[301,500)", 0, 0},
	{"a rule on annotations", ruled("1", "kind=annotation:null"), expiring(301, 600), "", 299, 0},
	{"a short rule on content", ruled("null", "type=debug&from=500:1"), expiring(500, 600), "", 0, 100},
	{"an expiry beyond its reach", ruled("null", "type=debug&from=500:1"), expiring(400, 600), "retention[400,500)", 0, 0},
	{"a long rule on content", ruled("1", "type=decision&to=400:9"), expiring(301, 600), "", 200, 99},
	{"rules on content that are all due", ruled("1", "type=a:1", "q=b:1"), expiring(301, 600), "", 299, 0},
	{"rules on content of which none is", ruled("2", "type=a:3"), expiring(301, 600), "retention[301,600)", 0, 0},
	{"a short rule on content beside one that decides", ruled("1", "type=a:1", "from=0:2"), expiring(301, 600), "retention[301,600)", 0, 0},
	{"an erasure that only retain_days would forbid", ruled("9", "from=0:9"), erasing(700, 710), "", 10, 0},
	{"a rule's floor", ruled("null", "from=705:9:2"), erasing(700, 710), "retention[705,710)", 0, 0},
	{"a floor on content", ruled("null", "type=a&from=705:9:2"), erasing(700, 710), "", 5, 5},
	{"a past floor", ruled("null", "from=705:9:2"), func(l *liar) {
		l.set(`"retention_rules":null`)
		l.remove("erased", 700, 710)
	}, "retention[705,710)", 0, 0},
	{"an entry after a floor's end", ruled("null", "from=705:9:2"), func(l *liar) {
		l.set(`"retention_rules":[]`)
		l.events(1)
		l.remove("erased", 907, 908)
	}, "", 1, 0},
	{"a removal that the server would not read", holding(""), func(l *liar) {
		l.gone[700] = l.control(`{"type":"bodies.erased","reason":5,"ranges":[[700,701]]}`)
	}, "hold[700,701)", 0, 0},
	{"a type of a newer release", func(l *liar) { l.control(`{"type":"newer","hold":5}`) }, erasing(700, 710), "", 10, 0},
}

func erasing(from, to uint64) func(*liar)  { return func(l *liar) { l.remove("erased", from, to) } }
func expiring(from, to uint64) func(*liar) { return func(l *liar) { l.remove("expired", from, to) } }
func holding(filters ...string) func(*liar) {
	return func(l *liar) {
		for _, filter := range filters {
			l.hold(filter)
		}
	}
}

// ruled sets retain_days, and rules that are written FILTER:DAYS or FILTER:DAYS:FLOOR.
func ruled(retainDays string, rules ...string) func(*liar) {
	for i, rule := range rules {
		parts := strings.Split(rule+":null", ":")
		rules[i] = fmt.Sprintf(`{"name":"r%d","filter":%q,"retain_days":%s,"min_retain_days":%s}`, i, parts[0], parts[1], parts[2])
	}
	return setting(`"retain_days":` + retainDays + `,"retention_rules":[` + strings.Join(rules, ",") + "]")
}

func setting(patches ...string) func(*liar) {
	return func(l *liar) {
		for _, patch := range patches {
			l.set(patch)
		}
	}
}

func TestRemovalsAreHeldAgainstTheRulesInForce(t *testing.T) {
	for _, c := range removals {
		t.Run(c.name, func(t *testing.T) {
			l := newLiar(t)
			l.add(tree.KindAnnotation, "{}")
			for range 4 {
				l.add(tree.KindEvent, "{}")
			}
			c.rules(l)
			l.mustPass()
			c.removal(l)
			for _, l.options.Full = range []bool{false, true} {
				r := l.wantViolations(c.want)
				if r.Valid && (r.RemovalsChecked != c.checked || r.RemovalsNotCheckable != c.unchecked) {
					t.Errorf("%d checked and %d not checkable, want %d and %d", r.RemovalsChecked, r.RemovalsNotCheckable, c.checked, c.unchecked)
				}
			}
		})
	}
}

func TestAStateFolderWithoutSoundRulesReadsThemAgain(t *testing.T) {
	for name, change := range map[string]func([]byte) []byte{
		"from the release": func(file []byte) []byte {
			var released struct {
				Leaves verify.Position `json:"leaves"`
				Bodies verify.Position `json:"bodies"`
			}
			must(0, json.Unmarshal(file, &released))
			return must(json.Marshal(released))
		},
		"damaged": func(file []byte) []byte { return bytes.Replace(file, []byte(": 705"), []byte(": 105"), 1) },
	} {
		t.Run(name, func(t *testing.T) {
			l := newLiar(t)
			l.hold("from=705")
			l.mustPass()
			l.keep(progressFile, change(must(os.ReadFile(filepath.Join(l.options.Dir, progressFile)))))
			l.remove("erased", 700, 705)
			if r := l.mustPass(); r.From != 0 || r.BodiesChecked != 3 || r.RemovalsChecked != 5 {
				t.Errorf("want the three control entries read, and no other body: %+v", r)
			}
			l.remove("erased", 705, 706)
			l.options.Server.Token = "" // Such a run passes the rules on.
			l.mustPass()
			l.options.Server.Token = "reader"
			if r := l.wantViolations("hold[705,706)"); r.From != 902 {
				t.Errorf("read again from %d", r.From)
			}
		})
	}
}

func TestARemovalDuringTheAuditIsHeldAgainstTheRules(t *testing.T) {
	l := newLiar(t)
	l.intercept = func(_ http.ResponseWriter, route string, _, _ uint64) bool {
		if route == "contents" && len(l.gone) == 0 {
			l.hold("")
			l.remove("erased", 700, 701)
		}
		return false
	}
	l.wantViolations("hold[700,701)")
}

func TestARemovalIsJudgedByTheSignedLeaves(t *testing.T) {
	l := newLiar(t)
	l.hold("kind=event")
	l.events(200)
	l.mustPass()
	l.remove("erased", 700, 701)
	l.leaves[700].Kind = tree.KindAnnotation
	bundle := l.tile("tile/entries/002")
	l.leaves[700].Kind = tree.KindEvent
	l.answer(200, bundle, "tile/entries/002")
	l.wantViolations("tile[700,701)")
}

func TestRulesThatCannotBeReadLeaveTheLogUndecided(t *testing.T) {
	l := newLiar(t)
	l.set(`"allow_erasure":"newer"`)
	l.remove("expired", 700, 701)
	l.wantUndecided("control entry 900")
}

func FuzzRulesSurviveSaving(f *testing.F) {
	f.Add(`{"type":"hold.placed","hold":{"filter":"from=3&kind=event&q=x","expires_at":"2030-01-01T00:00:00+01:00"}}`)
	f.Add(`{"type":"settings.changed","settings":{"retain_days":null,"min_retain_days":4}}`)
	f.Fuzz(func(t *testing.T, body string) {
		saved := progress{Rules: &control.Rules{Floor: 2}}
		if err := saved.Rules.Apply(1, time.Time{}, []byte(body)); saved.Rules.Floor < 2 {
			t.Fatalf("the floor was lowered: %v", err)
		}
		saved.RulesSum = saved.rulesSum()
		var loaded state
		if file, err := json.Marshal(saved); err == nil && (loaded.parseProgress(file) != nil || loaded.Rules == nil) {
			t.Errorf("the rules were lost from %s", file)
		}
	})
}

// Go's decoder takes a name in any case, and the last of several. Other readers do not.
func TestAControlEntryThatReadsTwoWaysExcusesNothing(t *testing.T) {
	for _, body := range []string{
		`{"type":"hold.placed","reason":"r","hold":{"filter":"","Filter":"to=1"}}`,
		`{"type":"hold.placed","reason":"r","hold":{"filter":"","filter":"to=1"}}`,
		`{"type":"hold.placed","reason":"r","hold":{"filter":"","EXPIRES_AT":"2001-01-01T00:00:00Z"}}`,
		`{"type":"hold.placed","reason":"r","hold":{"filter":"","expireſ_at":"2001-01-01T00:00:00Z"}}`,
		`{"type":"hold.placed","reason":"r","hold":{"filter":""},"Type":"export.started"}`,
		`{"type":"settings.changed","settings":{"min_retain_days":9,"MIN_RETAIN_DAYS":null}}`,
		`{"type":"settings.changed","settings":{"retention_rules":[{"name":"a","filter":"","Filter":"to=1"}]}}`,
	} {
		l := newLiar(t)
		l.set(`"allow_erasure":true`)
		l.control("%s", body)
		l.remove("erased", 700, 701)
		l.wantUndecided("cannot be read")
	}
	for _, body := range []string{
		`{"type":"export.started","TYPE":"bodies.erased","RANGES":[[700,701]]}`,
		`{"Type":"bodies.erased","Ranges":[[700,701]]}`,
		`{"type":"bodies.erased","ranges":[[1,2]],"ranges":[[700,701]]}`,
	} {
		if removal, ok := verify.ParseRemoval([]byte(body)); ok {
			t.Errorf("%s removes %v", body, removal.Ranges)
		}
	}
}

// The first release logged a change of settings as its sender spelled it.
func TestSettingsInAnotherCaseAreRead(t *testing.T) {
	l := newLiar(t)
	l.set(`"Allow_Erasure":true,"profile":{"roles":{"a":1,"A":2}}`)
	l.remove("erased", 700, 701)
	l.mustPass()
}
