package model_test

import (
	"encoding/json"
	"fmt"
	"maps"
	"math"
	"slices"
	"testing"
)

// mismatch is the panic that ends a sequence.
type mismatch string

func failf(format string, args ...any) { panic(mismatch(fmt.Sprintf(format, args...))) }

func check(err error) {
	if err != nil {
		panic(mismatch(err.Error()))
	}
}

func must[T any](value T, err error) T {
	check(err)
	return value
}

func toJSON(value any) string { return string(must(json.Marshal(value))) }

func fromJSON[T any](text []byte) (value T) {
	if err := json.Unmarshal(text, &value); err != nil {
		failf("%v in %.200q", err, text)
	}
	return value
}

// agree ends the sequence unless what the server gave is, as JSON, what the model wants.
func agree(what string, got, want any) {
	if found := difference(fromJSON[any]([]byte(toJSON(got))), fromJSON[any]([]byte(toJSON(want)))); found != "" {
		failf("%s: %s\nserver: %.1000s\nmodel:  %.1000s", what, found, toJSON(got), toJSON(want))
	}
}

// difference describes the first one, or returns "". An object may have more members than
// are wanted, and a missing one is null. Numbers may differ by a rounding error.
func difference(got, want any) string {
	switch want := want.(type) {
	case object:
		if got, ok := got.(object); ok {
			for _, name := range slices.Sorted(maps.Keys(want)) {
				if found := difference(got[name], want[name]); found != "" {
					return "." + name + found
				}
			}
			return ""
		}
	case []any:
		if got, ok := got.([]any); ok {
			for i := range min(len(got), len(want)) {
				if found := difference(got[i], want[i]); found != "" {
					return fmt.Sprintf("[%d]%s", i, found)
				}
			}
			if len(got) != len(want) {
				return fmt.Sprintf(" has %d items, and the model %d", len(got), len(want))
			}
			return ""
		}
	case float64:
		if got, ok := got.(float64); ok && math.Abs(got-want) < 1e-9 {
			return ""
		}
	default:
		if got == want {
			return ""
		}
	}
	return fmt.Sprintf(" is %.200s, and the model says %.200s", toJSON(got), toJSON(want))
}

func TestEveryKindOfDifferenceIsFound(t *testing.T) {
	want := fromJSON[any]([]byte(`{"a":[1,{"b":"x"}],"c":null}`))
	for got, same := range map[string]bool{
		`{"a":[1,{"b":"x","more":1}]}`: true,
		`{"a":[1,{"b":"x"}],"c":0}`:    false,
		`{"a":[1.001,{"b":"x"}]}`:      false,
		`{"a":["1",{"b":"x"}]}`:        false,
		`{"a":[1,{"b":"x"},2]}`:        false,
		`{"a":[1,{"b":["x"]}]}`:        false,
		`{"a":[1,{}]}`:                 false,
		`{"a":[1,null]}`:               false,
		`{"a":[1]}`:                    false,
		`{}`:                           false,
	} {
		if found := difference(fromJSON[any]([]byte(got)), want); (found == "") != same {
			t.Errorf("%s: found %q", got, found)
		}
	}
}
