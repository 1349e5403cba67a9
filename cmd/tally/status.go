package main

import (
	"encoding/json"
	"fmt"
	"net/http"
	"time"

	"github.com/spf13/cobra"

	"github.com/tallystick-log/tallystick/internal/engine"
	"github.com/tallystick-log/tallystick/internal/engine/control"
	"github.com/tallystick-log/tallystick/internal/upkeep/scrub"
)

func newStatusCommand() *cobra.Command {
	var r remote
	cmd := &cobra.Command{Use: "status", Short: "Show whether the log signs, and its last seal and scrub"}
	return r.command(cmd, func([]string) error {
		var status record
		if err := r.Call(r.ctx, http.MethodGet, "status", nil, &status); err != nil {
			return err
		}
		if !r.asJSON {
			putInWords(status, "scrub", describeScrub)
			putInWords(status, "halt", describeHalt)
			putInWords(status, "predecessor", describePredecessor)
		}
		return r.object(status)
	})
}

// putInWords replaces a field by its description. One that is null, or is no T, stays as it came.
func putInWords[T any](r record, field string, describe func(T) string) {
	var value *T
	if r.get(field, &value) == nil && value != nil {
		r[field], _ = json.Marshal(describe(*value)) // A string always encodes.
	}
}

func describeScrub(s scrub.Status) string {
	words := "no pass has finished yet"
	if s.FinishedAt != nil {
		words = fmt.Sprintf("the last pass ended at %s, at size %d", s.FinishedAt.UTC().Format(time.RFC3339), s.Entries)
	}
	if s.FinishedAt != nil && s.ArchiveAt != nil && s.ArchiveAt.Before(*s.FinishedAt) {
		words += "; archived bodies, if any, were last read at " + s.ArchiveAt.UTC().Format(time.RFC3339)
	}
	if s.Next > 0 {
		words += fmt.Sprintf("; a pass is under way, at entry %d", s.Next)
	}
	return words
}

func describeHalt(h engine.Halt) string {
	return fmt.Sprintf("%s since %s: %s", h.Code, h.Since.UTC().Format(time.RFC3339), h.Reason)
}

func describePredecessor(p control.Predecessor) string {
	return fmt.Sprintf("%s, kept up to size %d (root %s), and known to have signed size %d (root %s)",
		p.Origin, p.Kept.Size, p.Kept.Root, p.Signed.Size, p.Signed.Root)
}
