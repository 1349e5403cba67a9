// Package logkey says whether a signed note is a log's word.
//
// It is if any log key that the log's seals name has signed it, now or in the past. No day key is
// demanded: the other side of an old fork has day keys that these seals never name.
package logkey

import (
	"slices"

	"github.com/tallystick-log/tallystick/keys"
)

// Set is the log keys that some seals name, oldest first.
type Set []keys.VKey

// Of returns the log keys of some chains.
func Of(chains ...*keys.Registry) (set Set) {
	for _, chain := range chains {
		for seal := chain.Seal(0); seal != nil; seal = chain.Seal(seal.Number + 1) {
			set.Add(seal)
		}
	}
	return set
}

// Add adds the log key that the next seal names, unless that is still the last one.
func (s *Set) Add(seal *keys.Seal) {
	if len(*s) == 0 || (*s)[len(*s)-1] != seal.LogKey {
		*s = append(*s, seal.LogKey)
	}
}

// Signer returns the newest of the keys that signed a note, or "". It does not read the note's text,
// so the caller must check that this is about the log.
func (s Set) Signer(signed []byte) keys.VKey {
	for _, key := range slices.Backward(s) {
		if key.Check(signed) == nil {
			return key
		}
	}
	return ""
}
