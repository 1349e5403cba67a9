package client

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"net/http"
	"os"

	"github.com/tallystick-log/tallystick/internal/atomicfile"
	"github.com/tallystick-log/tallystick/keys"
	"github.com/tallystick-log/tallystick/verify"
)

// UpdateTrust fetches the seals that are newer than the trusted ones, checks
// that they extend them, saves them in the trust file if there is one, and
// returns the whole chain. Append and Receipt do this when they need to.
func (c *Client) UpdateTrust(ctx context.Context) (*keys.Registry, error) {
	ctx, cancel := context.WithTimeout(ctx, c.config.Timeout)
	defer cancel()
	trust, err := c.extendTrust(ctx, func(*keys.Registry) bool { return false })
	if err != nil {
		return nil, err
	}
	return trust.Clone(), nil
}

// extendTrust updates the trusted seals, unless by its turn they are enough:
// after a key change many appends ask at once, and one request serves them all.
func (c *Client) extendTrust(ctx context.Context, enough func(*keys.Registry) bool) (*keys.Registry, error) {
	select {
	case c.updating <- struct{}{}:
		defer func() { <-c.updating }()
	case <-ctx.Done():
		return nil, fmt.Errorf("waiting for newer seals: %w", ctx.Err())
	}
	trust := c.trust.Load()
	if enough(trust) {
		return trust, nil
	}
	// Asking for the last trusted seal again shows up a fork or a rollback.
	from := max(trust.Len()-1, 0)
	var update []byte
	if err := c.do(ctx, request{method: http.MethodGet, route: fmt.Sprintf("trust?from=%d", from), repeatable: true}, &update); err != nil {
		return nil, err
	}
	extended, err := verify.ExtendTrust(trust, update)
	switch {
	case err != nil && trust.Len() == 0 && !looksLikeSeal(update):
		return nil, fmt.Errorf("the answer is not what a Tallystick server gives; check the URL: %w", err)
	case err != nil:
		return nil, fmt.Errorf("%w: %w", ErrBadEvidence, err)
	case !looksLikeSeal(update):
		return nil, fmt.Errorf("%w: the server does not have seal %d; it was rolled back, or this is another log", ErrBadEvidence, from)
	}
	if err := saveTrust(c.config.TrustFile, extended); err != nil {
		return nil, err
	}
	c.trust.Store(extended)
	return extended, nil
}

func looksLikeSeal(update []byte) bool {
	const start = "tallystick/seal/"
	return len(update) > len(start) && string(update[:len(start)]) == start
}

// readTrust returns no seals for a file that is missing. An empty file is an
// error: losing the seals must not lead to trusting anew.
func readTrust(path string) (*keys.Registry, error) {
	if path == "" {
		return &keys.Registry{}, nil
	}
	file, err := os.ReadFile(path)
	if errors.Is(err, fs.ErrNotExist) {
		return &keys.Registry{}, nil
	}
	if err != nil {
		return nil, err
	}
	trust, err := verify.ParseTrust(file)
	if err != nil {
		return nil, fmt.Errorf("%w: %s: %w; restore the file, or remove it to trust the server anew", ErrBadEvidence, path, err)
	}
	return trust, nil
}

// saveTrust reads the file again first, as another program may have extended it.
func saveTrust(path string, trust *keys.Registry) error {
	if path == "" {
		return nil
	}
	saved, err := readTrust(path)
	if err != nil {
		return err
	}
	merged, err := verify.ExtendTrust(saved, trust.Bytes())
	if err != nil {
		return fmt.Errorf("%w: %s: %w", ErrBadEvidence, path, err)
	}
	if merged.Len() == saved.Len() {
		return nil
	}
	perm := fs.FileMode(0o644)
	if info, err := os.Stat(path); err == nil {
		perm = info.Mode().Perm()
	}
	return atomicfile.Write(path, merged.Bytes(), perm)
}
