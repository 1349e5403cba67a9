package model_test

import (
	"archive/zip"
	"bytes"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"strings"

	"github.com/tallystick-log/tallystick/internal/storage/records"
)

var secretSyntax = regexp.MustCompile(`secret-[0-9a-f]{8}`)

// checkSecrets fails if data has a secret that no body has any more.
func (w *world) checkSecrets(where string, data []byte) {
	if files, err := zip.NewReader(bytes.NewReader(data), int64(len(data))); err == nil {
		for _, file := range files.File {
			w.checkSecrets(where+", "+file.Name, must(fs.ReadFile(files, file.Name)))
		}
		return
	}
	for _, secret := range secretSyntax.FindAll(data, -1) {
		if !w.isKept(string(secret)) {
			failf("%s has %s, which is in no body that is kept", where, secret)
		}
	}
}

func (w *world) isKept(secret string) bool {
	for _, m := range w.logs {
		for _, e := range m.entries {
			// The text of an entry that is being learned is not known yet.
			if !e.isGone() && (strings.Contains(e.text, secret) || e.text == "" && strings.Contains(toJSON(e.body), secret)) {
				return true
			}
		}
	}
	return false
}

// checkCleared looks behind the routes, which hide a body as soon as its removal is logged.
// It reads the stored bodies, and the daily bundles, which are in the clear.
func (w *world) checkCleared() {
	if w.removing {
		return
	}
	ctx := w.t.Context()
	bodies := must(w.log().View(ctx)).Slots().(*records.Log).NewBodyReader()
	for _, e := range keep(w.entries, (*entry).isGone) {
		if body := must(bodies.Body(ctx, uint64(e.index))); body.RemovedBy == 0 {
			failf("the store still has the body of entry %d", e.index)
		}
	}
	for _, path := range must(filepath.Glob(filepath.Join(w.archive, w.name, "bundles", "*"))) {
		w.checkSecrets("the archive's "+filepath.Base(path), must(os.ReadFile(path)))
	}
}
