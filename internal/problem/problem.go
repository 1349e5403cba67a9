// Package problem is the error that callers are meant to see: it has a stable
// code, and a detail that says what happened and what to do next. Any other
// error is the server's own fault, and is logged rather than shown.
package problem

import (
	"errors"
	"fmt"
)

// Class says who can mend a problem, and whether trying again may help.
type Class int

// The classes.
const (
	Invalid         Class = iota // the request is wrong
	Unauthenticated              // it has no valid token
	Forbidden                    // its token doesn't allow it
	NotFound                     // what it names doesn't exist
	WrongMethod                  // the route takes other methods
	TooSlow                      // its body didn't arrive in time
	Conflict                     // it contradicts what the log holds
	TooLarge                     // it is past a limit
	TooCostly                    // it is a query that needs too much time or memory
	Unsupported                  // its encoding is unknown
	Busy                         // this log has too much waiting; try again
	Unavailable                  // the server or something behind it is unwell; try again
	Halted                       // the operator must act first
)

// Error is a problem.
type Error struct {
	Class  Class
	Code   string
	Detail string
	Fields map[string]any // further members of the problem document
	cause  error
}

// New returns a problem. The format may wrap an error with %w.
func New(class Class, code, format string, args ...any) *Error {
	formatted := fmt.Errorf(format, args...)
	return &Error{Class: class, Code: code, Detail: formatted.Error(), cause: errors.Unwrap(formatted)}
}

// With adds a member to the problem document, and returns e.
func (e *Error) With(name string, value any) *Error {
	if e.Fields == nil {
		e.Fields = map[string]any{}
	}
	e.Fields[name] = value
	return e
}

// Because records a cause that is for the server's log only, and returns e.
func (e *Error) Because(cause error) *Error {
	e.cause = cause
	return e
}

func (e *Error) Error() string { return e.Detail }

func (e *Error) Unwrap() error { return e.cause }

// Code returns the code of the problem in err's chain, or "".
func Code(err error) string {
	if p, ok := errors.AsType[*Error](err); ok {
		return p.Code
	}
	return ""
}

// Cause returns what the problem in err's chain keeps for the server's log, or nil.
func Cause(err error) error {
	if p, ok := errors.AsType[*Error](err); ok {
		return p.cause
	}
	return nil
}
