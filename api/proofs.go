package api

import (
	"net/http"
	"slices"
	"strings"

	"github.com/tallystick-log/tallystick/internal/engine"
	"github.com/tallystick-log/tallystick/internal/evidence"
	"github.com/tallystick-log/tallystick/internal/problem"
	"github.com/tallystick-log/tallystick/tree"
)

func getTile(c *call) error {
	tile, err := tree.ParseTilePath("tile/" + c.vars["tile"])
	if err != nil {
		return problem.New(problem.NotFound, "tile_not_found", "%w", err)
	}
	data, err := c.view.Tile(c.ctx, tile)
	if err != nil {
		return err
	}
	audience := "public"
	if c.view.Control().Settings.Private {
		audience = "private"
	}
	c.w.Header().Set("Cache-Control", audience+", max-age=31536000, immutable")
	return c.send(http.StatusOK, []string{"application/octet-stream"}, data)
}

func getTrust(c *call) error {
	from, err := c.number("from", 0)
	if err != nil {
		return err
	}
	return c.replyText(c.view.Trust(c.ctx, from))
}

// size reads a parameter that gives a tree by its size, or by the date that closed it.
func (c *call) size(name string) (uint64, error) {
	value := c.query.Get(name)
	if name != "date" && strings.LastIndex(value, "-") < 1 {
		return parseNumber(name, value)
	}
	root, err := c.root(name, value)
	if err != nil {
		return 0, err
	}
	return root.Size, nil
}

func getInclusion(c *call) error {
	index, err := c.index()
	if err != nil {
		return err
	}
	reader, under := c.view.Reader(c.ctx), "size"
	switch {
	case c.query.Has("size") && c.query.Has("date"):
		return badParam("give size or date, not both")
	case c.query.Has("date"):
		under = "date"
	case !c.query.Has("size"):
		return c.replyText(c.receipt(index, false))
	}
	if c.query.Has("witnessed") {
		return badParam("witnessed goes with a receipt: leave out size and date")
	}
	answer := struct {
		Index uint64 `json:"index"`
		tree.Head
		Leaf        []byte      `json:"leaf"`
		Hash        tree.Hash   `json:"hash"`
		Proof       []tree.Hash `json:"proof"`
		PeriodProof []tree.Hash `json:"period_proof,omitempty"`
		Checkpoint  string      `json:"checkpoint,omitempty"`
	}{Index: index}
	leaf, hash, err := reader.Leaf(index)
	if err != nil {
		return err
	}
	size, err := c.size(under)
	if err != nil {
		return err
	}
	if answer.Proof, err = reader.Inclusion(index, size); err != nil {
		return err
	}
	if answer.PeriodProof, err = c.periodProof(index, size); err != nil {
		return err
	}
	answer.Leaf, answer.Hash = leaf.Append(nil), hash
	answer.Head, err = reader.HeadAt(size)
	answer.Checkpoint = c.checkpointOf(size)
	return c.reply(answer, err)
}

// periodProof proves that the tree of this size extends the seal that closed an entry's period, if that seal is older.
func (c *call) periodProof(index, size uint64) ([]tree.Hash, error) {
	opening, err := c.view.PeriodOf(c.ctx, index)
	if err != nil || opening == c.view.Period().Number {
		return nil, err
	}
	closing, err := c.view.Seal(c.ctx, opening+1)
	if err != nil || closing.Size >= size {
		return nil, err
	}
	return c.view.Reader(c.ctx).Consistency(closing.Size, size)
}

// checkpointOf returns the signed head if it has this size. A proof that leads there
// carries it, since the next commit replaces it and nobody could ask for it again.
func (c *call) checkpointOf(size uint64) string {
	if size != c.view.Size() {
		return ""
	}
	return string(c.view.Head().Signed)
}

func getConsistency(c *call) (err error) {
	answer := struct {
		From       uint64      `json:"from"`
		To         uint64      `json:"to"`
		Proof      []tree.Hash `json:"proof"`
		Checkpoint string      `json:"checkpoint,omitempty"`
	}{To: c.view.Size()}
	if !c.query.Has("from") {
		return badParam("from is missing: give the size or date of the older root")
	}
	if answer.From, err = c.size("from"); err != nil {
		return err
	}
	if c.query.Has("to") {
		if answer.To, err = c.size("to"); err != nil {
			return err
		}
	}
	answer.Proof, err = c.view.Reader(c.ctx).Consistency(answer.From, answer.To)
	answer.Checkpoint = c.checkpointOf(answer.To)
	return c.reply(answer, err)
}

// verifyRoot takes a signed note as it is, or JSON with a seal or a checkpoint in it,
// such as an item of GET roots. All that the JSON says of the root must be true.
func verifyRoot(c *call) error {
	body, err := c.body(maxJSONBody)
	if err != nil {
		return err
	}
	const parsedSize = 16 // times the body, which may be all short lines
	if err := c.ticket.Take(parsedSize * len(body)); err != nil {
		return err
	}
	kept, err := evidence.ParseKeptRoot(body)
	if err != nil {
		return problem.New(problem.Invalid, "invalid_root", `send one signed note, or JSON with one as the string "seal" or "checkpoint": %w`, err)
	}
	var answer struct {
		engine.Verdict
		Unchecked []string `json:"unchecked,omitempty"`
	}
	for _, statement := range slices.Backward(kept.Statements) {
		answer.Verdict, err = c.view.CheckRoot(c.ctx, statement.Signed)
		if err != nil || !answer.Valid {
			return c.reply(answer, err)
		}
	}
	seals := c.view.SealFinder(c.ctx)
	if answer.Unchecked, err = kept.CheckFields(seals, true); err != nil {
		answer.Valid, answer.Detail = false, err.Error()
	}
	return c.reply(answer, seals.Err)
}
