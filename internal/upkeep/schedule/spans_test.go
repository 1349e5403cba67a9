package schedule

import (
	"math/rand/v2"
	"slices"
	"testing"
)

func TestSpansAgreeWithBits(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 1))
	of := func(bits uint64) (set Spans) {
		for index := range uint64(64) {
			if bits>>index&1 == 1 {
				set.Add(index)
			}
		}
		return set
	}
	for range 2000 {
		a, b := random.Uint64()|random.Uint64(), random.Uint64()&random.Uint64()
		if a, b = a|a>>1, b|b>>1; !slices.Equal(of(a).Without(of(b)), of(a&^b)) {
			t.Fatalf("%v without %v is %v", of(a), of(b), of(a).Without(of(b)))
		}
		from, to := random.Uint64N(65), random.Uint64N(65)
		if got := Union(of(a), Spans{{to, to}}, of(b)).Within(from, to); !slices.Equal(got, of((a|b)>>from<<from&(1<<to-1))) {
			t.Fatalf("the union of %v and %v within [%d, %d) is %v", of(a), of(b), from, to, got)
		}
	}
}
