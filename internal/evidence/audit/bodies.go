package audit

import (
	"context"
	"errors"
	"fmt"

	"github.com/tallystick-log/tallystick/tree"
	"github.com/tallystick-log/tallystick/verify"
)

const (
	maxSpan     = 1 << 16 // entries in one request for contents
	maxRemovals = 64      // control entries kept at hand
	// After this many bodies are refused in a row, only one in each bundle is asked for.
	maxRefused = 1024
)

// bodies gives the content of each entry in turn, and judges those that are absent.
type bodies struct {
	*auditor
	stream   *stream // nil between requests
	span     uint64  // of the next request
	refused  int
	removals map[uint64]removal
}

// removal is a control entry that is proved to be in the tree, or else why not.
type removal struct {
	verify.Removal
	objection error
}

func newBodies(a *auditor) *bodies {
	return &bodies{auditor: a, span: maxSpan, removals: map[uint64]removal{}}
}

func (b *bodies) close() {
	if b.stream != nil {
		b.stream.close()
		b.stream = nil
	}
}

// content returns what the leaf should commit to, which is good until the next
// call, or nil once the body's absence is accounted for or reported. The entries
// from index up to end will be asked for in turn.
func (b *bodies) content(ctx context.Context, index, end uint64, leaf *tree.Leaf) (*tree.Content, error) {
	if b.refused >= maxRefused && index%tree.TileWidth != 0 {
		b.fail(index, index+1, "body_missing", "entry %d lies within a long run of refused bodies", index)
		return nil, nil
	}
	f, err := b.read(ctx, index, end)
	if err != nil { // Ask for this entry alone, to tell where the trouble lies.
		b.span = 1
		err = b.insist(ctx, func() (err error) {
			f, err = b.read(ctx, index, end)
			return err
		})
	}
	if errors.Is(err, errWithheld) {
		b.refused++
		b.fail(index, index+1, "body_missing", "the body of entry %d: %v", index, err)
		return nil, nil
	}
	if err != nil {
		return nil, fmt.Errorf("reading the body of entry %d: %w", index, err)
	}
	if b.refused = 0; f.content == nil {
		return nil, b.account(ctx, index, leaf.Kind, f.removedBy)
	}
	return f.content, nil
}

func (b *bodies) read(ctx context.Context, index, end uint64) (f frame, err error) {
	if b.stream != nil && (b.stream.next != index || index == b.stream.end) {
		b.close()
		b.span = min(2*b.span, maxSpan)
	}
	if b.stream == nil {
		if b.stream, err = openStream(ctx, b.client, b.Server.Timeout, index, min(index+b.span, end)); err != nil {
			return f, err
		}
	}
	if f, err = b.stream.read(); err != nil {
		b.close()
	}
	return f, err
}

// account accepts an absent body only on the word of a later control entry in this tree.
func (b *bodies) account(ctx context.Context, index uint64, kind tree.Kind, by uint64) error {
	var objection error
	switch {
	case kind != tree.KindEvent && kind != tree.KindAnnotation:
		objection = fmt.Errorf("a %s entry keeps its body forever", kind)
	case by <= index:
		objection = errors.New("that is no later entry")
	default:
		r, known := b.removals[by]
		if !known {
			var err error
			if r, err = b.fetchRemoval(ctx, by); errors.Is(err, errWithheld) {
				r.objection = err
			} else if err != nil {
				return err
			}
			if len(b.removals) == maxRemovals {
				clear(b.removals)
			}
			b.removals[by] = r
		}
		if objection = r.objection; objection == nil && !r.Covers(index) {
			objection = errors.New("that entry does not cover it")
		}
	}
	if objection != nil {
		b.fail(index, index+1, "body_missing", "the body of entry %d is gone, and the server points to entry %d: %v", index, by, objection)
		return nil
	}
	b.result.BodiesRemoved++
	if !b.isFinal(by) {
		b.result.BodiesProvisional++
	}
	return nil
}

func (b *bodies) fetchRemoval(ctx context.Context, index uint64) (removal, error) {
	if index >= b.newest.Size { // It may have been made since the audit began.
		if err := b.advance(ctx); err != nil {
			return removal{}, err
		}
	}
	head := b.newest.Head
	if index >= head.Size {
		return removal{objection: errors.New("the log has no such entry")}, nil
	}
	leaf, err := b.signedTree(ctx, head).leaf(index)
	if err != nil {
		return removal{}, err
	}
	var f frame
	if err := b.insist(ctx, func() error {
		one, err := openStream(ctx, b.client, b.Server.Timeout, index, index+1)
		if err != nil {
			return err
		}
		defer one.close()
		f, err = one.read()
		return err
	}); err != nil {
		return removal{}, err
	}
	if leaf.Kind != tree.KindControl || f.content == nil || f.content.Commitment() != leaf.Commitment {
		return removal{objection: errors.New("that is no control entry with the body that its leaf commits to")}, nil
	}
	parsed, ok := verify.ParseRemoval(f.content.Body)
	if !ok {
		return removal{objection: errors.New("that control entry removes nothing")}, nil
	}
	return removal{Removal: parsed}, nil
}
