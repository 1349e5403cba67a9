package control

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"reflect"
	"regexp"
	"strings"
	"time"

	"github.com/tallystick-log/tallystick/internal/event"
	"github.com/tallystick-log/tallystick/internal/problem"
)

const maxDays = 100 * 366

var capSyntax = regexp.MustCompile(`^[0-9]{1,30}(\.[0-9]{1,30})?$`)

// Settings are a log's settings, as the API shows them. Null turns a number off.
type Settings struct {
	Private       bool            `json:"private"` // the public routes need a token
	Profile       json.RawMessage `json:"profile"` // a built-in's name, or an event.Spec
	RetainDays    *int            `json:"retain_days"`
	MinRetainDays *int            `json:"min_retain_days"`
	HotDays       *int            `json:"hot_days"`
	AllowErasure  bool            `json:"allow_erasure"`
	MonthlyCap    *string         `json:"monthly_cap"` // a decimal
}

func (s *State) changeSettings(patch []byte, logged time.Time) error {
	// Decoding writes through pointers, so it gets a copy that shares none.
	var next Settings
	current, err := json.Marshal(s.Settings)
	if err == nil {
		err = json.Unmarshal(current, &next)
	}
	if err != nil {
		return err
	}
	profile := bytes.Clone(next.Profile)
	decoder := json.NewDecoder(bytes.NewReader(patch))
	decoder.DisallowUnknownFields()
	err = decoder.Decode(&next)
	if mistyped, ok := errors.AsType[*json.UnmarshalTypeError](err); ok && mistyped.Field != "" {
		wanted := map[reflect.Kind]string{reflect.String: `a string, like "250.00"`, reflect.Bool: "true or false"}[mistyped.Type.Kind()]
		return problem.New(problem.Invalid, "invalid_settings",
			"%s cannot be a JSON %.40s: give %s", mistyped.Field, mistyped.Value, cmp.Or(wanted, "a whole number"))
	}
	if err != nil {
		return problem.New(problem.Invalid, "invalid_settings", "the settings cannot be read: %v; GET settings shows their names", err)
	}
	if string(next.Profile) == "null" {
		next.Profile = NewState().Settings.Profile
	}
	if !bytes.Equal(next.Profile, profile) {
		if err := s.changeProfile(next.Profile, logged); err != nil {
			return err
		}
	}
	if limit := next.MonthlyCap; limit != nil && (!capSyntax.MatchString(*limit) || strings.Trim(*limit, "0.") == "") {
		return problem.New(problem.Invalid, "invalid_settings",
			`monthly_cap is %.40q: give a decimal above zero in a string, like "250.00", or null to turn it off`, *limit)
	}
	err = next.checkDays(&s.Settings)
	s.Settings, s.Loosened = next, logged
	return err
}

func (s *State) changeProfile(text []byte, logged time.Time) error {
	profile, err := event.ParseProfile(text)
	if err != nil {
		return problem.New(problem.Invalid, "invalid_profile", "%w", err)
	}
	if holds := s.ActiveHolds(logged); len(holds) > 0 && !profile.SameRoles(s.Profile) {
		return problem.New(problem.Conflict, "held",
			"other roles could take entries out from under hold %d: "+
				"turn retain_days off, release the holds, change the profile, and put both back", holds[0].ID)
	}
	if profile.IDScheme() != s.Profile.IDScheme() {
		s.idChanges++
	}
	s.Profile = profile
	return nil
}

func (s *Settings) checkDays(before *Settings) error {
	for name, days := range map[string]*int{"retain_days": s.RetainDays, "min_retain_days": s.MinRetainDays, "hot_days": s.HotDays} {
		if days != nil && (*days < 1 || *days > maxDays) {
			return problem.New(problem.Invalid, "invalid_settings",
				"%s is %d: give a number from 1 to %d, or null to turn it off", name, *days, maxDays)
		}
	}
	switch {
	case s.Floor() < before.Floor():
		return problem.New(problem.Conflict, "retention_floor", "min_retain_days is %d, and can only be raised", before.Floor())
	case s.RetainDays != nil && *s.RetainDays < s.Floor():
		return problem.New(problem.Conflict, "retention_floor",
			"retain_days would be %d, below min_retain_days, which is %d", *s.RetainDays, s.Floor())
	}
	return nil
}

// Floor returns for how many days nothing can remove a body.
func (s *Settings) Floor() int {
	if s.MinRetainDays == nil {
		return 0
	}
	return *s.MinRetainDays
}
