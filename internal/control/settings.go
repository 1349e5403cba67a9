package control

import (
	"bytes"
	"encoding/json"
	"slices"

	"github.com/tallystick-log/tallystick/internal/event"
	"github.com/tallystick-log/tallystick/internal/problem"
)

// Settings are a log's settings, as the API shows them.
type Settings struct {
	Private bool            `json:"private"` // the public routes need a token
	Profile json.RawMessage `json:"profile"` // a built-in's name, or an event.Spec
}

func (s *State) changeSettings(patch []byte) error {
	next := s.Settings
	next.Profile = slices.Clone(next.Profile) // Decoding would write over it.
	decoder := json.NewDecoder(bytes.NewReader(patch))
	decoder.DisallowUnknownFields()
	if err := decoder.Decode(&next); err != nil {
		return problem.New(problem.Invalid, "invalid_settings", "the settings cannot be read: %v; GET settings shows their names", err)
	}
	if !bytes.Equal(next.Profile, s.Settings.Profile) {
		profile, err := event.ParseProfile(next.Profile)
		if err != nil {
			return problem.New(problem.Invalid, "invalid_profile", "%w", err)
		}
		s.Profile = profile
	}
	s.Settings = next
	return nil
}
