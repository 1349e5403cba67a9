package forge

import (
	"bytes"
	"crypto/ed25519"
	"crypto/sha256"
	"encoding/base64"
	"encoding/binary"
	"fmt"
	"io"
	"net/http"
	"slices"
	"time"

	"github.com/tallystick-log/tallystick/verify"
)

// Witness cosigns whatever it is shown, at any time (c2sp.org/tlog-cosignature).
type Witness string

func (w Witness) key() (private ed25519.PrivateKey, public, id []byte) {
	const ed25519Cosignature = 4
	seed := sha256.Sum256([]byte("witness " + w))
	private = ed25519.NewKeyFromSeed(seed[:])
	public = append([]byte{ed25519Cosignature}, private[ed25519.SeedSize:]...)
	hash := sha256.Sum256(slices.Concat([]byte(w+"\n"), public))
	return private, public, hash[:4]
}

// VKey returns the witness's public key, which is named after it.
func (w Witness) VKey() string {
	_, public, id := w.key()
	return fmt.Sprintf("%s+%x+%s", w, id, base64.StdEncoding.EncodeToString(public))
}

// Cosign returns a signed checkpoint with the witness's line added.
func (w Witness) Cosign(signed []byte, at time.Time) []byte {
	private, _, id := w.key()
	text := signed[:bytes.LastIndex(signed, []byte("\n\n"))+1]
	signature := ed25519.Sign(private, fmt.Appendf(nil, "cosignature/v1\ntime %d\n%s", at.Unix(), text))
	line := slices.Concat(id, binary.BigEndian.AppendUint64(nil, uint64(at.Unix())), signature)
	return fmt.Appendf(bytes.Clone(signed), "— %s %s\n", w, base64.StdEncoding.EncodeToString(line))
}

// ServeHTTP answers add-checkpoint of c2sp.org/tlog-witness, by the real clock. It checks no size or proof.
func (w Witness) ServeHTTP(out http.ResponseWriter, r *http.Request) {
	body, err := io.ReadAll(r.Body)
	_, signed, found := bytes.Cut(body, []byte("\n\n"))
	if err != nil || !found {
		http.NotFound(out, r)
		return
	}
	_, _ = out.Write(w.Cosign(signed, time.Now())[len(signed):])
}

// PolicyFile returns a policy that defines the witnesses, and ends with rules such as "quorum a".
func PolicyFile(rules string, witnesses ...Witness) (file []byte) {
	for _, w := range witnesses {
		file = fmt.Appendf(file, "witness %s %s\n", w, w.VKey())
	}
	return append(file, rules+"\n"...)
}

// Policy is PolicyFile, parsed.
func Policy(rules string, witnesses ...Witness) *verify.Policy {
	return must(verify.ParsePolicy(PolicyFile(rules, witnesses...)))
}
