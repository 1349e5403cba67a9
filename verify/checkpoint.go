package verify

import (
	"errors"
	"fmt"

	"golang.org/x/mod/sumdb/note"

	"github.com/tallystick-log/tallystick/keys"
)

// CheckCheckpoint returns a checkpoint if both keys of the period that holds its
// last entry signed it, and if it agrees with the seal that closes that period.
func CheckCheckpoint(signed []byte, trust *keys.Registry) (keys.Checkpoint, error) {
	checkpoint, err := keys.ParseCheckpoint(signed)
	if err != nil {
		return keys.Checkpoint{}, err
	}
	if err := checkPeriodOf(max(checkpoint.Size, 1)-1, checkpoint, signed, trust); err != nil {
		return keys.Checkpoint{}, err
	}
	return checkpoint, nil
}

// checkPeriodOf checks that a checkpoint belongs to the period of an entry.
func checkPeriodOf(index uint64, checkpoint keys.Checkpoint, signed []byte, trust *keys.Registry) error {
	if trust.Len() == 0 {
		return fmt.Errorf("%w: no seal is trusted yet", ErrUndecided)
	}
	opening, closing := trust.Period(index)
	if checkpoint.Origin != opening.Origin {
		return fmt.Errorf("the checkpoint is from log %q, but the trust file is for %q", checkpoint.Origin, opening.Origin)
	}
	if closing != nil && checkpoint.Size > closing.Size {
		return fmt.Errorf("the checkpoint has size %d, but the period of entry %d was sealed at size %d", checkpoint.Size, index, closing.Size)
	}
	err := opening.CheckSigned(signed)
	if closing == nil && errors.Is(err, keys.ErrNotSigned) && signedByNewerKey(signed, trust) {
		return fmt.Errorf("%w: the checkpoint is signed by a day key that the %d trusted seals do not name", ErrUndecided, trust.Len())
	}
	if err != nil {
		return fmt.Errorf("the checkpoint is not signed by the keys of its period: %w", err)
	}
	for _, seal := range []*keys.Seal{opening, closing} {
		if seal != nil && seal.Size == checkpoint.Size && seal.Root != checkpoint.Root {
			return fmt.Errorf("the checkpoint has root %s at size %d, but seal %d has root %s", checkpoint.Root, checkpoint.Size, seal.Number, seal.Root)
		}
	}
	return nil
}

// signedByNewerKey reports whether a note lacks the last trusted day key's
// signature, and has one in the log's name from a key that no seal names.
func signedByNewerKey(signed []byte, trust *keys.Registry) bool {
	last := trust.Last()
	if !errors.Is(last.NextKey.Check(signed), keys.ErrNotSigned) {
		return false
	}
	_, err := note.Open(signed, note.VerifierList())
	unverified, ok := errors.AsType[*note.UnverifiedNoteError](err)
	if !ok {
		return false
	}
	known := map[string]bool{}
	for _, key := range trust.Keys() {
		known[key.ID()] = true
	}
	for _, signature := range unverified.Note.UnverifiedSigs {
		if signature.Name == last.Origin && !known[fmt.Sprintf("%08x", signature.Hash)] {
			return true
		}
	}
	return false
}
