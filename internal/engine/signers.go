package engine

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"io"
	"time"

	"github.com/tallystick-log/tallystick/internal/storage/records"
	"github.com/tallystick-log/tallystick/keys"
)

// seeds is the record of a log's private keys.
type seeds struct {
	Log      []byte     `json:"log"`
	Day      []byte     `json:"day"`
	Outgoing []outgoing `json:"outgoing,omitempty"`
}

// outgoing is a replaced log key, which goes on signing checkpoints for a while
// so that witnesses can switch.
type outgoing struct {
	Seed  []byte `json:"seed"`
	Until int64  `json:"until"` // microseconds since 1970
}

// signers are the private keys of one period.
type signers struct {
	seeds    seeds
	log, day *keys.Signer
	outgoing []*keys.Signer
}

func newSigners(origin string, from seeds) (s *signers, err error) {
	derive := func(seed []byte) (signer *keys.Signer) {
		var fixed [32]byte
		copy(fixed[:], seed)
		if err == nil {
			signer, err = keys.NewSigner(origin, fixed)
		}
		return signer
	}
	s = &signers{seeds: from, log: derive(from.Log), day: derive(from.Day)}
	for _, old := range from.Outgoing {
		s.outgoing = append(s.outgoing, derive(old.Seed))
	}
	return s, err
}

// next returns the keys of the following period.
func (s *signers) next(origin string, random io.Reader, rotation Rotation, now time.Time) (*signers, error) {
	next := seeds{Log: s.seeds.Log, Day: make([]byte, 32)}
	for _, old := range s.seeds.Outgoing {
		if now.UnixMicro() < old.Until {
			next.Outgoing = append(next.Outgoing, old)
		}
	}
	if rotation.LogKey {
		if rotation.Overlap > 0 {
			next.Outgoing = append(next.Outgoing, outgoing{s.seeds.Log, now.Add(rotation.Overlap).UnixMicro()})
		} else {
			next.Outgoing = nil
		}
		next.Log = make([]byte, 32)
		if _, err := io.ReadFull(random, next.Log); err != nil {
			return nil, err
		}
	}
	if _, err := io.ReadFull(random, next.Day); err != nil {
		return nil, err
	}
	return newSigners(origin, next)
}

// sign signs a checkpoint whose last entry has this time.
func (s *signers) sign(text []byte, micros int64) []byte {
	all := append(make([]*keys.Signer, 0, 4), s.log, s.day)
	for i, old := range s.seeds.Outgoing {
		if micros < old.Until {
			all = append(all, s.outgoing[i])
		}
	}
	return keys.Sign(text, all...)
}

func (s *signers) put(d *draft) {
	record, _ := json.Marshal(s.seeds) // Bytes and numbers always encode.
	d.after.records.PutSecret(&d.batch, records.Signing.Key(d.after.records.Name), record)
}

// readSigners reads the private keys, and holds them against the period's seal.
// It returns nil if the store has none.
func (st *state) readSigners(ctx context.Context) (*signers, error) {
	sealed, err := st.records.Store.Get(ctx, records.Signing.Key(st.records.Name))
	if sealed == nil || err != nil {
		return nil, err
	}
	if s := openSigners(st.records, sealed, st.period); s != nil {
		return s, nil
	}
	return nil, &records.Damage{Index: st.period.Size, End: st.head.Size, What: "the private keys of the open period are wrong"}
}

// openSigners returns nil unless a record has the keys that a seal names.
func openSigners(stored *records.Log, sealed []byte, period *keys.Seal) *signers {
	var found seeds
	record, err := stored.Box.Open(sealed, records.Signing.Key(stored.Name))
	if err != nil || json.Unmarshal(record, &found) != nil {
		return nil
	}
	s, err := newSigners(period.Origin, found)
	if err != nil || s.log.VKey() != period.LogKey || s.day.VKey() != period.NextKey {
		return nil
	}
	return s
}

// SignStatement signs what text returns, given the seal whose keys will sign it.
// The text must begin "tallystick/manifest/", so that it can pass for neither a
// checkpoint nor a seal. A halted log signs nothing.
func (l *Log) SignStatement(ctx context.Context, text func(period *keys.Seal) []byte) ([]byte, error) {
	l.writing.Lock()
	defer l.writing.Unlock()
	st, _, err := l.writable(ctx)
	if err != nil {
		return nil, err
	}
	statement := text(st.period)
	if !bytes.HasPrefix(statement, []byte("tallystick/manifest/")) {
		return nil, errors.New("only a manifest can be signed")
	}
	return keys.Sign(statement, st.signers.log, st.signers.day), nil
}
