// Package backup copies a running server's store, checks such copies and stopped
// data folders, and restores from them.
//
// A backup is a folder with a store in it. It has no master key, and no signing
// key that is of use without the server's secrets folder as it is that day.
package backup

import (
	"bufio"
	"bytes"
	"context"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"io"

	"github.com/tallystick-log/tallystick/internal/engine"
	"github.com/tallystick-log/tallystick/internal/storage/records"
	"github.com/tallystick-log/tallystick/internal/storage/store"
)

// A stream is its header; each item's key and value, after 4-byte lengths; an
// empty key; and the SHA-256 of all that came before.
const (
	header  = "tallystick/backup/v1\n"
	maxItem = 256 << 20
)

// Send writes the set's store, as of one instant, to w.
func Send(ctx context.Context, set *engine.Set, w io.Writer) error {
	backupKey, err := set.Secrets().NewBackupKey(set.Now())
	if err != nil {
		return err
	}
	box, digest := backupKey.Box(), sha256.New()
	out := bufio.NewWriterSize(io.MultiWriter(w, digest), 256<<10)
	write := func(field []byte) error {
		_, _ = out.Write(binary.BigEndian.AppendUint32(out.AvailableBuffer(), uint32(len(field)))) // An error stays, for the next write.
		_, err := out.Write(field)
		return err
	}
	_, _ = out.WriteString(header) // Likewise.
	err = set.Store().Dump(ctx, func(item store.Item) error {
		switch records.SpaceOf(item.Key).Handling().Backup {
		case records.LeftOut:
			return nil
		case records.Escrowed:
			key := records.Escrow.Key(records.NameOf(item.Key))
			item = store.Item{Key: key, Value: box.Seal(nil, item.Value, key)}
		}
		return errors.Join(write(item.Key), write(item.Value))
	})
	if err != nil {
		return err
	}
	if err := errors.Join(write(nil), out.Flush()); err != nil {
		return err
	}
	_, err = w.Write(digest.Sum(nil))
	return err
}

// receive visits the items of a stream. Unless it returns nil, they are not to be relied on.
func receive(r io.Reader, visit func(store.Item) error) error {
	digest, buffered := sha256.New(), bufio.NewReaderSize(r, 256<<10)
	in := io.TeeReader(buffered, digest)
	var failure error
	read := func(size int64) []byte {
		var field bytes.Buffer // It grows only as data really arrives.
		if failure == nil {
			field.Grow(int(min(size, 64<<10)) + bytes.MinRead)
			_, failure = io.CopyN(&field, in, size)
		}
		return field.Bytes()
	}
	sized := func() []byte {
		length := read(4)
		if failure == nil {
			return read(int64(min(binary.BigEndian.Uint32(length), maxItem)))
		}
		return nil
	}
	if string(read(int64(len(header)))) != header {
		return errors.New("the server did not send a backup")
	}
	for key := sized(); len(key) > 0; key = sized() {
		value := sized()
		if failure == nil {
			if err := visit(store.Item{Key: key, Value: value}); err != nil {
				return err
			}
		}
	}
	want := digest.Sum(nil)
	got := read(sha256.Size)
	if failure != nil {
		return fmt.Errorf("the backup was cut short: %w", failure)
	}
	if !bytes.Equal(got, want) {
		return errors.New("the backup was changed on its way: its checksum is wrong")
	}
	return nil
}

// Filler fills an empty store. The version record goes in last, so that a store
// whose filling was interrupted can never be opened.
type Filler struct {
	target  store.Store
	batch   store.Batch
	size    int
	install store.Item
}

// NewFiller returns a filler of target, which must be empty.
func NewFiller(ctx context.Context, target store.Store) (*Filler, error) {
	items, _, err := target.Scan(ctx, store.Everything, 1)
	if len(items) > 0 {
		return nil, errors.New("the store to be filled is not empty: name a new one")
	}
	return &Filler{target: target}, err
}

// Into returns a filler of a store that need not be empty.
func Into(target store.Store) *Filler { return &Filler{target: target} }

// Add adds a copy of an item.
func (f *Filler) Add(ctx context.Context, item store.Item) error {
	item = store.Item{Key: bytes.Clone(item.Key), Value: bytes.Clone(item.Value)}
	if records.SpaceOf(item.Key).Handling().Backup == records.CopiedLast {
		f.install = item
		return nil
	}
	f.batch.Set(item.Key, item.Value)
	f.size += len(item.Key) + len(item.Value)
	if f.size < 4<<20 {
		return nil
	}
	return f.Flush(ctx)
}

// Flush commits what was added.
func (f *Filler) Flush(ctx context.Context) error {
	batch := f.batch
	f.batch, f.size = store.Batch{}, 0
	if batch.Empty() {
		return nil
	}
	return f.target.Commit(ctx, &batch)
}

// Finish makes the store whole.
func (f *Filler) Finish(ctx context.Context) error {
	if f.install.Key == nil {
		return errors.New("the source has no version record: it is no store, or was never finished")
	}
	f.batch.Set(f.install.Key, f.install.Value)
	return f.Flush(ctx)
}
