package model_test

import (
	"bytes"
	"cmp"
	"path/filepath"
	"slices"
	"time"

	"github.com/tallystick-log/tallystick/client"
	"github.com/tallystick-log/tallystick/internal/engine"
	"github.com/tallystick-log/tallystick/internal/evidence/audit"
	"github.com/tallystick-log/tallystick/internal/storage/store"
	"github.com/tallystick-log/tallystick/internal/upkeep/backup"
)

// soundLogs is what a check must find.
func (w *world) soundLogs() []object {
	return each(w.logsByName(), func(m *model) object {
		return object{"log": m.name, "size": len(m.entries), "bodies_checked": true, "violations": []any{}, "halt": nil}
	})
}

func (w *world) takeBackup() (dir string) {
	dir = filepath.Join(w.t.TempDir(), "backup")
	stream := bytes.NewReader(w.ask("POST /v1/backup", nil).Body)
	agree("the backup's check", must(backup.Save(w.t.Context(), stream, dir, w.Config.Folder)), w.soundLogs())
	return dir
}

// withStore stops the server, and holds what work finds in a folder's store against want.
func (w *world) withStore(folder engine.Folder, want []object, work func(store.Store) ([]backup.Finding, error)) {
	w.Stop()
	opened := must(folder.OpenStore(w.t.Context(), nil))
	findings, err := work(opened)
	check(cmp.Or(err, opened.Close()))
	agree("the check", findings, want)
}

func (w *world) checkStore(rebuild bool) {
	w.withStore(w.Config.Folder, w.soundLogs(), func(s store.Store) ([]backup.Finding, error) {
		return backup.Check(w.t.Context(), s, w.Config.Folder, rebuild)
	})
}

func (w *world) checkAndRestart(d dice) {
	w.checkStore(d.oneIn(2))
	w.Restart()
}

// restore loses the store, and puts back a backup that is current.
func (w *world) restore(dice) {
	dir := w.takeBackup()
	w.Stop()
	w.LoseStore()
	w.withStore(w.Config.Folder, w.soundLogs(), func(s store.Store) ([]backup.Finding, error) {
		return backup.Restore(w.t.Context(), dir, s, w.Config.Folder)
	})
	w.Restart()
}

// restoreTooOld restores, beside the live store, a backup that a log has outgrown. That copy must not sign.
func (w *world) restoreTooOld(d dice) {
	dir, want := w.takeBackup(), w.soundLogs()
	want[slices.Index(w.logsByName(), w.model)]["halt"] = object{"code": engine.HaltRollback}
	w.rotateKeys(d)
	w.withStore(engine.Folder{Dir: w.t.TempDir()}, want, func(s store.Store) ([]backup.Finding, error) {
		return backup.Restore(w.t.Context(), dir, s, w.Config.Folder)
	})
	w.Restart()
}

// audit is the outsider's check of a whole log.
func (w *world) audit() {
	server := client.Config{URL: w.URL, Log: w.name, Token: w.Owner, Timeout: time.Minute}
	result := must(audit.Run(w.t.Context(), audit.Options{Server: server, Dir: w.t.TempDir(), Now: w.Clock.Now, Grace: time.Hour}))
	if gone := len(keep(w.entries, (*entry).isGone)); !result.Valid || int(result.BodiesRemoved) != gone {
		failf("the audit found %s, and the model has removed %d", toJSON(result), gone)
	}
}
