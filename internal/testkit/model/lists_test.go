package model_test

import (
	"math/rand/v2"
	"slices"
)

func keep[T any](all []T, test func(T) bool) (kept []T) {
	for _, item := range all {
		if test(item) {
			kept = append(kept, item)
		}
	}
	return kept
}

// each never returns nil, so that an empty list is [] in JSON.
func each[T, U any](all []T, convert func(T) U) []U {
	converted := make([]U, len(all))
	for i, item := range all {
		converted[i] = convert(item)
	}
	return converted
}

func reversed[T any](all []T) []T {
	all = slices.Clone(all)
	slices.Reverse(all)
	return all
}

// first returns the zero value for an empty list.
func first[T any](all []T) (item T) {
	if len(all) > 0 {
		item = all[0]
	}
	return item
}

// orNull returns nil for the zero value.
func orNull[T comparable](value T) any {
	var zero T
	if value == zero {
		return nil
	}
	return value
}

// dice make a step's choices. Each step has its own, so it stays the same step when
// those before it are taken out.
type dice struct{ *rand.Rand }

func newDice(seed uint64) dice { return dice{rand.New(rand.NewPCG(seed, 0))} }

func (d dice) oneIn(n int) bool { return d.IntN(n) == 0 }

// pick returns the zero value if there is nothing to pick. It always rolls once, so that
// the length of one list does not change the next choice.
func pick[T any](d dice, values ...T) T {
	roll := d.Float64()
	return first(values[int(roll*float64(len(values))):])
}
