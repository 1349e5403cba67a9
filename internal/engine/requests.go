package engine

import (
	"bytes"
	"context"
	"crypto/sha256"
	"encoding/binary"
	"slices"
	"time"

	"github.com/tallystick-log/tallystick/internal/event"
	"github.com/tallystick-log/tallystick/internal/problem"
	"github.com/tallystick-log/tallystick/internal/storage/records"
	"github.com/tallystick-log/tallystick/internal/storage/store"
)

// requestLife is how long an Idempotency-Key is remembered.
const requestLife = 7 * day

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
	in := records.Cursor{Rest: record}
	in.Uvarint()
	same := bytes.Equal(in.Bytes(16), mark.digest)
	var plan []placement
	for len(in.Rest) > 0 {
		first, count := in.Uvarint(), in.Uvarint()
		for index := range min(count, event.MaxBatch) {
			plan = append(plan, placement{at: first + index, duplicate: true})
		}
		if first+count > st.head.Size {
			return nil, nil, errStale // A commit whose outcome was unknown went through.
		}
	}
	if !same || len(plan) != len(events) {
		return nil, nil, problem.New(problem.Conflict, "idempotency_conflict",
			"this Idempotency-Key was used for other events, the first of them entry %d; "+
				"nothing was appended: use a new key for each request",
			plan[0].at).With("first_index", plan[0].at)
	}
	return nil, plan, nil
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
	var batch store.Batch
	count := 0
	flush := func() (err error) {
		if !batch.Empty() {
			err = stored.Store.Commit(ctx, &batch)
		}
		batch = store.Batch{}
		return err
	}
	err := store.Each(ctx, stored.Store, stored.Range(records.Requests), func(item store.Item) error {
		record, err := stored.OpenSecret(item)
		if logged, _ := binary.Uvarint(record); err != nil || now.Sub(time.UnixMicro(int64(logged))) <= requestLife {
			return err
		}
		batch.Delete(item.Key)
		count++
		if count%4096 == 0 {
			return flush()
		}
		return nil
	})
	if err != nil {
		return err
	}
	return flush()
}
