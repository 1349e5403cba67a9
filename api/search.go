package api

import (
	"net/http"
	"net/url"
	"time"

	"github.com/tallystick-log/tallystick/internal/search/query"
)

// search answers with the JSON that find appends to a buffer.
func (c *call) search(find func(out []byte) ([]byte, error)) error {
	c.liftDeadline() // The query has its own limit.
	const usualPage = 128 << 10
	if err := c.ticket.Take(usualPage); err != nil {
		return err
	}
	buffer := c.buffer(usualPage)
	out, err := find(*buffer)
	if c.extendDeadline(); err != nil {
		return err
	}
	*buffer = out
	return c.send(http.StatusOK, jsonType, out)
}

func listEntries(c *call) error {
	return c.search(func(out []byte) ([]byte, error) { return c.Searcher.Entries(c.ctx, out, c.view, c.query) })
}

func listAllEntries(c *call) error {
	return c.search(func(out []byte) ([]byte, error) { return c.Searcher.AcrossLogs(c.ctx, out, c.set, c.query) })
}

func getStats(c *call) error {
	return c.search(func(out []byte) ([]byte, error) { return c.Searcher.Stats(c.ctx, out, c.view, c.query) })
}

func listRuns(c *call) error {
	return c.search(func(out []byte) ([]byte, error) { return c.Searcher.Runs(c.ctx, out, c.view, c.query) })
}

func getRun(c *call) error {
	name, err := url.PathUnescape(c.vars["run"])
	if err != nil {
		return badParam("the run's name: %w", err)
	}
	return c.search(func(out []byte) ([]byte, error) { return c.Searcher.Steps(c.ctx, out, c.view, name, c.query) })
}

func listReports(c *call) error { return c.reply(list[query.Report]{Items: query.Reports}, nil) }

func getReport(c *call) error {
	return c.search(func(out []byte) ([]byte, error) {
		return c.Searcher.Report(c.ctx, out, c.view, c.vars["name"], c.query)
	})
}

// proofJSON is how far an entry's proof has come, on the server's own word.
type proofJSON struct {
	Verified  bool       `json:"verified"`
	Sealed    bool       `json:"sealed"`
	Seal      *uint64    `json:"seal"`
	SealedAt  *time.Time `json:"sealed_at"`
	Witnessed bool       `json:"witnessed"`
}

func explainEntry(c *call) error {
	index, err := c.index()
	if err != nil {
		return err
	}
	explanation, err := c.Searcher.Explain(c.ctx, c.view, index)
	if err != nil {
		return err
	}
	proof, err := c.proofOf(index)
	return c.reply(struct {
		query.Explanation
		Proof proofJSON `json:"proof"`
	}{explanation, proof}, err)
}

func (c *call) proofOf(index uint64) (proof proofJSON, err error) {
	verified := c.view.Proven(c.ctx, index)
	if !verified {
		check, err := c.check(index, index+1)
		if err != nil {
			return proof, err
		}
		verified = check.Valid
	}
	_, unwitnessed := c.Witnesses.CheckpointFor(c.ctx, c.view, index)
	proof = proofJSON{Verified: verified, Sealed: index < c.view.Period().Size, Witnessed: unwitnessed == nil}
	if !proof.Sealed {
		return proof, nil
	}
	opening, err := c.view.PeriodOf(c.ctx, index)
	if err != nil {
		return proof, err
	}
	closing, err := c.view.Seal(c.ctx, opening+1)
	if err == nil {
		proof.Seal, proof.SealedAt = &closing.Number, &closing.Time
	}
	return proof, err
}
