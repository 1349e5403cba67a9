package timestamp

import (
	"bytes"
	"crypto"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/asn1"
	"slices"

	"github.com/digitorus/pkcs7"
)

// This file has what RFC 3161 demands of a signer's certificate, beyond a chain to a root.
// The libraries check none of it, and OpenSSL all.

var (
	extendedKeyUsage     = asn1.ObjectIdentifier{2, 5, 29, 37}
	signingCertificate   = asn1.ObjectIdentifier{1, 2, 840, 113549, 1, 9, 16, 2, 12} // RFC 2634, section 5.4
	signingCertificateV2 = asn1.ObjectIdentifier{1, 2, 840, 113549, 1, 9, 16, 2, 47} // RFC 5035, section 3

	hashes = map[string]crypto.Hash{
		pkcs7.OIDDigestAlgorithmSHA1.String():   crypto.SHA1,
		pkcs7.OIDDigestAlgorithmSHA256.String(): crypto.SHA256,
		pkcs7.OIDDigestAlgorithmSHA384.String(): crypto.SHA384,
		pkcs7.OIDDigestAlgorithmSHA512.String(): crypto.SHA512,
	}
)

// whyUnfit says why the signer's certificate cannot vouch for the token, or returns "".
func (t *Token) whyUnfit() string {
	const signing = x509.KeyUsageDigitalSignature | x509.KeyUsageContentCommitment
	c := t.signer
	critical := slices.ContainsFunc(c.Extensions, func(e pkix.Extension) bool { return e.Critical && e.Id.Equal(extendedKeyUsage) })
	switch {
	case !slices.Equal(c.ExtKeyUsage, []x509.ExtKeyUsage{x509.ExtKeyUsageTimeStamping}) || len(c.UnknownExtKeyUsage) > 0:
		return "is not one for time stamping alone" // Section 2.3
	case !critical:
		return "does not mark its use for time stamping as critical"
	case c.KeyUsage&^signing != 0:
		return "has a key usage other than signing"
	case !t.signerNamed:
		return "is not the one that the token's signed attributes name" // Section 2.4.1
	}
	return ""
}

// namesSigner reports whether the signature covers the hash of the signer's certificate.
func namesSigner(signed *pkcs7.PKCS7, signer *x509.Certificate) bool {
	var attribute struct {
		Certificates []struct {
			Algorithm pkix.AlgorithmIdentifier `asn1:"optional"`
			Hash      []byte
		}
	}
	algorithm := crypto.SHA256
	if signed.UnmarshalSignedAttribute(signingCertificateV2, &attribute) != nil {
		algorithm = crypto.SHA1
		if signed.UnmarshalSignedAttribute(signingCertificate, &attribute) != nil {
			return false
		}
	}
	if len(attribute.Certificates) == 0 {
		return false
	}
	first := attribute.Certificates[0]
	if stated := first.Algorithm.Algorithm; stated != nil {
		algorithm = hashes[stated.String()]
	}
	if !algorithm.Available() {
		return false
	}
	hash := algorithm.New()
	hash.Write(signer.Raw)
	return bytes.Equal(hash.Sum(nil), first.Hash)
}
