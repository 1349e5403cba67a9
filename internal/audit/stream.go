package audit

import (
	"bufio"
	"cmp"
	"context"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/tallystick-log/tallystick/client"
	"github.com/tallystick-log/tallystick/internal/control"
	"github.com/tallystick-log/tallystick/tree"
)

const (
	contentPrefix = len(tree.Salt{}) + len(tree.Writer{})
	maxContent    = 32 << 20 // no request that makes an entry is larger
)

// stream is an answer to GET contents. It is read as it comes, since it can be
// far larger than memory; client.Client would hold it whole.
type stream struct {
	next, end uint64
	in        *bufio.Reader
	close     func()
	buffer    []byte
	content   tree.Content
}

// frame is one entry of a stream.
type frame struct {
	content   *tree.Content // nil if the body is gone; good until the next read
	removedBy uint64
}

func openStream(ctx context.Context, server client.Config, from, to uint64) (*stream, error) {
	token := strings.TrimSpace(server.Token)
	own, named := control.LogOfToken(token)
	if !named {
		own = ""
	}
	address := fmt.Sprintf("%s/v1/logs/%s/contents?from=%d&to=%d",
		strings.TrimRight(server.URL, "/"), url.PathEscape(cmp.Or(server.Log, own, "main")), from, to)
	ctx, cancel := context.WithCancelCause(ctx)
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, address, nil)
	if err != nil {
		cancel(nil)
		return nil, err
	}
	request.Header.Set("Authorization", "Bearer "+token)
	body := &patientReader{patience: cmp.Or(server.Timeout, time.Minute)}
	body.timer = time.AfterFunc(body.patience, func() { cancel(fmt.Errorf("the server was silent for %v", body.patience)) })
	caller := *cmp.Or(server.HTTPClient, http.DefaultClient)
	caller.CheckRedirect = func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }
	response, err := caller.Do(request) //nolint:bodyclose // The stream's close does.
	if body.timer.Stop(); err != nil {
		cancel(nil)
		return nil, fmt.Errorf("no answer from the server: %w", err)
	}
	body.in = response.Body
	finish := func() {
		_ = response.Body.Close()
		cancel(nil)
	}
	if response.StatusCode != http.StatusOK {
		defer finish()
		refusal := &client.Error{}
		if json.NewDecoder(io.LimitReader(body, 1<<16)).Decode(refusal) != nil || refusal.Code == "" {
			refusal = &client.Error{Detail: "GET contents answered " + response.Status}
		}
		refusal.Status = response.StatusCode
		return nil, refusal
	}
	return &stream{next: from, end: to, in: bufio.NewReaderSize(body, 256<<10), close: finish}, nil
}

func (s *stream) read() (frame, error) {
	if err := s.fill(4); err != nil {
		return frame{}, err
	}
	s.next++
	length := int(binary.BigEndian.Uint32(s.buffer))
	if length == 0 {
		if err := s.fill(8); err != nil {
			return frame{}, err
		}
		return frame{removedBy: binary.BigEndian.Uint64(s.buffer)}, nil
	}
	if length < contentPrefix || length > maxContent {
		return frame{}, fmt.Errorf("the stream of contents is malformed: it announces an entry of %d bytes", length)
	}
	if err := s.fill(length); err != nil {
		return frame{}, err
	}
	s.content = tree.Content{Salt: tree.Salt(s.buffer), Writer: tree.Writer(s.buffer[len(tree.Salt{}):]), Body: s.buffer[contentPrefix:]}
	return frame{content: &s.content}, nil
}

func (s *stream) fill(length int) error {
	s.buffer = slices.Grow(s.buffer[:0], length)[:length]
	if _, err := io.ReadFull(s.in, s.buffer); errors.Is(err, io.EOF) {
		return errors.New("the stream of contents was cut short")
	} else if err != nil {
		return fmt.Errorf("the stream of contents was cut short: %w", err)
	}
	return nil
}

// patientReader limits each wait for the server, but not the whole answer.
type patientReader struct {
	in       io.Reader
	patience time.Duration
	timer    *time.Timer
}

func (r *patientReader) Read(p []byte) (int, error) {
	r.timer.Reset(r.patience)
	defer r.timer.Stop()
	return r.in.Read(p)
}
