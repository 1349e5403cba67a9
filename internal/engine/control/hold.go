package control

import (
	"slices"
	"strings"
	"time"

	"github.com/tallystick-log/tallystick/internal/problem"
)

const maxHolds, maxReason = 1000, 2000

// HoldEntry is what a control entry says of a hold.
type HoldEntry struct {
	ID        uint64     `json:"id,omitempty"` // of the hold to release
	Filter    string     `json:"filter,omitempty"`
	ExpiresAt *time.Time `json:"expires_at,omitempty"`
}

// Hold keeps the bodies that its filter matches, now or later, from being removed.
type Hold struct {
	ID         uint64     `json:"id"` // the index of the entry that placed it
	Reason     string     `json:"reason"`
	Filter     string     `json:"filter"`
	CreatedAt  time.Time  `json:"created_at"`
	ExpiresAt  *time.Time `json:"expires_at"`
	ReleasedAt *time.Time `json:"released_at"`
}

// Active reports whether the hold is in force at a time.
func (h *Hold) Active(now time.Time) bool {
	return h.ReleasedAt == nil && (h.ExpiresAt == nil || now.Before(*h.ExpiresAt))
}

// ActiveHolds returns the holds that are in force at a time.
func (s *State) ActiveHolds(now time.Time) []Hold {
	return slices.DeleteFunc(slices.Clone(s.Holds), func(h Hold) bool { return !h.Active(now) })
}

// CheckReason returns nil if a reason can go into a control entry.
func CheckReason(reason string) error {
	if strings.TrimSpace(reason) == "" || len(reason) > maxReason {
		return problem.New(problem.Invalid, "invalid_request",
			"give a reason of 1 to %d bytes; it is kept forever, so leave personal data out", maxReason)
	}
	return nil
}

func holdOf(entry Entry, index uint64, logged time.Time) Hold {
	return Hold{ID: index, Reason: entry.Reason, Filter: entry.Hold.Filter, CreatedAt: logged, ExpiresAt: entry.Hold.ExpiresAt}
}

func (s *State) placeHold(entry Entry, index uint64, logged time.Time) error {
	hold := holdOf(entry, index, logged)
	s.Holds = slices.DeleteFunc(s.Holds, func(h Hold) bool { return !h.Active(logged) })
	switch {
	case !hold.Active(logged):
		return problem.New(problem.Invalid, "invalid_request", "expires_at has passed: give a later time, or none")
	case len(s.Holds) >= maxHolds:
		return problem.New(problem.Conflict, "too_many_holds", "a log has at most %d holds in force: release one first", maxHolds)
	}
	s.Holds = append(s.Holds, hold)
	return CheckReason(entry.Reason)
}

func (s *State) releaseHold(id uint64, logged time.Time) {
	if at := slices.IndexFunc(s.Holds, func(h Hold) bool { return h.ID == id }); at >= 0 {
		s.Holds, s.Loosened = slices.Delete(s.Holds, at, at+1), logged
	}
}
