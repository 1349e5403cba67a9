package verify

import (
	"bufio"
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"slices"
	"time"

	"github.com/tallystick-log/tallystick/internal/evidence/bundle"
	"github.com/tallystick-log/tallystick/keys"
	"github.com/tallystick-log/tallystick/tree"
)

// Bundle is what a bundle proves.
type Bundle struct {
	Origin string `json:"origin"`
	// Assessment holds for all of the bundle: its Standing and its time are the weakest
	// among the entries and the removals that account for their bodies.
	Assessment
	// Complete means that it holds every entry in [From, To). Otherwise it proves
	// each entry that it holds, and nothing of any other.
	Complete bool   `json:"complete"`
	From     uint64 `json:"from"`
	To       uint64 `json:"to"`
	Entries  uint64 `json:"entries"`
	Removed  uint64 `json:"removed"` // of them, whose absent body a control entry accounts for
	// Provisional counts those of Removed whose control entry is only Signed. A copy
	// of the log could have made it, and the log itself never have held it.
	Provisional uint64    `json:"provisional"`
	Sealed      uint64    `json:"sealed"`    // of Entries, under the root of a seal that was trusted beforehand
	Witnessed   uint64    `json:"witnessed"` // of Entries, under a checkpoint that meets the quorum
	First       time.Time `json:"first_logged_at,omitzero"`
	Last        time.Time `json:"last_logged_at,omitzero"`
	// Whole means that it is proved to be all of the dates from FirstDay through LastDay.
	// That takes a closing seal that was trusted beforehand or, under a policy with
	// a quorum, one checkpoint that was cosigned at just that size when the day had ended,
	// and another cosigned one that holds that seal's own entry.
	Whole    bool      `json:"whole"`
	FirstDay time.Time `json:"first_day,omitzero"`
	LastDay  time.Time `json:"last_day,omitzero"`
	// ClaimedFirstDay and ClaimedLastDay are set instead if only the log's word says so.
	ClaimedFirstDay time.Time `json:"claimed_first_day,omitzero"`
	ClaimedLastDay  time.Time `json:"claimed_last_day,omitzero"`
	Filter          string    `json:"filter,omitempty"` // on the manifest's word
	NewSeals        int       `json:"new_seals"`        // that it adds to the trusted chain
	// Checkpoints are the signed ones that it carries.
	Checkpoints [][]byte `json:"-"`
}

// BundleOptions are all optional.
type BundleOptions struct {
	Policy *Policy // whose witnesses count
	// SealTime returns when a trusted authority had seen a seal, or the zero time. token is
	// the RFC 3161 response that the bundle has for it, or nil. An error fails the bundle.
	SealTime func(seal *keys.Seal, token []byte) (time.Time, error)
	// Unpack is asked for a writer for each of the bundle's files, which gets the very
	// bytes that are checked. They are worth nothing unless AssessBundle returns no error.
	Unpack func(name string) (io.Writer, error)
}

// CheckBundle is AssessBundle with no options.
func CheckBundle(file io.ReaderAt, size int64, trust *keys.Registry) (*Bundle, error) {
	return AssessBundle(file, size, trust, BundleOptions{})
}

// AssessBundle checks a bundle in one pass, in memory that does not grow with its
// entries, and says how much it proves, as Receipt.Assess does. The seals in it count
// only where they extend trust, which stays as it is; and they make nothing Sealed.
//
// If all is right but that the manifest is unsigned, as a halted log leaves it,
// AssessBundle returns both what is proved and an error that wraps ErrUndecided.
func AssessBundle(file io.ReaderAt, size int64, trust *keys.Registry, options BundleOptions) (*Bundle, error) {
	files, err := openBundle(file, size)
	if err != nil {
		return nil, err
	}
	if err := files.unpackTo(options.Unpack); err != nil {
		return nil, err
	}
	m := files.manifest
	if err := checkOrigin(m, trust); err != nil {
		return nil, err
	}
	c := &bundleCheck{files: files, own: trust, options: options}
	c.proved = Bundle{Origin: m.Origin, From: m.From, To: m.To, Complete: m.Kind == bundle.KindRange}
	c.proved.Standing = Signed
	if err := c.readSeals(trust); err != nil {
		return nil, err
	}
	unsigned := checkManifest(m, files.signed, c.trust)
	if unsigned != nil && files.signed != nil {
		return nil, unsigned
	}
	entries := c.checkRange
	if !c.proved.Complete {
		entries, c.proved.Filter = c.checkSelection, m.Filter
	}
	for _, step := range []func() error{c.readProofs, c.readRemovals, entries} {
		if err := step(); err != nil {
			return nil, err
		}
	}
	if c.proved.Entries != m.Entries {
		return nil, fmt.Errorf("the manifest counts %d entries, but %s has %d", m.Entries, bundle.EntriesFile, c.proved.Entries)
	}
	for index, removal := range c.removals {
		if !removal.used { // It would be unpacked as verified, and count for nothing in the standing.
			return nil, fmt.Errorf("%s has entry %d, which accounts for no absent body", bundle.RemovalsFile, index)
		}
	}
	if c.proved.Entries == 0 && options.Policy.NeedsWitnesses() {
		c.proved.Shortfall = "it holds no entry that a witness could vouch for"
	}
	slices.Sort(c.proved.Cosigners)
	return &c.proved, unsigned
}

type bundleCheck struct {
	files    *bundleFiles
	options  BundleOptions
	own      *keys.Registry // the verifier's seals
	trust    *keys.Registry // those, and the bundle's
	proofs   bundle.Proofs
	anchors  map[uint64]anchor         // the checked checkpoints, by size
	removals map[uint64]*provedRemoval // by the index of the control entry
	stamps   map[tree.Head]time.Time   // when an authority had seen the seal with this head, or a later one
	proved   Bundle
}

// anchor is a signed head, and how much it proves of the entries under it.
type anchor struct {
	tree.Head
	Assessment
	signed []byte // the checkpoint; nil for a seal
}

type provedRemoval struct {
	Removal
	hash  tree.Hash
	found Assessment
	used  bool // an entry names it
}

func (c *bundleCheck) readSeals(trust *keys.Registry) error {
	seals, err := c.files.readAll(bundle.SealsFile)
	if err != nil {
		return err
	}
	first, _, _ := bytes.Cut(seals, []byte("\n\n"))
	if seal, err := keys.ParseSeal(append(bytes.Clone(first), '\n')); err == nil && seal.Number > uint64(trust.Len()) {
		return fmt.Errorf("%w: the bundle's seals begin at number %d, and only %d are trusted", ErrUndecided, seal.Number, trust.Len())
	}
	if c.trust, err = ExtendTrust(trust, seals); err != nil {
		return fmt.Errorf("%s: %w", bundle.SealsFile, err)
	}
	c.proved.NewSeals = c.trust.Len() - trust.Len()
	if c.trust.Seal(c.files.manifest.Period) == nil {
		return fmt.Errorf("%s lacks seal %d, which the manifest names", bundle.SealsFile, c.files.manifest.Period)
	}
	return nil
}

func (c *bundleCheck) readProofs() error {
	file, err := c.files.readAll(bundle.ProofsFile)
	if err != nil {
		return err
	}
	if err := json.Unmarshal(file, &c.proofs); err != nil {
		return fmt.Errorf("%s: %w", bundle.ProofsFile, err)
	}
	if err := c.readTimestamps(); err != nil {
		return err
	}
	c.anchors = map[uint64]anchor{}
	for _, signed := range c.proofs.Checkpoints {
		checkpoint, err := CheckCheckpoint([]byte(signed), c.trust)
		if err != nil {
			// Not wrapped: a bundle brings the seals that it needs, so this is never undecided.
			return errors.New(bundle.ProofsFile + ": " + err.Error())
		}
		if _, twice := c.anchors[checkpoint.Size]; twice {
			return fmt.Errorf("%s has two checkpoints of size %d", bundle.ProofsFile, checkpoint.Size)
		}
		found, err := assess([]byte(signed), c.own, c.options.Policy)
		if err != nil {
			return fmt.Errorf("%s: %w", bundle.ProofsFile, err)
		}
		c.anchors[checkpoint.Size] = anchor{checkpoint.Head, c.stamped(found, checkpoint.Head), []byte(signed)}
		c.proved.Checkpoints = append(c.proved.Checkpoints, []byte(signed))
	}
	return nil
}

// anchorFor returns the checkpoint of this size, if it is of the entry's own period.
func (c *bundleCheck) anchorFor(index, size uint64) (anchor, error) {
	head, ok := c.anchors[size]
	if !ok || index >= size {
		return head, fmt.Errorf("%s has no checkpoint of size %d that holds entry %d", bundle.ProofsFile, size, index)
	}
	if _, closing := c.trust.Period(index); closing != nil && size > closing.Size {
		return head, fmt.Errorf("the checkpoint has size %d, but the period of entry %d was sealed at size %d", size, index, closing.Size)
	}
	return head, nil
}

// eachLine visits the lines of a file. Their indexes must rise.
func (c *bundleCheck) eachLine(name string, visit func(*bundle.Line) error) error {
	return c.files.read(name, func(file io.Reader) error {
		reader := bufio.NewReaderSize(file, bundle.MaxLine)
		for number, next := 1, uint64(0); ; number++ {
			text, err := reader.ReadSlice('\n')
			switch {
			case errors.Is(err, io.EOF) && len(text) == 0:
				return nil
			case errors.Is(err, io.EOF) || errors.Is(err, bufio.ErrBufferFull):
				return fmt.Errorf("line %d has no end", number)
			case err != nil:
				return err
			}
			line, err := bundle.ParseLine(text[:len(text)-1])
			if err == nil && line.Index < next {
				err = fmt.Errorf("entry %d comes after entry %d: lines were added or moved", line.Index, next-1)
			} else if err == nil {
				next, err = line.Index+1, visit(line)
			}
			if err != nil {
				return fmt.Errorf("line %d: %w", number, err)
			}
		}
	})
}

// checkProof checks a line as a receipt is checked, and returns how much its checkpoint proves.
func (c *bundleCheck) checkProof(line *bundle.Line) (Assessment, error) {
	under, err := c.anchorFor(line.Index, line.TreeSize)
	if err != nil {
		return Assessment{}, err
	}
	if err := tree.CheckInclusion(line.Proof, line.Index, line.Hash, under.Head); err != nil {
		return Assessment{}, fmt.Errorf("entry %d is not proved to be in the log: %w", line.Index, err)
	}
	if err := checkPathAgainstSeals(line.Proof, line.Index, under.Size, c.trust); err != nil {
		return Assessment{}, err
	}
	opening, closing := c.trust.Period(line.Index)
	return under.Assessment, checkPlace(&line.Leaf, opening, closing)
}

func (c *bundleCheck) readRemovals() error {
	c.removals = map[uint64]*provedRemoval{}
	return c.eachLine(bundle.RemovalsFile, func(line *bundle.Line) error {
		var removal Removal
		ok := line.Kind == tree.KindControl && line.Content != nil
		if ok {
			removal, ok = ParseRemoval(line.Content.Body)
		}
		if !ok {
			return fmt.Errorf("entry %d is no erasure or expiry", line.Index)
		}
		found, err := c.checkProof(line)
		if err == nil {
			found, err = found.For(&line.Leaf)
		}
		c.removals[line.Index] = &provedRemoval{Removal: removal, hash: line.Hash, found: found}
		return err
	})
}

func (c *bundleCheck) checkSelection() error {
	return c.eachLine(bundle.EntriesFile, func(line *bundle.Line) error {
		found, err := c.checkProof(line)
		if err != nil {
			return err
		}
		return c.count(line, found)
	})
}

// count adds an entry to what is proved, given the assessment of a head that holds it.
func (c *bundleCheck) count(line *bundle.Line, under Assessment) error {
	p := &c.proved
	if line.Index < p.From || line.Index >= p.To {
		return fmt.Errorf("entry %d is outside the manifest's range, from %d to below %d", line.Index, p.From, p.To)
	}
	if removal, also := c.removals[line.Index]; also && removal.hash != line.Hash {
		return fmt.Errorf("entry %d is another one in %s", line.Index, bundle.RemovalsFile)
	}
	if p.Entries > 0 && line.Time().Before(p.Last) {
		return fmt.Errorf("entry %d claims %s, earlier than an entry before it", line.Index, line.Time().Format(time.RFC3339Nano))
	}
	found, err := under.For(&line.Leaf)
	if err != nil {
		return err
	}
	if found.SealedBy != nil {
		p.Sealed++
	}
	if found.Standing == Witnessed {
		p.Witnessed++
	}
	if line.Content == nil {
		removal := c.removals[line.RemovedBy]
		removable := line.Kind == tree.KindEvent || line.Kind == tree.KindAnnotation
		if !removable || line.RemovedBy <= line.Index || removal == nil || !removal.Covers(line.Index) {
			return fmt.Errorf("the body of entry %d is gone, and no control entry accounts for it", line.Index)
		}
		p.Removed++
		if removal.found.Standing == Signed {
			p.Provisional++
		}
		removal.used = true
		shortfall := found.Shortfall // A provisional removal lowers the standing, but fails no policy.
		found = found.And(removal.found)
		found.Shortfall = shortfall
	}
	found.SealedBy = nil // A bundle may span many.
	if p.Entries == 0 {
		p.First, p.Assessment = line.Time(), found
		p.Cosigners = slices.Clone(found.Cosigners)
	}
	p.Entries++
	p.Last, p.Assessment = line.Time(), p.And(found)
	return nil
}
