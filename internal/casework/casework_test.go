package casework_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/tallystick-log/tallystick/internal/casework"
	"github.com/tallystick-log/tallystick/internal/engine"
	"github.com/tallystick-log/tallystick/internal/problem"
	"github.com/tallystick-log/tallystick/internal/testkit/testserver"
	"github.com/tallystick-log/tallystick/tree"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

var ann = casework.Author{ID: tree.Writer{1}, Name: "ann"}

// fixture has a log whose entries 1 and 2 are events.
type fixture struct {
	*testserver.Server
	t   *testing.T
	log *engine.Log
}

func start(t *testing.T) fixture {
	s := testserver.Start(t)
	s.Must(201, "POST batch", `{}{}`)
	return fixture{s, t, must(s.Set.Log(t.Context(), "main"))}
}

func (f fixture) view() *engine.View { return must(f.log.View(f.t.Context())) }

func (f fixture) open(entries ...uint64) (id uint64) {
	return must(f.Casework.Open(f.t.Context(), f.log, ann, casework.Change{Title: new("odd"), Entries: entries})).Size() - 1
}

func (f fixture) update(id uint64, change casework.Change) error {
	_, err := f.Casework.Update(f.t.Context(), f.log, ann, id, change, "")
	return err
}

func (f fixture) note(entry uint64, body string) (casework.Note, error) {
	note, _, err := f.Casework.AddNote(f.t.Context(), f.log, ann, entry, casework.NoteText{Type: "analysis", Body: body})
	return note, err
}

func TestEveryChangeOfStatus(t *testing.T) {
	f := start(t)
	closed := func(status string) bool { return status == "resolved" || status == "false_positive" }
	for _, from := range casework.Statuses {
		for _, to := range casework.Statuses {
			id := f.open()
			if from != "open" {
				must(0, f.update(id, casework.Change{Status: &from}))
			}
			want, code := to, ""
			if from == to || closed(from) && to != "open" {
				want, code = from, "invalid_transition"
			}
			err := f.update(id, casework.Change{Status: &to})
			got := must(f.Casework.Incident(t.Context(), f.view(), id))
			if problem.Code(err) != code || got.Status != want || (got.ClosedAt != nil) != closed(want) {
				t.Errorf("from %s to %s: %v, and it is %s, closed at %v", from, to, err, got.Status, got.ClosedAt)
			}
		}
	}
}

func TestARefusedStepAppendsNothing(t *testing.T) {
	f := start(t)
	id := f.open()
	note := func(entry uint64, body string) error { _, err := f.note(entry, body); return err }
	for name, c := range map[string]struct {
		err  error
		code string
	}{
		"no change":         {f.update(id, casework.Change{}), "invalid_request"},
		"a blank title":     {f.update(id, casework.Change{Title: new(" ")}), "invalid_request"},
		"a long title":      {f.update(id, casework.Change{Title: new(strings.Repeat("x", 301))}), "invalid_request"},
		"a wrong severity":  {f.update(id, casework.Change{Severity: new("dire")}), "invalid_request"},
		"too many links":    {f.update(id, casework.Change{Entries: make([]uint64, 10_001)}), "invalid_request"},
		"a link to nothing": {f.update(id, casework.Change{Entries: []uint64{id + 1, 1}}), "entry_not_found"},
		"no incident":       {f.update(1, casework.Change{Title: new("x")}), "incident_not_found"},
		"a long note":       {note(1, strings.Repeat("x", 64<<10+1)), "invalid_request"},
		"a note on nothing": {note(id+1, "x"), "entry_not_found"},
	} {
		if problem.Code(c.err) != c.code {
			t.Errorf("%s: got %v, want %s", name, c.err, c.code)
		}
	}
	if size := f.view().Size(); size != id+1 {
		t.Errorf("the log grew to %d entries", size)
	}
}

func TestAnEventCannotPassForCasework(t *testing.T) {
	f := start(t)
	id, note := f.open(), must(f.note(1, "real"))
	for _, index := range []uint64{id, note.Index} {
		f.Must(201, "POST entries", string(must(f.view().Reader(t.Context()).Body(index)).Body))
	}
	incidents, notes := must(f.Casework.Incidents(t.Context(), f.view())), must(f.Casework.Notes(t.Context(), f.view(), 1))
	if len(incidents) != 1 || incidents[0].ID != id || !slices.Equal(notes, []uint64{note.Index}) ||
		*must(casework.ReadNote(f.view().Reader(t.Context()), 1, note.Index)) != note || note.Writer != ann.ID {
		t.Errorf("there are %d incidents, and the notes %+v", len(incidents), notes)
	}
}

func TestWhatIsErasedIsNoLongerShown(t *testing.T) {
	f := start(t)
	f.Must(200, "PATCH settings", `{"allow_erasure":true}`)
	id, note := f.open(), must(f.note(1, "personal"))
	must(0, f.update(id, casework.Change{Assignee: new("bob")}))
	f.Must(201, "POST erasures", fmt.Sprintf(`{"reason":"r","indexes":[%d,%d]}`, id, note.Index))
	_, err := f.Casework.Incident(t.Context(), f.view(), id)
	incidents, notes := must(f.Casework.Incidents(t.Context(), f.view())), must(f.Casework.Notes(t.Context(), f.view(), 1))
	if problem.Code(err) != "incident_not_found" || len(incidents)+len(notes) > 0 {
		t.Errorf("got %v, %d incidents and the notes %+v", err, len(incidents), notes)
	}
}

func TestADossierHasTheStepsTheLinkedEntriesAndTheirNotes(t *testing.T) {
	f := start(t)
	id, linked := f.open(1), must(f.note(1, "linked"))
	must(f.note(2, "unrelated"))
	f.open(2)
	must(0, f.update(id, casework.Change{Severity: new("high")}))
	dossier := must(f.Casework.Dossier(t.Context(), f.view(), must(f.Casework.Incident(t.Context(), f.view(), id))))
	if got := slices.Sorted(slices.Values(dossier.Indexes)); !slices.Equal(got, []uint64{1, id, linked.Index, f.view().Size() - 1}) {
		t.Errorf("it has the entries %v", got)
	}
}

func TestTheTimeToCloseRunsToTheLastClosing(t *testing.T) {
	f := start(t)
	id := f.open()
	f.open()
	for _, change := range []casework.Change{{Status: new("resolved")}, {Status: new("open")}, {Status: new("resolved")}, {Title: new("x")}} {
		f.Clock.Advance(time.Minute)
		must(0, f.update(id, change))
	}
	summary := casework.Summarize(must(f.Casework.Incidents(t.Context(), f.view())))
	if summary.Count != 2 || summary.ByStatus["open"] != 1 || summary.BySeverity["medium"] != 2 || *summary.MeanSecondsToClose != 180 {
		t.Errorf("%+v, with a mean of %v", summary, *summary.MeanSecondsToClose)
	}
}

func TestAHaltHasOneOpenIncidentWhichOnlyItsLogSees(t *testing.T) {
	f := start(t)
	other := must(f.Set.Create(t.Context(), "other", tree.Writer{}))
	for _, step := range []struct {
		code string
		want int
	}{{engine.HaltFrozen, 0}, {engine.HaltViolation, 1}, {engine.HaltViolation, 1}, {engine.HaltWitness, 2}} {
		must(0, f.Casework.ReportHalt(t.Context(), f.log, engine.Halt{Code: step.code}))
		own, foreign := must(f.Casework.Concerning(t.Context(), f.view())), must(f.Casework.Concerning(t.Context(), must(other.View(t.Context()))))
		if len(own) != step.want || len(foreign) > 0 {
			t.Errorf("%+v: the log has %d incidents, and the other %d", step, len(own), len(foreign))
		}
	}
	f.Must(200, "GET /v1/logs/"+casework.SystemLog+"/settings", "").Want("private", "true")
}
