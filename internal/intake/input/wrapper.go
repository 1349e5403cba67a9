package input

import (
	"bytes"
	"io"

	"github.com/tallystick-log/tallystick/internal/event/jsonscan"
)

// shape is what has been seen of an object that may be a wrapper: one that has
// only "Records", or a Kubernetes EventList with only the keys of a list.
type shape struct {
	seen     map[string]bool
	list     string // the key of the events
	auditAPI bool   // apiVersion names Kubernetes' audit API
}

// admit records a member, whose value is next in s, and reports whether a
// wrapper can have it.
func (w *shape) admit(key string, s *source) bool {
	switch key {
	case "Records", "items", "kind", "apiVersion", "metadata":
	default:
		return false
	}
	if w.seen[key] || w.seen["Records"] || key == "Records" && len(w.seen) > 0 {
		return false
	}
	if w.seen == nil {
		w.seen = map[string]bool{}
	}
	w.seen[key] = true
	if key == "Records" || key == "items" {
		w.list = key
		c, _ := s.next()
		return c == '[' || c == 'n' && key == "items"
	}
	value, _ := s.look()
	w.auditAPI = w.auditAPI || key == "apiVersion" && bytes.HasPrefix(value, []byte(`"audit.k8s.io/`))
	return key != "kind" || string(value) == `"EventList"`
}

func (w *shape) isWrapper() bool { return w.list == "Records" || w.list == "items" && w.seen["kind"] }

// isWrapper reads the object that is next in s until it knows. If the object
// breaks off first, it goes by the beginning, so that the events before the
// break are kept. Then tooLarge tells that it cannot be one event anyway.
func isWrapper(s *source, tooLarge bool) bool {
	var w shape
	for more := s.take("{"); more; more = s.take(",") {
		key, ok := s.key()
		if !ok {
			break
		}
		if !w.admit(key, s) {
			return false
		}
		if key == "Records" && !beginsWithObject(s) {
			return false
		}
		if !s.skip() {
			break
		}
		if s.take("}") {
			return w.isWrapper()
		}
	}
	return w.isWrapper() || w.list != "" && (tooLarge || w.auditAPI)
}

// beginsWithObject reports whether the array that is next in s is empty or has
// an object first.
func beginsWithObject(s *source) bool {
	for at := 1; at < 1<<20 && (at < len(s.window) || s.fill()); at++ {
		if c := s.window[at]; !jsonscan.IsSpace(c) {
			return c == '{' || c == ']'
		}
	}
	return true
}

// key passes a key and its colon.
func (s *source) key() (string, bool) {
	raw, _ := s.look()
	var scanner jsonscan.Scanner
	quoted, length, failure := scanner.Scan(raw, nil, nil)
	if failure != nil || quoted[0] != '"' {
		return "", false
	}
	key := string(jsonscan.Unquote(quoted))
	s.pass(length)
	return key, s.take(":")
}

// atWrapper reports whether raw, the next value or its beginning, is a wrapper.
func (r *reader) atWrapper(raw []byte, tooLarge bool) bool {
	if !tooLarge || r.again == nil {
		return isWrapper(&source{window: raw, err: io.EOF}, tooLarge)
	}
	// The scout only moves forward, so the input is read at most twice.
	if r.scout == nil {
		r.scout = newSource(r.again)
	}
	r.scout.passTo(r.offset)
	return isWrapper(r.scout, true)
}

// wrapper reads the events of the wrapper that is next.
func (r *reader) wrapper() error {
	const notWrapper = `this object began as a list of events, but is neither {"Records": [...]} nor a Kubernetes EventList`
	var w shape
	for more := r.take("{"); more; more = r.take(",") {
		key, ok := r.key()
		if !ok {
			return r.unexpected("a key in double quotes and ':'")
		}
		if !w.admit(key, r.source) {
			return &Error{r.line, notWrapper}
		}
		var err error
		if c, _ := r.next(); key == w.list && c == '[' {
			err = r.array()
		} else {
			_, err = r.value(r.look())
		}
		if err != nil {
			return err
		}
	}
	if !r.take("}") {
		return r.unexpected("',' or '}'")
	}
	if !w.isWrapper() {
		return &Error{r.line, notWrapper}
	}
	return nil
}
