package jsonscan

import (
	"bytes"
	"encoding/json"
	"fmt"
	"strings"
)

// PlainMembers returns the members of a JSON object by their lower-case names, or nil for any other
// value. It fails if two names differ at most in case, or a name is not ASCII: encoding/json would take
// either for the same field, and other readers would not. Unless anyCase, a capital letter fails too.
func PlainMembers(value []byte, anyCase bool) (map[string]json.RawMessage, error) {
	decoder := json.NewDecoder(bytes.NewReader(value))
	opening, err := decoder.Token()
	if err != nil || opening != json.Delim('{') {
		return nil, nil //nolint:nilerr // Whoever decodes the value says what is wrong with it.
	}
	members := map[string]json.RawMessage{}
	for decoder.More() {
		token, err := decoder.Token()
		if err != nil {
			return nil, err
		}
		name, _ := token.(string)
		lower := strings.ToLower(name)
		notASCII := strings.ContainsFunc(name, func(r rune) bool { return r > '~' })
		if members[lower] != nil || notASCII || name != lower && !anyCase {
			return nil, fmt.Errorf("JSON readers differ on its member %.40q", name)
		}
		var member json.RawMessage
		if err := decoder.Decode(&member); err != nil {
			return nil, err
		}
		members[lower] = member
	}
	return members, nil
}
