// Package replica keeps a continuous, encrypted copy of a Pebble store in a folder or a bucket,
// and reads it back. docs/replica.md describes it for operators, and docs/storage.md its objects.
//
// A replica is a base, which is the store cut into chunks, and numbered segments with what
// has changed since. A segment is written only if its number is free. So one writer at a time
// extends a replica, and whoever takes the next number fences the writer before.
package replica

import (
	"bytes"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/tallystick-log/tallystick/internal/storage/records"
	"github.com/tallystick-log/tallystick/internal/storage/store"
	"github.com/tallystick-log/tallystick/internal/storage/vault"
)

// The folders of a replica.
const (
	segmentsDir = "segments"
	baseDir     = "base" // chunks and manifests
	keysDir     = "keys" // each log's signing keys, apart from the rest so that a seal can delete them
)

const formatVersion = 1

var errDamaged = errors.New("it is damaged")

// header begins every segment. The newest one says all that is needed to read the replica.
type header struct {
	Version int    `json:"version"`
	Session string `json:"session"` // random for each start of a writer
	// Fence means that the segment only takes up its number. Its other fields are empty.
	Fence bool   `json:"fence,omitempty"`
	Where string `json:"where"` // objects.Where, as the writer saw it
	// Sync means that the replica has every commit which anyone was told of.
	Sync     bool   `json:"sync"`
	Manifest string `json:"manifest"` // "" until the first base is whole
	First    uint64 `json:"first"`    // the first segment that goes on top of that base
	InBase   uint64 `json:"in_base"`  // the base has all of the writer's commits below this number
	Seen     uint64 `json:"seen"`     // the replica has none of them from this number on
	// Starts and TakeOvers are the segments with which writers began. They are not deleted,
	// since the writer before may only be paused, and would try just that number next.
	Starts    []uint64 `json:"starts"`
	TakeOvers []uint64 `json:"take_overs"`
}

func (h *header) needs(number uint64) bool {
	return number >= h.First || slices.Contains(h.Starts, number) || slices.Contains(h.TakeOvers, number)
}

func segmentName(number uint64) string { return fmt.Sprintf("%s/%020d", segmentsDir, number) }

func segmentNumber(name string) (number uint64, ok bool) {
	number, err := strconv.ParseUint(strings.TrimPrefix(name, segmentsDir+"/"), 10, 63)
	return number, err == nil && name == segmentName(number)
}

var ourNames = regexp.MustCompile(`^(segments/\d{20}|base/(chunk|manifest|probe)-[A-Z2-7]{26}|keys/[0-9a-f]{64})((\.[A-Z2-7]{26})?\.partial)?$`)

// isOurs keeps a replica from deleting other files, if it was given a place that has some.
func isOurs(name string) bool { return ourNames.MatchString(name) }

// encodeSegment returns the header on a line, its SHA-256 and the length of the changes on another, and
// then the changes, if any, encrypted. The header is in the clear so that it outlasts a change of the master key.
func encodeSegment(number uint64, h header, box vault.Box, changes []byte) []byte {
	h.Version = formatVersion
	line, _ := json.Marshal(h) // Its fields always encode.
	object := fmt.Appendf(nil, "%s\n%x %d\n", line, sha256.Sum256(line), len(changes))
	if len(changes) == 0 {
		return object
	}
	return box.Seal(object, changes, slices.Concat([]byte(segmentName(number)), line))
}

// segment is one that has been read.
type segment struct {
	header
	sealed, place []byte // its changes, and what they are tied to
}

func decodeSegment(number uint64, object []byte) (s segment, _ error) {
	line, rest, _ := bytes.Cut(object, []byte("\n"))
	check, sealed, whole := bytes.Cut(rest, []byte("\n"))
	sum, length, _ := strings.Cut(string(check), " ")
	if !whole || sum != fmt.Sprintf("%x", sha256.Sum256(line)) || (length == "0") != (len(sealed) == 0) || json.Unmarshal(line, &s.header) != nil {
		return s, errDamaged
	}
	if s.Version != formatVersion {
		return s, permanent{fmt.Errorf("it has format version %d, and this release reads version %d", s.Version, formatVersion)}
	}
	s.sealed, s.place = sealed, slices.Concat([]byte(segmentName(number)), line)
	return s, nil
}

// manifest lists a base.
type manifest struct {
	Chunks []chunk `json:"chunks"` // in order; each has the keys up to the next one's
	Facts  []byte  `json:"facts"`  // see Options.Facts
}

type chunk struct {
	From  []byte `json:"from"`
	Name  string `json:"name"`
	Bytes int    `json:"bytes"`
}

// changes is the plain text of a segment or a chunk: a list of a kind and two fields.
type changes struct {
	data []byte
	keys map[string]keysObject // by log; one with no name stands for keys that are gone
}

const (
	kindSet   = 1 // a key and its value, which is empty to delete it
	kindClear = 2 // a range
)

// keysObject is one log's record of signing keys. In its place, changes have its SHA-256.
type keysObject struct {
	name   string
	record []byte
}

func keysName(hash []byte) string { return keysDir + "/" + hex.EncodeToString(hash) }

func (c *changes) add(kind byte, first, second []byte) {
	c.data = records.AppendSized(records.AppendSized(append(c.data, kind), first), second)
}

func (c *changes) set(item store.Item) {
	if records.SpaceOf(item.Key) == records.Signing {
		var object keysObject
		if len(item.Value) > 0 {
			hash := sha256.Sum256(item.Value)
			object, item.Value = keysObject{keysName(hash[:]), bytes.Clone(item.Value)}, hash[:]
		}
		if c.keys == nil {
			c.keys = map[string]keysObject{}
		}
		c.keys[records.NameOf(item.Key)] = object
	}
	c.add(kindSet, item.Key, item.Value)
}

// decodeChanges visits changes in order. What it gives shares their memory.
func decodeChanges(data []byte, cleared func(store.Range), set func(store.Item)) error {
	for in := (records.Cursor{Rest: data}); len(in.Rest) > 0; {
		switch kind, first, second := in.Byte(), in.Sized(), in.Sized(); {
		case in.Bad || len(first) == 0:
			return errDamaged
		case kind == kindClear && bytes.Compare(first, second) < 0:
			cleared(store.Range{From: first, To: second})
		case kind == kindSet && len(first) > 1:
			set(store.Item{Key: first, Value: second})
		default:
			return errDamaged
		}
	}
	return nil
}

func isCopied(key []byte) bool { return records.SpaceOf(key).Handling().Backup != records.LeftOut }
