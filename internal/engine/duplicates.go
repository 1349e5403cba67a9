package engine

import (
	"bytes"
	"cmp"
	"context"
	"slices"

	"github.com/tallystick-log/tallystick/internal/engine/ids"
	"github.com/tallystick-log/tallystick/internal/event"
	"github.com/tallystick-log/tallystick/internal/problem"
	"github.com/tallystick-log/tallystick/internal/storage/records"
	"github.com/tallystick-log/tallystick/tree"
)

// idKind is how an event is known again: by its id or, lacking one, by the retry
// key that came with it. That key is kept either way, since another profile may find no id
// in the event. Each kind has an index of its own, since only ids can be rebuilt from the bodies.
type idKind int

const (
	byID idKind = iota
	byRetryKey
)

var idSpaces = [...]records.Space{byID: records.IDs, byRetryKey: records.Retries}

// placement says which entry stands for an event of a request.
type placement struct {
	at        uint64 // among the submission's bodies if isNew; otherwise an index of the log
	isNew     bool
	duplicate bool
}

func (p placement) index(first uint64) uint64 {
	if p.isNew {
		return first + p.at
	}
	return p.at
}

// sortOut places each event, and gives sub those that the log does not hold.
func (l *Log) sortOut(ctx context.Context, st *state, request *Request, events []event.Event, sub *submission) (plan []placement, err error) {
	if request.IdempotencyKey != "" {
		if sub.request, plan, err = recallRequest(ctx, st, request, events); plan != nil || err != nil {
			return plan, err
		}
	}
	plan = make([]placement, len(events))
	hashes := hashEvents(&st.session.hasher, events)
	for kind := range hashes {
		if err := l.findHeld(ctx, st, idKind(kind), hashes[kind], request, events, plan); err != nil {
			return nil, err
		}
	}
	sub.bodies, sub.events = make([]records.Body, 0, len(events)), make([]*event.Event, 0, len(events))
	var earlier twins
	for i := range events {
		e, kind, hash := &events[i], byID, ids.Hash(0)
		if e.ID == nil {
			kind = byRetryKey
		}
		if hashes[kind] != nil {
			hash = hashes[kind][i]
		}
		if plan[i].duplicate {
			continue
		}
		if hash != 0 && len(events) > 1 {
			first, twin := earlier.add(hash, events, i)
			if twin >= 0 {
				plan[i] = placement{plan[twin].at, true, true}
				continue
			}
			if first != i && e.ID != nil && bytes.Equal(e.ID, events[first].ID) {
				return nil, idConflict(request, e, i, "line %d of this request", lineOf(request, &events[first]))
			}
		}
		plan[i] = placement{at: uint64(len(sub.bodies)), isNew: true}
		sub.events = append(sub.events, e)
		sub.bodies = append(sub.bodies, records.Body{Content: tree.Content{Writer: request.Writer, Body: e.Body}})
	}
	if request.Keyed {
		if hashes[byRetryKey], err = l.allRetryKeys(ctx, st, events); err != nil {
			return nil, err
		}
	}
	for kind := range hashes {
		sub.hashes[kind] = hashes[kind][:0]
		for i, hash := range hashes[kind] {
			if !plan[i].duplicate {
				sub.hashes[kind] = append(sub.hashes[kind], hash)
			}
		}
	}
	sub.plan = plan
	return plan, nil
}

// hashEvents returns, for each kind, nil or one hash for each event.
func hashEvents(hasher *ids.Hasher, events []event.Event) (hashes [2][]ids.Hash) {
	for i := range events {
		kind, name := byID, events[i].ID
		if name == nil {
			kind, name = byRetryKey, events[i].RetryKey
		}
		if name == nil {
			continue
		}
		if hashes[kind] == nil {
			hashes[kind] = make([]ids.Hash, len(events))
		}
		hashes[kind][i] = hasher.Sum(name)
	}
	return hashes
}

// allRetryKeys returns the hash of each event's retry key, and opens their index for the commit.
func (l *Log) allRetryKeys(ctx context.Context, st *state, events []event.Event) ([]ids.Hash, error) {
	hashes := make([]ids.Hash, len(events))
	for i := range events {
		if events[i].RetryKey != nil {
			hashes[i] = st.session.hasher.Sum(events[i].RetryKey)
		}
	}
	_, err := l.idIndex(ctx, st, byRetryKey)
	return hashes, err
}

// findHeld marks the events that the log holds as of st. An entry whose body is
// gone holds nothing to compare with, so its id is free again.
func (l *Log) findHeld(ctx context.Context, st *state, kind idKind, hashes []ids.Hash, request *Request, events []event.Event, plan []placement) error {
	if hashes == nil {
		return nil
	}
	index, err := l.idIndex(ctx, st, kind)
	if err != nil {
		return err
	}
	matches, err := index.Find(ctx, hashes, 0)
	if err != nil || len(matches) == 0 {
		return err
	}
	slices.SortFunc(matches, func(a, b ids.Match) int { return cmp.Compare(a.Index, b.Index) })
	var sent twins
	original := make([]int, len(events)) // the first event of the request that each is the same as
	for i, hash := range hashes {
		original[i] = i
		if hash == 0 {
			continue
		}
		if _, twin := sent.add(hash, events, i); twin >= 0 {
			original[i] = twin
		}
	}
	bodies, parser := (&View{l, st}).Reader(ctx), st.control.Profile.NewParser()
	takenBy := map[string]uint64{} // by id: the first entry that has it
	for _, match := range matches {
		if match.Index >= st.head.Size {
			continue // The sequencer answers for what came after st.
		}
		held, err := bodies.Body(match.Index)
		if err != nil {
			return err
		}
		var parsed event.Event
		if same := sent.find(hashes[match.Position], events, held.Body); same >= 0 && !plan[same].duplicate {
			plan[same] = placement{at: match.Index, duplicate: true}
			parsed.ID = events[same].ID
		} else if kind == byID && parser.Parse(&parsed, held.Body) != nil {
			continue
		}
		if parsed.ID != nil && takenBy[string(parsed.ID)] == 0 {
			takenBy[string(parsed.ID)] = match.Index
		}
	}
	for i, hash := range hashes {
		if hash == 0 {
			continue
		}
		plan[i] = plan[original[i]]
		if index := takenBy[string(events[i].ID)]; index != 0 && !plan[i].duplicate {
			return idConflict(request, &events[i], i, "entry %d", index).With("first_index", index)
		}
	}
	return nil
}

func idConflict(request *Request, e *event.Event, item int, whereFormat string, where any) *problem.Error {
	line := lineOf(request, e)
	return problem.New(problem.Conflict, "id_conflict",
		"line %d: the id %.100q is taken by "+whereFormat+", which has other content; nothing was appended: give this event an id of its own",
		line, e.ID, where).With("line", line).With("item", item)
}

func lineOf(request *Request, e *event.Event) int {
	return 1 + bytes.Count(request.Data[:e.Offset], []byte{'\n'})
}
