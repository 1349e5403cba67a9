package engine

import (
	"bytes"
	"context"
	"encoding/json"
	"io"
	"time"

	"github.com/tallystick-log/tallystick/internal/budget"
	"github.com/tallystick-log/tallystick/internal/engine/control"
	"github.com/tallystick-log/tallystick/internal/problem"
	"github.com/tallystick-log/tallystick/internal/storage/records"
	"github.com/tallystick-log/tallystick/tree"
)

// Control appends a control entry, unless the log's state refuses it. The entry
// is the last of the view that it returns.
func (l *Log) Control(ctx context.Context, writer tree.Writer, entry control.Entry) (*View, error) {
	return l.Decide(ctx, writer, func(*View, records.Edit) (control.Entry, error) { return entry, nil })
}

// Decide is Control for an entry that depends on the log. Nothing is appended
// between the view that decide gets and its entry, so decide must be quick.
// What it adds to the edit is committed with the entry.
func (l *Log) Decide(ctx context.Context, writer tree.Writer, decide func(*View, records.Edit) (control.Entry, error)) (*View, error) {
	budget.Of(ctx).Pause()
	l.writing.Lock()
	defer l.writing.Unlock()
	st, now, err := l.writable(ctx)
	if err != nil {
		return nil, err
	}
	d := st.draft()
	entry, err := decide(&View{l, st}, st.records.Edit(&d.batch))
	if err != nil {
		return nil, err
	}
	if err := d.addControl(entry, writer, now, l.set.options.Rand); err != nil {
		return nil, err
	}
	if st, err = l.commit(ctx, d); err != nil {
		return nil, err
	}
	return &View{l, st}, nil
}

func (d *draft) addControl(entry control.Entry, writer tree.Writer, now time.Time, random io.Reader) error {
	content := tree.Content{Writer: writer}
	var err error
	if content.Body, err = encodeBody(entry); err != nil {
		return err
	}
	if _, err := io.ReadFull(random, content.Salt[:]); err != nil {
		return err
	}
	// The state changes by the very bytes that a reload will replay.
	before := d.after.control
	d.after.control = before.Clone()
	if err := d.after.control.Apply(d.size(), now, content.Body); err != nil {
		return err
	}
	if err := d.after.control.CheckGrowth(before); err != nil {
		return err
	}
	if err := control.CheckNames(content.Body); err != nil { // Only settings have names that a caller chose.
		return problem.New(problem.Invalid, "invalid_settings", "an audit could not read this change: %v; name each setting once", err)
	}
	if d.after.control.Profile.IDScheme() != before.Profile.IDScheme() {
		d.after.session = &session{hasher: d.after.session.hasher}
	}
	d.after.records.PutControl(&d.batch, d.size(), now.UnixMicro(), content.Body)
	d.after.head.Controls++
	d.addEntry(tree.KindControl, now, &content)
	return nil
}

// encodeBody returns a value as compact JSON, with <, > and & as they are.
func encodeBody(value any) ([]byte, error) {
	var body bytes.Buffer
	encoder := json.NewEncoder(&body)
	encoder.SetEscapeHTML(false)
	err := encoder.Encode(value)
	return bytes.TrimSpace(body.Bytes()), err
}
