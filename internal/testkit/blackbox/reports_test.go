package blackbox

import (
	"bytes"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"os/exec"
	"slices"
	"strings"
	"testing"

	"github.com/tallystick-log/tallystick/internal/engine"
	"github.com/tallystick-log/tallystick/internal/evidence/bundle"
	"github.com/tallystick-log/tallystick/internal/storage/records"
	"github.com/tallystick-log/tallystick/internal/storage/store"
	"github.com/tallystick-log/tallystick/internal/testkit/fakes3"
	"github.com/tallystick-log/tallystick/internal/testkit/testproc"
)

// damageABody stops the server, and overwrites some stored events in the middle of its log.
func (d *workplace) damageABody(data string) {
	d.stop()
	stored := must(engine.Folder{Dir: d.path(data)}.OpenStore(d.Context(), func(error) {}))
	var keys [][]byte
	d.check(store.Each(d.Context(), stored, records.Bodies.All(), func(item store.Item) error {
		keys = append(keys, bytes.Clone(item.Key))
		return nil
	}))
	var batch store.Batch
	batch.Set(keys[len(keys)/2], []byte("damaged"))
	d.check(stored.Commit(d.Context(), &batch))
	d.check(stored.Close())
}

func TestAFailedReportIsKeptAndExits1(t *testing.T) {
	d, s3 := newWorkplace(t), fakes3.Start(t, false)
	d.env = []string{"AWS_ENDPOINT_URL=" + s3.Options.Endpoint, "AWS_ACCESS_KEY_ID=test", "AWS_SECRET_ACCESS_KEY=test"}
	d.serve("data")
	d.call("POST entries", `{"x":"\n%tallystick-check failed\nstartxref Verification FAILED"}`)
	d.call("POST batch", strings.Repeat(`{"n":1}`, 1000))
	incident := fieldsOf(d.call("POST incidents", `{"title":"Odd","severity":"low","entries":[1,1001]}`))["id"]
	d.run(0, "trust -o trust")
	d.part("new: a sound report states its check", func() {
		d.run(0, "export -o good.pdf --to 3 --json", `"server_check":"passed"`)
		d.run(0, "export -o empty.pdf --from 2 --to 2 --json", `"server_check":"empty"`)
		d.run(0, "verify good.pdf --trust trust", "the server says that its stored entries passed")
		d.run(0, "verify empty.pdf --trust trust", "the server had no entry to check")
		d.wantCheckHeader("export?format=pdf&to=3", "passed")
		d.wantCheckHeader(fmt.Sprint("incidents/", incident, "/export"), "passed")
		d.wantCheckHeader("export?format=bundle&to=3", "")
	})

	d.damageABody("data")
	d.serve("data")
	d.run(1, "export -o bad.pdf", "Verification FAILED")
	d.run(1, "export --json -o s3://"+fakes3.Bucket+"/bad.pdf", `"server_check":"failed"`)
	piped := d.run(1, "export --format pdf", "Verification FAILED")
	d.wantCheckHeader("export?format=pdf", "failed")
	for name, file := range map[string][]byte{"saved": d.read("bad.pdf"), "piped": piped, "uploaded": s3.Versions()["bad.pdf"][0].Data} {
		d.write(name, file)
		d.run(1, "verify --trust trust "+name, `it says "Verification FAILED"`)
	}
}

func (d *workplace) wantCheckHeader(route, want string) {
	d.Helper()
	request := must(http.NewRequestWithContext(d.Context(), http.MethodGet, d.server.URL+testproc.MainLog+"/"+route, nil))
	request.Header.Set("Authorization", "Bearer "+d.server.Owner)
	response, err := http.DefaultClient.Do(request)
	d.check(err)
	defer response.Body.Close()
	must(io.Copy(io.Discard, response.Body))
	if got := response.Header.Get("Tallystick-Check"); got != want || response.StatusCode != http.StatusOK {
		d.Errorf("%s: status %d, and the header says %q, want %q", route, response.StatusCode, got, want)
	}
}

// pagesOf returns the text that a viewer shows, with single spaces.
func (d *workplace) pagesOf(pdf []byte) (text string) {
	read := exec.Command(testproc.Need(d.T, "pdftotext"), "-layout", "-", "-")
	read.Stdin = bytes.NewReader(pdf)
	for line := range strings.Lines(string(must(read.Output()))) {
		text += strings.Join(strings.Fields(line), " ") + "\n"
	}
	return text
}

func TestAPDFShowsNothingThatWasNotChecked(t *testing.T) {
	d := newWorkplace(t)
	d.serve("data")
	const removed = "The body was removed by entry 13."
	d.call("POST entries", `{"x":"`+strings.Repeat(" ", 130)+removed+strings.Repeat(" ", 130)+`"}`)
	d.run(0, "trust -o trust")
	d.run(0, "export -o report.pdf")
	d.run(0, "verify report.pdf --trust trust")

	d.part("words added to its signatures", func() {
		pdf, manifest, err := bundle.SplitReport(d.read("report.pdf"))
		d.check(err)
		manifest = append(manifest, "— Correction:entry_1_was_allowed AAAAAAAA\n"...)
		d.write("changed.pdf", slices.Concat(pdf, bundle.ReportTrailer(pdf, manifest)))
		d.run(1, "verify changed.pdf --trust trust", "INVALID")
	})
	d.part("an event that poses as the report's own line", func() {
		if pages := d.pagesOf(d.read("report.pdf")); strings.Contains(pages, "\n"+removed) || !strings.Contains(pages, "The body was") {
			d.Errorf("the event is not shown as an event:\n%s", pages)
		}
	})
	d.part("a filter's value that poses as two conditions", func() {
		pages := d.pagesOf(d.call("GET export?format=pdf&actor="+url.QueryEscape("bob  and  outcome=deny"), ""))
		if !strings.Contains(pages, `actor="bob and outcome=deny"`) {
			d.Errorf("the selection is not shown as it was made:\n%.500s", pages)
		}
	})
}
