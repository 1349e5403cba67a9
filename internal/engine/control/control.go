// Package control defines the bodies of control entries, and the state that
// follows from them: a log's settings, tokens, holds and sinks. The state is never stored; it
// is replayed from the entries. The package does no I/O.
package control

import (
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"sort"
	"time"

	"github.com/tallystick-log/tallystick/internal/event"
	"github.com/tallystick-log/tallystick/tree"
	"github.com/tallystick-log/tallystick/verify"
)

// The types of control entry.
const (
	SettingsChanged = "settings.changed"
	TokenCreated    = "token.created"
	TokenRevoked    = "token.revoked"
	LogSucceeded    = "log.succeeded"
	HoldPlaced      = "hold.placed"
	HoldReleased    = "hold.released"
	BodiesErased    = "bodies.erased"
	BodiesExpired   = "bodies.expired"
	ExportStarted   = "export.started"
	LogResumed      = "log.resumed"
	SinkCreated     = "sink.created"
	SinkDeleted     = "sink.deleted"
)

// Entry is the body of a control entry. Its type says which fields it has.
type Entry struct {
	Type        string          `json:"type"`
	Settings    json.RawMessage `json:"settings,omitempty"` // those that change
	Token       *TokenEntry     `json:"token,omitempty"`
	Reason      string          `json:"reason,omitempty"`
	Predecessor *Predecessor    `json:"predecessor,omitempty"`
	Hold        *HoldEntry      `json:"hold,omitempty"`
	RetainDays  int             `json:"retain_days,omitempty"`
	Ranges      [][2]uint64     `json:"ranges,omitempty"`
	Export      *Export         `json:"export,omitempty"`
	Sink        *SinkEntry      `json:"sink,omitempty"`
}

// Export is what a control entry says of an export. It has the names of the
// filter's parameters but not their values, which may be personal data.
type Export struct {
	Format  string   `json:"format"`
	From    uint64   `json:"from"`
	To      uint64   `json:"to"`
	Filters []string `json:"filters,omitempty"`
}

// Predecessor is the frozen log that a log takes over from.
type Predecessor struct {
	Origin string    `json:"origin"`
	Kept   tree.Head `json:"kept"`   // what the store holds of it
	Signed tree.Head `json:"signed"` // the highest head that it is known to have signed
}

// State is what the control entries so far add up to. Once shared it is never
// changed: a writer applies entries to a Clone. It forgets what has ended, so that its
// size has a limit; History has the rest.
type State struct {
	Settings    Settings
	Profile     *event.Profile
	idChanges   uint64                // how often the paths of the role id have changed
	Tokens      map[tree.Writer]Token // those that no entry has revoked
	Predecessor *Predecessor
	Removal     Removal
	Holds       []Hold // in order; not those that were released, nor all that have expired
	Sinks       []Sink // in order
	pastFloors  []Floor
	// Loosened is when the settings last changed or a hold was last released.
	Loosened time.Time
	// Revision counts the entries other than exports, which change nothing.
	Revision uint64
}

// IDScheme names the way in which ids are taken from events, for the index of ids.
//
// That index is built when first needed, so it misses the events of a time when other
// paths were set and no event had an id under them. Paths that come back must therefore
// not get their old name back, and none can come back before the second change.
func (s *State) IDScheme() string {
	if s.idChanges < 2 {
		return s.Profile.IDScheme()
	}
	return fmt.Sprintf("%s since change %d", s.Profile.IDScheme(), s.idChanges)
}

// Removal is the last erasure or expiry. Its bodies count as gone from the moment
// that it is logged, and have left the store before another can be.
type Removal struct {
	Index uint64 // of its control entry; 0 if there has been none
	verify.Removal
}

// Touches reports whether the removal names an index in [from, to).
func (r *Removal) Touches(from, to uint64) bool {
	at := sort.Search(len(r.Ranges), func(i int) bool { return r.Ranges[i][1] > from })
	return at < len(r.Ranges) && r.Ranges[at][0] < to
}

// NewState returns the state of a log that has no control entry.
func NewState() *State {
	return &State{Settings: Settings{Profile: json.RawMessage(`"default"`)}, Profile: event.Default()}
}

// Clone returns a state that can be changed without changing s.
func (s *State) Clone() *State {
	clone := *s
	clone.Tokens, clone.Holds = maps.Clone(s.Tokens), slices.Clone(s.Holds)
	clone.Sinks = slices.Clone(s.Sinks)
	return &clone
}

// Apply changes the state by the control entry with this index, time and body.
// After an error the state must be dropped.
func (s *State) Apply(index uint64, logged time.Time, body []byte) error {
	var entry Entry
	if err := json.Unmarshal(body, &entry); err != nil {
		return fmt.Errorf("control entry %d is malformed: %w", index, err)
	}
	if entry.Type == ExportStarted {
		return nil
	}
	s.Revision++
	switch {
	case entry.Type == SettingsChanged:
		return s.changeSettings(entry.Settings, index, logged)
	case entry.Type == HoldPlaced && entry.Hold != nil:
		return s.placeHold(entry, index, logged)
	case entry.Type == HoldReleased && entry.Hold != nil:
		s.releaseHold(entry.Hold.ID, logged)
		return nil
	case (entry.Type == BodiesErased || entry.Type == BodiesExpired) && len(entry.Ranges) > 0:
		s.Removal = Removal{index, verify.Removal{Type: entry.Type, Ranges: entry.Ranges}}
		return nil
	case entry.Type == TokenCreated && entry.Token != nil:
		return s.createToken(*entry.Token, index, logged)
	case entry.Type == TokenRevoked && entry.Token != nil:
		delete(s.Tokens, entry.Token.ID)
		return nil
	case entry.Type == SinkCreated && entry.Sink != nil:
		return s.createSink(*entry.Sink, index, logged)
	case entry.Type == SinkDeleted && entry.Sink != nil:
		return s.deleteSink(entry.Sink.Name)
	case entry.Type == LogSucceeded:
		s.Predecessor = entry.Predecessor
		return nil
	case entry.Type == LogResumed:
		return nil
	}
	return fmt.Errorf("control entry %d has type %.40q, which this release does not know: use a newer one", index, entry.Type)
}
