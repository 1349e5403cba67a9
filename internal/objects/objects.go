// Package objects stores named objects in a folder or in an S3-compatible bucket.
package objects

import (
	"context"
	"errors"
	"io"
	"time"
)

var (
	// ErrNotFound means that the place answered, and has no such object.
	ErrNotFound = errors.New("no such object")
	// ErrLocked means that Object Lock keeps a version from being deleted.
	ErrLocked = errors.New("the object is locked")
)

// Bucket is a place for objects. Names are relative, with slashes. It is safe
// for concurrent use, and no call waits without bound.
type Bucket interface {
	// Put stores an object, durably, and wholly or not at all. size is -1 if unknown.
	Put(ctx context.Context, name string, data io.Reader, size int64, options PutOptions) error
	// Get reads length bytes from offset; to the end if length is -1.
	Get(ctx context.Context, name string, offset, length int64) (io.ReadCloser, error)
	// List visits the names of the objects below a folder, such as "main/bodies".
	List(ctx context.Context, folder string, visit func(name string) error) error
	// Delete removes every version of an object. It is no error if there is none.
	Delete(ctx context.Context, name string) error
	// Prune removes every version of an object but the newest.
	Prune(ctx context.Context, name string) error
}

// PutOptions are all optional. A folder ignores them.
type PutOptions struct {
	ContentType, CacheControl string
	LockUntil                 time.Time // keep this version under Object Lock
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
