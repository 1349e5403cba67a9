package api

import (
	"cmp"
	"encoding/json"
	"net/http"
	"time"

	"github.com/tallystick-log/tallystick/internal/casework"
	"github.com/tallystick-log/tallystick/internal/engine"
	"github.com/tallystick-log/tallystick/internal/engine/control"
	"github.com/tallystick-log/tallystick/internal/problem"
	"github.com/tallystick-log/tallystick/internal/upkeep/retention"
	"github.com/tallystick-log/tallystick/tree"
)

// showSettings gives retention_rules even if there are none.
func showSettings(view *engine.View) any {
	settings := view.Control().Settings
	return struct {
		control.Settings
		RetentionRules []control.RetentionRule `json:"retention_rules"`
	}{settings, append([]control.RetentionRule{}, settings.RetentionRules...)}
}

func getSettings(c *call) error { return c.reply(showSettings(c.view), nil) }

func patchSettings(c *call) error {
	var patch json.RawMessage
	if err := c.decode(&patch); err != nil {
		return err
	}
	patched, err := c.view.Control().Settings.Patched(patch)
	if err = cmp.Or(err, retention.CheckRules(patched.RetentionRules)); err != nil {
		return err
	}
	view, err := c.log.Control(c.ctx, c.caller.id, control.Entry{Type: control.SettingsChanged, Settings: patch})
	if err != nil {
		return err
	}
	return c.reply(showSettings(view), nil)
}

type tokenJSON struct {
	ID        tree.Writer     `json:"id"`
	Token     string          `json:"token,omitempty"`
	Name      string          `json:"name"`
	Scopes    []control.Scope `json:"scopes"`
	CreatedAt time.Time       `json:"created_at"`
	RevokedAt *time.Time      `json:"revoked_at"`
}

func showToken(t control.Token, secret string) tokenJSON {
	return tokenJSON{t.ID, secret, t.Name, t.Scopes, t.CreatedAt, t.RevokedAt}
}

func createToken(c *call) error {
	var request struct {
		Name   string          `json:"name"`
		Scopes []control.Scope `json:"scopes"`
	}
	if err := c.decode(&request); err != nil {
		return err
	}
	secret, entry := control.NewToken(c.log.Name(), request.Name, request.Scopes)
	view, err := c.log.Control(c.ctx, c.caller.id, entry)
	if err != nil {
		return err
	}
	return c.replyStatus(http.StatusCreated, showToken(view.Control().Tokens[entry.Token.ID], secret), nil)
}

func listTokens(c *call) error {
	return replyHistory(c, c.view.Tokens, func(token control.Token) tokenJSON { return showToken(token, "") })
}

func revokeToken(c *call) error {
	var id tree.Writer
	if err := id.UnmarshalText([]byte(c.vars["id"])); err != nil {
		return badParam("%w", err)
	}
	return c.replyEmpty(c.log.Revoke(c.ctx, c.caller.id, id))
}

type logJSON struct {
	Name      string    `json:"name"`
	Origin    string    `json:"origin"`
	Size      uint64    `json:"size"`
	CreatedAt time.Time `json:"created_at"`
}

func showLog(head engine.NamedHead) logJSON {
	return logJSON{head.Name, head.Origin, head.Size, time.UnixMicro(head.Created).UTC()}
}

func createLog(c *call) error {
	var request struct {
		Name     string          `json:"name"`
		Profile  json.RawMessage `json:"profile"`
		Succeeds string          `json:"succeeds"`
	}
	if err := c.decode(&request); err != nil {
		return err
	}
	if request.Name == casework.SystemLog {
		return problem.New(problem.Invalid, "invalid_name", "the name %s is the server's own: choose another", request.Name)
	}
	var first []control.Entry
	if profile := string(request.Profile); profile != "" && profile != "null" && profile != `""` {
		first = append(first, engine.ProfileEntry(request.Profile))
	}
	var err error
	if request.Succeeds == "" {
		_, err = c.set.Create(c.ctx, request.Name, c.caller.id, first...)
	} else if first != nil {
		err = problem.New(problem.Invalid, "invalid_request", "a successor takes the profile of the log that it succeeds: leave profile out")
	} else if err = c.open(request.Succeeds); err == nil {
		_, err = c.set.Succeed(c.ctx, c.log, request.Name, c.caller.id)
	}
	if err != nil {
		return err
	}
	if err := c.open(request.Name); err != nil {
		return err
	}
	return c.replyStatus(http.StatusCreated, showLog(engine.NamedHead{Name: request.Name, Head: *c.view.Head()}), nil)
}

func listLogs(c *call) error {
	limit, after, err := c.page()
	if err != nil {
		return err
	}
	heads, err := c.set.Heads(c.ctx, after, limit+1)
	page := list[logJSON]{Items: []logJSON{}}
	if len(heads) > limit {
		heads, page.NextCursor = heads[:limit], cursorFor(heads[limit-1].Name)
	}
	for _, head := range heads {
		page.Items = append(page.Items, showLog(head))
	}
	return c.reply(page, err)
}

func confirmClock(c *call) error {
	var request struct {
		Date string `json:"date"`
	}
	if err := c.decode(&request); err != nil {
		return err
	}
	return c.reply(request, c.set.ConfirmClock(c.ctx, request.Date))
}
