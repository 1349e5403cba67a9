package audit

import (
	"github.com/tallystick-log/tallystick/internal/evidence"
	"github.com/tallystick-log/tallystick/internal/signature/logkey"
	"github.com/tallystick-log/tallystick/keys"
	"github.com/tallystick-log/tallystick/tree"
	"github.com/tallystick-log/tallystick/verify"
)

// signedByLog reports whether a statement is this log's word, whichever day key it has.
func signedByLog(s evidence.Statement, trust *keys.Registry) bool {
	key := logkey.Of(trust).Signer(s.Signed)
	return key != "" && key.Name() == s.Origin
}

// signingPeriod returns the seal that names the day key which signed a statement, or nil.
func signingPeriod(s evidence.Statement, trust *keys.Registry) *keys.Seal {
	for seal := trust.Last(); seal != nil; seal = trust.Seal(seal.Number - 1) {
		if seal.NextKey.Check(s.Signed) == nil {
			return seal
		}
	}
	return nil
}

// contradict returns the conflict between a statement and the log that is served: its
// seals, its head, or the tree below that. It returns nil if they agree, and also
// if the statement is of a larger tree, whose nodes alone could prove a conflict.
func contradict(nodes tree.NodeReader, s, head evidence.Statement, trust *keys.Registry) (*verify.Conflict, error) {
	var failure error
	if s.Size <= head.Size {
		conflict, err := compare(nodes, s, head)
		if conflict != nil {
			return conflict, nil
		}
		failure = err
		if s.Seal == nil && err == nil { // The head includes this very tree.
			return nil, nil
		}
	}
	if fork := proven(&verify.Conflict{A: s.Signed, B: head.Signed}, trust); fork != nil {
		return fork.Conflict, nil
	}
	if conflict := againstSeals(s, trust); conflict != nil {
		return conflict, nil
	}
	return nil, failure
}

// sealStatement returns a trusted seal as a statement.
func sealStatement(trust *keys.Registry, number uint64) evidence.Statement {
	seal := trust.Seal(number)
	return evidence.Statement{Checkpoint: keys.Checkpoint{Origin: seal.Origin, Head: seal.Head}, Seal: seal, Signed: trust.Signed(number)}
}

// forkBetween returns the fork that two statements prove by themselves, or with the
// served tree of some size, if that includes the larger one's. Otherwise it returns nil.
func forkBetween(nodes tree.NodeReader, size uint64, x, y evidence.Statement, trust *keys.Registry) *Fork {
	if x.Size > y.Size {
		x, y = y, x
	}
	if fork := proven(&verify.Conflict{A: x.Signed, B: y.Signed}, trust); fork != nil || y.Size > size {
		return fork
	}
	conflict, _ := compare(nodes, x, y) // The server may be on neither side.
	return proven(conflict, trust)
}
