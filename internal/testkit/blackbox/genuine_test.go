package blackbox

import (
	"bytes"
	"encoding/json"
	"fmt"
	"strings"
	"testing"
	"time"
)

// The binary's clock cannot be set, so its demo makes the closed days.
func TestWhatTheServerHandsOut(t *testing.T) {
	d := newWorkplace(t)
	d.check(d.start("demo --data data").Stop())
	d.serve("data")
	date := func(daysAgo int) string { return time.Now().UTC().AddDate(0, 0, -daysAgo).Format(time.DateOnly) }
	older, newer := date(3), date(2)
	d.write("appended", d.call("POST entries", `{"n":1}`))
	index := int(fieldsOf(d.read("appended"))["index"].(float64))
	size := fmt.Sprint(index + 1) // of that receipt's checkpoint
	d.write("batch", d.call("POST batch?receipts=true", `[{"n":2},{"n":3}]`))
	d.write("bare-batch", d.call("POST batch", `[{"n":4}]`))
	d.write("rotated", d.call("POST keys/rotate", ""))
	for name, route := range map[string]string{
		"root1": "roots/" + older, "root2": "roots/" + newer, "page": "roots?limit=3", "checkpoint": "checkpoint",
		"bodiless": "inclusion/1", "inclusion": "inclusion/1?date=" + newer, "by-size": fmt.Sprint("inclusion/", index, "?size=", size),
		"between": "consistency?from=" + older + "&to=" + newer, "until-now": "consistency?from=" + older,
	} {
		d.write(name, d.call("GET "+route, ""))
	}
	d.write("roots.json", d.run(0, "roots --json"))
	d.write("receipt.json", d.run(0, "receipt 1 --json"))
	d.write("notes", []byte("Ask about January.\n"))
	d.run(0, "trust -o trust")

	d.part("verify takes it", func() {
		for _, files := range []string{
			"appended", "batch", "rotated", "root1", "page", "checkpoint", "bodiless", "inclusion", "between",
			"until-now checkpoint", "by-size appended", "roots.json", "receipt.json",
		} {
			d.run(0, "verify --trust trust "+files, ": verified\n")
		}
	})
	d.part("new: standings", func() {
		const sealed = "root1 root2 page bodiless inclusion between roots.json receipt.json rotated"
		d.run(0, "verify --trust trust --require sealed "+sealed)
		all := strings.Fields(sealed + " appended batch checkpoint by-size until-now")
		if verdicts := d.run(0, "verify --trust trust "+strings.Join(all, " ")); bytes.Count(verdicts, []byte("\n  standing ")) != len(all) {
			d.Errorf("not each of %d verdicts has a standing:\n%s", len(all), verdicts)
		}
		d.run(0, "verify appended --trust trust", " signed: the log promised", `the JSON fields ["duplicate"]`)
		d.run(0, "consistency root1 roots.json --trust trust", " sealed: ")
	})
	d.part("what proves too little accuses nobody", func() {
		d.run(2, "verify bare-batch --trust trust", "ask with receipts=true")
		d.run(2, "verify by-size --trust trust", "no signed root is known at size "+size)
		d.run(2, "consistency notes root2 --trust trust")
	})
	d.part("consistency takes it", func() {
		for _, files := range []string{"root1 roots.json", "appended checkpoint", "inclusion batch", "rotated trust"} {
			d.run(0, "consistency --trust trust "+files)
		}
		d.run(0, "consistency root1 root2 --trust trust --proof between --log absent")
		d.run(2, "consistency root1 checkpoint --trust trust --proof between")
	})
	d.part("verify-root refuses a changed item", func() {
		valid := func(item fields) any {
			return fieldsOf(d.call("POST verify-root", string(must(json.Marshal(item)))))["valid"]
		}
		if found := valid(fieldsOf(d.read("root1"))); found != true {
			d.Errorf("as it was served: valid is %v", found)
		}
		for _, field := range []string{"root", "size", "date"} {
			item := fieldsOf(d.read("root1"))
			item[field] = fieldsOf(d.read("root2"))[field]
			if found := valid(item); found != false {
				d.Errorf("with another %s: valid is %v", field, found)
			}
		}
	})
}
