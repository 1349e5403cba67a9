package api

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/tallystick-log/tallystick/internal/engine"
	"github.com/tallystick-log/tallystick/internal/evidence/cosign"
	"github.com/tallystick-log/tallystick/internal/problem"
)

// How long an append with witnessed=true waits for the quorum, once its events are logged.
const usualWait, longestWait = 10 * time.Second, 30 * time.Second

// quorumWait returns how long the append is to wait, or 0 if it is a plain one.
func (c *call) quorumWait() (time.Duration, error) {
	witnessed, err := c.flag("witnessed")
	switch {
	case err != nil:
		return 0, err
	case !witnessed && c.query.Has("wait"):
		return 0, badParam("wait is the time limit of witnessed=true: give both, or neither")
	case !witnessed:
		return 0, nil
	}
	wait := usualWait
	if c.query.Has("wait") {
		if wait, err = time.ParseDuration(c.query.Get("wait")); err != nil || wait <= 0 || wait > longestWait {
			return 0, badParam("wait is %.40q: give a time such as 500ms or 5s, of at most %v", c.query.Get("wait"), longestWait)
		}
	}
	if err := c.Witnesses.CanAwait(); err != nil {
		return 0, err
	}
	if c.stopping.Err() != nil {
		return 0, problem.New(problem.Unavailable, "shutting_down", "the server is stopping; nothing was appended: try again shortly")
	}
	return wait, nil
}

// awaitQuorum puts a result's receipts and its checkpoint under cosigned checkpoints.
// key is the request's Idempotency-Key, if it has one.
func (c *call) awaitQuorum(result *engine.Result, wait time.Duration, key string) error {
	ctx, cancel := context.WithTimeout(c.ctx, wait)
	defer cancel()
	defer context.AfterFunc(c.stopping, cancel)()
	indexes := make([]uint64, len(result.Items))
	for i := range result.Items {
		indexes[i] = result.Items[i].Index
	}
	err := c.cosignResult(ctx, result, indexes)
	if err == nil {
		return nil
	}
	class, why, retry := problem.Unavailable, "", "send the same request again"
	if key != "" {
		retry += " with the header Idempotency-Key set to this answer's idempotency_key"
	}
	retry += ", which doubles nothing and waits again"
	var cause error
	switch {
	case errors.Is(err, cosign.ErrMissed):
		class, why, retry = problem.Halted, err.Error(), "a retry cannot help: repeat the request without witnessed=true for plain receipts"
	case errors.Is(err, cosign.ErrDisputed):
		class, why, retry = problem.Halted, err.Error(), "once its operator has resumed it, "+retry
	case c.stopping.Err() != nil:
		why = "the server is stopping"
	case ctx.Err() != nil:
		why = fmt.Sprintf("too few witnesses cosigned within %v (see GET witnesses)", wait)
	default:
		why, cause = "the server could not read the cosignatures", err
	}
	logged := fmt.Sprintf("the event IS logged, as entry %d", indexes[0])
	if len(indexes) > 1 {
		logged = fmt.Sprintf("the %d events ARE logged, among entries %d to %d", len(indexes), slices.Min(indexes), slices.Max(indexes))
	}
	refusal := problem.New(class, "logged_not_witnessed", "%s, but not witnessed: %s; %s", logged, why, retry).With("indexes", indexes)
	if key != "" {
		refusal = refusal.With("idempotency_key", key)
	}
	return refusal.Because(cause)
}

func (c *call) cosignResult(ctx context.Context, result *engine.Result, indexes []uint64) error {
	if result.Items[0].Receipt == nil {
		indexes = []uint64{slices.Max(indexes)} // Its checkpoint holds them all.
	}
	view, checkpoints, err := c.Witnesses.Await(ctx, c.log, indexes)
	if err != nil {
		return err
	}
	result.Checkpoint = checkpoints[slices.Index(indexes, slices.Max(indexes))]
	reader := view.Reader(c.afterWrite())
	for i, item := range result.Items {
		if item.Receipt == nil {
			continue
		}
		cosigned, err := reader.ReceiptUnder(checkpoints[i], item.Index, false)
		if err != nil {
			return err
		}
		item.Receipt.Proof, item.Receipt.Checkpoint = cosigned.Proof, cosigned.Checkpoint
	}
	return nil
}
