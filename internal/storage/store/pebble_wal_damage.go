package store

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"log/slog"
	"strconv"
	"strings"

	"github.com/cockroachdb/pebble/v2/vfs"
)

// Pebble takes the first bad chunk of its newest write-ahead log for the place of a crash, and
// drops all that follows without a word. So this file reads the chunks itself. Pebble's
// package record describes them: a checksum, a length, a type, and the log's number.
const (
	walBlock       = 32 << 10
	walChunkHeader = 11
	walFirstType   = 5
	walLastType    = 8
)

// WALDamage is a write-ahead log that could be replayed only in part.
type WALDamage struct {
	Path   string
	Offset int
	// Certain means that more was written behind the bad chunk. Otherwise it is the last, as after a crash.
	Certain bool
}

func (d WALDamage) String() string {
	return fmt.Sprintf("the write-ahead log %s is damaged at byte %d, and the commits from there on cannot be read", d.Path, d.Offset)
}

// Damage lists the write-ahead logs that were found damaged when the store opened.
func (p *Pebble) Damage() []WALDamage { return p.fs.damage }

// DamageOf is Damage for any store.
func DamageOf(s Store) []WALDamage {
	if local, ok := s.(interface{ Damage() []WALDamage }); ok {
		return local.Damage()
	}
	return nil
}

func (fs *walFS) readAll(path string) ([]byte, error) {
	file, err := fs.FS.Open(path)
	if err != nil {
		return nil, err
	}
	data, err := io.ReadAll(file)
	return data, errors.Join(err, file.Close())
}

// examineManifest refuses a damaged list of tables. Pebble would read it up to the damage, and delete the newer tables.
func (fs *walFS) examineManifest(path string) error {
	data, err := fs.readAll(path)
	if at, found := findManifestDamage(data); found && err == nil {
		return fmt.Errorf("%s is damaged at byte %d", path, at)
	}
	return err
}

// findManifestDamage returns the first bad chunk, unless that may be a write which a crash cut short.
func findManifestDamage(data []byte) (at int, found bool) {
	const header = walChunkHeader - 4 // It has no log number.
	sizeAt := func(at int) int {
		if at+header > len(data) {
			return len(data)
		}
		return header + int(binary.LittleEndian.Uint16(data[at+4:]))
	}
	sound := func(at int) bool {
		size := sizeAt(at)
		return at+header <= len(data) && data[at+6]-1 < walFirstType-1 && at+size <= len(data) && hasChecksum(data[at:at+size])
	}
	for sound(at) {
		at += sizeAt(at)
		if left := walBlock - at%walBlock; left < header {
			at += left
		}
	}
	if at+header >= len(data) {
		return at, false
	}
	for later := at + header; later < len(data); later++ {
		if sound(later) {
			return at, true
		}
	}
	// The last chunk was written whole if its length or its checksum fits the end of the file.
	zeroed := bytes.HasSuffix(data, make([]byte, 16))
	return at, !zeroed && (at+sizeAt(at) <= len(data) || hasChecksum(data[at:]))
}

// examine notes damage in a write-ahead log, and keeps a copy if it is certain.
func (fs *walFS) examine(path string) error {
	number, err := strconv.ParseUint(strings.TrimSuffix(fs.PathBase(path), ".log"), 10, 64)
	if err != nil {
		return nil //nolint:nilerr // It is not one of Pebble's.
	}
	data, err := fs.readAll(path)
	if err != nil {
		return err
	}
	damage, found := findWALDamage(data, uint32(number))
	if !found {
		return nil
	}
	damage.Path = path
	fs.damage = append(fs.damage, damage)
	if fs.readOnly || fs.keepIn == "" || !damage.Certain {
		return nil
	}
	kept := fs.PathJoin(fs.keepIn, fs.PathBase(path))
	slog.Error(damage.String(), "copy", kept)
	if err := fs.MkdirAll(fs.keepIn, 0o700); err != nil {
		return err
	}
	return vfs.Copy(fs.FS, path, kept)
}

// findWALDamage returns where the chunks of the log with this number break off, unless they end cleanly.
func findWALDamage(data []byte, number uint32) (damage WALDamage, found bool) {
	at := 0
	for {
		if left := walBlock - at%walBlock; left < walChunkHeader {
			at += left
		}
		size := chunkSize(data, at, number)
		if size == 0 {
			break
		}
		at += size
	}
	trailer := binary.LittleEndian.AppendUint32([]byte{0, 0, 0, 0, 0, 0, walFirstType}, number+1) // It ends a log that was closed.
	if at+walChunkHeader > len(data) || bytes.HasPrefix(data[at:], trailer) {
		return damage, false
	}
	damage.Offset = at
	mark := binary.LittleEndian.AppendUint32(nil, number)
	damage.Certain = bytes.Contains(data[at:], trailer)
	for from := at + walChunkHeader; !damage.Certain; from++ {
		next := bytes.Index(data[from:], mark)
		if next < 0 {
			break
		}
		from += next
		damage.Certain = chunkSize(data, from-(walChunkHeader-len(mark)), number) > 0
	}
	// What a recycled file had before bears another number.
	return damage, damage.Certain || bytes.Equal(data[at+walChunkHeader-len(mark):][:len(mark)], mark)
}

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// chunkSize returns the size of the chunk at an offset, or 0 if there is no sound one of this log.
func chunkSize(data []byte, at int, number uint32) int {
	if at+walChunkHeader > len(data) {
		return 0
	}
	chunk := data[at:]
	size, kind := walChunkHeader+int(binary.LittleEndian.Uint16(chunk[4:])), chunk[6]
	if kind < walFirstType || kind > walLastType || binary.LittleEndian.Uint32(chunk[7:]) != number || size > len(chunk) {
		return 0
	}
	if !hasChecksum(chunk[:size]) {
		return 0
	}
	return size
}

func hasChecksum(chunk []byte) bool {
	sum := crc32.Checksum(chunk[6:], castagnoli)
	return (sum>>15|sum<<17)+0xa282ead8 == binary.LittleEndian.Uint32(chunk) // Pebble masks its checksums so.
}
