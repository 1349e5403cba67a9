package replica

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"

	"github.com/tallystick-log/tallystick/internal/atomicfile"
	"github.com/tallystick-log/tallystick/internal/storage/objects"
)

// promise is a file in the secrets folder. It names a replica that says it is synchronous,
// and from which anyone with the master key can therefore take over. So nothing may be signed
// with these secrets, from any store, unless it goes to that replica or the replica has been told.
type promise struct {
	Where    string   `json:"where"`
	Sessions []string `json:"sessions"` // as in standing
}

func promisePath(secrets string) string { return filepath.Join(secrets, "replica") }

// readPromise returns nil if there is none.
func readPromise(secrets string) (found *promise, _ error) {
	data, err := os.ReadFile(promisePath(secrets))
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	if json.Unmarshal(data, &found) != nil || found == nil {
		return nil, fmt.Errorf("%s is damaged, and named a synchronous replica; %s", promisePath(secrets), forgetAdvice)
	}
	return found, nil
}

func (p promise) save(secrets string) error {
	data, _ := json.Marshal(p) // Its fields always encode.
	return atomicfile.Write(promisePath(secrets), append(data, '\n'), 0o600)
}

func dropPromise(secrets string) error {
	if err := os.Remove(promisePath(secrets)); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return nil
}

const forgetAdvice = "if that replica is lost for good, and nobody has taken it over or ever will, start once with --forget-replica"

// Leave must succeed before anything is signed with the secrets in a folder. If they have a synchronous
// replica other than the one in the options, it records there that the replica is no longer current.
func Leave(ctx context.Context, secrets string, options Options) error {
	if options.Forget {
		return dropPromise(secrets)
	}
	promised, err := readPromise(secrets)
	if promised == nil || promised.Where == objects.Where(options.Bucket) {
		return err
	}
	err = insist(ctx, func() error { return promised.end(ctx, options.S3) })
	switch {
	case errors.Is(err, ErrFenced):
		return fmt.Errorf("%s: %w", promised.Where, err)
	case err != nil:
		return fmt.Errorf("the synchronous replica at %s must be told that it will fall behind, and cannot be: %w; %s", promised.Where, err, forgetAdvice)
	}
	return dropPromise(secrets)
}

func (p promise) end(ctx context.Context, access objects.Access) error {
	bucket, err := access.Open(ctx, objects.PlaceAt(p.Where))
	if err != nil {
		return permanent{err}
	}
	if objects.Where(bucket) != p.Where {
		return permanent{errors.New("give its server with --s3-endpoint")}
	}
	at := place{bucket: bucket}
	t, err := at.readTip(ctx)
	switch {
	case err != nil:
		return permanent{err}
	case t.last == 0:
		return permanent{errors.New("it is empty")}
	case !slices.Contains(p.Sessions, t.writer):
		return permanent{ErrFenced}
	}
	_, err = at.begin(ctx, t, t.writer, false)
	if errors.Is(err, objects.ErrExists) {
		return errors.New("a server is still writing to it")
	}
	return err
}
