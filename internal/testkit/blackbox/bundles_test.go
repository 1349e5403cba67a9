package blackbox

import (
	"bytes"
	"encoding/json"
	"os"
	"testing"
	"time"

	"github.com/tallystick-log/tallystick/internal/testkit/forge"
)

func TestAnErasureInACopyOfTheFoldersIsNotProved(t *testing.T) {
	d := newWorkplace(t)
	d.serve("data")
	d.call("POST entries", `{"outcome":"deny"}`)
	d.run(0, "settings set allow_erasure=true")
	d.run(0, "keys rotate")
	d.run(0, "trust -o real.trust")
	d.copyData("data", "copy")
	d.serve("copy")
	d.run(0, "erase 1 --why asked")
	d.run(0, "keys rotate")
	d.run(0, "trust -o copy.trust")
	d.run(0, "export -o period.zip --to 3")

	if verdict := d.run(0, "verify period.zip --trust real.trust", "provisional"); bytes.Contains(verdict, []byte("proved erasure")) {
		t.Error("the erasure is called proved")
	}
	d.run(0, "verify period.zip --trust copy.trust", "proved erasure")
	d.part("new: require sealed", func() {
		d.run(2, "verify period.zip --trust real.trust --require sealed", "UNDECIDED")
		d.run(0, "verify period.zip --trust copy.trust --require sealed")
	})
}

func TestAMorningWithASecondDaySealIsNotAWholeDay(t *testing.T) {
	const witness, verify = forge.Witness("w"), "verify --trust trust --policy policy "
	d, log := newWorkplace(t), forge.New("real")
	d.write("trust", log.TrustFile(1))
	d.write("policy", forge.PolicyFile("quorum w", witness))
	log.Add(`{"outcome":"allow"}`)
	short, morning := log.Copy("short"), witness.Cosign(log.Checkpoint(2), log.Now)
	short.SealDay()
	d.write("short.zip", short.Bundle(forge.Export{To: 2, Under: morning}))
	log.Add(`{"outcome":"deny"}`)
	log.SealDay()
	cosigned := func(size uint64) []byte { return witness.Cosign(log.Checkpoint(size), log.Now.Add(time.Minute)) }
	d.write("day.zip", log.Bundle(forge.Export{To: 3, Under: cosigned(3), Closing: cosigned(4)}))

	if verdict := d.run(0, verify+"short.zip", "not proved"); bytes.Contains(verdict, []byte("whole days")) {
		t.Error("the morning is called a whole day")
	}
	d.part("new: require whole", func() {
		d.run(2, verify+"short.zip --require whole", "not proved to be whole")
		d.run(0, verify+"day.zip --require whole", "whole days")
	})
}

// The conformance suite has these cases, and runs them on the verifier's code. Here the binary gets them.
func TestForgedFilesOfTheConformanceSuite(t *testing.T) {
	d := newWorkplace(t)
	d.check(os.CopyFS(d.dir, os.DirFS("../../../testdata/conformance")))
	var cases []struct {
		Name, Trust, Policy string
		Files               []string
	}
	d.check(json.Unmarshal(d.read("cases.json"), &cases))
	wanted := map[string]int{
		"bundle/second-directory": 1, "time/dated-2031-and-cosigned-in-2026": 1, "trust/day-key-is-the-log-key-in-capitals": 1,
		"answer/index-changed": 1, "policy/not-cosigned": 2,
	}
	for _, c := range cases {
		if status, chosen := wanted[c.Name]; chosen {
			line := "verify " + c.Files[0] + " --trust " + c.Trust
			if c.Policy != "" {
				line += " --policy " + c.Policy
			}
			d.part(c.Name, func() { d.run(status, line) })
			delete(wanted, c.Name)
		}
	}
	if len(wanted) > 0 {
		t.Errorf("the suite lacks %v", wanted)
	}
}
