package control

import "github.com/tallystick-log/tallystick/internal/problem"

// A state stays in memory, and a request may keep an old one there while it lasts.
const (
	maxHoldFilters = 4 << 20 // bytes, of all holds in force
	maxProfile     = 64 << 10
)

// CheckGrowth refuses a state that a new entry has made larger than its limits. It is no
// part of Apply, so a log that passed them under an earlier release still loads.
func (s *State) CheckGrowth(before *State) error {
	if filters := s.holdFilterBytes(); filters > maxHoldFilters && filters > before.holdFilterBytes() {
		return problem.New(problem.Conflict, "too_many_holds",
			"the filters of a log's holds in force have at most %d MiB together: release one first, or shorten this one", maxHoldFilters>>20)
	}
	if size := len(s.Settings.Profile); size > maxProfile && size > len(before.Settings.Profile) {
		return problem.New(problem.Invalid, "invalid_profile", "the profile has %d bytes; the most is %d", size, maxProfile)
	}
	return nil
}

func (s *State) holdFilterBytes() (bytes int) {
	for i := range s.Holds {
		bytes += len(s.Holds[i].Filter)
	}
	return bytes
}
