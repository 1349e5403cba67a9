package model_test

import (
	"context"
	"errors"
	"maps"
	"time"

	"github.com/tallystick-log/tallystick/log"
	"github.com/tallystick-log/tallystick/sealer"
	"github.com/tallystick-log/tallystick/tree"
)

func (w *world) passMidnight(d dice) {
	days := pick(d, 1, 1, 1, 2)
	if d.oneIn(30) { // Long enough for an Idempotency-Key to lapse.
		days = 8
	}
	w.Clock.Advance(time.Duration(days) * day)
	w.closeDays(days)
}

// leap lets more time pass than the server believes without the operator's word. It
// mostly does nothing, since the many seals make all that follows slow.
func (w *world) leap(d dice) {
	const days = 36
	if d.oneIn(8) {
		w.Clock.Advance(days * day)
		w.refused("POST entries", "{}", 503, "clock_jump")
		w.confirmClock(d)
		w.closeDays(days)
	}
}

func (w *world) confirmClock(dice) {
	const line = "POST /v1/clock/confirm"
	w.judge(line, w.send(line, `{"date":"2001-01-01"}`), 409, object{"code": "clock_differs"})
	today := object{"date": w.Clock.Now().Format(time.DateOnly)}
	w.judge(line, w.send(line, toJSON(today)), 200, today)
}

// closeDays does the background work that follows some midnights. The methods of a
// service are looked up late, since a crash replaces the services.
func (w *world) closeDays(days int) {
	w.chore(func(ctx context.Context) error { return sealer.SealDue(ctx, (*log.Set)(w.Set)) })
	w.inEachLog(func() {
		for ago := days; ago > 0; ago-- {
			w.add(entry{kind: tree.KindSeal, logged: w.Clock.Now(), closes: w.Clock.Now().Truncate(day).AddDate(0, 0, -ago)})
		}
		w.learn()
	})
	w.chore(func(ctx context.Context) error { return w.Retention.Round(ctx) })
	w.inEachLog(func() {
		w.expireAtMidnight()
		w.learn()
		w.removing = false
	})
	// A bundle waits a minute for its seal's timestamp.
	w.Clock.Advance(time.Minute)
	w.chore(func(ctx context.Context) error { return errors.Join(w.Stamper.Round(ctx), w.Archiver.Round(ctx)) })
	w.Scrubber.Round(w.t.Context(), false)
	w.inEachLog(func() {
		w.stamped = len(w.seals())
		w.scrubbed = object{"finished_at": w.Clock.Now(), "entries": len(w.entries)}
		maps.DeleteFunc(w.requests, func(_ string, r request) bool { return w.Clock.Now().Sub(r.at) > 7*day })
		w.checkCleared()
		w.checkDailyBundle()
	})
}

func (w *world) rotateKeys(d dice) {
	body := toJSON(object{"log_key": true, "overlap_days": 0})
	w.do(change{
		line: "POST keys/rotate", body: pick(d, "", "", body), status: 200,
		apply: func() { w.add(entry{kind: tree.KindSeal, logged: w.Clock.Now()}) },
		want:  func() any { return w.showSeal(len(w.seals()) - 1) },
	})
}
