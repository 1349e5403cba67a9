package blackbox

import (
	"bytes"
	"net/http"
	"net/http/httptest"
	"testing"

	"github.com/tallystick-log/tallystick/internal/testkit/forge"
)

func TestAnEntryThatARestoreDroppedIsFoundOut(t *testing.T) {
	d := newWorkplace(t)
	d.serve("data")
	d.copyData("data", "restored")
	d.serve("data")
	d.keepReceipt("dropped", `{"outcome":"deny"}`)
	d.run(0, "export -o dropped.zip --to 2")
	d.serve("restored")
	d.keepReceipt("kept", `{"outcome":"allow"}`)
	d.call("POST entries", `{}`)
	d.run(0, "keys rotate")
	d.run(0, "trust -o trust")

	d.part("two receipts for one entry", func() { d.run(1, "verify dropped kept --trust trust", "dropped: INVALID", "kept: INVALID") })
	d.part("its bundle is not sealed", func() { d.run(0, "verify dropped.zip --trust trust", "0 of 2 are under the root of a seal") })
	d.part("its receipt is only signed", func() { d.run(0, "verify dropped --trust trust --json", `"standing":"signed"`) })
	d.part("new: require sealed", func() {
		d.run(2, "verify dropped --trust trust --require sealed", "it is signed, and sealed is required")
	})
	d.part("new: confirm", func() {
		d.env = append(d.env, "TALLY_TOKEN=")
		promised := d.read("dropped")
		d.run(1, "confirm dropped --trust trust", "BROKEN: the log dropped entry 1")
		if !bytes.Equal(d.read("dropped"), promised) {
			d.Error("the receipt of the dropped entry was changed")
		}
		d.run(0, "verify dropped.conflict", "conflict confirmed")
		d.run(0, "confirm kept --trust trust", "entry 1 is kept: sealed (seal 1); rewritten")
		d.run(0, "verify kept --trust trust --require sealed")
	})
}

func TestAppendNoticesIndex1AfterIndex3(t *testing.T) {
	d := newWorkplace(t)
	d.write("three.jsonl", []byte(`{"n":1}{"n":2}{"n":3}`))
	d.write("one.jsonl", []byte(`{"n":4}`))
	d.serve("data")
	d.copyData("data", "restored")
	d.serve("data")
	d.run(0, "append three.jsonl --trust trust")
	d.serve("restored")
	d.run(1, "append one.jsonl --trust trust", "rolled back")
}

func TestTrustNoticesThreeSealsBecomingOne(t *testing.T) {
	d, log := newWorkplace(t), forge.New("real")
	early := log.Copy("real")
	for range 2 {
		log.Add(`{}`)
		log.SealDay()
	}
	static := httptest.NewServer(http.FileServer(http.Dir(d.path("public"))))
	defer static.Close()
	d.publish(log, "public")
	d.run(0, "trust -o trust --url "+static.URL)
	d.publish(early, "public")
	d.run(1, "trust -o trust --url "+static.URL, "had 3 seals, and now has 1")
	if !bytes.Equal(d.read("trust"), log.TrustFile(3)) {
		t.Error("the trust file lost seals")
	}
}
