package control

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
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
	// The first release refuses to load a log that has this setting, so it is written only if it is used.
	RetentionRules RetentionRules `json:"retention_rules,omitempty"`
}

func invalidSettings(format string, args ...any) error {
	return problem.New(problem.Invalid, "invalid_settings", format, args...)
}

// wrongType explains a value of the wrong JSON type. text describes the strings that are wanted.
func wrongType(mistyped *json.UnmarshalTypeError, text string) error {
	wanted := map[reflect.Kind]string{reflect.String: text, reflect.Bool: "true or false"}[mistyped.Type.Kind()]
	return fmt.Errorf("%s cannot be a JSON %.40s: give %s", mistyped.Field, mistyped.Value, cmp.Or(wanted, "a whole number"))
}

// Patched returns the settings with a patch applied, before any check of how they go
// together. Its RetentionRules are nil unless the patch gives them.
func (s *Settings) Patched(patch []byte) (next Settings, err error) {
	// Decoding writes through pointers, so it gets a copy that shares none.
	withoutRules := *s
	withoutRules.RetentionRules = nil
	current, err := json.Marshal(withoutRules)
	if err == nil {
		err = json.Unmarshal(current, &next)
	}
	if err != nil {
		return next, err
	}
	decoder := json.NewDecoder(bytes.NewReader(patch))
	decoder.DisallowUnknownFields()
	err = decoder.Decode(&next)
	if mistyped, ok := errors.AsType[*json.UnmarshalTypeError](err); ok && mistyped.Field != "" {
		return next, invalidSettings("%w", wrongType(mistyped, `a string, like "250.00"`))
	}
	if err != nil && problem.Code(err) == "" {
		return next, invalidSettings("the settings cannot be read: %v; GET settings shows their names", err)
	}
	if string(next.Profile) == "null" {
		next.Profile = NewState().Settings.Profile
	}
	return next, err
}

func (s *State) changeSettings(patch []byte, index uint64, logged time.Time) error {
	next, err := s.Settings.Patched(patch)
	if err != nil {
		return err
	}
	floors, profile := s.Floors(), s.Profile
	if !bytes.Equal(next.Profile, s.Settings.Profile) {
		if err := s.changeProfile(next.Profile, logged); err != nil {
			return err
		}
	}
	if next.RetentionRules == nil {
		next.RetentionRules = s.Settings.RetentionRules
		for _, rule := range next.RetentionRules {
			if rule.readsBodies() && !s.Profile.SameRoles(profile) {
				return problem.New(problem.Conflict, "rules_need_roles", "other roles could change what retention rule %s "+
					"matches, and so what expires: give retention_rules in the same change, even if they stay as they are", rule.Name)
			}
		}
	}
	if limit := next.MonthlyCap; limit != nil && (!capSyntax.MatchString(*limit) || strings.Trim(*limit, "0.") == "") {
		return invalidSettings(`monthly_cap is %.40q: give a decimal above zero in a string, like "250.00", or null to turn it off`, *limit)
	}
	if err := next.checkDays(&s.Settings); err != nil {
		return err
	}
	s.Settings, s.Loosened = next, logged
	s.pastFloors, err = carryFloors(floors, next.RetentionRules.floors(s.Profile), index, logged)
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

func checkRangeOfDays(retain, floor, hot *int) error {
	for name, days := range map[string]*int{"retain_days": retain, "min_retain_days": floor, "hot_days": hot} {
		if days != nil && (*days < 1 || *days > maxDays) {
			return invalidSettings("%s is %d: give a number from 1 to %d, or null to turn it off", name, *days, maxDays)
		}
	}
	return nil
}

func (s *Settings) checkDays(before *Settings) error {
	if err := checkRangeOfDays(s.RetainDays, s.MinRetainDays, s.HotDays); err != nil {
		return err
	}
	switch {
	case s.Floor() < before.Floor():
		return problem.New(problem.Conflict, "retention_floor", "min_retain_days is %d, and can only be raised", before.Floor())
	case s.RetainDays != nil && *s.RetainDays < s.Floor():
		return problem.New(problem.Conflict, "retention_floor",
			"retain_days would be %d, below min_retain_days, which is %d", *s.RetainDays, s.Floor())
	}
	for _, rule := range s.RetentionRules {
		if err := rule.checkFloors(s.Floor()); err != nil {
			return err
		}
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
