// Package load floods every route of the real binary, under a cap on its memory, with a
// log of worst-case data. The server must stay up, refuse clearly, and serve another log.
//
// By default a dozen calls flood at once, for a moment, and nothing is timed. With -full,
// as in "make load", each call has a flood of its own, and answers must also come in time.
package load

import (
	"flag"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"runtime"
	"slices"
	"strings"
	"testing"
	"time"

	"go.yaml.in/yaml/v3"

	"github.com/tallystick-log/tallystick/internal/testkit/testproc"
)

var (
	full   = flag.Bool("full", false, "flood each call alone and for longer, on more data, and hold answers to their times")
	only   = flag.String("only", "", "flood only the calls that match this `expression`")
	binary = flag.String("binary", "", "test this `program`, with its default --memory, instead of building one")
)

const (
	memoryCap = 1 << 30
	// With -full, another log is answered within the first, and a refusal comes within the second.
	quietWithin, refusalWithin = time.Second, 4 * time.Second
)

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// capped returns the configuration of a server to which the kernel refuses more than
// memoryCap of data. Unlike a cgroup, that limit changes nothing outside the process.
func capped(t *testing.T) testproc.Config {
	if runtime.GOOS != "linux" {
		t.Skip("the cap on memory and the reading of it need Linux")
	}
	dir, program := t.TempDir(), *binary
	config := testproc.Config{Binary: filepath.Join(dir, "capped"), Data: filepath.Join(dir, "data")}
	if program == "" {
		var err error
		program, err = testproc.Build(dir)
		check(t, err)
		config.Flags = []string{"--memory", fmt.Sprint(memoryCap)}
	}
	config.Env = []string{"PROGRAM=" + program, "GOMEMLIMIT="}
	script := fmt.Sprintf("#!/bin/sh\nulimit -d %d && exec \"$PROGRAM\" \"$@\"\n", memoryCap>>10)
	check(t, os.WriteFile(config.Binary, []byte(script), 0o700))
	return config
}

// checkEveryRouteIsCalled holds the calls against the served OpenAPI file, which the
// tests of package api hold against the table of routes.
func checkEveryRouteIsCalled(t *testing.T, w *world, calls []call) {
	file, err := w.server.Call(http.MethodGet, "/openapi.yaml", nil)
	check(t, err)
	var spec struct{ Paths map[string]map[string]any }
	check(t, yaml.Unmarshal(file, &spec))
	if len(spec.Paths) == 0 {
		t.Fatal("the OpenAPI file has no paths")
	}
	for path, operations := range spec.Paths {
		for method := range operations {
			route := strings.ToUpper(method) + " " + strings.TrimPrefix(path, "/v1/logs/{log}/")
			if method != "parameters" && !slices.ContainsFunc(calls, func(c call) bool { return c.route == route }) {
				t.Errorf("nothing floods %s: add its costliest call to calls_test.go", route)
			}
		}
	}
}

func TestLongNoRouteTakesTheServerDown(t *testing.T) {
	w := newWorld(t, capped(t))
	calls := w.calls()
	checkEveryRouteIsCalled(t, w, calls)
	wanted := regexp.MustCompile(*only)
	calls = slices.DeleteFunc(calls, func(c call) bool { return !wanted.MatchString(c.String()) })
	for _, c := range calls {
		w.tryAlone(c)
	}
	together, clients, lasts := 12, 24, time.Second
	if *full {
		together, clients, lasts = 1, 300, 2*time.Second
	}
	for some := range slices.Chunk(calls, together) {
		w.flood(some, clients, lasts)
	}
	if *full {
		w.flood(calls, 12, 10*time.Second)
	} else {
		// Streams wait for memory where others are refused, so it takes many to show what they hold meanwhile.
		w.flood(slices.DeleteFunc(w.calls(), func(c call) bool { return c.route != "GET tail" }), 300, 3*time.Second)
	}
	w.checkAllIsGivenBack()
}
