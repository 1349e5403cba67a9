package replica

import (
	"bytes"
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"maps"
	"slices"
	"sort"
	"time"

	"github.com/tallystick-log/tallystick/internal/storage/records"
	"github.com/tallystick-log/tallystick/internal/storage/store"
	"github.com/tallystick-log/tallystick/internal/worker"
)

// A new base keeps the chunks in which nothing has changed. Logs grow at their ends, so those are nearly all.
const chunkBytes = 2 << 20

// base is how the replica's base stands.
type base struct {
	manifest
	standing  standing
	connected bool
}

func (p place) readManifest(ctx context.Context, name string) (m manifest, err error) {
	plain, err := p.get(ctx, name)
	if err == nil && json.Unmarshal(plain, &m) != nil {
		return manifest{}, errDamaged
	}
	return m, err
}

func (s *Store) makeBases(ctx context.Context) {
	for failures := 0; ; {
		select {
		case <-ctx.Done():
			return
		case <-s.toBase:
		}
		var err error
		if !s.base.connected {
			err = s.connect(ctx, false)
		}
		if err == nil && s.wantsBase() {
			err = s.rebase(ctx)
		}
		s.report(&s.basing, err)
		if errors.Is(err, ErrFenced) {
			return
		}
		if err == nil {
			failures = 0
			continue
		}
		_ = worker.Sleep(ctx, worker.Backoff{First: retries.First, Longest: 3 * time.Second}.After(failures))
		failures++
		wake(s.toBase)
	}
}

func (s *Store) wantsBase() bool {
	s.writing.Lock()
	defer s.writing.Unlock()
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.needsBase || s.bases.served < s.bases.asked || s.basing.last != nil || s.chain.isLong()
}

// rebase makes a new base, and deletes what that makes needless. Segments go on meanwhile, if they can.
func (s *Store) rebase(ctx context.Context) error {
	s.writing.Lock()
	now, err := s.snapshot(ctx)
	before := s.chain
	s.writing.Unlock()
	if err != nil {
		return err
	}
	// Only what is listed before a segment of ours succeeds is deleted. So a writer that
	// has been fenced deletes nothing that its successor wrote.
	listed, err := s.list(ctx, segmentsDir, baseDir, keysDir)
	next, keys := manifest{Facts: s.facts}, &changes{}
	if err == nil {
		next.Chunks, err = s.writeChunks(ctx, now.Snapshot, listed)
	}
	if err == nil {
		err = keys.addAll(ctx, now.Snapshot, records.Signing.All())
	}
	now.Close()
	if err != nil {
		return err
	}
	needless, err := s.switchTo(ctx, next, now, &before, keys, listed)
	if err != nil {
		return err
	}

	// A crash here leaves a longer outbox, and objects that the next base deletes.
	s.base.manifest, s.base.standing.From, s.base.standing.Gap = next, now.settled, false
	batch := &store.Batch{}
	if now.settled > 0 {
		batch.Clear(outboxRange(0, now.settled))
	}
	if err := s.base.standing.save(ctx, s.Pebble, batch); err != nil {
		return err
	}
	err = inParallel(ctx, needless, func(ctx context.Context, name string) error {
		return insist(ctx, func() error { return s.bucket.Delete(ctx, name) })
	})
	if err == nil {
		s.mu.Lock()
		s.bases.served = now.bases
		s.tell()
		s.mu.Unlock()
	}
	return err
}

func (c *changes) addAll(ctx context.Context, snapshot *store.Snapshot, keys store.Range) error {
	return snapshot.Each(ctx, keys, func(item store.Item) error {
		c.set(item)
		return nil
	})
}

// switchTo makes a base the replica's, and returns the listed objects that are no longer needed.
func (s *Store) switchTo(ctx context.Context, next manifest, now moment, before *chain, keys *changes, listed []string) ([]string, error) {
	name := baseDir + "/manifest-" + rand.Text()
	plain, _ := json.Marshal(next) // Its fields always encode.
	if err := s.put(ctx, name, plain); err != nil {
		return nil, err
	}
	s.writing.Lock()
	defer s.writing.Unlock()
	h, missing := s.chain.header, &changes{}
	h.Manifest, h.First, h.InBase, h.Sync = name, before.last+1, now.settled, s.options.Sync
	h.Seen = max(h.Seen, now.seen, now.settled)
	baseIsNewest := s.chain.last == before.last // Otherwise segments have brought newer keys.
	if baseIsNewest {
		missing.keys = maps.Clone(keys.keys)
		maps.DeleteFunc(missing.keys, func(_ string, object keysObject) bool { return has(listed, object.name) })
	}
	if s.chain.keys == nil {
		s.chain.keys = map[string]string{}
	}
	if err := s.writeSegment(ctx, h, missing); err != nil {
		return nil, err
	}
	if baseIsNewest {
		clear(s.chain.keys)
		for log, object := range keys.keys {
			s.chain.keys[log] = object.name
		}
	}
	needed := map[string]bool{}
	s.chain.bytes, s.chain.baseBytes = s.chain.bytes-before.bytes, 0
	for _, c := range next.Chunks {
		needed[c.Name], s.chain.baseBytes = true, s.chain.baseBytes+c.Bytes
	}
	for _, object := range s.chain.keys {
		needed[object] = true
	}
	s.mu.Lock()
	s.needsBase = false
	s.mu.Unlock()
	s.arrived(now)
	wake(s.toShip)
	return slices.DeleteFunc(slices.Clone(listed), func(name string) bool {
		number, isSegment := segmentNumber(name)
		return needed[name] || isSegment && h.needs(number) || !isOurs(name)
	}), nil
}

func has(sorted []string, name string) bool {
	_, found := slices.BinarySearch(sorted, name)
	return found
}

// writeChunks returns the chunks of a snapshot. It writes those that the replica does not have already.
func (s *Store) writeChunks(ctx context.Context, snapshot *store.Snapshot, listed []string) ([]chunk, error) {
	old := s.base.Chunks
	stale, err := findStale(ctx, snapshot, old)
	if errors.Is(err, errBehind) || len(old) == 0 {
		return s.cut(ctx, snapshot, store.Everything)
	}
	for i, c := range old {
		stale[i] = stale[i] || !has(listed, c.Name)
	}
	var chunks []chunk
	for i := 0; i < len(old) && err == nil; {
		if !stale[i] {
			chunks, i = append(chunks, old[i]), i+1
			continue
		}
		keys := store.Everything
		if i > 0 {
			keys.From = old[i].From
		}
		for i < len(old) && stale[i] {
			i++
		}
		if i < len(old) {
			keys.To = old[i].From
		}
		var fresh []chunk
		fresh, err = s.cut(ctx, snapshot, keys)
		chunks = append(chunks, fresh...)
	}
	return chunks, err
}

// findStale tells, for each chunk, whether the outbox has a change within it.
func findStale(ctx context.Context, snapshot *store.Snapshot, chunks []chunk) ([]bool, error) {
	if len(chunks) == 0 {
		return nil, nil
	}
	stale := make([]bool, len(chunks))
	holding := func(key []byte) int {
		return max(sort.Search(len(chunks), func(i int) bool { return bytes.Compare(chunks[i].From, key) > 0 })-1, 0)
	}
	return stale, eachChange(ctx, snapshot, 0, func(keys store.Range) error {
		first := holding(keys.From)
		for i := first; i <= max(first, holding(keys.To)); i++ {
			stale[i] = true
		}
		return nil
	})
}

// cut writes a range as chunks. None spans two spaces, so that a busy one does not keep another's stale.
func (s *Store) cut(ctx context.Context, snapshot *store.Snapshot, keys store.Range) (chunks []chunk, _ error) {
	var open changes
	var from []byte
	flush := func() error {
		if len(open.data) == 0 {
			return nil
		}
		c := chunk{From: from, Name: baseDir + "/chunk-" + rand.Text(), Bytes: len(open.data)}
		err := s.put(ctx, c.Name, open.data)
		chunks, open = append(chunks, c), changes{data: open.data[:0]}
		return err
	}
	err := snapshot.Each(ctx, keys, func(item store.Item) error {
		if !isCopied(item.Key) {
			return nil
		}
		if len(open.data) >= chunkBytes || from != nil && records.SpaceOf(item.Key) != records.SpaceOf(from) {
			if err := flush(); err != nil {
				return err
			}
		}
		if len(open.data) == 0 {
			from = bytes.Clone(item.Key)
		}
		open.set(item)
		return nil
	})
	if err == nil {
		err = flush()
	}
	return chunks, err
}
