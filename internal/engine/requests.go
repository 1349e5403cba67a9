package engine

import (
	"bytes"
	"context"
	"crypto/sha256"
	"encoding/binary"
	"slices"
	"time"

	"github.com/tallystick-log/tallystick/internal/engine/control"
	"github.com/tallystick-log/tallystick/internal/event"
	"github.com/tallystick-log/tallystick/internal/problem"
	"github.com/tallystick-log/tallystick/internal/storage/records"
	"github.com/tallystick-log/tallystick/internal/storage/store"
)

// requestLife is how long an Idempotency-Key is remembered.
const requestLife = 7 * day

// noDigest stands in for the digest of a request that had an event which was erased.
var noDigest [16]byte

// requestMark identifies a request that came with an Idempotency-Key. Its record
// is its time, its digest, and its events' indexes as runs.
type requestMark struct {
	key    []byte
	digest []byte
}

// claimRequest waits until no other request with this key is under way.
func (l *Log) claimRequest(ctx context.Context, key string) (release func(), err error) {
	done := make(chan struct{})
	for {
		l.mu.Lock()
		other := l.requests[key]
		if other == nil {
			if l.requests == nil {
				l.requests = map[string]chan struct{}{}
			}
			l.requests[key] = done
		}
		l.mu.Unlock()
		if other == nil {
			return func() {
				l.mu.Lock()
				delete(l.requests, key)
				l.mu.Unlock()
				close(done)
			}, nil
		}
		select {
		case <-other:
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	}
}

// recallRequest returns the placements of an earlier request with this key, if
// there was one; and otherwise the mark to store for this one.
func recallRequest(ctx context.Context, st *state, request *Request, events []event.Event) (*requestMark, []placement, error) {
	name := sha256.Sum256(slices.Concat(st.session.hasher[:], []byte(request.IdempotencyKey)))
	digest := sha256.New()
	for i := range events {
		digest.Write(events[i].Body)
	}
	mark := &requestMark{append(records.Requests.Key(st.records.Name), name[:16]...), digest.Sum(nil)[:16]}
	record, err := st.records.GetSecret(ctx, mark.key)
	if record == nil || err != nil {
		return mark, nil, err
	}
	earlier, runs := readRequest(record)
	erased := bytes.Equal(earlier, noDigest[:])
	var plan []placement
	for _, run := range runs {
		for index := range min(run[1]-run[0], event.MaxBatch) {
			plan = append(plan, placement{at: run[0] + index, duplicate: true})
		}
		if run[1] > st.head.Size {
			return nil, nil, errStale // A commit whose outcome was unknown went through.
		}
		// The last erasure may not have reached the record yet.
		erased = erased || st.control.Removal.Type == control.BodiesErased && st.control.Removal.Touches(run[0], run[1])
	}
	refuse := func(format string) error {
		return problem.New(problem.Conflict, "idempotency_conflict",
			format+"; nothing was appended: use a new key for each request", plan[0].at).With("first_index", plan[0].at)
	}
	switch {
	case erased: // Whatever was sent, since any other answer would confirm a guess of the erased event.
		return nil, nil, refuse("this Idempotency-Key was used for events from entry %d on, and one has been erased since")
	case !bytes.Equal(earlier, mark.digest) || len(plan) != len(events):
		return nil, nil, refuse("this Idempotency-Key was used for other events, the first of them entry %d")
	}
	return nil, plan, nil
}

// readRequest returns a record's digest, which shares its memory, and its indexes as ranges.
func readRequest(record []byte) (digest []byte, runs [][2]uint64) {
	in := records.Cursor{Rest: record}
	in.Uvarint()
	digest = in.Bytes(uint64(len(noDigest)))
	for len(in.Rest) > 0 {
		first, count := in.Uvarint(), in.Uvarint()
		runs = append(runs, [2]uint64{first, first + count})
	}
	return digest, runs
}

func (m *requestMark) put(batch *store.Batch, stored *records.Log, now time.Time, plan []placement, first uint64) {
	record := append(binary.AppendUvarint(nil, uint64(now.UnixMicro())), m.digest...)
	for len(plan) > 0 {
		begin, count := plan[0].index(first), 1
		for count < len(plan) && plan[count].index(first) == begin+uint64(count) {
			count++
		}
		record, plan = binary.AppendUvarint(binary.AppendUvarint(record, begin), uint64(count)), plan[count:]
	}
	stored.PutSecret(batch, m.key, record)
}

// forgetRequests deletes the records of requests that are older than requestLife.
func forgetRequests(ctx context.Context, stored *records.Log, now time.Time) error {
	return editRequests(ctx, stored, func(batch *store.Batch, key, record []byte) {
		if logged, _ := binary.Uvarint(record); now.Sub(time.UnixMicro(int64(logged))) > requestLife {
			batch.Delete(key)
		}
	})
}

// ForgetDigests blanks the digest of each request that had one of some entries. names reports
// whether any of them is in [from, to). The keys stay taken, so that a retry doubles nothing.
func (l *Log) ForgetDigests(ctx context.Context, names func(from, to uint64) bool) error {
	return l.withRecords(ctx, func(stored *records.Log) error {
		return editRequests(ctx, stored, func(batch *store.Batch, key, record []byte) {
			digest, runs := readRequest(record)
			if slices.ContainsFunc(runs, func(run [2]uint64) bool { return names(run[0], run[1]) }) {
				clear(digest)
				stored.PutSecret(batch, key, record)
				batch.Essential = true // An erasure goes on when the disk is nearly full.
			}
		})
	})
}

// editRequests visits the record of each request, and commits the changes in small batches.
func editRequests(ctx context.Context, stored *records.Log, edit func(batch *store.Batch, key, record []byte)) error {
	var batch store.Batch
	flush := func() (err error) {
		if !batch.Empty() {
			err = stored.Store.Commit(ctx, &batch)
		}
		batch = store.Batch{}
		return err
	}
	visited := 0
	err := store.Each(ctx, stored.Store, stored.Range(records.Requests), func(item store.Item) error {
		record, err := stored.OpenSecret(item)
		if err != nil {
			return err
		}
		edit(&batch, item.Key, record)
		visited++
		if visited%4096 == 0 {
			return flush()
		}
		return nil
	})
	if err != nil {
		return err
	}
	return flush()
}
