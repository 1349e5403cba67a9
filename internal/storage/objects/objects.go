// Package objects stores named objects in a folder or in an S3-compatible bucket.
package objects

import (
	"context"
	"errors"
	"fmt"
	"io"
	"time"
)

var (
	// ErrNotFound means that the place answered, and has no such object.
	ErrNotFound = errors.New("no such object")
	// ErrExists means that a Put with IfAbsent found an object, and stored nothing.
	ErrExists = errors.New("the object exists already")
	// ErrLocked means that Object Lock keeps a version from being deleted.
	ErrLocked = errors.New("the object is locked")
)

// Bucket is a place for objects. Names are relative, with slashes. It is safe
// for concurrent use, and no call waits without bound.
type Bucket interface {
	// Put stores an object, durably, and wholly or not at all. size is -1 if unknown.
	Put(ctx context.Context, name string, data io.Reader, size int64, options PutOptions) error
	// Get reads length bytes from offset, or as many as there are; to the end if
	// length is -1. An answer that is cut short is an error, but nothing checks the bytes.
	Get(ctx context.Context, name string, offset, length int64) (io.ReadCloser, error)
	// List visits the names of the objects below a folder, such as "main/bodies".
	List(ctx context.Context, folder string, visit func(name string) error) error
	// Delete removes every version of an object. It is no error if there is none.
	Delete(ctx context.Context, name string) error
	// Prune removes every version of an object but the newest, and what an
	// interrupted Put left of it. It must not run beside a Put of the same name.
	Prune(ctx context.Context, name string) error
}

// PutOptions are all optional. A folder heeds only Private and IfAbsent.
type PutOptions struct {
	ContentType, CacheControl string
	LockUntil                 time.Time // keep this version under Object Lock
	Compliance                bool      // nobody can lift that lock; otherwise its mode is governance
	Private                   bool      // only the file's owner can read it
	IfAbsent                  bool      // of several who store under one name, only the first succeeds; the size must be known
}

// Read returns length bytes of an object from offset; to the end if length is -1.
func Read(ctx context.Context, bucket Bucket, name string, offset, length int64) ([]byte, error) {
	body, err := bucket.Get(ctx, name, offset, length)
	if err != nil {
		return nil, err
	}
	defer body.Close()
	return io.ReadAll(body)
}

// Write stores what write writes, as it is written. If write fails, nothing is stored.
func Write(ctx context.Context, bucket Bucket, name string, options PutOptions, write func(io.Writer) error) error {
	reader, writer := io.Pipe()
	done := make(chan error)
	go func() {
		err := write(writer)
		if err == nil {
			writer.Close()
		} else {
			writer.CloseWithError(fmt.Errorf("%w", err)) // A bare io.EOF would pass for the end.
		}
		done <- err
	}()
	err := bucket.Put(ctx, name, reader, -1, options)
	reader.Close()
	failure := <-done
	if err == nil {
		return failure
	}
	return err
}

// source is the data of a Put. It fails once ctx is done, or if it has another size than promised.
type source struct {
	ctx        context.Context
	data       io.Reader
	size, read int64
}

func (s *source) Read(p []byte) (int, error) {
	if err := s.ctx.Err(); err != nil {
		return 0, err
	}
	n, err := s.data.Read(p)
	if s.read += int64(n); s.size >= 0 && (s.read > s.size || errors.Is(err, io.EOF) && s.read < s.size) {
		return n, fmt.Errorf("expected %d bytes, and got %d", s.size, s.read)
	}
	return n, err
}

type readCloser struct {
	io.Reader
	io.Closer
}
