package e2e

import (
	"context"
	"fmt"
	"math/rand/v2"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/tallystick-log/tallystick/internal/testkit/fakes3"
	"github.com/tallystick-log/tallystick/internal/testkit/testproc"
	"github.com/tallystick-log/tallystick/witness"
)

func TestLongALostDiskLosesNothing(t *testing.T) {
	t.Run("folder", func(t *testing.T) { loseDisks(t, t.TempDir(), nil) })
	t.Run("s3", func(t *testing.T) {
		s3, random := fakes3.Start(t, true), rand.New(rand.NewPCG(5, 6))
		s3.Inject(func(*http.Request) fakes3.Fault {
			faults := []fakes3.Fault{fakes3.Internal, fakes3.SlowDown, fakes3.Lost, fakes3.Cut, fakes3.FlipUpload, fakes3.FlipAnswer}
			return append(faults, make([]fakes3.Fault, 114)...)[random.IntN(120)]
		})
		loseDisks(t, "s3://"+fakes3.Bucket+"/replica", []string{"AWS_ENDPOINT_URL=" + s3.Options.Endpoint, "AWS_ACCESS_KEY_ID=a", "AWS_SECRET_ACCESS_KEY=b"})
	})
}

func loseDisks(t *testing.T, place string, env []string) {
	config := newConfig(t)
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	check(t, err)
	address := listener.Addr().String() // The witness follows one URL throughout.
	check(t, listener.Close())
	witnessDir, auditDir := t.TempDir(), t.TempDir()
	w, err := witness.Open(witness.Config{Dir: witnessDir, Name: "w.example", Follow: []witness.Source{{URL: "http://" + address}}})
	check(t, err)
	served := httptest.NewServer(w)
	t.Cleanup(func() { served.Close(); check(t, w.Close()) })
	policy := filepath.Join(t.TempDir(), "policy")
	check(t, os.WriteFile(policy, fmt.Appendf(nil, "witness w %s %s\nquorum w\n", w.VKey(), served.URL), 0o600))
	config.Flags, config.Env = []string{"--replica", place, "--replica-sync", "--witness-policy", policy, "--listen", address}, env
	tally := func(args ...string) {
		t.Helper()
		cmd := exec.Command(config.Binary, args...)
		cmd.Env = append(os.Environ(), env...)
		if out, err := cmd.CombinedOutput(); err != nil {
			t.Fatalf("%s: %v\n%s", cmd, err, out)
		}
	}
	look := func(server *testproc.Server) {
		ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
		defer cancel()
		check(t, w.Poll(ctx))
		tally("audit", "--state", auditDir, "--url", server.URL, "--token", server.Owner)
	}
	first, err := config.Serve()
	check(t, err)
	look(first)
	check(t, first.Stop())

	last := killOften(t, &config, *takeOvers, func(run int) {
		old := config
		config.Data = filepath.Join(t.TempDir(), "data")
		key, err := os.ReadFile(filepath.Join(old.Data, "secrets", "master.key"))
		check(t, err)
		check(t, os.MkdirAll(filepath.Join(config.Data, "secrets"), 0o700))
		check(t, os.WriteFile(filepath.Join(config.Data, "secrets", "master.key"), key, 0o600))
		tally("restore", place, "--take-over", "--data", config.Data)
		server, err := config.Serve()
		check(t, err)
		look(server)
		// The old server comes back beside the new one, with its replica or without.
		old.Flags = slices.Clone(old.Flags[3*(run%2) : 5])
		if revived, err := old.Serve(); err == nil || !strings.Contains(err.Error(), "taken the replica over") {
			t.Fatalf("the old server started: %v, %v", revived, err)
		}
		check(t, server.Kill())
		check(t, os.RemoveAll(old.Data))
	})
	look(last)
	if alarms, _ := filepath.Glob(filepath.Join(witnessDir, "evidence", "*")); alarms != nil {
		t.Errorf("the witness has kept %v", alarms)
	}
}
