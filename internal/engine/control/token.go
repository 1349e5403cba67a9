package control

import (
	"crypto/sha256"
	"slices"
	"strings"
	"time"

	"github.com/tallystick-log/tallystick/internal/problem"
	"github.com/tallystick-log/tallystick/internal/storage/vault"
	"github.com/tallystick-log/tallystick/tree"
)

// Scope is something that a token may do. Admin includes the others, since it
// could make itself a token with any of them.
type Scope string

// The scopes.
const (
	Append   Scope = "append"
	Read     Scope = "read"
	Annotate Scope = "annotate"
	Admin    Scope = "admin"
)

const maxTokens, maxName = 1000, 200

// TokenEntry is what a control entry says of a token. A token has 256 random
// bits, so its hash gives nothing away.
type TokenEntry struct {
	ID     tree.Writer `json:"id"`
	Name   string      `json:"name,omitempty"`
	Scopes []Scope     `json:"scopes,omitempty"`
	Hash   tree.Hash   `json:"sha256,omitzero"`
}

// Token is a token of the log.
type Token struct {
	TokenEntry
	Index     uint64 // of the entry that made it
	CreatedAt time.Time
	RevokedAt *time.Time
}

// HashToken returns a token's hash, and its id: the first 8 bytes of that.
func HashToken(token string) (tree.Hash, tree.Writer) {
	hash := sha256.Sum256([]byte(token))
	return hash, tree.Writer(hash[:])
}

// NewToken returns a token for a log, and the entry that makes it valid.
func NewToken(log, name string, scopes []Scope) (string, Entry) {
	token := vault.NewToken() + "_" + log
	hash, id := HashToken(token)
	return token, Entry{Type: TokenCreated, Token: &TokenEntry{id, name, slices.Compact(slices.Sorted(slices.Values(scopes))), hash}}
}

// LogOfToken returns the name of the log that a token claims to belong to.
func LogOfToken(token string) (name string, ok bool) {
	const secretEnd = len("tally_") + 43
	return strings.CutPrefix(token[min(len(token), secretEnd):], "_")
}

func (s *State) createToken(token TokenEntry, index uint64, logged time.Time) error {
	if token.Name == "" || len(token.Name) > maxName {
		return problem.New(problem.Invalid, "invalid_token", "give the token a name of 1 to %d bytes", maxName)
	}
	unknown := func(scope Scope) bool { return !slices.Contains([]Scope{Append, Read, Annotate, Admin}, scope) }
	if len(token.Scopes) == 0 || slices.ContainsFunc(token.Scopes, unknown) {
		return problem.New(problem.Invalid, "invalid_token",
			"the scopes are %.40q: give one or more of append, read, annotate and admin", token.Scopes)
	}
	if len(s.Tokens) >= maxTokens && s.liveTokens() >= maxTokens {
		return problem.New(problem.Conflict, "too_many_tokens", "a log has at most %d live tokens: revoke one first", maxTokens)
	}
	if s.Tokens == nil {
		s.Tokens = map[tree.Writer]Token{}
	}
	s.Tokens[token.ID] = Token{TokenEntry: token, Index: index, CreatedAt: logged}
	return nil
}

func (s *State) liveTokens() (count int) {
	for _, token := range s.Tokens {
		if token.RevokedAt == nil {
			count++
		}
	}
	return count
}

// RevokeAside marks a token as revoked although no entry says so, which is for a log that has halted.
func (s *State) RevokeAside(id tree.Writer, at time.Time) {
	if token, ok := s.Tokens[id]; ok && token.RevokedAt == nil {
		token.RevokedAt = &at
		s.Tokens[id] = token
	}
}

// Allows reports whether the token may do what needs this scope.
func (t *Token) Allows(scope Scope) bool {
	return slices.Contains(t.Scopes, scope) || slices.Contains(t.Scopes, Admin)
}
