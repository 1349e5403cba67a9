package retention_test

import (
	"bytes"
	"crypto/sha256"
	"fmt"
	"strings"
	"testing"

	"github.com/tallystick-log/tallystick/internal/storage/records"
)

// storedRequests returns the records of requests, as whoever has the master key can read them.
func (f *fixture) storedRequests() (all []byte) {
	for _, item := range f.itemsIn(records.Requests) {
		all = append(all, must(f.view().Slots().(*records.Log).OpenSecret(item))...)
	}
	return all
}

func TestAnIdempotencyKeyConfirmsNoGuessOfAnErasedEvent(t *testing.T) {
	f := start(t, `{"allow_erasure":true}`)
	const erased, kept = `{"n":1}{"pin":1234}`, `{"pin":5678}`
	isStored := func(request string) bool {
		digest := sha256.Sum256([]byte(request))
		return bytes.Contains(f.storedRequests(), digest[:16])
	}
	f.Must(201, "POST batch", erased, "Idempotency-Key", "a")
	f.Must(201, "POST batch", kept, "Idempotency-Key", "b")
	f.Must(201, "POST erasures", `{"reason":"r","indexes":[3]}`)
	if isStored(erased) || !isStored(kept) {
		t.Errorf("the store has a digest of the erased request: %v, and of the other: %v", isStored(erased), isStored(kept))
	}
	f.Must(201, "POST entries", `{}`)
	f.Must(201, "POST erasures", `{"reason":"so that the first is not the last","indexes":[6]}`)
	right := f.Must(409, "POST batch", erased, "Idempotency-Key", "a").Want("code", "idempotency_conflict", "first_index", "2")
	wrong := f.Must(409, "POST batch", `{"n":1}{"pin":0}`, "Idempotency-Key", "a")
	if !bytes.Equal(right.Body, wrong.Body) || !strings.Contains(right.Get("detail"), "erased") {
		t.Errorf("the right guess gets %s, and a wrong one %s", right.Body, wrong.Body)
	}
	f.Must(200, "POST batch", kept, "Idempotency-Key", "b").Want("items.index", "4")
}

func TestAWrapperHasNoPlainDigestOfTheEventsThatCameWithIt(t *testing.T) {
	f := start(t, `{"allow_erasure":true}`)
	const request = "{\"pin\":1234}\nbroken\n"
	f.Must(200, "POST intake/lines", request).Want("wrapped", "1")
	f.Must(200, "POST intake/lines", request).Want("duplicates", "2")
	f.Must(201, "POST erasures", `{"reason":"r","indexes":[2]}`)
	digest := sha256.Sum256([]byte(request))
	if source := f.Must(200, "GET entries/3", "").Get("event.source"); source == "" || strings.Contains(source, fmt.Sprintf("%x", digest[:8])) {
		t.Errorf("the source is %q, and the request's SHA-256 %x", source, digest)
	}
}
