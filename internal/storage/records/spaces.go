package records

import (
	"encoding/binary"

	"github.com/tallystick-log/tallystick/internal/storage/store"
)

// Space is a key's first byte. The log's name, a zero byte and a suffix follow.
type Space byte

// The spaces. Their bytes are part of the storage format. Each needs a row in Spaces.
const (
	Install      Space = 'V' // one record, under the empty name
	Nodes        Space = 'N' // leases, by a node's id in place of a log's name
	Meta         Space = 'm' // origin and wrapped data key
	Heads        Space = 'h' // the signed head; every append is conditional on it
	Signing      Space = 'k' // private keys, encrypted
	Escrow       Space = 'K' // in a backup only: the private keys, encrypted again
	Guards       Space = 'g' // a counter; every rewrite is conditional on it
	Leaves       Space = 'l' // by first index
	Tiles        Space = 't' // by level and index, from level 1
	Bodies       Space = 'b' // by last index, encrypted
	Seals        Space = 's' // by number, with their signatures and checkpoints
	Controls     Space = 'c' // control bodies by index, encrypted
	IDs          Space = 'i' // keyed hashes of event ids
	Search       Space = 'x' // columns by profile, segment and field, encrypted
	Retries      Space = 'j' // keyed hashes of the retry keys of single events
	Requests     Space = 'y' // outcomes of requests, by Idempotency-Key
	Cosignatures Space = 'w' // a log's standing under number 0, and those of each later seal under its number
	Timestamps   Space = 'T' // RFC 3161 tokens, by the number of their seal
	Outbox       Space = 'R' // under the empty name: the store's standing with its replica, and the keys that each commit changed
	Progress     Space = 'z' // small encrypted values by name: how far background work has come
)

// Handling is what the jobs that cover a whole log or store do with one space.
// No choice has a zero value, so a new row must make each of them.
type Handling struct {
	Space     Space
	Removal   OnRemoval
	Backup    OnCopy
	Migration OnCopy
	Check     OnCheck
	Rebuild   OnRebuild
}

// Spaces is the one table of key spaces. A removal cleans them in this order: the
// search index before the bodies, since it is cleaned by building it from them.
var Spaces = []Handling{
	{Install, Untouched, CopiedLast, CopiedLast, ReadAtLoad, Kept}, // Nothing checks its origin prefix.
	{Nodes, Untouched, LeftOut, LeftOut, Unchecked, Kept},
	{Outbox, Untouched, LeftOut, LeftOut, Unchecked, Kept},
	{Meta, Untouched, Copied, Copied, ReadAtLoad, Kept},
	{Heads, Untouched, Copied, Copied, Verified, Kept}, // Nothing checks its epoch and its times.
	{Signing, Untouched, Escrowed, Moved, ReadAtLoad, Kept},
	{Escrow, Untouched, Copied, Copied, Unchecked, Kept},
	{Guards, Untouched, Copied, Copied, Unchecked, Kept},
	{Leaves, Untouched, Copied, Copied, Verified, Kept},
	{Tiles, Untouched, Copied, Copied, Verified, Remade},
	{Seals, Untouched, Copied, Copied, Verified, Kept},
	{Controls, Untouched, Copied, Copied, VerifiedWithKey, Remade},
	{Search, Cleaned, Copied, Copied, Decrypted, Remade},
	{Bodies, Cleaned, Copied, Copied, VerifiedWithKey, Kept},
	{IDs, CleanedByErasure, Copied, Copied, VerifiedWithKey, Remade}, // But not by the scrub.
	{Retries, CleanedByErasure, Copied, Copied, Unchecked, Kept},
	{Requests, CleanedByErasure, Copied, Copied, Decrypted, Kept},
	{Cosignatures, Untouched, Copied, Copied, Decrypted, Kept},
	{Timestamps, Untouched, Copied, Copied, Decrypted, Kept},
	{Progress, Untouched, Copied, Copied, Decrypted, Kept},
}

// OnRemoval is what an erasure or an expiry does with a space.
type OnRemoval int

// The choices for a removal.
const (
	Untouched OnRemoval = iota + 1
	Cleaned             // what it has of the removed bodies is taken out, and its files are rewritten
	// CleanedByErasure is for hashes of bodies' values. Rewriting their largest runs
	// for every day's expiry would cost too much.
	CleanedByErasure
)

// OnCopy is what a backup or a migration does with a space.
type OnCopy int

// The choices for a copy.
const (
	Copied     OnCopy = iota + 1
	CopiedLast        // so that a copy which was interrupted cannot be opened
	LeftOut           // it means nothing outside the running installation
	Escrowed          // copied into Escrow, under a key that is deleted at midnight
	Moved             // copied, and then purged from the source
)

// OnCheck is what the scrub and "tally check" do with a space. One that is verified
// needs a check in engine/check_spaces.go, or every check of a log fails.
type OnCheck int

// The choices for a check.
const (
	Verified        OnCheck = iota + 1 // held against the signed head, which needs no secret
	VerifiedWithKey                    // likewise, where the master key is at hand
	Decrypted                          // "tally check" finds damage by opening each record; the scrub does not
	ReadAtLoad                         // damage keeps the log from loading or signing
	Unchecked                          // damage shows only when the record is used
)

// OnRebuild is what "tally check --rebuild" does with a space.
type OnRebuild int

// The choices for a rebuild.
const (
	Kept   OnRebuild = iota + 1
	Remade           // it is cleared, and derived anew from leaves and bodies
)

// Derived lists the spaces that can be rebuilt from leaves and bodies.
var Derived = Select(func(h Handling) bool { return h.Rebuild == Remade })

// Select returns the spaces whose rows pass a test, in the table's order.
func Select(test func(Handling) bool) (spaces []Space) {
	for _, row := range Spaces {
		if test(row) {
			spaces = append(spaces, row.Space)
		}
	}
	return spaces
}

// Handling returns a space's row. A space that a later release wrote has none, and
// is carried along as it is.
func (s Space) Handling() Handling {
	for _, row := range Spaces {
		if row.Space == s {
			return row
		}
	}
	return Handling{s, Untouched, Copied, Copied, Unchecked, Kept}
}

// SpaceOf returns the space of a key.
func SpaceOf(key []byte) Space { return Space(key[0]) }

// All returns the keys of every log in the space.
func (s Space) All() store.Range { return store.Prefix([]byte{byte(s)}) }

// Of returns the keys of one log in the space.
func (s Space) Of(name string) store.Range { return store.Prefix(s.Key(name)) }

// Key returns the key with this log's name and these numbers as its suffix.
func (s Space) Key(name string, numbers ...uint64) []byte {
	key := make([]byte, 0, len(name)+2+8*len(numbers))
	key = append(append(append(key, byte(s)), name...), 0)
	return appendNumbers(key, numbers)
}

func appendNumbers(key []byte, numbers []uint64) []byte {
	for _, number := range numbers {
		key = binary.BigEndian.AppendUint64(key, number)
	}
	return key
}

// NameOf returns the log's name in a key that has no suffix.
func NameOf(key []byte) string { return string(key[1 : len(key)-1]) }

// LastNumber returns the number with which a key ends.
func LastNumber(key []byte) uint64 { return binary.BigEndian.Uint64(key[len(key)-8:]) }
