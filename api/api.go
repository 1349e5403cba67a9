// Package api serves the logs over HTTP. docs/api.md and openapi.yaml describe
// the routes. Each declares in one table the access that it needs and the query
// parameters that it takes, and nothing reaches a handler without both checks.
package api

import (
	"context"
	"errors"
	"net/http"
	"slices"
	"strings"

	"github.com/gorilla/mux"

	"github.com/tallystick-log/tallystick/internal/engine"
	"github.com/tallystick-log/tallystick/internal/engine/control"
	"github.com/tallystick-log/tallystick/internal/problem"
	"github.com/tallystick-log/tallystick/internal/server/services"
	"github.com/tallystick-log/tallystick/log"
	"github.com/tallystick-log/tallystick/tree"
)

// Config configures New.
type Config struct {
	OwnerToken   string // can do everything; required
	MetricsToken string // can read /metrics and nothing else; optional

	// Services is for "tally serve", which configures and runs the background
	// work itself. Other programs leave it nil.
	Services *services.Services
}

type server struct {
	*services.Services
	set                    *engine.Set
	ownerHash, metricsHash tree.Hash
	stopping               context.Context
}

// New returns the handler for a set of logs, which must not be in use yet, and
// starts the background work: sealing, the scrub, retention and sinks. Once ctx is
// done that work stops, /readyz says so and streams end; other requests are still served.
func New(ctx context.Context, logs *log.Set, config Config) (http.Handler, error) {
	if config.OwnerToken == "" {
		return nil, errors.New("the API needs an owner token")
	}
	s := &server{Services: config.Services, set: (*engine.Set)(logs), stopping: ctx}
	if s.Services == nil {
		s.Services = services.New(s.set, services.Options{})
		go s.Run(ctx)
	}
	s.ownerHash, _ = control.HashToken(config.OwnerToken)
	if config.MetricsToken != "" {
		s.metricsHash, _ = control.HashToken(config.MetricsToken)
	}
	// A name in a path may hold any character, so paths are matched as they were sent.
	router := mux.NewRouter().SkipClean(true).UseEncodedPath()
	var paths []string
	for _, r := range routes {
		if !slices.Contains(paths, r.path) {
			paths = append(paths, r.path)
			handle := s.dispatch(r.path)
			router.HandleFunc(r.path, func(w http.ResponseWriter, r *http.Request) { handle(w, r, mux.Vars(r)) })
		}
	}
	router.NotFoundHandler = http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		writeProblem(w, r, problem.New(problem.NotFound, "route_not_found", "there is no route %.100q: /openapi.yaml lists them", r.URL.Path))
	})
	router.NotFoundHandler = withConsole(router.NotFoundHandler)
	return s.withShortcut(router), nil
}

// withShortcut spares single appends the router's regular expressions.
func (s *server) withShortcut(router http.Handler) http.HandlerFunc {
	const prefix, suffix = "/v1/logs/", "/entries"
	entries := s.dispatch(prefix + "{log}" + suffix)
	return func(w http.ResponseWriter, r *http.Request) {
		rest, begins := strings.CutPrefix(r.URL.EscapedPath(), prefix)
		name, ends := strings.CutSuffix(rest, suffix)
		if begins && ends && name != "" && !strings.Contains(name, "/") {
			entries(w, r, map[string]string{"log": name})
		} else {
			router.ServeHTTP(w, r)
		}
	}
}

// dispatch returns the handler for the routes with one path.
func (s *server) dispatch(path string) func(w http.ResponseWriter, r *http.Request, vars map[string]string) {
	byMethod := map[string]*route{}
	var allowed []string
	for i := range routes {
		if r := &routes[i]; r.path == path {
			byMethod[r.method], allowed = r, append(allowed, r.method)
		}
	}
	if get := byMethod[http.MethodGet]; get != nil && get.access <= public {
		byMethod[http.MethodHead] = get
	}
	return func(w http.ResponseWriter, r *http.Request, vars map[string]string) {
		c := &call{server: s, w: w, r: r, ctx: r.Context(), vars: vars, removals: s.set.Removals()}
		c.buffers = c.fewBuffers[:0]
		defer c.release()
		sent, err := c.forward()
		if sent {
			return
		}
		w.Header()["X-Content-Type-Options"] = noSniff
		found := byMethod[r.Method]
		if found != nil && err == nil {
			err = c.serve(found)
		} else if err == nil {
			w.Header().Set("Allow", strings.Join(allowed, ", "))
			err = problem.New(problem.WrongMethod, "method_not_allowed", "this route takes %s, not %.20s", strings.Join(allowed, " or "), r.Method)
		}
		if err != nil {
			c.release() // A caller may be slow to read a refusal too.
			refusal, _ := asProblem(err)
			s.Metrics.Refused(refusal.Code, found != nil && found.access == needsAppend)
			writeProblem(w, r, err)
		}
	}
}

// forward hands a request about a log to that log's node, if that is another.
func (c *call) forward() (sent bool, err error) {
	name, ok := c.vars["log"]
	if c.Node == nil || !ok {
		return false, nil
	}
	r := c.r
	if strings.HasSuffix(r.URL.Path, "/tail") { // It would never end by itself.
		ctx, cancel := context.WithCancel(c.ctx)
		defer cancel()
		defer context.AfterFunc(c.stopping, cancel)()
		r = r.WithContext(ctx)
	}
	return c.Node.Forward(c.w, r, name)
}

var noSniff = []string{"nosniff"}

func (c *call) serve(r *route) error {
	if err := c.authorize(r.access); err != nil {
		return err
	}
	if err := c.parseQuery(r.params); err != nil {
		return err
	}
	if err := c.admit(r); err != nil {
		return err
	}
	return r.handle(c)
}
