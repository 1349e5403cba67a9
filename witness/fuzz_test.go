package witness

import (
	"fmt"
	"testing"

	"github.com/tallystick-log/tallystick/keys"
	"github.com/tallystick-log/tallystick/tree"
)

func FuzzParseSubmission(f *testing.F) {
	f.Add([]byte("old 1\n" + tree.Hash{}.String() + "\n\n" + string(keys.Checkpoint{Origin: "log"}.Text()) + "\n— log AAAAAAAA\n"))
	f.Fuzz(func(t *testing.T, body []byte) {
		s, err := parseSubmission(body)
		again := fmt.Sprintf("old %d\n", s.oldSize)
		for _, hash := range s.proof {
			again += hash.String() + "\n"
		}
		if err == nil && again+"\n"+string(s.signed) != string(body) {
			t.Errorf("%q is not in its one spelling", body)
		}
	})
}
