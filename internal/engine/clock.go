package engine

import (
	"context"
	"encoding/binary"
	"time"

	"github.com/tallystick-log/tallystick/internal/problem"
	"github.com/tallystick-log/tallystick/internal/storage/records"
	"github.com/tallystick-log/tallystick/internal/storage/store"
)

const (
	day = 24 * time.Hour
	// maxJump is how far the clock may leap before the operator must confirm it.
	// Seals for dates that haven't come yet could never be taken back.
	maxJump = 35 * day
)

// clock returns the time to log, unless it has leapt ahead.
func (s *Set) clock() (time.Time, error) {
	now := s.Now().Truncate(time.Microsecond)
	if latest := s.latest.Load(); latest != 0 && now.UnixMicro()-latest > maxJump.Microseconds() {
		return now, problem.New(problem.Halted, "clock_jump",
			"the clock says %s, more than 35 days after the last entry on %s, so appends have stopped: "+
				"correct the clock or, if it is right, run: tally clock confirm %[1]s",
			now.Format(time.DateOnly), time.UnixMicro(latest).UTC().Format(time.DateOnly))
	}
	return now, nil
}

// CheckClock returns the problem that appends get while a jump of the clock is unconfirmed.
func (s *Set) CheckClock() error {
	_, err := s.clock()
	return err
}

// ConfirmClock accepts a jump of the clock, if the operator's date is the clock's.
func (s *Set) ConfirmClock(ctx context.Context, date string) error {
	now := s.Now()
	if today := now.Format(time.DateOnly); date != today {
		return problem.New(problem.Conflict, "clock_differs",
			"the server's clock says %s in UTC, not %.20q: correct whichever is wrong", today, date)
	}
	s.raiseLatest(now.UnixMicro())
	batch := store.Batch{Essential: true}
	batch.Set(confirmationKey, binary.AppendVarint(nil, now.UnixMicro()))
	return s.options.Store.Commit(ctx, &batch)
}

// confirmationKey holds the last confirmed time, for other nodes.
var confirmationKey = records.Progress.Key("")

func (s *Set) readConfirmation(ctx context.Context) error {
	record, err := s.options.Store.Get(ctx, confirmationKey)
	micros, _ := binary.Varint(record)
	s.raiseLatest(micros)
	return err
}

func (s *Set) raiseLatest(micros int64) {
	for latest := s.latest.Load(); micros > latest && !s.latest.CompareAndSwap(latest, micros); {
		latest = s.latest.Load()
	}
}
