package api

import (
	"cmp"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"github.com/tallystick-log/tallystick/internal/casework"
	"github.com/tallystick-log/tallystick/internal/casework/replay"
	"github.com/tallystick-log/tallystick/internal/delivery/export"
	"github.com/tallystick-log/tallystick/internal/engine"
	"github.com/tallystick-log/tallystick/internal/engine/control"
	"github.com/tallystick-log/tallystick/internal/problem"
	"github.com/tallystick-log/tallystick/internal/search/query"
)

func (c *call) author() casework.Author {
	if c.caller.owner {
		return casework.Author{ID: c.caller.id, Name: "owner"}
	}
	return casework.Author{ID: c.caller.id, Name: c.caller.token.Name}
}

func (c *call) mayRead() bool { return c.caller.owner || c.caller.token.Allows(control.Read) }

// lastReceipt returns the receipt of the entry that a view ends with.
func (c *call) lastReceipt(view *engine.View) (string, error) {
	receipt, err := view.Reader(c.afterWrite()).Receipt(view.Size()-1, true)
	if err != nil {
		return "", err
	}
	return string(receipt.Append(nil)), nil
}

func addNote(c *call) error {
	var text casework.NoteText
	index, err := c.index()
	if err = cmp.Or(err, c.decode(&text)); err != nil {
		return err
	}
	note, view, err := c.Casework.AddNote(c.ctx, c.log, c.author(), index, text)
	if err != nil {
		return err
	}
	receipt, err := c.lastReceipt(view)
	return c.replyStatus(http.StatusCreated, struct {
		casework.Note
		Receipt string `json:"receipt"`
	}{note, receipt}, err)
}

func listNotes(c *call) error {
	index, err := c.index()
	if err != nil {
		return err
	}
	notes, err := c.Casework.Notes(c.ctx, c.view, index)
	if err != nil {
		return err
	}
	reader := c.view.Reader(c.ctx)
	return c.reply(newestFirst(c, uint64(len(notes)), func(number uint64) (*casework.Note, error) {
		return casework.ReadNote(reader, index, notes[number])
	}))
}

func (c *call) incidentID() (uint64, error) { return parseNumber("the incident's id", c.vars["id"]) }

func (c *call) incident() (*casework.Incident, error) {
	id, err := c.incidentID()
	if err != nil {
		return nil, err
	}
	return c.Casework.Incident(c.ctx, c.view, id)
}

// replyIncident answers with an incident, and the receipt of the step that a view ends with.
func (c *call) replyIncident(status int, view *engine.View, id uint64) error {
	incident, err := c.Casework.Incident(c.afterWrite(), view, id)
	if err != nil {
		return err
	}
	receipt, err := c.lastReceipt(view)
	if isNew := id == view.Size()-1; !isNew && !c.mayRead() { // All but its own step is others' work.
		return c.replyStatus(status, struct {
			ID      uint64          `json:"id"`
			Log     string          `json:"log"`
			History []casework.Step `json:"history"`
			Receipt string          `json:"receipt"`
		}{id, incident.Log, incident.History[len(incident.History)-1:], receipt}, err)
	}
	return c.replyStatus(status, struct {
		*casework.Incident
		Receipt string `json:"receipt"`
	}{incident, receipt}, err)
}

func openIncident(c *call) error {
	var change casework.Change
	if err := c.decode(&change); err != nil {
		return err
	}
	view, err := c.Casework.Open(c.ctx, c.log, c.author(), change)
	if err != nil {
		return err
	}
	return c.replyIncident(http.StatusCreated, view, view.Size()-1)
}

// updateIncident decodes the body into request, which holds change and comment.
func (c *call) updateIncident(status int, request any, change *casework.Change, comment *string) error {
	id, err := c.incidentID()
	if err = cmp.Or(err, c.decode(request)); err != nil {
		return err
	}
	view, err := c.Casework.Update(c.ctx, c.log, c.author(), id, *change, *comment)
	if problem.Code(err) == "invalid_transition" && !c.mayRead() { // Its text names the incident's status.
		return problem.New(problem.Conflict, "invalid_transition", "the incident cannot take that status now: see GET incidents/transitions")
	}
	if err != nil {
		return err
	}
	return c.replyIncident(status, view, id)
}

func patchIncident(c *call) error {
	var request struct {
		casework.Change
		Comment string `json:"comment"`
	}
	return c.updateIncident(http.StatusOK, &request, &request.Change, &request.Comment)
}

func commentOnIncident(c *call) error {
	var request struct {
		Body string `json:"body"`
	}
	return c.updateIncident(http.StatusCreated, &request, &casework.Change{}, &request.Body)
}

func getIncident(c *call) error { return c.reply(c.incident()) }

func listIncidents(c *call) error {
	for name, choices := range map[string][]string{"status": casework.Statuses, "severity": casework.Severities} {
		if slices.ContainsFunc(c.query[name], func(value string) bool { return !slices.Contains(choices, value) }) {
			return badParam("%s is one of %s", name, strings.Join(choices, ", "))
		}
	}
	all, err := c.Casework.Concerning(c.ctx, c.view)
	if err != nil {
		return err
	}
	wanted := func(name, value string) bool { return !c.query.Has(name) || slices.Contains(c.query[name], value) }
	return c.reply(newestFirst(c, uint64(len(all)), func(number uint64) (*casework.Incident, error) {
		if i := all[number]; wanted("status", i.Status) && wanted("severity", i.Severity) && wanted("assignee", i.Assignee) {
			return i.Whole(c.ctx)
		}
		return nil, nil
	}))
}

func summarizeIncidents(c *call) error {
	all, err := c.Casework.Concerning(c.ctx, c.view)
	return c.reply(casework.Summarize(all), err)
}

func listTransitions(c *call) error { return c.reply(casework.Transitions, nil) }

func getTimeline(c *call) error {
	return c.search(func(out []byte) ([]byte, error) {
		return c.Searcher.Union(c.ctx, out, c.view, c.query, casework.IncidentEntries, url.Values{"where": {query.HighRisk}})
	})
}

func replayEntries(c *call) error {
	var request replay.Request
	if err := c.decode(&request); err != nil {
		return err
	}
	c.liftDeadline()
	report, err := replay.Local(c.ctx, c.Searcher, c.view, request, c.Evaluator)
	c.extendDeadline()
	return c.reply(report, err)
}

func exportIncident(c *call) error {
	name := cmp.Or(c.query.Get("format"), "pdf")
	format, err := export.FormatNamed(name)
	if err != nil || name != "pdf" && name != "bundle" {
		return badParam("format is %.40q: give pdf or bundle", name)
	}
	incident, err := c.incident()
	if err != nil {
		return err
	}
	selection, err := c.Casework.Dossier(c.ctx, c.view, incident)
	if err != nil {
		return err
	}
	return c.export(export.Request{Format: format, Selection: selection, Writer: c.caller.id})
}
