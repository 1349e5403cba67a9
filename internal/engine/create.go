package engine

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"regexp"

	"github.com/tallystick-log/tallystick/internal/engine/control"
	"github.com/tallystick-log/tallystick/internal/problem"
	"github.com/tallystick-log/tallystick/internal/storage/records"
	"github.com/tallystick-log/tallystick/internal/storage/store"
	"github.com/tallystick-log/tallystick/internal/storage/vault"
	"github.com/tallystick-log/tallystick/keys"
	"github.com/tallystick-log/tallystick/tree"
)

var validName = regexp.MustCompile(`^[a-z0-9][a-z0-9._-]{0,62}$`)

// Create makes a log: its keys, its genesis seal and any first control entries,
// in one commit.
func (s *Set) Create(ctx context.Context, name string, writer tree.Writer, first ...control.Entry) (*Log, error) {
	if err := s.checkName(ctx, name); err != nil {
		return nil, err
	}
	now, err := s.clock()
	if err != nil {
		return nil, err
	}
	if err := s.reserveName(name); err != nil {
		return nil, err
	}
	origin := s.options.OriginPrefix + "/" + name
	signing, err := new(signers).next(origin, s.options.Rand, Rotation{LogKey: true}, now)
	if err != nil {
		return nil, err
	}
	dataKey := vault.NewKey()
	empty := &state{records: records.NewLog(s.options.Store, name, dataKey), control: control.NewState(), session: &session{}}
	empty.head.Origin, empty.head.Created = origin, now.UnixMicro()
	d := empty.draft()
	genesis := &keys.Seal{
		Origin: origin, Reason: keys.ReasonGenesis, Date: now.Truncate(day), Head: tree.Head{Root: tree.EmptyRoot()},
		Time: now, NextKey: signing.day.VKey(), LogKey: signing.log.VKey(),
	}
	d.addSeal(records.Seal{Seal: genesis, Signed: keys.Sign(genesis.Text(), signing.log, signing.day)}, signing)
	for _, entry := range first {
		if err := d.addControl(entry, writer, now, s.options.Rand); err != nil {
			return nil, err
		}
	}
	metaKey := records.Meta.Key(name)
	d.batch.Set(metaKey, s.master.Box().Seal(nil, dataKey[:], metaKey))

	// The handle is private until the commit is durable.
	if _, err = (&Log{set: s, name: name}).commit(ctx, d); errors.Is(err, store.ErrConflict) {
		return nil, logExists(name)
	} else if err != nil {
		return nil, err
	}
	return s.handle(name), nil
}

// checkName returns nil if a new log can have this name.
func (s *Set) checkName(ctx context.Context, name string) error {
	if !validName.MatchString(name) {
		return problem.New(problem.Invalid, "invalid_name",
			"%.70q cannot name a log: use 1 to 63 lower-case letters, digits, dots, dashes and underscores, "+
				"beginning with a letter or digit", name)
	}
	if _, err := s.Log(ctx, name); problem.Code(err) != "log_not_found" {
		return cmp.Or(err, logExists(name))
	}
	return nil
}

func logExists(name string) error {
	return problem.New(problem.Conflict, "log_exists", "a log named %q exists already", name)
}

// ProfileEntry returns the control entry that gives a log a profile.
func ProfileEntry(profile json.RawMessage) control.Entry {
	return control.Entry{Type: control.SettingsChanged, Settings: append(append([]byte(`{"profile":`), profile...), '}')}
}
