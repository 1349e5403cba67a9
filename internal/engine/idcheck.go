package engine

import (
	"bytes"

	"github.com/tallystick-log/tallystick/internal/engine/ids"
	"github.com/tallystick-log/tallystick/internal/event"
	"github.com/tallystick-log/tallystick/internal/storage/records"
	"github.com/tallystick-log/tallystick/tree"
	"github.com/tallystick-log/tallystick/verify"
)

// idCheck is what a check keeps to hold the index of ids against the bodies that it reads.
type idCheck struct {
	comparison *ids.Comparison
	parser     *event.Parser
	event      event.Event
}

// newIDCheck returns nil unless the options ask for one.
func (v *View) newIDCheck(options CheckOptions) *idCheck {
	if !options.WithIDs {
		return nil
	}
	return &idCheck{comparison: ids.NewComparison(v.Size()), parser: v.st.control.Profile.NewParser()}
}

func (c *checker) noteID(leaf *tree.Leaf) error {
	if c.ids == nil || c.content == nil || leaf.Kind != tree.KindEvent {
		return nil
	}
	if e := &c.ids.event; c.ids.parser.Parse(e, c.content.Body) == nil && e.ID != nil {
		c.ids.comparison.Expect(ids.Entry{Hash: c.st.session.hasher.Sum(e.ID), Index: leaf.Index})
	}
	return nil
}

// checkIDs passes over an index that will be made anew before its next use, and over
// one that another process may have changed meanwhile.
func (c *checker) checkIDs(_, _ uint64) error {
	if c.ids == nil || c.report.Total() > 0 { // A damaged body is no measure for the index.
		return nil
	}
	stored := c.st.records
	scheme, err := ids.Scheme(c.ctx, stored, records.IDs)
	if err != nil || scheme != c.st.control.IDScheme() {
		return err
	}
	wrong, err := c.ids.comparison.Settle(c.ctx, stored, records.IDs)
	if err != nil {
		return err
	}
	head, err := stored.Store.Get(c.ctx, records.Heads.Key(stored.Name))
	if err != nil || !bytes.Equal(head, c.st.headRaw) {
		return err
	}
	for _, span := range wrong {
		c.report.Add(verify.Violation{Index: span[0], End: span[1], Code: "store",
			Detail: "the entries are intact, but the index of ids is wrong about some of them: run tally check --rebuild"})
	}
	return nil
}
