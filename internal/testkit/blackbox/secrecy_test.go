package blackbox

import (
	"bytes"
	"io"
	"io/fs"
	"net/http"
	"os"
	"testing"

	"github.com/tallystick-log/tallystick/internal/testkit/testproc"
	"github.com/tallystick-log/tallystick/tree"
	"github.com/tallystick-log/tallystick/verify"
)

// The first release passes these two. They play rows of the threat model.

const secret = "only-the-log-knows"

func TestAGuessAtAnEventCannotBeTriedOnThePublicRoutes(t *testing.T) {
	d := newWorkplace(t)
	d.serve("data")
	for range 2 {
		d.call("POST entries", `{"actor":"`+secret+`"}`)
	}
	public := func(route string) []byte {
		response := must(http.Get(d.server.URL + testproc.MainLog + "/" + route))
		defer response.Body.Close()
		return must(io.ReadAll(response.Body))
	}
	if leaves := must(tree.ParseBundle(public("tile/entries/000.p/3"))); leaves[1].Commitment == leaves[2].Commitment {
		t.Error("the same event has the same commitment twice")
	}
	if proof := must(verify.ParseReceipt(public("inclusion/1"))); proof.Content != nil {
		t.Errorf("a public proof has the salt and the body %s", proof.Content.Body)
	}
}

func TestABackupHoldsNoEventInTheClear(t *testing.T) {
	d := newWorkplace(t)
	d.serve("data", "--origin", "plain.example")
	d.call("POST entries", `{"id":"`+secret+`","actor":"`+secret+`"}`)
	d.run(0, "backup copy --data data")
	var all []byte
	backup := os.DirFS(d.path("copy"))
	d.check(fs.WalkDir(backup, ".", func(name string, entry fs.DirEntry, err error) error {
		if err == nil && !entry.IsDir() {
			all = append(all, must(fs.ReadFile(backup, name))...)
		}
		return err
	}))
	if bytes.Contains(all, []byte(secret)) || !bytes.Contains(all, []byte("plain.example")) {
		t.Error("the backup has the event in the clear, or the search sees nothing")
	}
}
