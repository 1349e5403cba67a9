package control

import (
	"encoding/json"
	"reflect"
	"testing"
	"time"
)

func TestReplayGivesTheStateThatApplyDoes(t *testing.T) {
	expiry := func(from uint64) string {
		body, err := json.Marshal(Entry{Type: BodiesExpired, Ranges: [][2]uint64{{from, from + 1}}})
		if err != nil {
			t.Fatal(err)
		}
		return string(body)
	}
	erasure, undecodable := `{"type":"bodies.erased","ranges":[[7,8]]}`, expiry(1)+"}"
	for _, bodies := range [][]string{{}, {expiry(1), hold, expiry(2), token}, {expiry(1), erasure}, {erasure, expiry(1), expiry(3)}} {
		want, state := replay(t, append([]string{expiry(1), expiry(5)}, bodies...)...), NewState()
		bodies = append([]string{undecodable, expiry(5)}, bodies...) // The first must be passed over.
		count, err := state.Replay(func(visit Visitor) (err error) {
			for i := 0; i < len(bodies) && err == nil; i++ {
				err = visit(uint64(i+1), logged.Add(time.Duration(i)*time.Hour), []byte(bodies[i]))
			}
			return err
		})
		if err != nil || count != uint64(len(bodies)) || !reflect.DeepEqual(state, want) {
			t.Errorf("%v gave %+v after %d entries, and %v", bodies, state, count, err)
		}
	}
}
