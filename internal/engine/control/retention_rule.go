package control

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"net/url"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/tallystick-log/tallystick/internal/problem"
)

const maxRules, maxRuleFilter = 32, 1024

var ruleNameSyntax = regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9._-]{0,63}$`)

// RetentionRule gives the entries that a filter matches days of their own. It never changes.
type RetentionRule struct {
	Name          string `json:"name"`
	Filter        string `json:"filter"`          // a search, so it finds only events unless it names kinds
	RetainDays    *int   `json:"retain_days"`     // nil for ever
	MinRetainDays *int   `json:"min_retain_days"` // nil for no floor but the log's
	HotDays       *int   `json:"hot_days"`        // nil for the log's
}

// RetentionRules is the setting retention_rules.
type RetentionRules []RetentionRule

// UnmarshalJSON replaces the list by one that is not nil. The usual decoding would
// merge each rule into the one that had its place.
func (rules *RetentionRules) UnmarshalJSON(data []byte) error {
	var items []json.RawMessage
	if json.Unmarshal(data, &items) != nil {
		return invalidSettings(`retention_rules is a list, like [{"name":"debug","filter":"type=debug","retain_days":90}]`)
	}
	if len(items) > maxRules {
		return invalidSettings("retention_rules has %d rules; the most is %d", len(items), maxRules)
	}
	*rules = make(RetentionRules, len(items))
	for i, item := range items {
		rule := &(*rules)[i]
		if err := rule.decode(item); err != nil {
			return invalidSettings("rule %d of retention_rules: %w", i+1, err)
		}
		if slices.ContainsFunc((*rules)[:i], func(other RetentionRule) bool { return other.Name == rule.Name }) {
			return invalidSettings("two retention rules are named %s: give each a name of its own", rule.Name)
		}
	}
	return nil
}

func (r *RetentionRule) decode(item []byte) error {
	decoder := json.NewDecoder(bytes.NewReader(item))
	decoder.DisallowUnknownFields()
	err := decoder.Decode(r)
	if mistyped, ok := errors.AsType[*json.UnmarshalTypeError](err); ok && mistyped.Field != "" {
		return wrongType(mistyped, "a string")
	} else if err != nil {
		return fmt.Errorf("it must be an object with name, filter, retain_days, min_retain_days and hot_days (%.100w)", err)
	}
	var given struct {
		RetainDays json.RawMessage `json:"retain_days"`
	}
	switch {
	case !ruleNameSyntax.MatchString(r.Name):
		return fmt.Errorf("its name is %.70q: give 1 to 64 letters, digits, dots, dashes and underscores", r.Name)
	case strings.Trim(r.Filter, "?& ") == "":
		return errors.New("it has no filter: give one like type=debug; retain_days covers what no rule matches")
	case len(r.Filter) > maxRuleFilter:
		return fmt.Errorf("its filter has %d bytes; the most is %d", len(r.Filter), maxRuleFilter)
	case json.Unmarshal(item, &given) != nil || given.RetainDays == nil:
		// Left out, it could be meant as the log's or as for ever.
		return errors.New("it has no retain_days: give a number, or null to keep what it matches for ever")
	}
	return checkRangeOfDays(r.RetainDays, r.MinRetainDays, r.HotDays)
}

// Floor returns for how many days the rule lets nothing remove a body.
func (r *RetentionRule) Floor() int { return *cmp.Or(r.MinRetainDays, new(0)) }

func (r *RetentionRule) checkFloors(ofLog int) error {
	switch {
	case r.RetainDays != nil && *r.RetainDays < r.Floor():
		return problem.New(problem.Conflict, "retention_floor",
			"rule %s would have retain_days %d, below its own min_retain_days, which is %d", r.Name, *r.RetainDays, r.Floor())
	case r.RetainDays != nil && *r.RetainDays < ofLog:
		return problem.New(problem.Conflict, "retention_floor",
			"rule %s would have retain_days %d, below the log's min_retain_days, which is %d", r.Name, *r.RetainDays, ofLog)
	}
	return nil
}

// readsBodies reports whether the rule's filter has a condition that a leaf cannot decide.
func (r *RetentionRule) readsBodies() bool { return ReachOfRule(r.Filter).Conditional }

// ForSuccessor returns the settings for a log that goes on where one of this size
// ended. The rules' indexes count from there, and a rule that ended before is left out.
func (s *Settings) ForSuccessor(size uint64) Settings {
	next := *s
	next.RetentionRules = nil
	for _, rule := range s.RetentionRules {
		reach := ReachOfRule(rule.Filter)
		if reach.To <= size {
			continue
		}
		// Parameters are replaced in place, since encoding them all anew could pass the limit on length.
		params := strings.Split(strings.TrimPrefix(rule.Filter, "?"), "&")
		for i, param := range params {
			name, _, _ := strings.Cut(param, "=")
			name, _ = url.QueryUnescape(name)
			if bound, ok := map[string]uint64{"from": reach.From, "to": reach.To}[name]; ok {
				params[i] = name + "=" + strconv.FormatUint(max(bound, size)-size, 10)
			}
		}
		rule.Filter = strings.Join(params, "&")
		next.RetentionRules = append(next.RetentionRules, rule)
	}
	return next
}
