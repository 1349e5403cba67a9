package audit

import (
	"fmt"
	"io/fs"
	"maps"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/tallystick-log/tallystick/internal/evidence"
	"github.com/tallystick-log/tallystick/keys"
	"github.com/tallystick-log/tallystick/tree"
)

const erasure = `{"type":"bodies.erased","ranges":[[600,601],[950,960]]}`

// answer makes the liar answer some routes with a fixed status and body.
func (l *liar) answer(status int, body []byte, routes ...string) {
	l.intercept = func(w http.ResponseWriter, route string, _, _ uint64) bool {
		if !slices.Contains(routes, route) {
			return false
		}
		w.WriteHeader(status)
		_, _ = w.Write(body)
		return true
	}
}

func (l *liar) erase(kind tree.Kind, index uint64) {
	l.gone[index] = uint64(len(l.leaves))
	l.add(kind, erasure)
}

// Before each lie, the auditor has seen 900 entries, and the log has grown to 1,400.
var lies = []struct {
	name     string
	lie      func(*liar)
	want     string // every violation, as code[from,to)
	conflict bool
}{
	{"change a body", func(l *liar) { l.contents[950].Body = []byte("{}") }, "body[950,951)", false},
	{"change an entry", func(l *liar) { l.change(950) }, "chain[950,952)", false},
	{"change an entry that was seen", func(l *liar) { l.change(800); l.relink(800) }, "fork[768,900)", true},
	{"change a sealed entry", func(l *liar) { l.change(400); l.relink(400) }, "fork[300,900) seal_root[300,600)", true},
	{"change a sealed entry for a new auditor", func(l *liar) {
		l.change(400)
		l.relink(400)
		l.options.Dir = l.t.TempDir()
	}, "seal_root[300,600)", true},
	{"change an old leaf under honest tiles", func(l *liar) {
		l.leaves[100].Commitment[0]++
		bundle := l.tile("tile/entries/000")
		l.leaves[100].Commitment[0]--
		l.answer(200, bundle, "tile/entries/000")
		l.options.Full = true
	}, "body[100,101) chain[100,102) tile[100,101)", false},
	{"drop an entry", func(l *liar) { l.drop(950, 951) }, "chain[949,951) index[950,1399)", false},
	{"drop an entry that was seen", func(l *liar) { l.drop(700, 701); l.relink(700) }, "fork[600,900)", true},
	{"reorder entries", func(l *liar) { l.swap(950, 951) }, "chain[949,953) index[950,952) time[951,952)", false},
	{"reorder and relink", func(l *liar) { l.swap(950, 951); l.relink(950) }, "time[951,952)", false},
	{"backdate an entry", func(l *liar) {
		l.leaves[950].Micros = l.leaves[400].Micros
		l.relink(950)
	}, "period[950,951) time[950,951)", false},
	{"postdate an entry", func(l *liar) { l.leaves[1399].Micros += (2 * time.Hour).Microseconds() }, "future[1399,1400)", false},
	{"withhold a body with no reason", func(l *liar) { l.gone[950] = 0 }, "body_missing[950,951)", false},
	{"withhold a body for an entry to come", func(l *liar) { l.gone[950] = 5000 }, "body_missing[950,951)", false},
	{"withhold a body that the erasure leaves", func(l *liar) { l.erase(tree.KindControl, 960) }, "body_missing[960,961)", false},
	{"withhold a body on an event's word", func(l *liar) { l.erase(tree.KindEvent, 950) }, "body_missing[950,951)", false},
	{"withhold a seal's body", func(l *liar) { l.erase(tree.KindControl, 600); l.options.Full = true }, "body_missing[600,601)", false},
	{"withhold a body by a forged erasure", func(l *liar) {
		l.add(tree.KindControl, `{"type":"settings"}`)
		l.gone[950], l.contents[1400].Body = 1400, []byte(erasure)
	}, "body_missing[950,951) body[1400,1401)", false},
	{"refuse bodies", func(l *liar) {
		l.intercept = func(w http.ResponseWriter, route string, from, to uint64) bool {
			refuse := route == "contents" && from < 990 && to > 950
			if refuse {
				http.Error(w, `{"code":"store_damaged"}`, http.StatusInternalServerError)
			}
			return refuse
		}
	}, "body_missing[950,990)", false},
	{"withhold leaves, and change one after them", func(l *liar) {
		l.answer(404, nil, "tile/entries/001", "tile/entries/002")
		l.change(950)
		l.options.Full = true
	}, "missing[256,768) chain[950,952)", false},
	{"serve a wrong higher tile", func(l *liar) {
		tile := l.tile("tile/1/000.p/5")
		tile[32]++
		l.answer(200, tile, "tile/1/000.p/5")
	}, "tile[256,512)", false},
	{"serve leaves that the checkpoint does not have", func(l *liar) {
		l.answer(200, l.checkpoint(), "checkpoint")
		l.change(1399)
		l.options.Dir = l.t.TempDir()
	}, "root[0,1400)", false},
	{"cut the tail", func(l *liar) { l.drop(850, 1400) }, "tail[850,900)", false},
	{"plant a second seal", func(l *liar) { l.add(tree.KindSeal, "another seal"); l.events(1) }, "period[1400,1401)", false},
	{"cut a sealed day", func(l *liar) { l.unseal() }, "key[300,600) tail[600,900)", false},
	{"skip a day", func(l *liar) {
		l.now = l.now.Add(48 * time.Hour)
		l.seal(keys.ReasonDay, l.seals[2].OpenDate().AddDate(0, 0, 1), l.newKey())
	}, "day[1400,1401)", false},
	{"stop sealing", func(l *liar) { l.now = l.seals[2].Deadline().Add(61 * time.Minute) }, "day[600,1400)", false},
	{"swap the day key", func(l *liar) { l.dayKey = l.newKey() }, "key[600,1400)", false},
	{"seal with a swapped key", func(l *liar) { l.dayKey = l.newKey(); l.nextDay() }, "key[1400,1401)", false},
	{"swap every key", func(l *liar) {
		for len(l.seals) > 0 {
			l.unseal()
		}
		l.logKey, l.dayKey = l.newKey(), l.newKey()
		l.seal(keys.ReasonGenesis, l.now.Truncate(24*time.Hour), l.dayKey)
	}, "key[0,1)", false},
	{"advertise another key", func(l *liar) {
		l.answer(200, fmt.Appendf(nil, `{"log_key":%q,"items":[{"number":1,"vkey":%q}]}`, l.logKey.VKey(), l.newKey().VKey()), "keys")
	}, "key[300,301)", false},
	{"misstate a daily root", func(l *liar) {
		l.nextDay()
		l.answer(200, l.root("2026-01-06"), "roots/2026-01-07")
	}, "daily_root[600,1400)", false},
	{"show two views of one size", func(l *liar) { l.drop(900, 1400); l.change(899) }, "fork[896,900)", true},
	{"show another auditor another view", func(l *liar) {
		if err := os.WriteFile(filepath.Join(l.options.Dir, checkpointsDir, "friend.txt"), l.checkpoint(), 0o600); err != nil {
			l.t.Fatal(err)
		}
		l.change(1000)
		l.relink(1000)
		l.events(5)
	}, "fork[900,1400)", true},
	{"show two seals with one number", func(l *liar) {
		day := l.dayKey
		l.nextDay()
		l.mustPass()
		l.unseal()
		l.dayKey = day
		l.drop(1390, 1400)
		l.nextDay()
	}, "fork[600,1391)", true},
}

func TestEachLieIsCaughtAtItsPlace(t *testing.T) {
	for _, c := range lies {
		t.Run(c.name, func(t *testing.T) {
			l := newLiar(t)
			l.mustPass()
			l.events(500)
			c.lie(l)
			before := keptFiles(t, l.options.Dir)
			result := l.audit()
			var found []string
			for _, v := range result.Violations {
				found = append(found, fmt.Sprintf("%s[%d,%d)", v.Code, v.Index, v.End))
			}
			if strings.Join(found, " ") != c.want || result.Valid || *result.FirstInvalidIndex != result.Violations[0].Index || result.Incomplete != "" {
				t.Errorf("found %s, want %s: %+v", found, c.want, result)
			}
			if len(result.Conflicts) > 0 != c.conflict {
				t.Errorf("conflicts: %q", result.Conflicts)
			}
			for _, path := range result.Conflicts {
				report := evidence.CheckFile(path, nil, evidence.Anchor{})
				if fork, ok := report.Proves.(*evidence.Fork); !ok || fork.LogKey != l.logKey.VKey() {
					t.Errorf("a stranger is not convinced: %+v", report)
				}
			}
			if !maps.Equal(before, keptFiles(t, l.options.Dir)) {
				t.Error("the state was changed")
			}
		})
	}
}

func keptFiles(t *testing.T, dir string) map[string]string {
	files := map[string]string{}
	if err := filepath.WalkDir(dir, func(path string, entry fs.DirEntry, err error) error {
		if err != nil || entry.IsDir() || entry.Name() == ".lock" || filepath.Base(filepath.Dir(path)) == conflictsDir {
			return err
		}
		file, err := os.ReadFile(path)
		files[path] = string(file)
		return err
	}); err != nil {
		t.Fatal(err)
	}
	return files
}
