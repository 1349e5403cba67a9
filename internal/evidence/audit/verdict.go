package audit

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/tallystick-log/tallystick/keys"
	"github.com/tallystick-log/tallystick/tree"
	"github.com/tallystick-log/tallystick/verify"
)

// Result is what a run found.
type Result struct {
	Valid  bool      `json:"valid"`
	Origin string    `json:"origin"`
	LogKey keys.VKey `json:"log_key"`
	tree.Head
	FirstRun       bool   `json:"first_run"` // the seals were taken on trust
	From           uint64 `json:"from"`
	EntriesChecked uint64 `json:"entries_checked"`
	BodiesChecked  uint64 `json:"bodies_checked"`
	BodiesRemoved  uint64 `json:"bodies_removed"` // absent, and accounted for
	// BodiesProvisional counts those of them whose removal is neither sealed nor witnessed.
	BodiesProvisional uint64 `json:"bodies_provisional"`
	// These count the bodies that are named by the erasures and expiries which the run read.
	RemovalsChecked      uint64 `json:"removals_checked"`       // the holds and settings allowed it
	RemovalsNotCheckable uint64 `json:"removals_not_checkable"` // index, kind and log time do not decide
	Proved
	FirstInvalidIndex *uint64            `json:"first_invalid_index"`
	Violations        []verify.Violation `json:"violations"`
	Conflicts         []string           `json:"conflicts"`            // files that prove a fork
	Incomplete        string             `json:"incomplete,omitempty"` // why a run that found violations ended early
}

// Proved says how much a valid result proves. In any other it is zero.
type Proved struct {
	Standing      verify.Standing `json:"standing,omitempty"` // of the last entry or removal; no other's is weaker
	SealedSize    uint64          `json:"sealed_size,omitempty"`
	WitnessedSize uint64          `json:"witnessed_size,omitempty"`
	Cosigners     []string        `json:"cosigners,omitempty"`
	ExistedBy     time.Time       `json:"existed_by,omitzero"` // of the entries below WitnessedSize
	NotChecked    []Omission      `json:"not_checked,omitempty"`
}

// Omission is something that a run did not look at.
type Omission string

// The omissions.
const (
	NoLogKey     Omission = "log_key"         // nothing that the auditor had before names it
	NoEarlier    Omission = "earlier_entries" // those below From
	NoBodies     Omission = "bodies"          // and so no removals
	NoWitnesses  Omission = "witnesses"
	NoDailyRoots Omission = "daily_roots" // and no GET keys
)

// isFinal reports whether an entry is under a seal or a cosigned checkpoint that the run has checked.
func (a *auditor) isFinal(index uint64) bool {
	sealed, _ := a.trust.Period(a.head.Size)
	return index < sealed.Size || a.witnessed.Standing == verify.Witnessed && index < a.witnessed.Size
}

// proved is for a run that found no violation, and has no doubt.
func (a *auditor) proved() Proved {
	sealed, _ := a.trust.Period(a.head.Size)
	p := Proved{Standing: verify.Signed, SealedSize: sealed.Size}
	if p.SealedSize == a.head.Size {
		p.Standing = verify.Sealed
	}
	if w := a.witnessed; w.Standing == verify.Witnessed {
		p.WitnessedSize, p.Cosigners, p.ExistedBy = w.Size, w.Cosigners, w.ExistedBy
	}
	if p.WitnessedSize == a.head.Size {
		p.Standing = verify.Witnessed
	}
	if a.result.BodiesProvisional > 0 {
		p.Standing = verify.Signed
	}
	for omission, applies := range map[Omission]bool{
		NoLogKey:     a.result.FirstRun,
		NoEarlier:    a.skipped > 0,
		NoBodies:     a.Server.Token == "",
		NoWitnesses:  p.WitnessedSize == 0,
		NoDailyRoots: a.Static,
	} {
		if applies {
			p.NotChecked = append(p.NotChecked, omission)
		}
	}
	slices.Sort(p.NotChecked)
	return p
}

// Facts returns a valid result for people, as labels and texts.
func (r *Result) Facts() (facts [][2]string) {
	add := func(label, format string, args ...any) {
		facts = append(facts, [2]string{label, fmt.Sprintf(format, args...)})
	}
	omits := func(o Omission) bool { return slices.Contains(r.NotChecked, o) }
	add("size", "%d, root %s", r.Size, r.Root)
	add("entries", "%d checked, from entry %d", r.EntriesChecked, r.From)
	switch {
	case omits(NoDailyRoots):
		add("bodies", "not checked, nor are removals and daily roots: a published copy has none")
	case omits(NoBodies):
		add("bodies", "not checked, nor are removals: that needs a token with the read scope")
	default:
		add("bodies", "%d checked, %d removed and accounted for", r.BodiesChecked, r.BodiesRemoved)
	}
	if r.BodiesProvisional > 0 {
		add("provisional", "%d of those are absent on the log's word alone: their removal is neither sealed nor witnessed yet", r.BodiesProvisional)
	}
	if r.RemovalsChecked+r.RemovalsNotCheckable > 0 {
		add("removals", "%d allowed by the holds and settings in force, %d not checkable by index, kind and log time",
			r.RemovalsChecked, r.RemovalsNotCheckable)
	}
	if omits(NoEarlier) {
		add("earlier", "what earlier runs read is still in the tree; only --full shows that the server still serves it")
	}
	if final := max(r.SealedSize, r.WitnessedSize); final < r.Size {
		add("standing", "%s: the entries from %d on are only promised", r.Standing, final)
	} else {
		add("standing", "%s", r.Standing)
	}
	if r.SealedSize > 0 {
		add("sealed", "up to size %d", r.SealedSize)
	} else {
		add("sealed", "nothing yet")
	}
	if omits(NoWitnesses) {
		add("witnesses", "not checked, so others may be shown another history: that needs --policy with a quorum")
	} else {
		add("witnesses", "%s, up to size %d", strings.Join(r.Cosigners, ", "), r.WitnessedSize)
	}
	if !r.ExistedBy.IsZero() {
		add("existed by", "%s, for the witnessed entries", r.ExistedBy.Format(time.RFC3339))
	}
	if omits(NoLogKey) {
		add("log key", "%s, taken on trust: compare it with one that reached you another way", r.LogKey)
	}
	return facts
}
