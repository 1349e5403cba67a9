package client

import (
	"encoding/base64"
	"encoding/hex"
	"strings"

	"github.com/tallystick-log/tallystick/internal/signature/logkey"
	"github.com/tallystick-log/tallystick/keys"
)

// signature is one signature line of a note (c2sp.org/signed-note). Nothing in it is verified.
type signature struct{ name, keyID, line string }

func (s signature) by(key keys.VKey) bool { return s.keyID == key.ID() && s.name == key.Name() }

func signatures(signed []byte) (all []signature) {
	_, lines, _ := strings.Cut(string(signed), "\n\n")
	for line := range strings.Lines(lines) {
		found := signature{line: line}
		if fields := strings.Fields(line); len(fields) == 3 {
			raw, _ := base64.StdEncoding.DecodeString(fields[2]) // A damaged one matches no key.
			found.name, found.keyID = fields[1], hex.EncodeToString(raw[:min(len(raw), 4)])
		}
		all = append(all, found)
	}
	return all
}

// findKey returns the key of the chains that a signature claims to be by, or "".
func findKey(s signature, chains []*keys.Registry) (key keys.VKey, isLogKey bool) {
	for _, chain := range chains {
		for seal := chain.Seal(0); seal != nil; seal = chain.Seal(seal.Number + 1) {
			if s.by(seal.LogKey) {
				return seal.LogKey, true
			}
			if s.by(seal.NextKey) {
				return seal.NextKey, false
			}
		}
	}
	return "", false
}

// issuerOf returns the log key of the chains that signed a checkpoint as the log signs one, or "".
// That is with no wrong signature in the name of a known key, and beside what may be a day key: on
// the lost side of a rollback that is one which no chain names.
func issuerOf(signed []byte, chains ...*keys.Registry) keys.VKey {
	checkpoint, err := keys.ParseCheckpoint(signed)
	issuer := logkey.Of(chains...).Signer(signed)
	if err != nil || issuer == "" || issuer.Name() != checkpoint.Origin {
		return ""
	}
	var byDayKey bool
	for _, line := range signatures(signed) {
		key, isLogKey := findKey(line, chains)
		if key != "" && key != issuer && key.Check(signed) != nil {
			return ""
		}
		byDayKey = byDayKey || !isLogKey && line.name == checkpoint.Origin
	}
	if !byDayKey {
		return ""
	}
	return issuer
}
