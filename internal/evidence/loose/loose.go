// Package loose reads the JSON around evidence, whose fields no signature covers. All who read a
// saved answer use it, so that they agree on which answers are sound.
package loose

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"time"

	"github.com/tallystick-log/tallystick/internal/event/jsonscan"
	"github.com/tallystick-log/tallystick/internal/text"
	"github.com/tallystick-log/tallystick/tree"
)

// Object is a JSON object around evidence. Its reader sees fields that no signature
// covers, so each is either held against the evidence or named as unchecked. Names
// are exact, as they are to any other reader.
type Object struct {
	fields map[string]json.RawMessage // those that nothing has taken yet
	Err    error                      // about the first field that is wrong
}

// IsJSON reports whether a file begins as a JSON object.
func IsJSON(file []byte) bool {
	return bytes.HasPrefix(bytes.TrimSpace(text.Decode(file)), []byte("{"))
}

// Parse reads a file that is one object, with no name twice. An error says nothing about the evidence in it.
func Parse(file []byte) (*Object, error) {
	file = bytes.TrimSpace(text.Decode(file))
	_, length, failure := new(jsonscan.Scanner).Scan(file, nil, nil)
	if failure != nil {
		return nil, fmt.Errorf("this JSON cannot be read as evidence: %w", failure)
	}
	if length < len(file) {
		return nil, errors.New("more follows the first JSON object: keep each answer in a file of its own")
	}
	o := &Object{}
	if json.Unmarshal(file, &o.fields) != nil {
		return nil, fmt.Errorf("expected a JSON object, found %.30q", file)
	}
	return o, nil
}

// Has reports whether all these fields are there, and not yet taken.
func (o *Object) Has(names ...string) bool {
	return !slices.ContainsFunc(names, func(name string) bool { return o.fields[name] == nil })
}

// Take decodes a field, and reports whether there was one.
func (o *Object) Take(name string, value any) bool {
	raw, found := o.fields[name]
	delete(o.fields, name)
	if found && (string(raw) == "null" || json.Unmarshal(raw, value) != nil) {
		o.Fail("the JSON's %q is malformed: %.60s", name, raw)
	}
	return found
}

// Fail sets Err, unless it is set.
func (o *Object) Fail(format string, args ...any) {
	if o.Err == nil {
		o.Err = fmt.Errorf(format, args...)
	}
}

// Expect holds a field, if there is one, against what is signed.
func Expect[T comparable](o *Object, name string, signed T) {
	var stated T
	if o.Take(name, &stated) && stated != signed {
		o.Fail("the JSON says that %q is %.80v, but what is signed says %v", name, fmt.Sprint(stated), signed)
	}
}

// rfc3339 is narrower than package time, which also takes a comma or a one-digit hour, and drops a tenth decimal.
var rfc3339 = regexp.MustCompile(`^\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d(\.\d{1,9})?(Z|[+-]([01]\d|2[0-3]):[0-5]\d)$`)

// ExpectTime is Expect for a time, in any zone.
func (o *Object) ExpectTime(name string, signed time.Time) {
	var written string
	if !o.Take(name, &written) {
		return
	}
	stated, err := time.Parse(time.RFC3339, written)
	if err != nil || !rfc3339.MatchString(written) {
		o.Fail("the JSON's %q is not a time of RFC 3339: %.60q", name, written)
	} else if !stated.Equal(signed) {
		o.Fail("the JSON says that %q is %s, but what is signed says %s", name, written, signed.Format(time.RFC3339Nano))
	}
}

// ExpectEntry holds the answer to an append, or an item of that to a batch, against its receipt's leaf.
func (o *Object) ExpectEntry(leaf *tree.Leaf) {
	Expect(o, "index", leaf.Index)
	Expect(o, "hash", leaf.Hash())
	o.ExpectTime("logged_at", leaf.Time())
}

// Rest names the fields that nothing has taken.
func (o *Object) Rest() []string { return slices.Sorted(maps.Keys(o.fields)) }
