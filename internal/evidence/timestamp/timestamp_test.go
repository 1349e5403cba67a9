package timestamp_test

import (
	"bytes"
	"crypto"
	"crypto/sha1"
	"crypto/sha256"
	"crypto/sha512"
	"crypto/x509"
	"encoding/asn1"
	"encoding/pem"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"strings"
	"testing"
	"time"

	"github.com/digitorus/pkcs7"
	rfc3161 "github.com/digitorus/timestamp"

	"github.com/tallystick-log/tallystick/internal/evidence/timestamp"
	"github.com/tallystick-log/tallystick/internal/testkit/faketsa"
	"github.com/tallystick-log/tallystick/internal/testkit/testproc"
	"github.com/tallystick-log/tallystick/tree"
)

var (
	hash = tree.Hash(sha256.Sum256([]byte("a seal\n")))
	noon = time.Date(2026, 1, 5, 12, 0, 0, 0, time.UTC)
)

func check(response []byte, roots *x509.CertPool) (*timestamp.Token, error) {
	token, err := timestamp.Parse(response)
	if err != nil {
		return nil, err
	}
	return token, token.CheckAuthority(roots)
}

func TestOnlyATimeStampingAuthorityUnderTheRootsCounts(t *testing.T) {
	good := faketsa.New()
	token, err := check(good.Token(hash, noon, func(s *rfc3161.Timestamp) { s.Accuracy = 2 * time.Second }), good.Roots())
	if err != nil || token.Imprint != hash || !token.Time.Equal(noon.Add(2*time.Second)) {
		t.Errorf("%+v, %v", token, err)
	}
	anyUsage := faketsa.New(func(c *x509.Certificate) { c.ExtraExtensions = nil })
	late := faketsa.New(func(c *x509.Certificate) { c.NotBefore = noon.Add(time.Hour) })
	for name, test := range map[string]struct {
		by    *faketsa.Authority
		roots *x509.CertPool
	}{
		"other roots": {good, late.Roots()}, "no roots": {good, nil},
		"a certificate for anything": {anyUsage, anyUsage.Roots()}, "a time before its certificate": {late, late.Roots()},
	} {
		if _, err := check(test.by.Token(hash, noon), test.roots); !errors.Is(err, timestamp.ErrUntrusted) {
			t.Errorf("%s: %v", name, err)
		}
	}
	for name, change := range map[string]func(*rfc3161.Timestamp){
		"no certificate": func(s *rfc3161.Timestamp) { s.AddTSACertificate = false },
		"another hash":   func(s *rfc3161.Timestamp) { s.HashAlgorithm, s.HashedMessage = crypto.SHA384, make([]byte, 48) },
	} {
		if token, err := timestamp.Parse(good.Token(hash, noon, change)); err == nil {
			t.Errorf("%s: %+v", name, token)
		}
	}
}

// signAgain returns a response with the same statement, and these further signed attributes.
func signAgain(t *testing.T, by *faketsa.Authority, response []byte, attributes ...pkcs7.Attribute) []byte {
	stamp, errStamp := rfc3161.ParseResponse(response)
	old, errOld := pkcs7.Parse(stamp.RawToken)
	signed, errNew := pkcs7.NewSignedData(old.Content)
	signed.SetDigestAlgorithm(pkcs7.OIDDigestAlgorithmSHA256)
	signed.SetContentType(asn1.ObjectIdentifier{1, 2, 840, 113549, 1, 9, 16, 1, 4})
	errSign := signed.AddSigner(by.Certificate, by.Key, pkcs7.SignerInfoConfig{ExtraSignedAttributes: attributes})
	token, errFinish := signed.Finish()
	response, err := asn1.Marshal([]any{[]int{0}, asn1.RawValue{FullBytes: token}})
	if err := errors.Join(errStamp, errOld, errNew, errSign, errFinish, err); err != nil {
		t.Fatal(err)
	}
	return response
}

func TestWeTakeJustTheAuthoritiesThatOpenSSLTakes(t *testing.T) {
	openssl := testproc.Need(t, "openssl")
	usage := func(usage x509.KeyUsage) *faketsa.Authority {
		return faketsa.New(func(c *x509.Certificate) { c.KeyUsage = usage })
	}
	naming := func(version int, id ...any) []pkcs7.Attribute {
		return []pkcs7.Attribute{{Type: asn1.ObjectIdentifier{1, 2, 840, 113549, 1, 9, 16, 2, version}, Value: []any{[]any{id}}}}
	}
	good := faketsa.New()
	by1, by256, by512 := sha1.Sum(good.Certificate.Raw), sha256.Sum256(good.Certificate.Raw), sha512.Sum512(good.Certificate.Raw)
	for name, test := range map[string]struct {
		by         *faketsa.Authority
		attributes []pkcs7.Attribute
		taken      bool
	}{
		"as it should be":          {good, nil, true},
		"no key usage":             {usage(0), nil, true},
		"non-repudiation":          {usage(x509.KeyUsageContentCommitment), nil, true},
		"encipherment":             {usage(x509.KeyUsageKeyEncipherment), nil, false},
		"signing and encipherment": {usage(x509.KeyUsageDigitalSignature | x509.KeyUsageKeyEncipherment), nil, false},
		"a usage not critical":     {faketsa.New(func(c *x509.Certificate) { c.ExtraExtensions[0].Critical = false }), nil, false},
		"no certificate named":     {good, []pkcs7.Attribute{}, false},
		"another one named":        {good, naming(47, hash[:]), false},
		"named by SHA-1":           {good, naming(12, by1[:]), true},
		"named by SHA-256":         {good, naming(47, by256[:]), true},
		"named by SHA-512":         {good, naming(47, []any{pkcs7.OIDDigestAlgorithmSHA512}, by512[:]), true},
	} {
		response := test.by.Token(hash, noon)
		if test.attributes != nil {
			response = signAgain(t, test.by, response, test.attributes...)
		}
		if _, err := check(response, test.by.Roots()); test.taken && err != nil || !test.taken && !errors.Is(err, timestamp.ErrUntrusted) {
			t.Errorf("%s: %v", name, err)
		}
		t.Chdir(t.TempDir())
		_, _ = os.WriteFile("root.pem", test.by.RootPEM(), 0o600), os.WriteFile("seal.tsr", response, 0o600)
		out, err := exec.Command(openssl, "ts", "-verify", "-digest", fmt.Sprintf("%x", hash[:]), "-in", "seal.tsr", "-CAfile", "root.pem").CombinedOutput()
		if (err == nil) != test.taken {
			t.Errorf("%s: OpenSSL says %s", name, out)
		}
	}
}

func TestNoChangedByteGivesAnotherTimeOrHash(t *testing.T) {
	authority := faketsa.New()
	response := authority.Token(hash, noon)
	for at := range response {
		changed := bytes.Clone(response)
		changed[at] ^= 1
		if token, err := check(changed, authority.Roots()); err == nil && (token.Imprint != hash || !token.Time.Equal(noon)) {
			t.Errorf("byte %d: %+v", at, token)
		}
	}
}

func TestAnAnswerToAnotherRequestIsRefused(t *testing.T) {
	old := faketsa.New().Token(hash, noon)
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { w.Write(old) }))
	authority, _ := timestamp.At(strings.Replace(server.URL, "//", "//user:secret@", 1) + "/?key=secret")
	if _, err := authority.Stamp(t.Context(), hash); err == nil || !strings.Contains(err.Error(), "another request") {
		t.Errorf("a replay: %v", err)
	}
	server.Close()
	if _, err := authority.Stamp(t.Context(), hash); err == nil || strings.Contains(err.Error(), "secret") {
		t.Errorf("an outage: %v", err)
	}
}

// OpenSSL is the authority here, and also checks what we keep of its answer.
func TestOpenSSLAnswersAndVerifies(t *testing.T) {
	openssl, keys := testproc.Need(t, "openssl"), faketsa.New()
	t.Chdir(t.TempDir())
	private, _ := x509.MarshalPKCS8PrivateKey(keys.Key)
	for name, content := range map[string][]byte{
		"root.pem": keys.RootPEM(), "seal.txt": []byte("a seal\n"), "serial": []byte("01\n"),
		"tsa.pem": pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: keys.Certificate.Raw}),
		"tsa.key": pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: private}),
		"tsa.cnf": []byte("[tsa]\ndefault_tsa=t\n[t]\nserial=serial\nsigner_cert=tsa.pem\nsigner_key=tsa.key\nsigner_digest=sha256\n" +
			"default_policy=1.2.3.4\ndigests=sha256\ness_cert_id_alg=sha256\nclock_precision_digits=3\n"),
	} {
		if err := os.WriteFile(name, content, 0o600); err != nil {
			t.Fatal(err)
		}
	}
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		query, _ := io.ReadAll(r.Body)
		_ = os.WriteFile("query", query, 0o600)
		reply, _ := exec.Command(openssl, "ts", "-reply", "-config", "tsa.cnf", "-queryfile", "query").Output()
		w.Write(reply)
	}))
	defer server.Close()
	authority, _ := timestamp.At(server.URL)
	response, err := authority.Stamp(t.Context(), hash)
	if err != nil {
		t.Fatal(err)
	}
	roots, err := timestamp.ParseRoots(append([]byte("\uFEFF"), bytes.ReplaceAll(keys.RootPEM(), []byte("\n"), []byte("\r\n"))...))
	if _, failure := check(response, roots); err != nil || failure != nil {
		t.Error(err, failure)
	}
	_ = os.WriteFile("seal.tsr", response, 0o600)
	if out, err := exec.Command(openssl, "ts", "-verify", "-data", "seal.txt", "-in", "seal.tsr", "-CAfile", "root.pem").CombinedOutput(); err != nil {
		t.Errorf("%v: %s", err, out)
	}
}

func FuzzParse(f *testing.F) {
	authority := faketsa.New()
	f.Add(authority.Token(hash, noon))
	f.Fuzz(func(t *testing.T, response []byte) {
		if token, err := check(response, authority.Roots()); err == nil && (token.Imprint != hash || !token.Time.Equal(noon)) {
			t.Errorf("a forged token: %+v", token)
		}
	})
}
