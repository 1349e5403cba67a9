package api

import (
	"encoding/json"
	"time"

	"github.com/tallystick-log/tallystick/internal/engine"
	"github.com/tallystick-log/tallystick/internal/problem"
	"github.com/tallystick-log/tallystick/internal/storage/records"
	"github.com/tallystick-log/tallystick/keys"
	"github.com/tallystick-log/tallystick/tree"
)

// sealJSON is what daily roots and rotations both show of a seal.
type sealJSON struct {
	Number uint64 `json:"number"`
	tree.Head
	SealedAt   time.Time `json:"sealed_at"`
	Seal       string    `json:"seal"`
	Checkpoint string    `json:"checkpoint"`
}

func showSeal(seal records.Seal) sealJSON {
	return sealJSON{seal.Number, seal.Head, seal.Time, string(seal.Signed), string(seal.Checkpoint)}
}

type rootJSON struct {
	Date         string    `json:"date"`
	PreviousRoot tree.Hash `json:"previous_root"`
	FirstIndex   uint64    `json:"first_index"`
	Count        uint64    `json:"count"`
	KeyID        string    `json:"key_id"`
	sealJSON
}

func (c *call) rootNumbered(number uint64) (*rootJSON, error) {
	root, err := c.view.Root(c.ctx, number)
	if err != nil {
		return nil, err
	}
	root.Checkpoint = c.Witnesses.Decorate(c.ctx, c.view, number, root.Checkpoint)
	return &rootJSON{root.Date.Format(time.DateOnly), root.PreviousRoot, root.FirstIndex, root.Size - root.FirstIndex, root.SignedBy.ID(), showSeal(root.Seal)}, nil
}

// root returns the root of the date that a parameter gives.
func (c *call) root(name, value string) (*rootJSON, error) {
	date, err := parseDate(name, value)
	if err != nil {
		return nil, err
	}
	number, err := c.view.DaySeal(c.ctx, date)
	if err != nil {
		return nil, err
	}
	return c.rootNumbered(number)
}

func getRoot(c *call) error { return c.reply(c.root("the date", c.vars["date"])) }

func listRoots(c *call) error {
	seals, err := c.view.Seals(c.ctx)
	if err != nil {
		return err
	}
	return c.reply(newestFirst(c, uint64(len(seals)), func(number uint64) (*rootJSON, error) {
		if !seals[number].Closes {
			return nil, nil
		}
		return c.rootNumbered(number)
	}))
}

// seal returns the seal whose number is in the path. The genesis seal closes nothing, so it is not found.
func (c *call) seal() (records.Seal, error) {
	number, err := parseNumber("the seal's number", c.vars["number"])
	if err != nil {
		return records.Seal{}, err
	}
	if last := c.view.Period().Number; number == 0 || number > last {
		return records.Seal{}, problem.New(problem.NotFound, "seal_not_found",
			"no seal with number %d has closed a period: the first to do so is seal 1, and the log's newest is seal %d", number, last)
	}
	return c.view.Seal(c.ctx, number)
}

func getSealCheckpoint(c *call) error {
	seal, err := c.seal()
	if err != nil {
		return err
	}
	return c.replyText(c.Witnesses.SealCheckpoint(c.ctx, c.view, seal))
}

type keyJSON struct {
	Number    uint64     `json:"number"`
	VKey      keys.VKey  `json:"vkey"`
	KeyID     string     `json:"key_id"`
	PEM       string     `json:"pem"`
	LogKey    keys.VKey  `json:"log_key"`
	FirstSize uint64     `json:"first_size"`
	LastSize  *uint64    `json:"last_size"`
	From      time.Time  `json:"from"`
	Until     *time.Time `json:"until"`
	Status    string     `json:"status"`
}

func listKeys(c *call) error {
	count := c.view.Head().Seals
	page, err := newestFirst(c, count, func(number uint64) (key *keyJSON, err error) {
		err = c.view.EachSeal(c.ctx, number, min(number+2, count), func(seal records.Seal) (err error) {
			if key != nil {
				key.LastSize, key.Until, key.Status = &seal.Size, &seal.Time, "retired"
				return nil
			}
			key = &keyJSON{Number: number, VKey: seal.NextKey, KeyID: seal.NextKey.ID(), LogKey: seal.LogKey, FirstSize: seal.Size + 1, From: seal.Time, Status: "active"}
			key.PEM, err = seal.NextKey.PEM()
			return err
		})
		return key, err
	})
	return c.reply(struct {
		LogKey keys.VKey `json:"log_key"`
		list[json.RawMessage]
	}{c.view.Period().LogKey, page}, err)
}

func rotateKeys(c *call) error {
	const usualOverlap, longestOverlap = 7, 365
	var request struct {
		LogKey      bool `json:"log_key"`
		OverlapDays *int `json:"overlap_days"`
	}
	if err := c.decode(&request); err != nil {
		return err
	}
	days := usualOverlap
	if request.OverlapDays != nil {
		if days = *request.OverlapDays; !request.LogKey || days < 0 || days > longestOverlap {
			return problem.New(problem.Invalid, "invalid_request", `overlap_days goes with "log_key": true, and is from 0 to %d`, longestOverlap)
		}
	}
	rotation := engine.Rotation{LogKey: request.LogKey, Overlap: time.Duration(days) * 24 * time.Hour, Rationed: !c.caller.owner}
	seal, err := c.log.Rotate(c.ctx, rotation)
	if err != nil {
		return err
	}
	return c.reply(struct {
		KeyID  string    `json:"key_id"`
		LogKey keys.VKey `json:"log_key"`
		sealJSON
	}{seal.NextKey.ID(), seal.LogKey, showSeal(seal)}, nil)
}
