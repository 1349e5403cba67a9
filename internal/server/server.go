// Package server is "tally serve": it opens the data, starts the background work
// and the HTTP listener, and shuts them down in order.
package server

import (
	"context"
	"errors"
	"log/slog"
	"net"
	"net/http"
	"sync"
	"time"

	"github.com/tallystick-log/tallystick/api"
	"github.com/tallystick-log/tallystick/internal/budget"
	"github.com/tallystick-log/tallystick/internal/engine"
	"github.com/tallystick-log/tallystick/internal/problem"
	"github.com/tallystick-log/tallystick/internal/server/services"
	"github.com/tallystick-log/tallystick/internal/storage/objects"
	"github.com/tallystick-log/tallystick/log"
	"github.com/tallystick-log/tallystick/tree"
)

// The files in the secrets folder that hold tokens.
const (
	OwnerTokenFile   = "owner.token"
	MetricsTokenFile = "metrics.token"
)

// Config configures a server. Folder.Dir and Listen are required.
type Config struct {
	engine.Folder
	services.Options
	Listen                  string
	PeerListen, PeerAddress string // for other nodes, if the store is shared
	OriginPrefix            string
	TLSCert, TLSKey         string
	Now                     func() time.Time
	Manual                  bool // start no background work; the caller drives it
}

// Check refuses options that are unsafe together. Start calls it first.
func (c Config) Check() error {
	if objects.Overlap(c.Publish, c.Archive) {
		return errors.New("--publish and --archive must be apart: bundles hold events in the clear")
	}
	if objects.Overlap(c.Replica.Bucket, c.Publish) || objects.Overlap(c.Replica.Bucket, c.Archive) {
		return errors.New("--replica needs a place of its own, apart from --publish and --archive")
	}
	return nil
}

// Server is a server that has started.
type Server struct {
	*services.Services
	URL        string
	OwnerToken string
	FirstStart bool // the log "main" was just made

	certificate *certificate // nil without TLS
	http        *http.Server
	peers       *http.Server // nil unless the store is shared
	failed      chan error   // the listener or the disk
	stop        context.CancelFunc
	work        sync.WaitGroup
}

// Start returns once the server answers requests.
func Start(ctx context.Context, config Config) (_ *Server, err error) {
	if err := config.Check(); err != nil {
		return nil, err
	}
	listener, secure, err := listen(config)
	if err != nil {
		return nil, err
	}
	s := &Server{URL: "http://" + listener.Addr().String(), certificate: secure, failed: make(chan error, 4)}
	if secure != nil {
		s.URL = "https://" + listener.Addr().String()
	}
	set, err := config.Open(ctx, engine.Options{OriginPrefix: config.OriginPrefix, Now: config.Now}, func(err error) { s.failed <- err })
	if err != nil {
		return nil, errors.Join(err, listener.Close())
	}
	if config.Memory != 0 && config.Memory < budget.Comfortable {
		slog.Warn("with this little memory the largest requests are refused: give --memory 512MiB or more", "mib", int64(config.Memory>>20))
	}
	ctx, s.stop = context.WithCancel(context.WithoutCancel(ctx))
	s.Services = services.New(set, config.Options)
	var handler http.Handler
	peerListener, err := s.join(ctx, config)
	if err == nil {
		handler, err = s.prepare(ctx, config)
	}
	if err != nil {
		if s.stop(); peerListener != nil {
			_ = peerListener.Close() // It has served nothing.
		}
		return nil, errors.Join(err, listener.Close(), set.Close())
	}
	if s.http = s.serve(listener, handler); s.Node != nil {
		s.peers = s.serve(peerListener, s.Node.Handler(handler))
		s.work.Go(func() {
			if s.Node.Run(ctx); s.Node.Leave() != nil {
				slog.Warn("the lease could not be given up, and will run out")
			}
		})
	}
	if !config.Manual {
		s.work.Go(func() { s.Run(ctx) })
	}
	return s, nil
}

func (s *Server) serve(listener net.Listener, handler http.Handler) *http.Server {
	server := &http.Server{
		Handler: handler, ErrorLog: slog.NewLogLogger(slog.Default().Handler(), slog.LevelWarn), MaxHeaderBytes: 64 << 10,
		ReadHeaderTimeout: 10 * time.Second, ReadTimeout: time.Minute, WriteTimeout: 2 * time.Minute, IdleTimeout: 2 * time.Minute,
		ConnState: (&connections{limit: s.Set.Budget().Connections()}).track,
	}
	s.work.Go(func() { s.failed <- server.Serve(listener) })
	return server
}

func (s *Server) prepare(ctx context.Context, config Config) (_ http.Handler, err error) {
	if s.OwnerToken, err = config.Secrets().Token(OwnerTokenFile); err != nil {
		return nil, err
	}
	metricsToken, err := config.Secrets().Token(MetricsTokenFile)
	if err != nil {
		return nil, err
	}
	heads, err := s.Set.Heads(ctx, "", 1)
	if s.FirstStart = err == nil && len(heads) == 0; s.FirstStart {
		if _, err = s.Set.Create(ctx, "main", tree.Writer{}); problem.Code(err) == "log_exists" {
			s.FirstStart, err = false, nil // Another node was first.
		}
	}
	if err != nil {
		return nil, err
	}
	return api.New(ctx, (*log.Set)(s.Set), api.Config{OwnerToken: s.OwnerToken, MetricsToken: metricsToken, Services: s.Services})
}

// Wait serves until ctx is done or the server fails, and then closes it.
func (s *Server) Wait(ctx context.Context) error {
	select {
	case <-ctx.Done():
		return s.Close()
	case err := <-s.failed:
		// After a failed write, calls into the store may never return.
		closed := make(chan struct{})
		go func() {
			_ = s.Close() // It would repeat the failure.
			close(closed)
		}()
		select {
		case <-closed:
		case <-time.After(5 * time.Second):
		}
		return err
	}
}

// Close stops taking requests, answers those under way, and closes the data.
func (s *Server) Close() error {
	const grace = 15 * time.Second
	s.stop()
	ctx, cancel := context.WithTimeout(context.Background(), grace)
	defer cancel()
	for _, server := range []*http.Server{s.http, s.peers} {
		if server != nil && server.Shutdown(ctx) != nil {
			slog.Warn("cutting off the requests that are still under way", "after", grace)
			_ = server.Close() // The listener is closed already.
		}
	}
	s.work.Wait()
	return s.Set.Close()
}
