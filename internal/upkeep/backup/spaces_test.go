package backup_test

import (
	"bytes"
	"encoding/base64"
	"fmt"
	"net/http"
	"net/http/httptest"
	"path/filepath"
	"slices"
	"testing"

	"github.com/tallystick-log/tallystick/internal/engine"
	"github.com/tallystick-log/tallystick/internal/evidence/timestamp"
	"github.com/tallystick-log/tallystick/internal/server"
	"github.com/tallystick-log/tallystick/internal/storage/objects"
	"github.com/tallystick-log/tallystick/internal/storage/records"
	"github.com/tallystick-log/tallystick/internal/storage/store"
	"github.com/tallystick-log/tallystick/internal/testkit/faketsa"
	"github.com/tallystick-log/tallystick/internal/testkit/testserver"
	"github.com/tallystick-log/tallystick/internal/upkeep/backup"
	"github.com/tallystick-log/tallystick/keys"
	"github.com/tallystick-log/tallystick/verify"
	"github.com/tallystick-log/tallystick/witness"
)

// These tests hold records.Spaces against a real store.

// useEveryFeature returns a server that has written to every space that a lone server has.
func useEveryFeature(t *testing.T) *testserver.Server {
	onlyOnce(t)
	ctx := t.Context()
	s := testserver.Start(t, func(c *server.Config) {
		c.Archive, c.Publish = objects.Folder(t.TempDir()), objects.Folder(t.TempDir())
	})
	logKey := keys.VKey(s.Must(200, "GET keys", "").Get("log_key"))
	w := must(witness.Open(witness.Config{Dir: t.TempDir(), Name: "witness.example/w1", Logs: []keys.VKey{logKey}, Now: s.Clock.Now}))
	cosigner, receiver := httptest.NewServer(w), httptest.NewServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) {}))
	t.Cleanup(func() { cosigner.Close(); receiver.Close(); must(0, w.Close()) })
	s.Config.TSA = must(timestamp.At(faketsa.New().Serve(t, s.Clock.Now)))
	s.Config.WitnessPolicy = must(verify.ParsePolicy(fmt.Appendf(nil, "witness w1 %s %s\nquorum w1\n", w.VKey(), cosigner.URL)))
	s.Restart()

	s.Must(200, "PATCH settings", `{"allow_erasure":true}`)
	s.Token("main", "read")
	var lines []byte
	for i := range 2100 { // Enough for a run of ids and of retry keys, and a segment of the search index.
		lines = fmt.Appendf(lines, "\"a%d\" {\"id\":\"%[1]d\"}\n\"b%[1]d\" {\"actor\":\"ann\"}\n", i)
	}
	s.Must(201, "POST batch?keyed=true", string(lines))
	secret := "whsec_" + base64.StdEncoding.EncodeToString(make([]byte, 32))
	s.Must(201, "POST sinks", `{"name":"out","type":"webhook","start":"now","url":"`+receiver.URL+`","secret":"`+secret+`"}`)
	s.Must(201, "POST entries", `{}`, "Idempotency-Key", "once")
	s.Must(201, "POST incidents", `{"title":"odd"}`)
	s.Must(201, "POST holds", `{"reason":"case","filter":"actor=bob"}`)
	l := must(s.Set.Log(ctx, "main"))
	must(0, s.Searcher.Index.CatchUp(ctx, l))
	s.Must(201, "POST erasures", `{"reason":"request","indexes":[2000]}`)
	s.NextDay()
	must(0, s.Witnesses.Sync(ctx))
	must(0, s.Stamper.Round(ctx))
	must(0, s.Sinks.Deliver(ctx, l, must(l.View(ctx)).Control().Sinks[0]))
	must(0, s.Archiver.Round(ctx))
	must(0, s.Publisher.Round(ctx))
	s.Scrubber.Round(ctx, false)
	return s
}

// planted are the spaces that no lone server writes. '?' stands for one of a later release.
var planted = []records.Space{records.Nodes, records.Outbox, records.Escrow, '?'}

// fullServer is useEveryFeature with a record in each planted space too.
func fullServer(t *testing.T) *testserver.Server {
	s := useEveryFeature(t)
	for _, space := range planted {
		put(t, s.Set.Store(), space.Key("planted"), []byte("planted"))
	}
	return s
}

func stop(t *testing.T, s *testserver.Server) store.Store {
	s.Stop()
	return openForTest(t, s.Config.Folder)
}

func openForTest(t *testing.T, folder engine.Folder) store.Store {
	opened := openStore(t, folder)
	t.Cleanup(func() { must(0, opened.Close()) })
	return opened
}

func bySpace(t *testing.T, s store.Store) map[records.Space][]store.Item {
	all := map[records.Space][]store.Item{}
	must(0, store.Each(t.Context(), s, store.Everything, func(item store.Item) error {
		all[records.SpaceOf(item.Key)] = append(all[records.SpaceOf(item.Key)], item)
		return nil
	}))
	return all
}

func same(a, b []store.Item) bool {
	return slices.EqualFunc(a, b, func(a, b store.Item) bool { return bytes.Equal(a.Key, b.Key) && bytes.Equal(a.Value, b.Value) })
}

func TestAServerWritesExactlyTheSpacesInTheTable(t *testing.T) {
	written := bySpace(t, stop(t, useEveryFeature(t)))
	for _, row := range records.Spaces {
		if written[row.Space] == nil && !slices.Contains(planted, row.Space) {
			t.Errorf("nothing was written in %q, so its row is untested: use its feature in useEveryFeature", row.Space)
		}
		delete(written, row.Space)
	}
	for space, items := range written {
		t.Errorf("the key %q is in the space %q, which has no row: add one to records.Spaces", items[0].Key, space)
	}
}

func TestACheckFindsDamageWhereTheTableSays(t *testing.T) {
	s := fullServer(t)
	stopped := stop(t, s)
	wrong := func(findings []backup.Finding, err error) bool {
		return err != nil || slices.ContainsFunc(findings, func(f backup.Finding) bool { return len(f.Violations) > 0 || f.Halt != nil })
	}
	reported := func() (withKey, withoutKey bool) {
		return wrong(backup.Check(t.Context(), stopped, s.Config.Folder, false)), wrong(backup.CheckWithoutKeys(t.Context(), stopped))
	}
	if withKey, withoutKey := reported(); withKey || withoutKey {
		t.Fatal("the store is reported before it is damaged")
	}
	for space, items := range bySpace(t, stopped) {
		check := space.Handling().Check
		for _, item := range []store.Item{items[0], items[len(items)-1]} {
			flipped := bytes.Clone(item.Value)
			flipped[len(flipped)/2] ^= 1
			put(t, stopped, item.Key, flipped)
			withKey, withoutKey := reported()
			if withKey != (check != records.Unchecked) || withoutKey != (check == records.Verified) {
				t.Errorf("a flipped bit in %q: reported %v with the master key, and %v without: "+
					"correct the Check column of %q in records.Spaces, or check it in engine/check_spaces.go", item.Key, withKey, withoutKey, space)
			}
			put(t, stopped, item.Key, item.Value)
		}
	}
}

const correctTheCopy = "correct its row in records.Spaces, or teach this package and this test the choice"

func TestABackupDoesWhatTheTableSays(t *testing.T) {
	s, dir := fullServer(t), filepath.Join(t.TempDir(), "backup")
	stream := s.Must(200, "POST /v1/backup", "").Body
	must(backup.Save(t.Context(), bytes.NewReader(stream), dir, s.Config.Folder))
	source, saved := bySpace(t, s.Set.Store()), bySpace(t, openForTest(t, engine.Folder{Dir: dir}))
	box := must(s.Config.Secrets().BackupKeys())[0].Box()
	var escrowed []store.Item // as they were before they were encrypted again
	saved[records.Escrow] = slices.DeleteFunc(saved[records.Escrow], func(item store.Item) bool {
		inner, err := box.Open(item.Value, item.Key)
		if err == nil {
			escrowed = append(escrowed, store.Item{Key: records.Signing.Key(records.NameOf(item.Key)), Value: inner})
		}
		return err == nil
	})
	for space, items := range source {
		var done bool
		switch space.Handling().Backup {
		case records.Copied:
			done = same(saved[space], items)
		case records.CopiedLast:
			done = same(saved[space], items) && !arrivesEarly(t, items[0])
		case records.LeftOut:
			done = saved[space] == nil
		case records.Escrowed:
			done = saved[space] == nil && same(escrowed, items) && !bytes.Contains(stream, items[0].Value)
		}
		if !done {
			t.Errorf("the backup has %d records in %q, of %d: %s", len(saved[space]), space, len(items), correctTheCopy)
		}
	}
	for _, space := range []records.Space{records.Signing, records.Nodes} {
		if saved[space] != nil {
			t.Errorf("a backup must never hold %q, whatever the table says", space)
		}
	}
}

// arrivesEarly reports whether an item is in a store whose filling is not finished.
func arrivesEarly(t *testing.T, item store.Item) bool {
	target := openForTest(t, engine.Folder{Dir: t.TempDir()})
	filler := must(backup.NewFiller(t.Context(), target))
	must(0, filler.Add(t.Context(), item))
	must(0, filler.Flush(t.Context()))
	return must(target.Get(t.Context(), item.Key)) != nil
}

func TestAMigrationDoesWhatTheTableSays(t *testing.T) {
	s := fullServer(t)
	source, target := stop(t, s), openForTest(t, engine.Folder{Dir: t.TempDir()})
	before := bySpace(t, source)
	must(backup.Migrate(t.Context(), source, target, s.Config.Folder))
	left, arrived := bySpace(t, source), bySpace(t, target)
	for space, items := range before {
		var done bool
		switch space.Handling().Migration {
		case records.Copied:
			done = same(arrived[space], items) && len(left[space]) == len(items)
		case records.CopiedLast: // It names the migration. TestAnInterruptedMigration shows that it opens the target last.
			installed := must(engine.ReadInstall(t.Context(), target))
			done = space == records.Install && installed.Same(must(engine.ReadInstall(t.Context(), source))) && servable(t, target)
		case records.LeftOut:
			done = arrived[space] == nil
		case records.Moved:
			done = same(arrived[space], items) && left[space] == nil
		}
		if !done {
			t.Errorf("of %d records in %q, %d arrived and %d are left: %s", len(items), space, len(arrived[space]), len(left[space]), correctTheCopy)
		}
	}
}

func TestARebuildRemakesWhatTheTableSays(t *testing.T) {
	s := fullServer(t)
	stopped := stop(t, s)
	for _, row := range records.Spaces {
		if row.Rebuild == records.Remade {
			put(t, stopped, row.Space.Key("main", 1<<60, 1<<60, 1<<60), []byte("stale"))
		}
	}
	before := bySpace(t, stopped)
	if found := must(backup.Check(t.Context(), stopped, s.Config.Folder, true)); len(found[0].Violations) > 0 || found[0].Halt != nil {
		t.Fatalf("%+v: derive each space that is Remade in engine/rebuild.go", found)
	}
	after := bySpace(t, stopped)
	for space, items := range before {
		kept := same(after[space], items) || space == records.Guards // Every rewrite counts there.
		if kept != (space.Handling().Rebuild == records.Kept) {
			t.Errorf("a rebuild kept %q: %v: correct its row in records.Spaces", space, kept)
		}
	}
}
