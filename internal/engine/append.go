package engine

import (
	"context"
	"errors"
	"io"

	"github.com/tallystick-log/tallystick/internal/budget"
	"github.com/tallystick-log/tallystick/internal/event"
	"github.com/tallystick-log/tallystick/internal/problem"
	"github.com/tallystick-log/tallystick/internal/storage/records"
	"github.com/tallystick-log/tallystick/internal/storage/store"
	"github.com/tallystick-log/tallystick/internal/text"
	"github.com/tallystick-log/tallystick/tree"
	"github.com/tallystick-log/tallystick/verify"
)

// Request asks for events to be appended, all or none.
type Request struct {
	Data           []byte // one event, unless Batch
	Batch, Keyed   bool   // see event.Parser.ParseBatch
	Writer         tree.Writer
	IdempotencyKey string
	Receipts       bool
}

// Result is the answer to a Request. It shares memory with the request's Data.
type Result struct {
	Items      []Item // one for each event, in order
	Checkpoint []byte // signed, and holds them all
}

// Item is what became of one event.
type Item struct {
	Index     uint64
	Duplicate bool
	Warnings  []string
	Receipt   *verify.Receipt // if asked for
}

// errRecheck sends a submission back: the log changed in a way that bears on it
// between the request's checks and its turn.
var errRecheck = errors.New("check the request again")

// Append returns once every event is on disk, in the tree and signed for.
// Parsing, the search for duplicates, salting, hashing and compression happen
// here, in the caller's goroutine; only ordering and signing are serial.
func (l *Log) Append(ctx context.Context, request Request) (*Result, error) {
	if !l.set.Owns(l.name) {
		return nil, NotWriter(l.name)
	}
	request.Data = text.Decode(request.Data)
	if request.IdempotencyKey != "" {
		release, err := l.claimRequest(ctx, request.IdempotencyKey)
		if err != nil {
			return nil, err
		}
		defer release()
	}
	for {
		result, err := l.tryAppend(ctx, &request)
		switch {
		case errors.Is(err, errStale):
			err = l.reload(ctx)
		case errors.Is(err, errRecheck):
			err = ctx.Err()
		default:
			return result, err
		}
		if err != nil {
			return nil, err
		}
	}
}

func (l *Log) tryAppend(ctx context.Context, request *Request) (*Result, error) {
	st, err := l.current(ctx)
	if err != nil {
		return nil, err
	}
	events, err := parse(st.control.Profile, request)
	if err != nil {
		return nil, err
	}
	sub := &submission{checked: st}
	plan, err := l.sortOut(ctx, st, request, events, sub)
	if err != nil {
		return nil, err
	}
	var originals []original
	if request.Receipts { // Before the commit, while the request can still be refused for their size.
		if originals, err = readOriginals(ctx, &View{l, st}, plan); err != nil {
			return nil, err
		}
	}
	if len(sub.bodies) > 0 {
		if err := sub.prepare(l.set.options.Rand); err != nil {
			return nil, err
		}
		budget.Of(ctx).Pause()
		if err := l.submit(sub); err != nil {
			return nil, err
		}
		st = sub.committed.after
	} else if sub.request != nil && l.Halted() == nil {
		// All events were duplicates, but the Idempotency-Key is still to be remembered.
		var batch store.Batch
		sub.request.put(&batch, st.records, l.set.Now(), plan, 0)
		if err := st.records.Store.Commit(ctx, &batch); err != nil && !errors.Is(err, store.ErrFull) {
			return nil, err
		}
	}
	result, err := answer(st, request, events, plan, sub)
	if err != nil {
		return nil, err
	}
	return result, addReceipts(ctx, &View{l, st}, result, originals)
}

func parse(profile *event.Profile, request *Request) (events []event.Event, err error) {
	parser := profile.BorrowParser()
	defer parser.Release()
	if request.Batch {
		const typicalSize = 400
		events = make([]event.Event, 0, min(len(request.Data)/typicalSize+1, event.MaxBatch))
		events, err = parser.ParseBatch(events, request.Data, request.Keyed)
	} else {
		events = make([]event.Event, 1)
		err = parser.Parse(&events[0], request.Data)
	}
	if refusal, ok := errors.AsType[*event.Error](err); ok {
		class := problem.Invalid
		if refusal.Code == "event_too_large" || refusal.Code == "too_many_events" {
			class = problem.TooLarge
		}
		refused := problem.New(class, refusal.Code, "%w; nothing was appended", refusal)
		return nil, refused.With("line", refusal.Line).With("item", refusal.Item)
	}
	if err == nil && len(events) == 0 {
		return nil, problem.New(problem.Invalid, "empty_batch", "the request has no events: send JSON Lines or an array of objects")
	}
	return events, err
}

// prepare salts and hashes the bodies, and compresses them if they are enough
// to fill blocks of their own.
func (sub *submission) prepare(random io.Reader) error {
	const saltSize = len(tree.Salt{})
	salts := make([]byte, saltSize*len(sub.bodies))
	if _, err := io.ReadFull(random, salts); err != nil {
		return err
	}
	sub.commitments = make([]tree.Hash, len(sub.bodies))
	for i := range sub.bodies {
		body := &sub.bodies[i]
		body.Salt = tree.Salt(salts[i*saltSize:])
		sub.commitments[i] = body.Commitment()
		sub.size += len(body.Body)
	}
	if records.FillsBlock(len(sub.bodies), sub.size) {
		sub.blocks = records.Pack(sub.bodies)
	}
	return nil
}

// answer returns the result, with receipts for the new entries only.
func answer(st *state, request *Request, events []event.Event, plan []placement, sub *submission) (_ *Result, err error) {
	result := &Result{Items: make([]Item, len(events)), Checkpoint: st.head.Signed}
	for i, place := range plan {
		item := &result.Items[i]
		*item = Item{Index: place.index(sub.first), Duplicate: place.duplicate, Warnings: events[i].Warnings}
		if request.Receipts && place.isNew {
			if item.Receipt, err = sub.committed.receipt(item.Index, &sub.bodies[place.at].Content); err != nil {
				return nil, err
			}
		}
	}
	return result, nil
}
