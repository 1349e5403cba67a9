package engine

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/tallystick-log/tallystick/internal/storage/records"
	"github.com/tallystick-log/tallystick/internal/storage/store"
	"github.com/tallystick-log/tallystick/keys"
	"github.com/tallystick-log/tallystick/tree"
	"github.com/tallystick-log/tallystick/verify"
)

// CheckOptions are all optional.
type CheckOptions struct {
	// WithoutKey passes over the spaces that only the master key opens.
	WithoutKey bool
	// SkipArchived passes over the bodies that are in the archive.
	SkipArchived bool
	// WithIDs also verifies the index of ids. All of it is read, however short the range,
	// and a fault in it is no cause for a halt. So the scrub goes without.
	WithIDs bool
	// Pace is called after each tile, with the index reached. An error ends the check.
	Pace func(index uint64) error
}

// covers reports whether a check with these options must verify a space.
func (o CheckOptions) covers(row records.Handling) bool {
	switch row.Check {
	case records.Decrypted, records.ReadAtLoad, records.Unchecked:
		return false
	case records.VerifiedWithKey:
		return !o.WithoutKey
	}
	return true
}

// plan returns the checks of the spaces that records.Spaces says to verify. It fails
// if one cannot be run, so that no log is called sound while a space was passed over.
func (o CheckOptions) plan() (plan []spaceCheck, err error) {
	wanted := records.Select(o.covers)
	planned := func(space records.Space) bool {
		return slices.ContainsFunc(plan, func(check spaceCheck) bool { return check.space == space })
	}
	for _, check := range spaceChecks {
		if slices.Contains(wanted, check.space) {
			plan = append(plan, check)
		}
	}
	for _, space := range wanted {
		if !planned(space) {
			return nil, fmt.Errorf("the key space %q is to be verified, and nothing checks it", space)
		}
	}
	for _, check := range plan {
		if check.needs != 0 && !planned(check.needs) {
			return nil, fmt.Errorf("the key space %q cannot be verified without %q", check.space, check.needs)
		}
	}
	return plan, nil
}

// Check rehashes the entries [from, to) as they are stored, and ties them to the
// seals and the signed head. records.Spaces says which spaces it verifies. An error
// means that it could not look.
func (v *View) Check(ctx context.Context, from, to uint64, options CheckOptions) (*verify.Report, error) {
	plan, err := options.plan()
	if err != nil {
		return nil, err
	}
	c := &checker{Reader: v.Reader(ctx), report: &verify.Report{}, plan: plan, ids: v.newIDCheck(options)}
	c.bodies.SkipArchived = options.SkipArchived
	if c.trust, err = v.Registry(ctx); err != nil {
		return c.report, c.blame(err, from, to)
	}
	for at := from; at < to; {
		end := min(to, (at/tree.TileWidth+1)*tree.TileWidth)
		if err := c.Ticket().Pace(ctx); err != nil {
			return nil, err
		}
		c.foundBefore = c.report.Total()
		if err := c.blame(c.visitTile(at, end), at, end); err != nil {
			return nil, err
		}
		if c.tileIsWrong() {
			c.walk = nil // Start again from the stored nodes, so that one fault is named once.
		}
		c.report.Checked, at = end-from, end
		if options.Pace != nil {
			if err := options.Pace(at); err != nil {
				return nil, err
			}
		}
	}
	err = c.runStep(from, to, func(check spaceCheck) rangeStep { return check.atEnd })
	return c.report, c.blame(err, from, to)
}

// checker is the state of one Check, which the checks of all spaces share.
type checker struct {
	*Reader
	plan        []spaceCheck
	trust       *keys.Registry
	report      *verify.Report
	foundBefore int // violations in the report when the current tile began

	walk       *verify.Walk
	content    *tree.Content // of the current entry, or nil if it has no body to check
	unreadable uint64        // bodies before this index were reported as damaged, or are not wanted
	removalAt  uint64
	removal    verify.Removal // of the control entry at removalAt
	ids        *idCheck
}

func (c *checker) tileIsWrong() bool { return c.report.Total() > c.foundBefore }

// visitTile shows the entries [from, to), which lie in one tile, to each check of the plan.
func (c *checker) visitTile(from, to uint64) error {
	if err := c.runStep(from, to, func(check spaceCheck) rangeStep { return check.beforeTile }); err != nil {
		return err
	}
	run, err := c.st.records.ReadLeaves(c.ctx, from, to)
	if err != nil {
		return err
	}
	for i := range run.Leaves {
		c.content = nil
		for _, check := range c.plan {
			if check.eachEntry == nil {
				continue
			}
			if err := check.eachEntry(c, &run.Leaves[i]); err != nil {
				return err
			}
		}
	}
	return c.runStep(from, to, func(check spaceCheck) rangeStep { return check.afterTile })
}

// runStep runs one step of each check that has it, and stops at the first error.
func (c *checker) runStep(from, to uint64, pick func(spaceCheck) rangeStep) error {
	for _, check := range c.plan {
		if step := pick(check); step != nil {
			if err := step(c, from, to); err != nil {
				return err
			}
		}
	}
	return nil
}

// blame records damage as a violation within [from, to), and returns any other error.
func (c *checker) blame(err error, from, to uint64) error {
	damage, ok := errors.AsType[*records.Damage](err)
	if errors.Is(err, store.ErrCorrupt) {
		damage = &records.Damage{What: store.ErrCorrupt.Error()}
	} else if !ok {
		return err
	}
	if damage.Index < to && damage.End > from {
		from, to = max(from, damage.Index), min(to, damage.End)
	}
	c.report.Add(verify.Violation{Index: from, End: to, Code: "store", Detail: damage.What})
	return nil
}
