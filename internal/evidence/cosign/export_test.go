package cosign

import "context"

// Turn gives one witness one of Run's rounds, and returns how many logs were due.
func (c *Collector) Turn(ctx context.Context, witness int) int {
	c.dropOldTargets()
	due := c.roster().peers[witness].due(c.set.Now())
	for _, log := range due {
		_ = c.visit(ctx, c.roster().peers[witness], log, false) // Status has the error.
	}
	return len(due)
}
