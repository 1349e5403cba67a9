// Package cluster lets several servers share one store. Each node renews a lease in
// the store, the logs are spread over the nodes whose leases are live, and a request
// for a log goes to its node. No clock is compared across machines.
//
// Nothing here is needed for safety. Two nodes may briefly both think that a log is
// theirs; the store then lets only one of their commits through.
package cluster

import (
	"context"
	"crypto/rand"
	"crypto/sha256"
	"encoding/binary"
	"encoding/json"
	"errors"
	"log/slog"
	"net/http"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/tallystick-log/tallystick/internal/engine"
	"github.com/tallystick-log/tallystick/internal/problem"
	"github.com/tallystick-log/tallystick/internal/storage/records"
	"github.com/tallystick-log/tallystick/internal/storage/store"
	"github.com/tallystick-log/tallystick/internal/storage/vault"
	"github.com/tallystick-log/tallystick/internal/worker"
)

const (
	beatEvery = 400 * time.Millisecond
	// A node stops writing this long after the last renewal that it began and finished,
	leaseLife = 3 * time.Second
	// and the others take over once they have watched it stand still for this long.
	deadAfter = 4 * time.Second
)

// lease is a node's record in the store. It is encrypted, so that only a holder of
// the master key can draw requests to an address.
type lease struct {
	Address string `json:"address"`
	Beats   uint64 `json:"beats"`
}

// member is another node, or this one.
type member struct {
	id, address string
	gone        context.Context // done once it is taken for dead
	bury        context.CancelFunc

	beats       uint64        // these belong to the goroutine that renews
	still       time.Duration // watched without a change
	pulling     atomic.Bool
	marksPulled uint64 // belongs to the goroutine that set pulling
}

// membership is the live nodes at one time.
type membership struct {
	members    []*member // by id
	generation uint64
	until      time.Time // when this node's own lease ends
}

// Node is this process's part in a cluster.
type Node struct {
	set       *engine.Set
	box       vault.Box
	id        string
	own       lease
	transport *http.Transport
	current   atomic.Pointer[membership]

	known   map[string]*member // belongs to the goroutine that renews
	watched time.Time          // likewise
	pulls   sync.WaitGroup
}

// Join announces a node that others reach at address, and gives the set its leases.
// The set must not be in use yet.
func Join(ctx context.Context, set *engine.Set, address string) (*Node, error) {
	secure, err := TLS(set)
	if err != nil {
		return nil, err
	}
	n := &Node{
		set:   set,
		box:   set.Secret("leases").Box(),
		id:    strings.ToLower(rand.Text()[:12]),
		own:   lease{Address: address},
		known: map[string]*member{},
	}
	n.transport = &http.Transport{
		TLSClientConfig: secure, TLSHandshakeTimeout: deadAfter,
		MaxIdleConnsPerHost: 512, IdleConnTimeout: time.Minute, DisableCompression: true,
	}
	n.current.Store(&membership{})
	set.Share(n)
	return n, n.renew(ctx)
}

// Run keeps the lease until ctx is done.
func (n *Node) Run(ctx context.Context) {
	for failing := false; worker.Sleep(ctx, beatEvery) == nil; {
		err := n.renew(ctx)
		if err != nil && !failing && ctx.Err() == nil {
			slog.Error("the node's lease cannot be renewed", "error", err)
		}
		failing = err != nil
	}
	n.pulls.Wait()
}

// Leave gives up the lease, so that others take over at once. Run must have returned.
func (n *Node) Leave() error {
	ctx, cancel := context.WithTimeout(context.Background(), leaseLife)
	defer cancel()
	n.transport.CloseIdleConnections()
	return n.drop(ctx, n.id)
}

func (n *Node) drop(ctx context.Context, id string) error {
	var batch store.Batch
	batch.Delete(records.Nodes.Key(id))
	return n.set.Store().Commit(ctx, &batch)
}

func (n *Node) renew(ctx context.Context) error {
	began := time.Now()
	limited, cancel := context.WithTimeout(ctx, leaseLife)
	defer cancel()
	n.own.Beats++
	record, err := json.Marshal(n.own)
	if err != nil {
		return err
	}
	var batch store.Batch
	batch.Set(records.Nodes.Key(n.id), n.box.Seal(nil, record, records.Nodes.Key(n.id)))
	if err := n.set.Store().Commit(limited, &batch); err != nil {
		return err
	}
	leases, err := readLeases(limited, n.set.Store(), n.box)
	if err != nil {
		return err
	}
	members := n.watch(limited, leases)
	before := n.current.Load()
	next := &membership{members, before.generation, began.Add(leaseLife)}
	if !slices.Equal(members, before.members) || began.After(before.until) {
		// Before taking over a log, learn all that is known of what it has signed.
		next.generation++
		n.pullMarks(ctx, members)
		if before.generation == 0 {
			n.pulls.Wait()
		}
		if err := n.set.RereadMarks(); err != nil {
			return err
		}
		slog.Info("the cluster has changed", "nodes", len(members))
	}
	n.current.Store(next)
	n.pullMarks(ctx, members)
	return nil
}

func readLeases(ctx context.Context, s store.Store, box vault.Box) (map[string]lease, error) {
	leases := map[string]lease{}
	return leases, store.Each(ctx, s, records.Nodes.All(), func(item store.Item) error {
		var found lease
		if record, err := box.Open(item.Value, item.Key); err == nil && json.Unmarshal(record, &found) == nil {
			leases[records.NameOf(item.Key)] = found
		}
		return nil
	})
}

// watch records which leases have moved, and returns the live nodes.
func (n *Node) watch(ctx context.Context, leases map[string]lease) (live []*member) {
	// Time in which this node could not look, being paused or cut off, counts against nobody.
	watched := min(time.Since(n.watched), 2*beatEvery)
	n.watched = time.Now()
	for id, found := range leases {
		m := n.known[id]
		if m == nil {
			m = &member{id: id, address: found.Address}
			m.gone, m.bury = context.WithCancel(context.Background())
			n.known[id] = m
		}
		m.still += watched
		if found.Beats != m.beats {
			m.beats, m.still = found.Beats, 0
		}
		// If it was only paused, its next renewal brings it back.
		if m.still < deadAfter || n.drop(ctx, id) != nil {
			live = append(live, m)
		}
	}
	for id, m := range n.known {
		if !slices.Contains(live, m) {
			// Another node may have dropped its lease a moment before this one would have.
			delete(n.known, id)
			if m.still >= deadAfter/2 {
				m.bury()
			} else { // It left in good order, and may still be answering.
				time.AfterFunc(4*deadAfter, m.bury)
			}
		}
	}
	slices.SortFunc(live, func(a, b *member) int { return strings.Compare(a.id, b.id) })
	return live
}

// holder returns the node of a log, by rendezvous hashing, so that a change of
// nodes moves as few logs as it can. It is nil while this node has no lease.
func (n *Node) holder(log string) (holder *member) {
	current, highest := n.current.Load(), uint64(0)
	if time.Now().After(current.until) {
		return nil
	}
	for _, m := range current.members {
		sum := sha256.Sum256(append(append(make([]byte, 0, 96), m.id...), log...))
		if score := binary.BigEndian.Uint64(sum[:]); score >= highest {
			holder, highest = m, score
		}
	}
	return holder
}

// Holds implements engine.Leases.
func (n *Node) Holds(log string) bool {
	holder := n.holder(log)
	return holder != nil && holder.id == n.id
}

// Generation implements engine.Leases.
func (n *Node) Generation() uint64 { return n.current.Load().generation }

// Size returns the number of live nodes.
func (n *Node) Size() int { return len(n.current.Load().members) }

// Ready returns nil while the node has its lease, and for a nil Node.
func (n *Node) Ready() error {
	if n != nil && n.holder("") == nil {
		return problem.New(problem.Unavailable, "store_unavailable", "the node cannot renew its lease in the store")
	}
	return nil
}

// CheckIdle returns an error if any node is running on a set's store.
func CheckIdle(ctx context.Context, set *engine.Set) error {
	box := set.Secret("leases").Box()
	before, err := readLeases(ctx, set.Store(), box)
	if err != nil || len(before) == 0 {
		return err
	}
	if err := worker.Sleep(ctx, deadAfter); err != nil {
		return err
	}
	after, err := readLeases(ctx, set.Store(), box)
	for id, found := range after {
		if found != before[id] {
			return errors.New("a node is still running on this store, at " + found.Address + ": stop every node first")
		}
	}
	return err
}
