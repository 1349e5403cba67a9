package client

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"os"

	"github.com/tallystick-log/tallystick/internal/atomicfile"
	"github.com/tallystick-log/tallystick/internal/text"
	"github.com/tallystick-log/tallystick/keys"
	"github.com/tallystick-log/tallystick/verify"
)

// UpdateTrust fetches the seals that are newer than the trusted ones, checks
// that they extend them, saves them in the trust file if there is one, and
// returns the whole chain. Append and Receipt do this when they need to.
//
// It saves nothing unless the log's checkpoint is proved to extend the highest that the
// client has seen, the last trusted seal, and the new seals up to the newest 256.
func (c *Client) UpdateTrust(ctx context.Context) (*keys.Registry, error) {
	ctx, cancel := context.WithTimeout(ctx, c.config.Timeout)
	defer cancel()
	var shown showing
	trust, err := c.changeTrust(ctx, func(trust *keys.Registry) (*keys.Registry, error) {
		floor := c.floor()
		saved, err := c.peekHead(ctx)
		if err != nil {
			return nil, err
		}
		var signed []byte
		missing := c.get(ctx, "checkpoint", &signed) // First, so that the seals name its keys.
		if missing != nil && !isUnpublished(missing) {
			return nil, missing
		}
		if err := c.checkOriginOf(signed, trust); err != nil {
			return nil, err
		}
		served, err := c.fetchSeals(ctx, trust, signed)
		if err != nil {
			return nil, err
		}
		shown = c.showing(served, served.Len())
		if missing != nil { // A trust file may be served alone.
			return served, cmp.Or(c.checkShown(shown), c.vouchForAlone(ctx, trust, served, saved))
		}
		head, err := checkHead(signed, served)
		if err != nil {
			return nil, err
		}
		shown.Entries = head.Size
		if err := c.checkShown(shown); err != nil {
			return nil, err
		}
		return c.admitServed(ctx, head, trust, served, floor, saved)
	})
	if err != nil {
		return nil, err
	}
	c.shown.Store(&shown)
	if err := c.saveHead(ctx, shown.Entries, &shown); err != nil && !isBeyond(err, shown.Entries) {
		return nil, err
	}
	return trust.Clone(), nil
}

// admitServed admits the checkpoint of a server or a published copy, and returns the seals that it vouches for.
func (c *Client) admitServed(ctx context.Context, head statement, trust, served *keys.Registry, floor uint64, saved []byte) (*keys.Registry, error) {
	extended, err := sealsWithin(trust, served, head.Size)
	if err == nil && extended.Len() > trust.Len() {
		err = c.vouch(ctx, trust, extended, head, provedByUpdate, saved)
	}
	if err == nil {
		err = c.admit(ctx, head, floor, nil)
	}
	if isBeyond(err, head.Size) && trust.Len() > 0 {
		return trust, nil
	}
	return extended, err
}

// vouchForLast is vouch where there is no checkpoint to prove the seals by. The first seals are taken on trust.
func (c *Client) vouchForLast(ctx context.Context, trust, served *keys.Registry, saved []byte) error {
	if served.Len() == trust.Len() || trust.Len() == 0 && len(saved) == 0 {
		return nil
	}
	return c.vouch(ctx, trust, served, lastSeal(served), provedByAppend, saved)
}

// vouchForAlone is vouchForLast for a place that serves no checkpoint. If it has no proofs
// either, its seals are taken on their signatures. That is only for a client which has
// never seen a checkpoint, so a server cannot get a fork in by hiding its own.
func (c *Client) vouchForAlone(ctx context.Context, trust, served *keys.Registry, saved []byte) error {
	err := c.vouchForLast(ctx, trust, served, saved)
	u, ok := errors.AsType[*unproved](err)
	if !ok || !errors.Is(u.cause, errBadTiles) || len(saved) > 0 || c.history.top().isCheckpoint() {
		return err
	}
	slog.Warn("the trust file is served with no proofs: each new seal is signed by the keys before it, but its tree is not proved to extend theirs",
		"place", c.place())
	return nil
}

// isBeyond reports whether a published copy of some size lacked the proof for a larger tree.
func isBeyond(err error, size uint64) bool {
	u, ok := errors.AsType[*unproved](err)
	return ok && u.newer > size && errors.Is(err, errBadTiles)
}

// checkHead checks a place's checkpoint against the seals that it gave afterwards.
func checkHead(signed []byte, seals *keys.Registry) (statement, error) {
	if _, err := keys.ParseCheckpoint(signed); err != nil {
		return statement{}, fmt.Errorf("the log's checkpoint is not what a Tallystick server gives; check the URL: %w", err)
	}
	checkpoint, err := verify.CheckCheckpoint(signed, seals)
	if errors.Is(err, verify.ErrUndecided) {
		return statement{}, errors.New("the log's checkpoint is signed by a key that its seals do not name; they may come from a stale cache")
	}
	if err != nil {
		return statement{}, fmt.Errorf("%w: the log's own checkpoint: %w", ErrBadEvidence, err)
	}
	return statement{checkpoint.Head, signed}, nil
}

func (c *Client) showing(trust *keys.Registry, seals int) showing {
	return showing{Place: c.place(), Genesis: trust.Seal(0).Hash(), Seals: seals}
}

// checkShown fails if a place has less than it had.
func (c *Client) checkShown(now showing) error {
	switch before := c.shown.Load(); {
	case before == nil || before.Place != now.Place || before.Genesis != now.Genesis:
	case now.Seals < before.Seals:
		return c.rolledBack("%s had %d seals, and now has %d", now.Place, before.Seals, now.Seals)
	case now.Entries < before.Entries && now.Entries > 0:
		return c.rolledBack("%s had %d entries, and now has %d", now.Place, before.Entries, now.Entries)
	}
	return nil
}

// extendTrust updates the trusted seals, unless by its turn they are enough:
// after a key change many appends ask at once, and one request serves them all.
func (c *Client) extendTrust(ctx context.Context, enough func(*keys.Registry) bool) (*keys.Registry, error) {
	return c.changeTrust(ctx, func(trust *keys.Registry) (*keys.Registry, error) {
		if enough(trust) {
			return trust, nil
		}
		saved, err := c.peekHead(ctx)
		if err != nil {
			return nil, err
		}
		served, err := c.fetchSeals(ctx, trust, nil)
		if err != nil {
			return nil, err
		}
		return served, c.vouchForLast(ctx, trust, served, saved)
	})
}

// changeTrust saves and trusts the seals that extend returns. One runs at a time.
func (c *Client) changeTrust(ctx context.Context, extend func(*keys.Registry) (*keys.Registry, error)) (*keys.Registry, error) {
	select {
	case c.updating <- struct{}{}:
		defer func() { <-c.updating }()
	case <-ctx.Done():
		return nil, fmt.Errorf("waiting for newer seals: %w", ctx.Err())
	}
	trust := c.trust.Load()
	extended, err := extend(trust)
	if err != nil || extended == trust {
		return extended, err
	}
	if err := saveTrust(c.config.TrustFile, extended); err != nil {
		return nil, err
	}
	c.trust.Store(extended)
	c.aimed.Store(true)
	return extended, nil
}

// fetchSeals returns trust with the log's newer seals, whose trees are still to be proved.
// checkpoint is the one that the place has just shown, unverified, or nil.
func (c *Client) fetchSeals(ctx context.Context, trust *keys.Registry, checkpoint []byte) (*keys.Registry, error) {
	// Asking for the last trusted seal again shows up a fork or a rollback.
	from := max(trust.Len()-1, 0)
	var update []byte
	if err := c.get(ctx, fmt.Sprintf("trust?from=%d", from), &update); err != nil {
		return nil, err
	}
	if len(update) == 0 && from > 0 {
		return nil, c.rolledBack("the server does not have seal %d, unless this is another log", from)
	}
	if !looksLikeSeal(update) {
		return nil, notOurs(update)
	}
	notes := text.SignedNotes(text.Lines(update))
	if len(notes) == 0 {
		return nil, notOurs(update)
	}
	if first, err := keys.ParseSeal(notes[0]); err == nil {
		if err := c.checkOrigin(first.Origin, trust); err != nil {
			return nil, err
		}
	}
	extended, err := verify.ExtendTrust(trust, update)
	if err != nil {
		return nil, fmt.Errorf("%w: %w", ErrBadEvidence, err)
	}
	// A published copy passes over the query, and gives all the seals that it has.
	if last, err := keys.ParseSeal(notes[len(notes)-1]); err == nil && last.Number < uint64(from) {
		return nil, c.lacksSeals(trust, int(last.Number)+1, checkpoint)
	}
	if extended.Len() == trust.Len() {
		return trust, nil
	}
	return extended, c.withinSeals(c.history.top(), extended)
}

// lacksSeals judges a place that has only the first of the trusted seals. It may be
// late, unless it had more, or the seals that it lacks rule out its checkpoint.
func (c *Client) lacksSeals(trust *keys.Registry, has int, checkpoint []byte) error {
	if err := c.checkShown(c.showing(trust, has)); err != nil {
		return err
	}
	var shown []byte
	for number := range uint64(has) {
		shown = append(shown, trust.Signed(number)...)
	}
	seals, err := verify.ParseTrust(shown)
	if err != nil {
		return err
	}
	if head, unsigned := checkHead(checkpoint, seals); unsigned == nil {
		if err := c.withinSeals(head, trust); err != nil {
			return err
		}
	}
	return fmt.Errorf("%s has %d of the %d trusted seals: %w. Try again later, or ask the server itself", c.place(), has, trust.Len(), errBehind)
}

const sealStart = "tallystick/seal/"

func looksLikeSeal(update []byte) bool { return bytes.HasPrefix(update, []byte(sealStart)) }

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
	if !looksLikeSeal(bytes.TrimSpace(text.Decode(file))) {
		return nil, fmt.Errorf("%s is no trust file, as it does not begin with a seal; name another file, restore it, or remove it", path)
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
