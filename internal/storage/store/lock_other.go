//go:build !unix

package store

import (
	"errors"
	"io"
	"io/fs"
	"os"
)

// lockToRead shuts out a server, which opens the same file for itself alone. A copy may lack the file.
func lockToRead(path string) (io.Closer, error) {
	file, err := os.Open(path)
	if errors.Is(err, fs.ErrNotExist) {
		return io.NopCloser(nil), nil
	}
	return file, err
}
