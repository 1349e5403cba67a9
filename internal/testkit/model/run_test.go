package model_test

import (
	"flag"
	"fmt"
	"log/slog"
	"maps"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/tallystick-log/tallystick/internal/testkit/testproc"
	"github.com/tallystick-log/tallystick/internal/testkit/testserver"
)

var (
	firstSeed = flag.Uint64("seed", 1, "the first seed to try")
	shrinks   = flag.Bool("shrink", true, "look for a shorter sequence that fails")
	soak      = flag.Duration("soak", 0, "go on with further seeds for this long, half of it on each store")
)

const quickSeeds, stepsEach = 4, 120

func TestMain(m *testing.M) {
	slog.SetDefault(slog.New(slog.DiscardHandler)) // The server reports every injected failure.
	os.Exit(m.Run())
}

type step struct {
	action string
	seed   uint64
}

func (w *world) take(s step) {
	w.Clock.Advance(time.Second)
	w.story, w.dice = append(w.story, s.action), newDice(^s.seed)
	actions[s.action].do(w, newDice(s.seed))
}

// within runs a story on a new server. It tells the story if server and model part, and otherwise returns "".
func within(t *testing.T, story func(*world)) (failure string) {
	w := newWorld(t)
	defer w.Stop()
	defer func() {
		cause := recover()
		if found, ok := cause.(mismatch); ok {
			failure = strings.Join(w.story, "\n") + "\n\n" + string(found)
		} else if cause != nil {
			panic(cause)
		}
	}()
	w.beginLog("main")
	w.learn()
	w.openForErasure()
	story(w)
	return ""
}

// play takes the steps, and then asks everything. It also returns how many steps it began.
func play(t *testing.T, steps []step) (failure string, begun int) {
	failure = within(t, func(w *world) {
		for _, s := range steps {
			begun++
			w.take(s)
		}
		w.story, w.dice = append(w.story, "at the end"), newDice(0)
		w.inEachLog(func() {
			w.askAll(newDice(1))
			w.audit()
		})
		w.checkStore(false)
	})
	return failure, begun
}

func sequence(seed uint64) (steps []step) {
	var urn []string
	for _, name := range slices.Sorted(maps.Keys(actions)) {
		weight := actions[name].weight
		if actions[name].theme == theme(seed%uint64(themeCount)) {
			weight *= 3
		}
		urn = append(urn, slices.Repeat([]string{name}, weight)...)
	}
	d := newDice(seed)
	for range stepsEach {
		steps = append(steps, step{pick(d, urn...), d.Uint64()})
	}
	if seed%5 == 4 {
		steps[stepsEach/4+d.IntN(stepsEach/2)].action = "fill"
	}
	return steps
}

// shrink takes out runs of steps, ever shorter ones, for as long as the rest still fails.
func shrink(steps []step, fails func([]step) bool) []step {
	for length := max(1, len(steps)/2); length > 0; length /= 2 {
		for end := len(steps); end >= length; end -= length {
			if fewer := slices.Delete(slices.Clone(steps), end-length, end); fails(fewer) {
				steps = fewer
			}
		}
	}
	return steps
}

func trySeed(t *testing.T, seed uint64) {
	steps := sequence(seed)
	failure, begun := play(t, steps)
	if failure == "" {
		return
	}
	_, cause, _ := strings.Cut(failure, "\n\n")
	t.Errorf("after %d steps: %s", begun, cause)
	if !*shrinks {
		t.Fatal(failure)
	}
	steps = shrink(steps[:begun], func(fewer []step) bool {
		found, _ := play(t, fewer)
		if found != "" {
			failure = found
		}
		return found != ""
	})
	t.Errorf("shrunk to %d steps:\n%s", len(steps), failure)
}

func trySeeds(t *testing.T, count uint64) {
	began, seed := time.Now(), *firstSeed
	faultsStruck = 0
	for ; (seed < *firstSeed+count || time.Since(began) < *soak/2) && !t.Failed(); seed++ {
		t.Run(fmt.Sprint("seed=", seed), func(t *testing.T) { trySeed(t, seed) })
	}
	t.Logf("%d sequences of %d steps, with %d failed writes", seed-*firstSeed, stepsEach, faultsStruck)
}

func TestLongTheServerAgreesWithTheModel(t *testing.T) { trySeeds(t, quickSeeds) }

func TestLongTheServerAgreesWithTheModelOnPostgres(t *testing.T) {
	t.Setenv(testserver.StoreVariable, testproc.NeedPostgres(t).URL("postgres"))
	trySeeds(t, 1)
	t.Run("every route", TestLongEveryRouteIsCompared)
}

func TestACrashLosesOrStoresAWrite(t *testing.T) {
	for _, planned := range []fault{{fatal: true}, {fatal: true, stored: true}, {}, {stored: true}} {
		failure := within(t, func(w *world) {
			size := len(w.entries)
			w.fuse.locked(func() { w.fuse.fault = &planned })
			agree("answered", w.append("POST entries", []sending{{event: object{}}}, ""), false)
			agree("stored", len(w.entries) > size, planned.stored)
		})
		if failure != "" {
			t.Errorf("%+v:\n%s", planned, failure)
		}
	}
}

func TestShrinkingKeepsOnlyTheStepsThatMatter(t *testing.T) {
	steps := sequence(1)
	needed := []step{steps[7], steps[8], steps[90]}
	got := shrink(steps, func(fewer []step) bool {
		return !slices.ContainsFunc(needed, func(s step) bool { return !slices.Contains(fewer, s) })
	})
	if !slices.Equal(got, needed) {
		t.Errorf("got %v, want %v", got, needed)
	}
}
