package engine

import (
	"bytes"
	"cmp"
	"context"
	"fmt"

	"github.com/tallystick-log/tallystick/internal/engine/control"
	"github.com/tallystick-log/tallystick/internal/engine/ids"
	"github.com/tallystick-log/tallystick/internal/engine/marks"
	"github.com/tallystick-log/tallystick/internal/storage/records"
	"github.com/tallystick-log/tallystick/tree"
)

// load reads the state from the store. It is all the recovery there is: a start
// after a crash, after a clean stop and after idleness all come through here.
func (l *Log) load(ctx context.Context, tries int) (*state, error) {
	st, err := l.loadHead(ctx)
	if err != nil {
		return nil, err
	}
	if err := cmp.Or(st.replay(ctx), st.applyRevocations(ctx)); err != nil {
		return nil, err
	}
	// A log that can be read but not safely extended still serves its reads.
	halt, err := l.findHalt(ctx, st)
	if halt != nil && l.set.leases != nil {
		// What looks wrong may be another process's commit, half seen.
		if now, err := st.records.Store.Get(ctx, records.Heads.Key(l.name)); err != nil || !bytes.Equal(now, st.headRaw) {
			if tries == 1 {
				return nil, NotWriter(l.name).Because(err)
			}
			return l.load(ctx, tries-1)
		}
	}
	if halt != nil {
		l.halt(ctx, st.records, *halt)
	} else if err == nil && !l.set.options.Inspect {
		if l.set.leases != nil {
			l.halted.Store(nil) // Another node may have resumed it.
		}
		// A commit that was stored but never confirmed has no mark yet.
		if mark, _ := l.set.marks.Get(l.name); mark.Size < st.head.Size {
			l.set.marks.Set(l.name, marks.Mark{Head: st.head.Head})
		}
	}
	return st, err
}

// loadHead returns a state with nothing derived in it.
func (l *Log) loadHead(ctx context.Context) (*state, error) {
	s := l.set.options.Store
	wrapped, err := s.Get(ctx, records.Meta.Key(l.name))
	if err != nil {
		return nil, err
	}
	st := &state{control: control.NewState()}
	if st.records, err = OpenRecords(s, l.name, l.set.master, wrapped); err != nil {
		return nil, err
	}
	st.records.Archive = l.set.options.Archive
	st.session = &session{hasher: ids.NewHasher(st.records)}
	if st.headRaw, err = s.Get(ctx, records.Heads.Key(l.name)); err != nil {
		return nil, err
	}
	if err := s.Sync(ctx); err != nil {
		return nil, err
	}
	st.head, err = records.DecodeHead(st.headRaw)
	return st, err
}

// replay reads the current period's seal, and applies the control entries.
func (st *state) replay(ctx context.Context) error {
	period, err := st.records.ReadSeal(ctx, st.head.Seals-1)
	if err != nil {
		return err
	}
	st.period = period.Seal
	applied, err := st.control.Replay(func(visit control.Visitor) error { return st.records.EachControl(ctx, 0, st.head.Size, visit) })
	if err == nil && applied != st.head.Controls {
		// Going on without one could revive a revoked token or drop a hold.
		return fmt.Errorf("%d of its %d control entries are indexed: stop the server and run tally check --rebuild",
			applied, st.head.Controls)
	}
	return err
}

// loadEdge reads what extending the log needs, and holds it against the signed
// head, so that a flipped bit is never signed for.
func (st *state) loadEdge(ctx context.Context) (err error) {
	size := st.head.Size
	if err := st.period.CheckSigned(st.head.Signed); err != nil {
		return &records.Damage{Index: size - 1, End: size, What: "the stored checkpoint: " + err.Error()}
	}
	nodes := st.records.Nodes(ctx, size)
	if st.frontier, err = tree.ReadFrontier(nodes, size); err != nil {
		return err
	}
	if st.lastHash, err = nodes.Node(0, size-1); err != nil {
		return err
	}
	path, err := tree.ProveInclusion(nodes, size-1, size)
	if err != nil {
		return err
	}
	if st.frontier.Root() != st.head.Root || tree.CheckInclusion(path, size-1, st.lastHash, st.head.Head) != nil {
		return &records.Damage{End: size, What: fmt.Sprintf("the stored tree does not have the signed root %s", st.head.Root)}
	}
	return nil
}
