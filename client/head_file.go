package client

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"path/filepath"

	"github.com/rogpeppe/go-internal/lockedfile"

	"github.com/tallystick-log/tallystick/keys"
	"github.com/tallystick-log/tallystick/tree"
	"github.com/tallystick-log/tallystick/verify"
)

// headFile keeps the highest checkpoint beside the trust file, for later runs and other
// processes. It is written in place under a lock and never synced: a power cut can make
// it forget, and nothing in it counts unless the log signed it.
type headFile struct {
	path string        // empty without a trust file
	turn chan struct{} // held to use the rest

	known  []byte // content whose checkpoint has been admitted
	covers uint64 // the highest size at the last exchange with the file
	warned bool
}

// memory is the content of a head file.
type memory struct {
	Checkpoint string  `json:"checkpoint"`
	Shown      showing `json:"shown,omitzero"`
}

// showing is how much a place held when UpdateTrust last asked. A published copy that
// is behind the log may be late, but one that is behind itself was rolled back.
type showing struct {
	Place   string    `json:"place"`
	Genesis tree.Hash `json:"genesis"` // of the log that was there
	Seals   int       `json:"seals"`
	Entries uint64    `json:"entries"`
}

// parseMemory returns nothing for content that is torn.
func parseMemory(content []byte) (m memory) {
	if json.Unmarshal(content, &m) != nil {
		return memory{}
	}
	return m
}

// recall starts the client's history at the head file's checkpoint, or else at the last
// seal. A checkpoint that it passes over is still judged, by the first saveHead.
func (c *Client) recall(trust *keys.Registry) {
	first, f := lastSeal(trust), &c.headFile
	f.turn = make(chan struct{}, 1)
	if path := c.config.TrustFile; path != "" {
		if target, err := filepath.EvalSymlinks(path); err == nil {
			path = target
		}
		f.path = path + ".head"
		content, _ := lockedfile.Read(f.path) // saveHead reports a failure.
		saved := parseMemory(content)
		c.shown.Store(&saved.Shown)
		signed := []byte(saved.Checkpoint)
		if checkpoint, err := verify.CheckCheckpoint(signed, trust); err == nil && checkpoint.Size > first.Size {
			first, f.known = statement{checkpoint.Head, signed}, content
		}
	}
	c.history.start(first)
}

// saveHead takes in what others have written to the head file, and leaves a checkpoint
// of at least this size there. Callers that wait their turn share one write.
// Trouble with the file itself is logged once, and fails nothing.
func (c *Client) saveHead(ctx context.Context, size uint64, shown *showing) error {
	f := &c.headFile
	if f.path == "" {
		return nil
	}
	done := make(chan error, 1)
	select {
	case f.turn <- struct{}{}:
	case <-ctx.Done():
		return fmt.Errorf("waiting to write %s: %w", f.path, ctx.Err())
	}
	if f.covers >= size && shown == nil {
		<-f.turn
		return nil
	}
	go func() { // A process that is stopped may hold the lock for any time.
		defer func() { <-f.turn }()
		done <- c.exchangeHead(ctx, shown)
	}()
	select {
	case err := <-done:
		return err
	case <-ctx.Done():
		return fmt.Errorf("waiting to write %s: %w", f.path, ctx.Err())
	}
}

func (c *Client) exchangeHead(ctx context.Context, shown *showing) error {
	f := &c.headFile
	for ctx.Err() == nil {
		content, err := lockedfile.Read(f.path)
		if err != nil && !errors.Is(err, fs.ErrNotExist) {
			f.warn(err)
			return nil
		}
		saved := parseMemory(content)
		if !bytes.Equal(content, f.known) {
			if err := c.admitSaved(ctx, []byte(saved.Checkpoint)); err != nil {
				return err
			}
			f.known = content
		}
		highest := c.history.top()
		if highest.isCheckpoint() {
			saved.Checkpoint = string(highest.signed)
		}
		if shown != nil {
			saved.Shown = *shown
		}
		err = f.replace(content, saved)
		if other, ok := errors.AsType[overtaken](err); ok && (other.size < highest.Size || shown != nil) {
			continue
		} else if !ok && err != nil {
			f.warn(err)
		}
		f.covers = highest.Size
		return nil
	}
	return fmt.Errorf("waiting to write %s: %w", f.path, ctx.Err())
}

// overtaken means that another process wrote a checkpoint of this size first.
type overtaken struct{ size uint64 }

func (overtaken) Error() string { return "another process has written the file" }

func (f *headFile) replace(old []byte, with memory) error {
	next, _ := json.Marshal(with) // It holds only strings and numbers.
	next = append(next, '\n')
	if bytes.Equal(old, next) {
		return nil
	}
	// A power cut can leave zeros or a part of the content, but nothing else.
	const start = `{"checkpoint"`
	if rest := bytes.Trim(old, "\x00"); !bytes.HasPrefix([]byte(start), rest[:min(len(rest), len(start))]) {
		return errors.New("it holds something else")
	}
	err := lockedfile.Transform(f.path, func(now []byte) ([]byte, error) {
		if !bytes.Equal(now, old) {
			return nil, overtaken{stated([]byte(parseMemory(now).Checkpoint)).Size}
		}
		return next, nil
	})
	if err == nil {
		f.known = next
	}
	return err
}

func (f *headFile) warn(err error) {
	if !f.warned {
		slog.Warn("the audit log's highest checkpoint cannot be saved, so a later run may miss a rollback", "file", f.path, "error", err)
	}
	f.warned = true
}

// admitSaved admits a checkpoint from the head file, unless it is damaged or of another log.
func (c *Client) admitSaved(ctx context.Context, signed []byte) error {
	if s, ok := c.savedStatement(signed, c.trust.Load()); ok {
		return c.admit(ctx, s, 0, nil)
	}
	return nil
}

// savedStatement returns a checkpoint from the head file, if the log signed it. A torn file says nothing about the log.
func (c *Client) savedStatement(signed []byte, trust *keys.Registry) (statement, bool) {
	if _, err := keys.ParseCheckpoint(signed); err != nil {
		return statement{}, false
	}
	if _, err := verify.CheckCheckpoint(signed, trust); err == nil || issuerOf(signed, trust) != "" {
		return stated(signed), true
	}
	// Whoever wrote it saved the seals first, and those may name a new log key.
	saved, err := readTrust(c.config.TrustFile)
	return stated(signed), err == nil && issuerOf(signed, saved) != ""
}

// peekHead returns the checkpoint that the head file has now, unverified, or nothing.
func (c *Client) peekHead(ctx context.Context) ([]byte, error) {
	path := c.headFile.path
	if path == "" {
		return nil, nil
	}
	read := make(chan []byte, 1)
	go func() { // A process that is stopped may hold the lock for any time.
		content, _ := lockedfile.Read(path) // saveHead reports a failure.
		read <- []byte(parseMemory(content).Checkpoint)
	}()
	select {
	case signed := <-read:
		return signed, nil
	case <-ctx.Done():
		return nil, fmt.Errorf("waiting to read %s: %w", path, ctx.Err())
	}
}
