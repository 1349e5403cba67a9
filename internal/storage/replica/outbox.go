package replica

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"math"
	"slices"

	"github.com/tallystick-log/tallystick/internal/storage/records"
	"github.com/tallystick-log/tallystick/internal/storage/store"
)

// Each commit stores, under its number, which keys it changed. The replica is then sent those
// keys' values from a snapshot. So the order of commits does not matter, nothing waits in
// memory while the replica is down, and a start after a crash knows which chunks to send again.

func outboxKey(number uint64) []byte { return records.Outbox.Key("", number) }

func outboxRange(from, to uint64) store.Range {
	return store.Range{From: outboxKey(from), To: outboxKey(to)}
}

// withOutbox returns a batch that also records what it changes.
func withOutbox(batch *store.Batch, number uint64) *store.Batch {
	record := []byte{formatVersion}
	batch.EachChange(func(keys store.Range) { record = records.AppendSized(records.AppendSized(record, keys.From), keys.To) })
	batch = batch.Clone()
	batch.Set(outboxKey(number), record)
	return batch
}

// eachChange visits what the commits from a number on have changed. A range is valid only during visit.
func eachChange(ctx context.Context, snapshot *store.Snapshot, from uint64, visit func(store.Range) error) error {
	return snapshot.Each(ctx, outboxRange(from, math.MaxUint64), func(item store.Item) error {
		for in := (records.Cursor{Rest: item.Value[1:]}); len(in.Rest) > 0; {
			keys := store.Range{From: in.Sized(), To: in.Sized()}
			if in.Bad || len(keys.From) == 0 {
				return errBehind
			}
			if err := visit(keys); err != nil {
				return err
			}
		}
		return nil
	})
}

// outboxEnd returns the number after the last commit's, or 0 if the outbox is empty.
func outboxEnd(snapshot *store.Snapshot) (uint64, error) {
	key, err := snapshot.LastKey(outboxRange(0, math.MaxUint64))
	if key == nil {
		return 0, err
	}
	return records.LastNumber(key) + 1, nil
}

const maxSegmentBytes = 16 << 20

var errBehind = errors.New("too much has changed for one segment")

// gather returns what the commits from a number on have left in the keys that they changed.
func gather(ctx context.Context, snapshot *store.Snapshot, from uint64) (*changes, error) {
	const overhead = 64
	var changed []store.Range
	size := 0
	err := eachChange(ctx, snapshot, from, func(keys store.Range) error {
		if size += len(keys.From) + len(keys.To) + overhead; size > maxSegmentBytes {
			return errBehind
		}
		if isCopied(keys.From) {
			changed = append(changed, store.Range{From: bytes.Clone(keys.From), To: bytes.Clone(keys.To)})
		}
		return nil
	})
	if err != nil {
		return nil, err
	}
	slices.SortFunc(changed, func(a, b store.Range) int { return cmp.Or(bytes.Compare(a.From, b.From), bytes.Compare(a.To, b.To)) })
	changed = slices.CompactFunc(changed, func(a, b store.Range) bool { return bytes.Equal(a.From, b.From) && bytes.Equal(a.To, b.To) })
	gathered := &changes{}
	for _, keys := range changed {
		if err := gathered.addCurrent(ctx, snapshot, keys); err != nil {
			return nil, err
		}
	}
	return gathered, nil
}

// addCurrent adds what a snapshot has for a key or a range.
func (c *changes) addCurrent(ctx context.Context, snapshot *store.Snapshot, keys store.Range) error {
	isKey, found := len(keys.To) == 0, false
	if isKey {
		keys.To = append(slices.Clip(keys.From), 0)
	} else {
		c.add(kindClear, keys.From, keys.To)
	}
	err := snapshot.Each(ctx, keys, func(item store.Item) error {
		if len(c.data)+len(item.Value) > maxSegmentBytes {
			return errBehind
		}
		found = true
		c.set(item)
		return nil
	})
	if isKey && !found {
		c.set(store.Item{Key: keys.From})
	}
	return err
}

// standing is what a store records of its replica.
type standing struct {
	// Sessions may be the last that wrote to the replica, if nobody else has.
	Sessions []string `json:"sessions"`
	From     uint64   `json:"from"` // the outbox is whole from this number on
	// Gap means that the store was changed with no outbox, so all of it must be sent again.
	Gap bool `json:"gap"`
}

var standingKey = records.Outbox.Key("")

func readStanding(ctx context.Context, s store.Store) (found standing, err error) {
	record, err := s.Get(ctx, standingKey)
	if record == nil || err != nil || json.Unmarshal(record, &found) != nil {
		return standing{Gap: true}, err
	}
	return found, nil
}

func (st standing) save(ctx context.Context, s store.Store, batch *store.Batch) error {
	record, _ := json.Marshal(st) // Its fields always encode.
	batch.Essential = true
	batch.Set(standingKey, record)
	return s.Commit(ctx, batch)
}

// MarkGap must be called before a store is changed other than through Wrap.
func MarkGap(ctx context.Context, s store.Store) error {
	found, err := readStanding(ctx, s)
	if found.Gap || err != nil {
		return err
	}
	found.Gap = true
	return found.save(ctx, s, &store.Batch{})
}
