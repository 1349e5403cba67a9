package control

import (
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/tallystick-log/tallystick/internal/event/jsonscan"
	"github.com/tallystick-log/tallystick/internal/problem"
	"github.com/tallystick-log/tallystick/tree"
)

// ErrFloorLowered means that a control entry lowers min_retain_days, which no server allows.
var ErrFloorLowered = errors.New("min_retain_days can only be raised")

// Rules is the part of a State that says which bodies may be removed, for an auditor.
// It is small and can be saved as JSON. The zero value is that of a new log.
type Rules struct {
	AllowErasure bool    `json:"allow_erasure"`
	RetainDays   int     `json:"retain_days"` // 0 if bodies do not expire
	Floor        int     `json:"min_retain_days"`
	Holds        []Reach `json:"holds"` // in force at the last control entry
	// ByFilter and PastFloors are replaced, never changed in place.
	ByFilter   RetentionRules `json:"retention_rules,omitempty"`
	PastFloors []Floor        `json:"past_floors"`
}

// Floors is State.Floors, without the roles.
func (r *Rules) Floors() []Floor { return slices.Concat(r.PastFloors, r.ByFilter.floors(nil)) }

// Reach is what a hold or a retention rule covers, as far as leaves can tell.
type Reach struct {
	ID          uint64     `json:"id"`
	ExpiresAt   *time.Time `json:"expires_at"`
	From        uint64     `json:"from"`
	To          uint64     `json:"to"`
	Events      bool       `json:"events"`
	Annotations bool       `json:"annotations"`
	// Conditional means that of those entries it covers only the ones with some content.
	Conditional bool `json:"conditional"`
}

// Active reports whether the hold, unless it is released, is in force at a time.
func (r *Reach) Active(now time.Time) bool { return (&Hold{ExpiresAt: r.ExpiresAt}).Active(now) }

// Includes reports whether the hold's conditions on index and kind hold for an entry.
func (r *Reach) Includes(index uint64, kind tree.Kind) bool {
	return r.From <= index && index < r.To && (kind == tree.KindEvent && r.Events || kind == tree.KindAnnotation && r.Annotations)
}

// HoldQuery returns a hold's filter as a search. Unless it names kinds, it covers annotations too.
func HoldQuery(filter string) (string, error) {
	filter = strings.TrimPrefix(filter, "?")
	if params, _ := url.ParseQuery(filter); !params.Has("kind") { // The search reports an error.
		filter += "&kind=event&kind=annotation"
	} else if slices.Contains(params["kind"], "seal") || slices.Contains(params["kind"], "control") {
		return "", problem.New(problem.Invalid, "invalid_request", "seals and control entries are never removed, and need no hold")
	}
	return filter, nil
}

// unknownReach is that of a filter that cannot be read, and so may cover anything.
var unknownReach = Reach{To: math.MaxUint64, Events: true, Annotations: true, Conditional: true}

func reachOfHold(filter string) Reach {
	search, err := HoldQuery(filter)
	if err != nil {
		return unknownReach
	}
	return ReachOfRule(search)
}

// ReachOfRule reads a rule's filter, which is a search as it stands.
func ReachOfRule(search string) Reach {
	params, failure := url.ParseQuery(strings.TrimPrefix(search, "?"))
	reach := Reach{To: math.MaxUint64, Events: true}
	for name, values := range params {
		var err error
		switch name {
		case "from":
			reach.From, err = strconv.ParseUint(values[0], 10, 63)
		case "to":
			reach.To, err = strconv.ParseUint(values[0], 10, 63)
		case "kind":
			all := slices.Contains(values, "all")
			reach.Events = all || slices.Contains(values, tree.KindEvent.String())
			reach.Annotations = all || slices.Contains(values, tree.KindAnnotation.String())
		default: // Also since and until, which are about the event's own time.
			reach.Conditional = true
		}
		failure = errors.Join(failure, err)
	}
	if failure != nil {
		return unknownReach
	}
	return reach
}

// Apply is State.Apply for the rules. It passes over types and settings that it does not
// know, since the log may be written by a newer release. After ErrFloorLowered the
// higher floor stays; after any other error the rules must be dropped.
func (r *Rules) Apply(index uint64, logged time.Time, body []byte) error {
	r.Holds = slices.DeleteFunc(r.Holds, func(hold Reach) bool { return !hold.Active(logged) })
	if err := CheckNames(body); err != nil {
		return err
	}
	var typed struct{ Type string }
	if err := json.Unmarshal(body, &typed); err != nil {
		return err
	}
	if typed.Type != SettingsChanged && typed.Type != HoldPlaced && typed.Type != HoldReleased {
		return nil
	}
	var entry Entry
	if err := json.Unmarshal(body, &entry); err != nil {
		return err
	}
	switch {
	case entry.Type == SettingsChanged:
		return r.changeSettings(entry.Settings, index, logged)
	case entry.Hold == nil:
		return errors.New("it names no hold")
	case entry.Type == HoldReleased:
		r.Holds = slices.DeleteFunc(r.Holds, func(hold Reach) bool { return hold.ID == entry.Hold.ID })
	case len(r.Holds) >= maxHolds:
		return fmt.Errorf("it puts more than %d holds in force", maxHolds)
	default:
		hold := reachOfHold(entry.Hold.Filter)
		hold.ID, hold.ExpiresAt = index, entry.Hold.ExpiresAt
		r.Holds = append(r.Holds, hold)
	}
	return nil
}

// CheckNames returns nil if all that the rules are taken from has just one reading.
// Settings may be in any case, since they are logged as their sender spelled them.
func CheckNames(body []byte) error {
	entry, errEntry := jsonscan.PlainMembers(body, false)
	_, errHold := jsonscan.PlainMembers(entry["hold"], false)
	settings, errSettings := jsonscan.PlainMembers(entry["settings"], true)
	err := errors.Join(errEntry, errHold, errSettings)
	var rules []json.RawMessage
	_ = json.Unmarshal(settings["retention_rules"], &rules) // changeSettings refuses what is no list.
	for _, rule := range rules {
		_, errRule := jsonscan.PlainMembers(rule, true)
		err = errors.Join(err, errRule)
	}
	return err
}

func (r *Rules) changeSettings(patch []byte, index uint64, logged time.Time) (err error) {
	next := Settings{AllowErasure: r.AllowErasure, RetainDays: new(r.RetainDays), MinRetainDays: new(r.Floor)}
	if err := json.Unmarshal(patch, &next); err != nil {
		return err
	}
	if next.RetainDays == nil {
		next.RetainDays = new(0)
	}
	if *next.RetainDays < 0 || max(*next.RetainDays, next.Floor()) > maxDays {
		return fmt.Errorf("its days are not from 1 to %d", maxDays)
	}
	if next.RetentionRules != nil {
		if r.PastFloors, err = carryFloors(r.Floors(), next.RetentionRules.floors(nil), index, logged); err != nil {
			return err
		}
		r.ByFilter = next.RetentionRules
	}
	r.AllowErasure, r.RetainDays = next.AllowErasure, *next.RetainDays
	if next.Floor() < r.Floor {
		return fmt.Errorf("%w, but goes from %d to %d", ErrFloorLowered, r.Floor, next.Floor())
	}
	r.Floor = next.Floor()
	return nil
}
