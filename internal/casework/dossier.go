package casework

import (
	"cmp"
	"context"
	"fmt"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/tallystick-log/tallystick/internal/budget"
	"github.com/tallystick-log/tallystick/internal/delivery/export"
	"github.com/tallystick-log/tallystick/internal/engine"
)

// Dossier selects, for an export, an incident's steps, its linked entries and their notes.
func (s *Service) Dossier(ctx context.Context, view *engine.View, incident *Incident) (export.Selection, error) {
	indexes := slices.Clone(incident.Entries)
	history, notes := export.Section{Heading: "History"}, export.Section{Heading: "Notes on the linked entries"}
	for _, step := range incident.History {
		indexes = append(indexes, step.Index)
		history.Add(step.CreatedAt.Format(time.DateTime), step.Author+": "+step.describe())
	}
	linked := url.Values{}
	for _, entry := range incident.Entries {
		linked.Add("resource", entryName(entry))
	}
	var err error
	if len(linked) > 0 {
		err = s.each(ctx, view, linked, func(stamp Stamp, body *annotation) error {
			indexes = append(indexes, stamp.Index)
			text := fmt.Sprintf("%s (%s): %s", stamp.Author, body.Note.Type, body.Note.Body)
			notes.Add(body.Resource, text)
			return budget.Of(ctx).Take(32)
		})
	}
	sections := []export.Section{{Heading: "Incident", Rows: [][2]string{
		{"Title", incident.Title}, {"Status", incident.Status}, {"Severity", incident.Severity},
		{"Assignee", cmp.Or(incident.Assignee, "nobody")}, {"Description", cmp.Or(incident.Description, "none")},
	}}, history}
	if notes.Rows != nil {
		sections = append(sections, notes)
	}
	title := fmt.Sprintf("Incident %d", incident.ID)
	report := export.Report{Title: title, Sections: sections}
	return export.Selection{Indexes: indexes, Text: title + ", its linked entries and their notes", Report: report}, err
}

func (s *Step) describe() string {
	var parts []string
	if s.Type == opened {
		parts = append(parts, "opened it")
	}
	change := cmp.Or(s.Change, &Change{})
	for i, value := range []*string{change.Title, change.Severity, change.Status, change.Assignee} {
		if value != nil {
			parts = append(parts, fmt.Sprintf("%s “%s”", []string{"title", "severity", "status", "assignee"}[i], *value))
		}
	}
	if change.Description != nil {
		parts = append(parts, "wrote the description")
	}
	if len(change.Entries) > 0 {
		parts = append(parts, fmt.Sprintf("linked %d entries", len(change.Entries)))
	}
	if s.Comment != "" {
		parts = append(parts, "commented “"+s.Comment+"”")
	}
	return strings.Join(parts, "; ")
}
