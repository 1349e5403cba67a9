package control

import (
	"bytes"
	"time"
)

// expiryPrefix begins the body of every expiry that a server has written.
var expiryPrefix = []byte(`{"type":"` + BodiesExpired + `",`)

// Visitor is given a log's control entries in order. It may keep a body.
type Visitor = func(index uint64, logged time.Time, body []byte) error

// Replay applies all the entries that each visits, and returns their number. Only the
// last removal counts for the state, so it decodes no earlier expiry: years of
// expiries by rule name millions of ranges.
func (s *State) Replay(each func(Visitor) error) (count uint64, err error) {
	applyLastExpiry := func() error { return nil }
	err = each(func(index uint64, logged time.Time, body []byte) error {
		count++
		if !bytes.HasPrefix(body, expiryPrefix) {
			return s.Apply(index, logged, body)
		}
		s.Revision++
		applyLastExpiry = func() error {
			if s.Removal.Index > index { // An erasure has followed.
				return nil
			}
			s.Revision-- // Apply counts it again.
			return s.Apply(index, logged, body)
		}
		return nil
	})
	if err != nil {
		return count, err
	}
	return count, applyLastExpiry()
}
