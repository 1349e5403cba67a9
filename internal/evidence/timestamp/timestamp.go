// Package timestamp asks for and checks RFC 3161 timestamps of seals. The message
// that is stamped is a seal's text, so a token's imprint is the seal's hash.
//
// A token here is a whole TimeStampResp in DER, as "openssl ts -verify -in" takes it.
package timestamp

import (
	"crypto"
	"crypto/x509"
	"encoding/asn1"
	"errors"
	"fmt"
	"math/big"
	"time"

	"github.com/digitorus/pkcs7"
	rfc3161 "github.com/digitorus/timestamp"

	"github.com/tallystick-log/tallystick/internal/text"
	"github.com/tallystick-log/tallystick/tree"
)

// MaxSize is the most bytes of a token, with its chain of certificates.
const MaxSize = 64 << 10

// ErrUntrusted means that a token is well signed, but by no authority under the roots.
var ErrUntrusted = errors.New("its authority is not under the trusted roots")

var tstInfo = asn1.ObjectIdentifier{1, 2, 840, 113549, 1, 9, 16, 1, 4} // RFC 3161, section 2.4.2

// Token is a timestamp whose signature matches the certificate in it. Anyone can make
// one: it proves something only once CheckAuthority has passed.
type Token struct {
	Imprint tree.Hash
	// Time is the latest that the authority's statement allows: its time plus its accuracy.
	Time time.Time

	issued       time.Time
	nonce        *big.Int
	signer       *x509.Certificate
	signerNamed  bool // by a signed attribute
	certificates []*x509.Certificate
}

// Parse reads a token and checks its signature.
func Parse(response []byte) (token *Token, err error) {
	if len(response) > MaxSize {
		return nil, fmt.Errorf("the timestamp has more than %d KiB", MaxSize>>10)
	}
	defer func() { // The library's BER reader indexes past the end of some malformed input.
		if recover() != nil {
			token, err = nil, errors.New("the timestamp is malformed")
		}
	}()
	stamp, err := rfc3161.ParseResponse(response)
	if err != nil {
		return nil, fmt.Errorf("the timestamp is a refusal, or is damaged: %w", err)
	}
	signed, err := pkcs7.Parse(stamp.RawToken)
	if err != nil {
		return nil, fmt.Errorf("the timestamp is damaged: %w", err)
	}
	// ParseResponse checks no signature on a token without certificates, and no content type at all.
	signer := signed.GetOnlySigner()
	if signer == nil {
		return nil, errors.New("the timestamp does not have exactly one signer, with its certificate")
	}
	var contentType asn1.ObjectIdentifier
	if signed.UnmarshalSignedAttribute(pkcs7.OIDAttributeContentType, &contentType) != nil || !contentType.Equal(tstInfo) {
		return nil, errors.New("what its authority signed is not a timestamp")
	}
	if stamp.HashAlgorithm != crypto.SHA256 || len(stamp.HashedMessage) != len(tree.Hash{}) {
		return nil, errors.New("the timestamp is not of a SHA-256 hash, so not of a seal")
	}
	return &Token{
		Imprint: tree.Hash(stamp.HashedMessage), Time: stamp.Time.Add(stamp.Accuracy.Abs()).UTC(),
		issued: stamp.Time, nonce: stamp.Nonce, signer: signer, signerNamed: namesSigner(signed, signer), certificates: stamp.Certificates,
	}, nil
}

// Authority returns the name in the signer's certificate.
func (t *Token) Authority() string { return t.signer.Subject.String() }

// CheckAuthority returns nil if the signer was a time-stamping authority under the roots
// when it signed. So a token outlives its certificate. Revocation is not checked.
func (t *Token) CheckAuthority(roots *x509.CertPool) error {
	if unfit := t.whyUnfit(); unfit != "" {
		return fmt.Errorf("%w: the certificate of %.100q %s", ErrUntrusted, t.Authority(), unfit)
	}
	options := x509.VerifyOptions{Roots: roots, Intermediates: x509.NewCertPool(), CurrentTime: t.issued, KeyUsages: t.signer.ExtKeyUsage}
	if roots == nil { // Verify would take the system's, which are for web servers.
		options.Roots = x509.NewCertPool()
	}
	for _, certificate := range t.certificates {
		options.Intermediates.AddCert(certificate)
	}
	if _, err := t.signer.Verify(options); err != nil {
		return fmt.Errorf("%w: %.100q: %w", ErrUntrusted, t.Authority(), err)
	}
	return nil
}

// ParseRoots reads certificates in PEM, or one in DER.
func ParseRoots(file []byte) (*x509.CertPool, error) {
	roots := x509.NewCertPool()
	if certificate, err := x509.ParseCertificate(file); err == nil {
		roots.AddCert(certificate)
	} else if !roots.AppendCertsFromPEM(text.Decode(file)) {
		return nil, errors.New("it holds no certificate: give the root certificate of the time-stamping authority, in PEM or DER")
	}
	return roots, nil
}
