package client

import (
	"context"
	"errors"
	"io"
	"time"
)

// The tests are outside the package because the server that they start imports it.

type Appended = appended

const FirstBackoff = firstBackoff

var Transport = transport

func (c *Client) SetWait(wait func(context.Context, time.Duration) error) { c.wait = wait }

func (c *Client) LogName() string { return c.config.Log }

// ReadTail parses one stream, and reports whether a tail would connect again.
func ReadTail(stream io.Reader, yield func(Entry, error) bool) (again bool, err error) {
	err = (&tail{yield: yield}).read(stream)
	return !errors.As(err, new(permanent)), err
}
