package backup_test

import (
	"fmt"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/tallystick-log/tallystick/internal/engine"
	"github.com/tallystick-log/tallystick/internal/server"
	"github.com/tallystick-log/tallystick/internal/storage/objects"
	"github.com/tallystick-log/tallystick/internal/storage/replica"
	"github.com/tallystick-log/tallystick/internal/storage/store"
	"github.com/tallystick-log/tallystick/internal/testkit/testserver"
	"github.com/tallystick-log/tallystick/internal/upkeep/backup"
	"github.com/tallystick-log/tallystick/keys"
	"github.com/tallystick-log/tallystick/verify"
	"github.com/tallystick-log/tallystick/witness"
)

func replicated(t *testing.T, sync bool) (s *testserver.Server, place string) {
	onlyOnce(t)
	place = must(filepath.EvalSymlinks(t.TempDir()))
	return testserver.Start(t, func(c *server.Config) { c.Replica = replica.Options{Bucket: objects.Folder(place), Sync: sync} }), place
}

// moveOn restores a stopped server to a new folder, which has only the master key unless the secrets are kept.
func moveOn(t *testing.T, s *testserver.Server, source backup.Source, keepSecrets bool) (findings []backup.Finding, err error) {
	s.Stop()
	s.Server = nil
	old := s.Config.Secrets()
	s.Config.Dir, s.Config.SecretsDir = t.TempDir(), old.Dir
	if !keepSecrets {
		s.Config.SecretsDir = ""
		check(t, s.Config.Secrets().SaveMaster(must(old.Master(false))))
	}
	err = backup.WithStopped(t.Context(), s.Config.Folder, backup.ToFill, func(target store.Store) (err error) {
		findings, err = source.Restore(t.Context(), target, s.Config.Folder)
		return err
	})
	return findings, err
}

func TestWhichRestoredReplicaSigns(t *testing.T) {
	for _, test := range []struct {
		sync, moved, takeOver, keepSecrets bool
		halt                               string
	}{
		{sync: true, takeOver: true},
		{sync: true, takeOver: true, keepSecrets: true},
		{sync: true, halt: "not taken over"},
		{sync: true, takeOver: true, moved: true, halt: "was moved"},
		{sync: true, takeOver: true, moved: true, keepSecrets: true},
		{takeOver: true, halt: "not synchronous"},
		{takeOver: true, keepSecrets: true},
		{keepSecrets: true},
	} {
		t.Run(fmt.Sprintf("%+v", test), func(t *testing.T) {
			s, place := replicated(t, test.sync)
			s.Must(200, "PATCH settings", `{"allow_erasure":true}`)
			made := s.Must(201, "POST tokens", `{"name":"gone","scopes":["read"]}`)
			s.Must(201, "POST entries", `{"actor":"erased"}`)
			s.NextDay()
			s.Must(201, "POST erasures", `{"reason":"asked","filter":"actor=erased"}`)
			s.Must(204, "DELETE tokens/"+made.Get("id"), "")
			receipt := s.Must(201, "POST entries", `{"id":"last"}`).Get("receipt")
			s.Stop()
			s.Server = nil
			if test.moved {
				moved := must(filepath.EvalSymlinks(t.TempDir()))
				check(t, os.CopyFS(moved, os.DirFS(place)))
				place, s.Config.Replica.Bucket = moved, objects.Folder(moved)
			}
			findings := must(moveOn(t, s, backup.Source{Place: place, TakeOver: test.takeOver}, test.keepSecrets))
			if halt := findings[0].Halt; len(findings[0].Violations) > 0 || (halt == nil) != (test.halt == "") || halt != nil && !strings.Contains(halt.Reason, test.halt) {
				t.Fatalf("%+v, %+v", findings, halt)
			}
			status := 201
			if test.halt != "" || !test.takeOver {
				s.Config.Replica = replica.Options{}
			}
			if test.halt != "" {
				status = 503
			}
			s.Restart()
			checkReceipt(t, s, receipt)
			s.Must(200, "GET entries?id=last", "").Want("items.event.id", "last")
			s.Must(200, "GET entries/3", "").Want("event", "null")
			s.Must(status, "POST entries", `{}`)
			if got := s.Do(made.Get("token"), "GET entries", "").Status; got != 401 {
				t.Errorf("a revoked token gets %d", got)
			}
		})
	}
}

func TestATakeOverAsksTheWitnessesWhetherTheReplicaWasRolledBack(t *testing.T) {
	s, place := replicated(t, true)
	logKey := keys.VKey(s.Must(200, "GET keys", "").Get("log_key"))
	w := must(witness.Open(witness.Config{Dir: t.TempDir(), Name: "w.example", Logs: []keys.VKey{logKey}, Now: s.Clock.Now}))
	served := httptest.NewServer(w)
	defer w.Close()
	s.Config.PolicyText = fmt.Appendf(nil, "witness w %s %s\nquorum w\n", w.VKey(), served.URL)
	s.Config.WitnessPolicy = must(verify.ParsePolicy(s.Config.PolicyText))
	s.Restart()
	earlier := t.TempDir()
	check(t, os.CopyFS(earlier, os.DirFS(place)))
	s.Must(201, "POST entries?witnessed=true", `{}`)
	s.Stop()
	s.Server = nil
	check(t, os.RemoveAll(place))
	check(t, os.CopyFS(place, os.DirFS(earlier)))

	findings := must(moveOn(t, s, backup.Source{Place: place, TakeOver: true}, false))
	if halt := findings[0].Halt; halt == nil || halt.Code != engine.HaltRollback {
		t.Errorf("%+v", findings)
	}
	served.Close()
	if _, err := moveOn(t, s, backup.Source{Place: place, TakeOver: true}, false); err == nil || !strings.Contains(err.Error(), "--without-witnesses") {
		t.Errorf("with the witness down: %v", err)
	}
}

func TestALogThatHadHaltedAsAnOldCopyStaysHaltedAfterATakeOver(t *testing.T) {
	onlyOnce(t)
	s := testserver.Start(t)
	s.Stop()
	old := t.TempDir()
	check(t, os.CopyFS(old, os.DirFS(s.Config.StoreDir())))
	s.Server = nil
	s.Restart()
	s.Must(201, "POST entries", `{}`)
	s.Stop()
	s.Server = nil
	s.LoseStore()
	check(t, os.CopyFS(s.Config.StoreDir(), os.DirFS(old)))
	place := must(filepath.EvalSymlinks(t.TempDir()))
	s.Config.Replica = replica.Options{Bucket: objects.Folder(place), Sync: true}
	s.Restart()
	must(moveOn(t, s, backup.Source{Place: place, TakeOver: true}, false))
	s.Restart()
	s.Must(503, "POST entries", `{}`).Want("halt", "rollback")
}
