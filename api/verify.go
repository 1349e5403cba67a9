package api

import (
	"bufio"
	"encoding/binary"
	"errors"

	"github.com/tallystick-log/tallystick/internal/engine"
	"github.com/tallystick-log/tallystick/verify"
)

// span reads a range of entries: by index from and to, or by the dates, since and
// until, on which they were logged.
func (c *call) span() (from, to uint64, err error) {
	from, fromErr := c.number("from", 0)
	to, toErr := c.number("to", c.view.Size())
	if err := errors.Join(fromErr, toErr); err != nil {
		return 0, 0, err
	}
	if from > to || to > c.view.Size() {
		return 0, 0, badParam("the range [%d, %d) is not within the log's %d entries", from, to, c.view.Size())
	}
	for days, name := range []string{"since", "until"} {
		if !c.query.Has(name) {
			continue
		}
		date, err := parseDate(name, c.query.Get(name))
		if err != nil {
			return 0, 0, err
		}
		index, err := c.view.IndexAt(c.ctx, date.AddDate(0, 0, days))
		if err != nil {
			return 0, 0, err
		}
		if index = min(max(index, from), to); name == "since" {
			from = index
		} else {
			to = index
		}
	}
	return from, to, nil
}

func verifyRange(c *call) error {
	from, to, err := c.span()
	if err != nil {
		return err
	}
	return c.reply(c.check(from, to))
}

func verifyEntry(c *call) error {
	index, err := c.index()
	if err == nil {
		err = c.view.Has(index)
	}
	if err != nil {
		return err
	}
	return c.reply(c.check(index, index+1))
}

type checkJSON struct {
	Valid             bool               `json:"valid"`
	From              uint64             `json:"from"`
	To                uint64             `json:"to"`
	EntriesChecked    uint64             `json:"entries_checked"`
	FirstInvalidIndex *uint64            `json:"first_invalid_index"`
	Violations        []verify.Violation `json:"violations"`
}

func (c *call) check(from, to uint64) (*checkJSON, error) {
	c.liftDeadline()
	defer c.extendDeadline()
	report, err := c.log.Audit(c.ctx, c.view, from, to, engine.CheckOptions{})
	if err != nil {
		return nil, err
	}
	return &checkJSON{report.Total() == 0, from, to, report.Checked, report.FirstInvalid(), append([]verify.Violation{}, report.Violations...)}, nil
}

// getContents gives auditors what the leaves commit to, with no JSON to parse.
func getContents(c *call) error {
	const most = 1 << 16
	from, to, err := c.span()
	if err != nil {
		return err
	}
	if to-from > most {
		return badParam("the range has %d entries: ask for at most %d at a time", to-from, most)
	}
	const bufferSize = engine.AnswerPiece
	if err := c.ticket.Take(bufferSize); err != nil {
		return err
	}
	return c.stream("application/octet-stream", func(w *streamWriter) error {
		reader, out := c.view.Reader(c.ctx), bufio.NewWriterSize(w, bufferSize)
		for index := from; index < to; index++ {
			body, err := reader.Body(index)
			if err != nil {
				return err
			}
			head := out.AvailableBuffer()
			if body.RemovedBy != 0 {
				head = binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint32(head, 0), body.RemovedBy)
			} else {
				head = binary.BigEndian.AppendUint32(head, uint32(len(body.Salt)+len(body.Writer)+len(body.Body)))
				head = append(append(head, body.Salt[:]...), body.Writer[:]...)
			}
			_, _ = out.Write(head) // An error stays, for the next write.
			if _, err := out.Write(body.Body); err != nil {
				return err
			}
		}
		return out.Flush()
	})
}
