package logkey_test

import (
	"testing"

	"github.com/tallystick-log/tallystick/internal/signature/logkey"
	"github.com/tallystick-log/tallystick/internal/testkit/forge"
	"github.com/tallystick-log/tallystick/keys"
)

func TestOnlyALogKeyOfTheChainsCounts(t *testing.T) {
	one, other, stranger := forge.New("one"), forge.New("other"), forge.New("stranger")
	one.Rotate()
	set := logkey.Of(one.Trust(2), &keys.Registry{}, other.Trust(1))
	if len(set) != 2 {
		t.Errorf("the keys are %v", set)
	}
	logKey, dayKey := one.Keys(0)
	text := keys.Checkpoint{Origin: one.Origin, Head: one.Head(1)}.Text()
	for name, c := range map[string]struct {
		signed []byte
		want   keys.VKey
	}{
		"the log key alone": {keys.Sign(text, logKey), logKey.VKey()},
		"the other chain's": {other.Sign(0, text), other.Seals[0].LogKey},
		"the day key alone": {keys.Sign(text, dayKey), ""},
		"a stranger's":      {stranger.Sign(0, text), ""},
		"a changed text":    {append([]byte("x"), keys.Sign(text, logKey)...), ""},
	} {
		if got := set.Signer(c.signed); got != c.want {
			t.Errorf("%s: got %q, want %q", name, got, c.want)
		}
	}
}
