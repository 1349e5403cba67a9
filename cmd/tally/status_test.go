package main

import (
	"encoding/json"
	"testing"
)

func TestStatusIsPutInWords(t *testing.T) {
	const (
		finished = `"finished_at":"2026-01-06T10:00:00.5Z","entries":7`
		ended    = "the last pass ended at 2026-01-06T10:00:00Z, at size 7"
	)
	for _, c := range []struct{ field, sent, want string }{
		{"scrub", `{"next_index":0,"finished_at":null,"entries":0,"archive_at":null}`, "no pass has finished yet"},
		{"scrub", `{"next_index":5}`, "no pass has finished yet; a pass is under way, at entry 5"},
		{"scrub", `{` + finished + `,"archive_at":"2026-01-06T10:00:00.5Z"}`, ended},
		{
			"scrub", `{` + finished + `,"archive_at":"2026-01-05T09:00:00Z"}`,
			ended + "; archived bodies, if any, were last read at 2026-01-05T09:00:00Z",
		},
		{"scrub", `[1]`, "[1]"},
		{"halt", `null`, "-"},
		{"halt", `{"code":"rollback","reason":"why","since":"2026-01-05T09:00:00Z"}`, "rollback since 2026-01-05T09:00:00Z: why"},
	} {
		status := record{c.field: json.RawMessage(c.sent)}
		putInWords(status, "scrub", describeScrub)
		putInWords(status, "halt", describeHalt)
		if got := status.cell(c.field); got != c.want {
			t.Errorf("%s gave %q", c.sent, got)
		}
	}
}
