package model_test

import (
	"crypto/sha256"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/tallystick-log/tallystick/internal/server"
	"github.com/tallystick-log/tallystick/tree"
)

type token struct {
	id               tree.Writer
	secret, name     string // The secret is "" if a crash took the answer that had it.
	scopes           []string
	created, revoked time.Time
}

// nobody has no token. It is also the writer of what the server does by itself.
var nobody = &token{}

func newToken(secret, name string, scopes []string) *token {
	hash := sha256.Sum256([]byte(secret))
	return &token{id: tree.Writer(hash[:]), secret: secret, name: name, scopes: scopes}
}

func (t *token) shown() object {
	return object{"id": t.id, "name": t.name, "scopes": t.scopes, "created_at": t.created, "revoked_at": orNull(t.revoked)}
}

func (t *token) has(scope string) bool {
	return slices.Contains(t.scopes, scope) || slices.Contains(t.scopes, "admin")
}

// denial returns the status with which a caller is turned away from a route, or 0.
func (w *world) denial(t *token, access string) int {
	own := slices.Contains(w.tokens, t)
	switch {
	case access == "open", t == w.owner:
		return 0
	case !t.revoked.IsZero():
		return 401
	case access == "public" && (own || !w.settings.private):
		return 0
	case access == "public" && t == nobody:
		return 404
	case t == nobody:
		return 401
	case access == "metrics" && t.name == "metrics":
		return 0
	case access != "metrics" && access != "owner" && own && t.has(access):
		return 0
	}
	return 403
}

// callers returns everyone who has ever had a token, and nobody.
func (w *world) callers() []*token {
	all := []*token{w.owner, nobody}
	for _, m := range w.logs {
		all = append(all, keep(m.tokens, func(t *token) bool { return t.secret != "" })...)
	}
	return all
}

func (w *world) callersOf(access string) []*token {
	return keep(w.callers(), func(t *token) bool { return w.denial(t, access) == 0 })
}

// changeToken makes one, mostly in place of another.
func (w *world) changeToken(d dice) {
	live := pick(d, keep(w.tokens, func(t *token) bool { return t.revoked.IsZero() })...)
	if !d.oneIn(3) && live != nil {
		w.do(change{line: "DELETE tokens/" + live.id.String(), status: 204, apply: func() {
			w.control("token.revoked", object{"token": object{"id": live.id}})
			live.revoked = w.Clock.Now()
		}})
		w.askAccess(d)
	}
	scopes := strings.Fields(pick(d, "append", "read", "annotate", "admin", "append read", "annotate read"))
	made := &token{name: fmt.Sprint("token ", len(w.tokens)), scopes: scopes, created: w.Clock.Now()}
	request, size := object{"name": made.name, "scopes": scopes}, len(w.entries)
	answer := w.do(change{line: "POST tokens", body: toJSON(request), status: 201, apply: func() {
		w.control("token.created", object{"token": request})
	}})
	if len(w.entries) == size {
		return
	}
	check(made.id.UnmarshalText([]byte(w.text(w.last(), "token.id"))))
	w.tokens = append(w.tokens, made)
	if answer != nil {
		made.secret = answer.Get("token")
		agree("the new token", fromJSON[object](answer.Body), made.shown())
		agree("the new token's id", made.id, newToken(made.secret, "", nil).id)
	}
}

func (w *world) askTokens(dice) {
	w.askList("GET tokens", each(reversed(w.tokens), func(t *token) object {
		shown := t.shown()
		shown["token"] = nil
		return shown
	}), nil)
}

// askAccess tries each caller on one route for each kind of access.
func (w *world) askAccess(d dice) {
	for _, access := range []string{"public", "append", "read", "annotate", "admin", "metrics", "owner"} {
		w.checkAccess(pick(d, keep(routeNames, func(name string) bool { return accessTo[name] == access })...))
	}
}

// checkAccess sends an unknown parameter, so that a caller who is let in gets 400 and changes nothing.
func (w *world) checkAccess(route string) {
	line := variable.ReplaceAllString(route, "0") + "?unknown=1"
	metrics := newToken(must(w.Config.Secrets().Token(server.MetricsTokenFile)), "metrics", nil)
	for _, t := range append(w.callers(), metrics) {
		status := w.denial(t, accessTo[route])
		if status == 0 {
			status = 400
		}
		w.judge(fmt.Sprintf("%s as %q %v", line, t.name, t.scopes), w.sendAs(t, line, ""), status, nil)
	}
}
