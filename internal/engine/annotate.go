package engine

import (
	"context"
	"errors"
	"io"

	"github.com/tallystick-log/tallystick/internal/budget"
	"github.com/tallystick-log/tallystick/tree"
)

// bodyAt gives an annotation's body, as a value to encode, once its index is known.
type bodyAt = func(index uint64) any

// Annotate appends an annotation, which is the last entry of the view that it
// returns. compose gets a view that has every earlier annotation; it may take its
// time, and is called again if another comes in between.
func (l *Log) Annotate(ctx context.Context, writer tree.Writer, compose func(*View) (bodyAt, error)) (*View, error) {
	for {
		view, err := l.View(ctx)
		if err != nil {
			return nil, err
		}
		body, err := compose(view)
		if err != nil {
			return nil, err
		}
		if view, err = l.annotate(ctx, view.st, writer, body); !errors.Is(err, errRecheck) {
			return view, err
		}
	}
}

func (l *Log) annotate(ctx context.Context, checked *state, writer tree.Writer, body bodyAt) (*View, error) {
	budget.Of(ctx).Pause()
	l.writing.Lock()
	defer l.writing.Unlock()
	st, now, err := l.writable(ctx)
	if err != nil {
		return nil, err
	}
	if st.session != checked.session || st.annotations != checked.annotations {
		return nil, errRecheck
	}
	d, content := st.draft(), tree.Content{Writer: writer}
	if content.Body, err = encodeBody(body(d.size())); err != nil {
		return nil, err
	}
	if _, err := io.ReadFull(l.set.options.Rand, content.Salt[:]); err != nil {
		return nil, err
	}
	d.addEntry(tree.KindAnnotation, now, &content)
	d.batch.Essential = false
	d.after.annotations++
	if st, err = l.commit(ctx, d); err != nil {
		return nil, err
	}
	return &View{l, st}, nil
}
