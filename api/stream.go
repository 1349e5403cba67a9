package api

import (
	"log/slog"
	"net/http"
	"time"

	"github.com/tallystick-log/tallystick/internal/engine"
)

// streamWriter is the body of an answer of unknown length.
type streamWriter struct {
	*call
	contentType  string
	began        bool
	keepDeadline bool         // the whole answer has one, in place of each write
	allowedIn    *engine.View // the view in which the caller was last found to have access
}

func (s *streamWriter) Write(data []byte) (written int, _ error) {
	if !s.keepDeadline {
		s.extendDeadline()
	}
	for {
		piece := data[written:min(written+engine.AnswerPiece, len(data))]
		n, err := s.writePiece(piece)
		written += n
		if err != nil || written == len(data) {
			return written, err
		}
	}
}

func (s *streamWriter) writePiece(data []byte) (int, error) {
	if err := s.checkAccess(); err != nil {
		return 0, err
	}
	if !s.began {
		s.began = true
		s.w.Header().Set("Content-Type", s.contentType)
		s.w.Header()["Cache-Control"] = noStore
		s.ticket.BePatient(s.ctx)
	}
	s.ticket.Pause()
	return s.w.Write(data)
}

// checkAccess ends a long answer once its token has been revoked.
func (s *streamWriter) checkAccess() error {
	if s.caller.owner || s.allowedIn == nil || !s.log.ControlChanged(s.allowedIn) {
		return nil
	}
	answering := s.view
	defer func() { s.view = answering }()
	if err := s.authorize(s.need); err != nil {
		return err
	}
	s.allowedIn = s.view
	return nil
}

// Flush sends what was written so far.
func (s *streamWriter) Flush() error { return http.NewResponseController(s.w).Flush() }

// stream answers with what write writes. An error before the first byte becomes a
// problem document. After it, the connection is broken off, so that no client
// takes the part for the whole.
func (c *call) stream(contentType string, write func(*streamWriter) error) error {
	w := &streamWriter{call: c, contentType: contentType, allowedIn: c.view}
	c.liftDeadline()
	err := write(w)
	switch {
	case err == nil:
		_, _ = w.Write(nil) // An empty answer still has its type.
	case w.began:
		if c.ctx.Err() == nil {
			slog.Warn("an answer was broken off", "path", c.r.URL.Path, "error", err)
		}
		panic(http.ErrAbortHandler)
	}
	return err
}

// liftDeadline lets a request take as long as its caller waits.
func (c *call) liftDeadline() {
	_ = http.NewResponseController(c.w).SetWriteDeadline(time.Time{}) // Without deadlines there is none to lift.
}

// extendDeadline gives the caller another while to take what is written next.
func (c *call) extendDeadline() {
	_ = http.NewResponseController(c.w).SetWriteDeadline(time.Now().Add(time.Minute)) // Without deadlines there is none to extend.
}
