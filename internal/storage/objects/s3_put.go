package objects

import (
	"bytes"
	"context"
	"crypto/md5"
	"crypto/sha256"
	"encoding/base64"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"net/http"
	"time"

	"github.com/minio/minio-go/v7"
)

// maxParts is S3's limit for one object.
const maxParts = 10_000

// partSize begins at 8 MiB and doubles every 2,000 parts, so that memory stays
// small for all but huge objects, and the largest has 484 GiB.
func partSize(number int) int64 { return 8 << 20 << ((number - 1) / 2000) }

// part is the one piece of an object that is in memory, so that it can be sent again.
type part struct {
	buffer      bytes.Buffer
	last        bool
	md5, sha256 string
}

func (p *part) fill(data io.Reader, most int64) error {
	p.buffer.Reset()
	size, err := p.buffer.ReadFrom(io.LimitReader(data, most))
	weak, strong := md5.Sum(p.buffer.Bytes()), sha256.Sum256(p.buffer.Bytes())
	p.last, p.md5, p.sha256 = size < most, base64.StdEncoding.EncodeToString(weak[:]), hex.EncodeToString(strong[:])
	return err
}

func (p *part) reader() io.Reader { return bytes.NewReader(p.buffer.Bytes()) }
func (p *part) size() int64       { return int64(p.buffer.Len()) }

func (s *s3) Put(ctx context.Context, name string, data io.Reader, size int64, options PutOptions) (err error) {
	defer s.explain(&err, "writing", name)
	if err := checkName(name); err != nil {
		return err
	}
	// This turns off only the chunked signature, which some servers lack. The hash is still signed.
	put := minio.PutObjectOptions{ContentType: options.ContentType, CacheControl: options.CacheControl, DisableContentSha256: true}
	if !options.LockUntil.IsZero() {
		put.Mode, put.RetainUntilDate = minio.Governance, options.LockUntil.UTC()
		if options.Compliance {
			put.Mode = minio.Compliance
		}
	}
	key, p := s.prefix+name, new(part)
	data = &source{ctx: ctx, data: data, size: size}
	first := partSize(1)
	if options.IfAbsent { // It goes in one request, which bears the condition.
		if size < 0 {
			return errors.New("a conditional write needs its size")
		}
		put.SetMatchETagExcept("*")
		first = size + 1
	}
	if err := p.fill(data, first); err != nil {
		return err
	}
	if p.last {
		_, err = s.client.PutObject(ctx, s.bucket, key, p.reader(), p.size(), p.md5, p.sha256, put)
		if minio.ToErrorResponse(err).StatusCode == http.StatusPreconditionFailed {
			return ErrExists
		}
		return err
	}
	upload, err := s.client.NewMultipartUpload(ctx, s.bucket, key, put)
	if err != nil {
		return err
	}
	if err = s.putParts(ctx, key, upload, p, data); err != nil {
		ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), 10*time.Second)
		defer cancel()
		err = errors.Join(err, s.client.AbortMultipartUpload(ctx, s.bucket, key, upload))
	}
	return err
}

func (s *s3) putParts(ctx context.Context, key, upload string, p *part, rest io.Reader) error {
	var parts []minio.CompletePart
	for number := 1; p.size() > 0; number++ {
		if number > maxParts {
			return fmt.Errorf("the object needs more than %d parts", maxParts)
		}
		options := minio.PutObjectPartOptions{Md5Base64: p.md5, Sha256Hex: p.sha256, DisableContentSha256: true}
		stored, err := s.client.PutObjectPart(ctx, s.bucket, key, upload, number, p.reader(), p.size(), options)
		if err != nil {
			return err
		}
		parts = append(parts, minio.CompletePart{PartNumber: number, ETag: stored.ETag})
		if p.last {
			break
		}
		if err := p.fill(rest, partSize(number+1)); err != nil {
			return err
		}
	}
	_, err := s.client.CompleteMultipartUpload(ctx, s.bucket, key, upload, parts, minio.PutObjectOptions{})
	return err
}
