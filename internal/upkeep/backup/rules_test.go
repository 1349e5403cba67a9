package backup_test

import (
	"bytes"
	"path/filepath"
	"testing"

	"github.com/tallystick-log/tallystick/internal/testkit/testserver"
	"github.com/tallystick-log/tallystick/internal/upkeep/backup"
)

func TestARestoreKeepsRulesAndPastFloors(t *testing.T) {
	s, dir := testserver.Start(t), filepath.Join(t.TempDir(), "backup")
	wantAfterADay := func(left string) {
		t.Helper()
		s.NextDay()
		check(t, s.Retention.Round(t.Context()))
		s.Must(200, "GET entries", "").Want("items.event.id", left)
	}
	s.Must(201, "POST entries", `{"id":"bound","type":"a"}`)
	s.Must(200, "PATCH settings", `{"retention_rules":[{"name":"a","filter":"type=a","retain_days":3,"min_retain_days":3}]}`)
	s.Must(200, "PATCH settings", `{"allow_erasure":true,"retention_rules":[{"name":"a","filter":"type=a","retain_days":1}]}`)
	s.Must(201, "POST batch", `{"id":"later","type":"a"}{"id":"other"}`)
	wantAfterADay("other,later,bound")
	wantAfterADay("other,bound")

	must(backup.Save(t.Context(), bytes.NewReader(s.Must(200, "POST /v1/backup", "").Body), dir, s.Config.Folder))
	s.Stop()
	s.LoseStore()
	target := must(s.Config.OpenStore(t.Context(), nil))
	must(backup.Restore(t.Context(), dir, target, s.Config.Folder))
	check(t, target.Close())
	s.Restart()
	s.Must(409, "POST erasures", `{"reason":"r","indexes":[1]}`).Want("rule", "a")
	wantAfterADay("other,bound")
	wantAfterADay("other")
}
