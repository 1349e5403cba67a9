package client_test

import (
	"errors"
	"strings"
	"testing"

	"github.com/tallystick-log/tallystick/client"
	"github.com/tallystick-log/tallystick/internal/testkit/forge"
	"github.com/tallystick-log/tallystick/tree"
)

// A copy that stops where a lost history stopped must not vouch for it.
func TestAShortCopyIsHeldToWhatLiesBeyondIt(t *testing.T) {
	for _, c := range []struct {
		name, since string
		seen        bool // the client has seen the longer history
	}{
		{"a trusted seal", "xyzs", true},
		{"a served seal", "xyzs", false},
		{"the highest checkpoint", "xyz", true},
		{"the highest checkpoint, past a seal", "xyzsw", true},
	} {
		for _, world := range []struct {
			dropped, tiles bool
			want           string
		}{{true, false, "undecided"}, {true, true, "proved"}, {false, false, "undecided"}, {false, true, "kept"}} {
			short := play(forge.New("real"), "a")
			s, long := newStage(t, short), short.Copy("real")
			receipt := short.Append(`{}`)
			if !world.dropped {
				long = short.Copy("real")
			}
			s.log = play(long, c.since)
			if c.seen {
				must(s.client().UpdateTrust(t.Context()))
			}
			s.files["trust"] = s.published("trust")
			for size := short.Size() + 1; world.tiles && size <= long.Size(); size++ {
				path := tree.TileAt(0, 0, size).Path()
				s.files[path] = s.published(path)
			}
			s.log, s.static = short, true
			var conflict client.Confirmation
			path := s.write("r.tlog-proof", receipt.Append(nil))
			err := s.client().ConfirmFiles(t.Context(), nil, []string{path}, func(got client.Confirmation) error {
				if got.Conflict != nil {
					conflict = got
					must(got.Conflict.Check(nil))
				}
				if got.File == path && (got.Err == nil) != (world.want == "kept") {
					t.Errorf("%s, %+v: the receipt's own result is %v", c.name, world, got.Err)
				}
				return nil
			})
			if got := outcome(err, conflict.Conflict); got != world.want {
				t.Errorf("%s, %+v: %s: %v", c.name, world, got, err)
			}
		}
	}
}

func TestACopyThatLacksASealIsLateOnlyIfItsCheckpointFits(t *testing.T) {
	for since, want := range map[string]string{"": "undecided", "bc": "undecided", "xy": "accused", "xyzw": "accused"} {
		common := play(forge.New("real"), "a")
		s := newStage(t, play(common.Copy("real"), "bcs"))
		s.log, s.static = play(common, since), true
		if _, err := s.client().UpdateTrust(t.Context()); outcome(err, nil) != want {
			t.Errorf("a copy with %q: want %s, got %v", since, want, err)
		}
		if asked := s.count("checkpoint"); asked != 1 {
			t.Errorf("a copy with %q was asked for its checkpoint %d times", since, asked)
		}
	}
}

func TestOnlyACopyMayBeLate(t *testing.T) {
	for _, lost := range []string{"bc", "bsc"} {
		for static, want := range map[bool]string{true: "undecided", false: "accused"} {
			log := forge.New("real")
			receipt := log.Append(`{}`)
			s, backup := newStage(t, log), log.Copy("real")
			play(log, lost)
			must(s.client().UpdateTrust(t.Context()))
			s.log, s.static = backup, static
			got, err := s.confirm(receipt, nil)
			if outcome(err, got.Conflict) != want || got.Err == nil || strings.Contains(got.Err.Error(), "may be late") != static {
				t.Errorf("without %s, from a copy %v: the run says %v, and the receipt's line %v", lost, static, err, got.Err)
			}
			if lost == "bc" && errors.Is(got.Err, client.ErrBadEvidence) {
				t.Errorf("an entry that the log has is called broken: %v", got.Err)
			}
		}
	}
}
