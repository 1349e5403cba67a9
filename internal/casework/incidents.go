package casework

import (
	"cmp"
	"context"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/tallystick-log/tallystick/internal/budget"
	"github.com/tallystick-log/tallystick/internal/engine"
	"github.com/tallystick-log/tallystick/internal/problem"
)

const maxTitle, maxLinked = 300, 10_000

// An incident is read whole for each step and each answer, so its history has limits.
const maxSteps, maxHistoryBytes = 10_000, 8 << 20

// The types of the annotations that make up an incident.
const (
	opened    = "incident.opened"
	changed   = "incident.changed"
	commented = "incident.commented"
)

var (
	// Severities and Statuses are the values that an incident can have.
	Severities = []string{"low", "medium", "high", "critical"}
	Statuses   = []string{"open", "investigating", "resolved", "false_positive"}
	// Transitions lists the statuses that can follow each.
	Transitions = map[string][]string{
		"open":           {"investigating", "resolved", "false_positive"},
		"investigating":  {"open", "resolved", "false_positive"},
		"resolved":       {"open"},
		"false_positive": {"open"},
	}
	// IncidentEntries is the filter for every step of every incident.
	IncidentEntries = url.Values{"kind": {"annotation"}, "type": {opened, changed, commented}}
)

// Change sets the fields that are not nil, and links further entries.
type Change struct {
	Title       *string  `json:"title,omitempty"`
	Description *string  `json:"description,omitempty"`
	Severity    *string  `json:"severity,omitempty"`
	Status      *string  `json:"status,omitempty"`
	Assignee    *string  `json:"assignee,omitempty"` // "" for nobody
	Entries     []uint64 `json:"entries,omitempty"`
}

// Incident is what its steps add up to.
type Incident struct {
	ID          uint64     `json:"id"`  // the index of the entry that opened it
	Log         string     `json:"log"` // that holds it
	Title       string     `json:"title"`
	Description string     `json:"description"`
	Severity    string     `json:"severity"`
	Status      string     `json:"status"`
	Assignee    string     `json:"assignee"`
	Entries     []uint64   `json:"entries"`
	CreatedAt   time.Time  `json:"created_at"`
	UpdatedAt   time.Time  `json:"updated_at"`
	ClosedAt    *time.Time `json:"closed_at"`
	Transitions []string   `json:"transitions"`
	History     []Step     `json:"history,omitempty"` // left out of lists

	halt  *haltRef
	bytes int // of the steps in History

	// An outline has these in place of its description and its entries.
	view       *engine.View
	heavySteps []uint64
}

// Step is one annotation of an incident.
type Step struct {
	Stamp
	Type    string  `json:"type"`
	Change  *Change `json:"change,omitempty"`
	Comment string  `json:"comment,omitempty"`
}

func (i *Incident) apply(stamp Stamp, body *annotation) {
	i.UpdatedAt = stamp.CreatedAt
	if body.Type == opened {
		i.ID, i.CreatedAt, i.Entries, i.halt = stamp.Index, stamp.CreatedAt, []uint64{}, body.Halt
	}
	change := cmp.Or(body.Incident, &Change{})
	fields := map[*string]*string{
		&i.Title:       change.Title,
		&i.Description: change.Description,
		&i.Severity:    change.Severity,
		&i.Status:      change.Status,
		&i.Assignee:    change.Assignee,
	}
	for field, value := range fields {
		if value != nil {
			*field = *value
		}
	}
	i.Transitions = Transitions[i.Status]
	if i.Status == "open" || i.Status == "investigating" {
		i.ClosedAt = nil
	} else if change.Status != nil {
		i.ClosedAt = &stamp.CreatedAt
	}
	i.link(change.Entries)
}

func (i *Incident) link(entries []uint64) {
	if len(entries) > 0 {
		i.Entries = append(i.Entries, entries...)
		slices.Sort(i.Entries)
		i.Entries = slices.Compact(i.Entries)
	}
}

func incidentName(id uint64) string { return "incidents/" + strconv.FormatUint(id, 10) }

// Incident returns an incident with its history. One whose opening entry has been
// removed no longer exists.
func (s *Service) Incident(ctx context.Context, view *engine.View, id uint64) (*Incident, error) {
	incident := &Incident{Log: view.Log().Name()}
	steps := url.Values{"resource": {incidentName(id)}, "from": {strconv.FormatUint(id, 10)}}
	ticket := budget.Of(ctx)
	err := s.each(ctx, view, steps, func(stamp Stamp, body *annotation) error {
		const stepBytes, copies = 400, 4 // with those in the answer
		incident.apply(stamp, body)
		incident.History = append(incident.History, Step{stamp, body.Type, body.Incident, body.Comment})
		incident.bytes += body.size
		return ticket.Need(copies * (incident.bytes + stepBytes*len(incident.History)))
	})
	if err == nil && incident.ID == 0 {
		err = problem.New(problem.NotFound, "incident_not_found", "this log has no incident %d: GET incidents lists them", id)
	}
	return incident, err
}

// Incidents returns outlines of the incidents that a log holds, oldest first. An outline
// lacks the description and the linked entries, which Whole adds.
func (s *Service) Incidents(ctx context.Context, view *engine.View) (all []*Incident, err error) {
	const outlineBytes = 512 + 2*maxTitle
	byName, ticket := map[string]*Incident{}, budget.Of(ctx)
	err = s.each(ctx, view, url.Values{"type": IncidentEntries["type"]}, func(stamp Stamp, body *annotation) error {
		bytes := 0
		if body.Type == opened {
			byName[body.Resource] = &Incident{Log: view.Log().Name(), view: view}
			all, bytes = append(all, byName[body.Resource]), outlineBytes
		}
		incident := byName[body.Resource]
		if incident == nil {
			return nil
		}
		if change := body.Incident; change != nil && (change.Description != nil || len(change.Entries) > 0) {
			change.Description, change.Entries = nil, nil
			incident.heavySteps, bytes = append(incident.heavySteps, stamp.Index), bytes+16
		}
		incident.apply(stamp, body)
		return ticket.Take(bytes)
	})
	return all, err
}

// Whole returns an outline's incident, without its history.
func (i *Incident) Whole(ctx context.Context) (*Incident, error) {
	whole, reader := *i, i.view.Reader(ctx)
	for _, at := range i.heavySteps {
		_, body, err := read(reader, at)
		if err != nil {
			return nil, err
		}
		if body != nil {
			whole.Description = *cmp.Or(body.Incident.Description, &whole.Description)
			whole.link(body.Incident.Entries)
		}
	}
	return &whole, nil
}

func (c *Change) check(view *engine.View, incident *Incident) error {
	var faults []error
	if c.Title != nil {
		faults = append(faults, checkText("title", *c.Title, maxTitle))
	}
	if c.Description != nil && len(*c.Description) > maxText || c.Assignee != nil && len(*c.Assignee) > maxTitle {
		faults = append(faults, invalid("description has at most %d bytes, and assignee %d", maxText, maxTitle))
	}
	if c.Severity != nil {
		faults = append(faults, checkChoice("severity", *c.Severity, Severities))
	}
	if c.Status != nil {
		faults = append(faults, checkChoice("status", *c.Status, Statuses))
		if !slices.Contains(incident.Transitions, *c.Status) {
			faults = append(faults, problem.New(problem.Conflict, "invalid_transition",
				"the incident is %s, and from there can only become %s",
				cmp.Or(incident.Status, "new"), strings.Join(incident.Transitions, " or ")))
		}
	}
	if len(incident.Entries)+len(c.Entries) > maxLinked {
		faults = append(faults, invalid("an incident links at most %d entries", maxLinked))
	} else if len(c.Entries) > 0 {
		faults = append(faults, view.Has(slices.Max(c.Entries)))
	}
	return cmp.Or(faults...)
}

// Open opens an incident. Its first step is the last entry of the returned view.
func (s *Service) Open(ctx context.Context, l *engine.Log, author Author, change Change) (*engine.View, error) {
	return s.open(ctx, l, author, change, nil, func(*engine.View) error { return nil })
}

func (s *Service) open(ctx context.Context, l *engine.Log, author Author, change Change, halt *haltRef, allowed func(*engine.View) error) (*engine.View, error) {
	change.Title = cmp.Or(change.Title, new(""))
	change.Severity = cmp.Or(change.Severity, new("medium"))
	change.Status = cmp.Or(change.Status, new("open"))
	return l.Annotate(ctx, author.ID, func(view *engine.View) (func(uint64) any, error) {
		return func(id uint64) any {
			return annotation{Type: opened, Actor: author.Name, Resource: incidentName(id), Incident: &change, Halt: halt}
		}, cmp.Or(change.check(view, &Incident{Transitions: []string{"open"}}), allowed(view))
	})
}

// Update adds a step with a change, a comment or both. It is the last entry of the returned view.
func (s *Service) Update(ctx context.Context, l *engine.Log, author Author, id uint64, change Change, comment string) (*engine.View, error) {
	step := annotation{Type: changed, Actor: author.Name, Resource: incidentName(id), Incident: &change, Comment: comment}
	if cmp.Or(change.Title, change.Description, change.Severity, change.Status, change.Assignee) == nil && len(change.Entries) == 0 {
		step.Type, step.Incident = commented, nil
	}
	if step.Incident == nil || comment != "" {
		if err := checkText("with nothing to change, or if it is given, the comment", comment, maxText); err != nil {
			return nil, err
		}
	}
	return l.Annotate(ctx, author.ID, func(view *engine.View) (func(uint64) any, error) {
		incident, err := s.Incident(ctx, view, id)
		if err != nil {
			return nil, err
		}
		return func(uint64) any { return step }, cmp.Or(change.check(view, incident), incident.checkRoom(&step))
	})
}

// checkRoom refuses a step once the history is full, unless it closes the incident.
func (i *Incident) checkRoom(step *annotation) error {
	change := cmp.Or(step.Incident, &Change{})
	closes := change.Status != nil && i.ClosedAt == nil && *change.Status != "open" && *change.Status != "investigating"
	if len(i.History) < maxSteps && i.bytes < maxHistoryBytes || closes {
		return nil
	}
	return problem.New(problem.Conflict, "incident_full",
		"an incident's history has at most %d steps or %d MiB; it can still be closed: open another, and link this one's id", maxSteps, maxHistoryBytes>>20)
}

// Summary counts incidents.
type Summary struct {
	Count      int            `json:"count"`
	ByStatus   map[string]int `json:"by_status"`
	BySeverity map[string]int `json:"by_severity"`
	// MeanSecondsToClose is over the closed ones, from opening to the last closing.
	MeanSecondsToClose *float64 `json:"mean_seconds_to_close"`
}

// Summarize counts incidents.
func Summarize(incidents []*Incident) Summary {
	summary := Summary{Count: len(incidents), ByStatus: map[string]int{}, BySeverity: map[string]int{}}
	for i := range Statuses {
		summary.ByStatus[Statuses[i]], summary.BySeverity[Severities[i]] = 0, 0
	}
	var closed, seconds float64
	for _, incident := range incidents {
		summary.ByStatus[incident.Status]++
		summary.BySeverity[incident.Severity]++
		if incident.ClosedAt != nil {
			closed, seconds = closed+1, seconds+incident.ClosedAt.Sub(incident.CreatedAt).Seconds()
			summary.MeanSecondsToClose = new(seconds / closed)
		}
	}
	return summary
}
