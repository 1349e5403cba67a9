// Package services puts together everything that works on a set of logs, so
// that the routes and the background work share one of each.
package services

import (
	"context"
	"sync"

	"github.com/tallystick-log/tallystick/internal/engine"
	"github.com/tallystick-log/tallystick/internal/metrics"
	"github.com/tallystick-log/tallystick/log"
	"github.com/tallystick-log/tallystick/sealer"
)

// Options are all optional.
type Options struct{}

// Services are the parts of one server.
type Services struct {
	Set     *engine.Set
	Metrics *metrics.Metrics
}

// New returns the services of a set, which must not be in use yet.
func New(set *engine.Set, _ Options) *Services {
	return &Services{Set: set, Metrics: metrics.New(set)}
}

// Run does the background work until ctx is done.
func (s *Services) Run(ctx context.Context) {
	var work sync.WaitGroup
	work.Go(func() { sealer.Run(ctx, (*log.Set)(s.Set)) })
	work.Wait()
}
