package engine

import (
	"context"
	"encoding/json"
	"errors"

	"github.com/tallystick-log/tallystick/internal/engine/marks"
	"github.com/tallystick-log/tallystick/internal/storage/replica"
	"github.com/tallystick-log/tallystick/internal/storage/store"
)

// ReplicaFacts is what a take-over needs to know of the secrets folder that it lacks.
type ReplicaFacts struct {
	// Marks has each mark that was not its log's head when the server started, and nil for a log
	// that had none. Without them, a log that had halted as an old copy would sign again.
	Marks  map[string]*marks.Mark `json:"marks"`
	Policy []byte                 `json:"policy"`
}

// Replica returns the set's store if that has a replica, or else nil.
func (s *Set) Replica() *replica.Store { return s.replica }

func (f Folder) openToServe(ctx context.Context, broken func(error)) (store.Store, error) {
	switch {
	case f.Replica.Bucket == nil && f.Replica.Sync:
		return nil, errors.New("--replica-sync needs a place in --replica")
	case f.Replica.Bucket == nil:
		return f.OpenStore(ctx, broken)
	case f.StoreURL != "":
		return nil, errors.New("--replica is for the embedded store: with --store, use the database's own replication")
	}
	local, err := f.openPebble(broken)
	if err != nil {
		return nil, err
	}
	replicated, err := replica.Wrap(ctx, local, f.Secrets().Dir, f.Replica, broken)
	if err != nil {
		return nil, errors.Join(err, local.Close())
	}
	return replicated, nil
}

// startReplica must succeed before the set signs anything, even if replicated is nil.
func (f Folder) startReplica(ctx context.Context, set *Set, replicated *replica.Store) error {
	if set.options.Inspect {
		return nil
	}
	if err := replica.Leave(ctx, f.Secrets().Dir, f.Replica); err != nil || replicated == nil {
		return err
	}
	heads, err := set.Heads(ctx, "", 0)
	if err != nil {
		return err
	}
	facts := ReplicaFacts{Marks: map[string]*marks.Mark{}, Policy: f.PolicyText}
	signed, _ := set.marks.Since(0)
	for name, mark := range signed {
		facts.Marks[name] = &mark
	}
	for _, head := range heads {
		if mark, known := signed[head.Name]; !known {
			facts.Marks[head.Name] = nil
		} else if mark == (marks.Mark{Head: head.Head.Head}) {
			delete(facts.Marks, head.Name)
		}
	}
	encoded, _ := json.Marshal(facts) // Its fields always encode.
	set.replica = replicated
	return replicated.Start(ctx, set.master, encoded)
}
