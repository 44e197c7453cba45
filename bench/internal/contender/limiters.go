package contender

import (
	"context"
	"errors"
	"iter"
	"time"

	"github.com/failsafe-go/failsafe-go/adaptivelimiter"
	"github.com/platinummonkey/go-concurrency-limits/core"
	"github.com/platinummonkey/go-concurrency-limits/limit"
	"github.com/platinummonkey/go-concurrency-limits/limiter"
	"github.com/platinummonkey/go-concurrency-limits/strategy"
	"golang.org/x/sync/errgroup"

	"github.com/tandem-pool/tandem/bench/internal/scenario"
)

// The bounds of every adaptive limit. The libraries' own maximum of 200, and
// Gradient2's minimum of 20, would lose some scenarios from the start.
const (
	minLimit     = 1
	initialLimit = 20
	maxLimit     = 1000
)

// adaptive is one concurrency limiter around the whole job.
type adaptive struct {
	work    scenario.Work
	acquire func(context.Context) (release func(error), err error)
	limit   func() int
}

func newFailsafe(s Service) (Contender, error) {
	const longestWindow, windowSamples = 30 * time.Second, 50 // the library's defaults
	l := adaptivelimiter.NewBuilder[struct{}]().
		WithLimits(minLimit, maxLimit, initialLimit).
		WithQueueing(2, 3).
		WithRecentWindow(s.LimiterWindow, max(s.LimiterWindow, longestWindow), windowSamples).
		Build()
	acquire := func(ctx context.Context) (func(error), error) {
		permit, err := l.AcquirePermit(ctx)
		// A job that timed out is recorded too: it is the best sign of overload.
		return func(error) { permit.Record() }, err
	}
	return &adaptive{s.Work, acquire, l.Limit}, nil
}

func newGradient2(s Service) (Contender, error) {
	const smoothing, longWindow = 0.2, 600 // the library's defaults
	algorithm, err := limit.NewGradient2Limit("gradient2", initialLimit, maxLimit, minLimit, nil, smoothing, longWindow, nil, nil)
	if err != nil {
		return nil, err
	}
	return newConcurrencyLimit(s, algorithm)
}

func newVegas(s Service) (Contender, error) {
	return newConcurrencyLimit(s, limit.NewDefaultVegasLimitWithLimit("vegas", initialLimit, nil, nil))
}

func newConcurrencyLimit(s Service, algorithm core.Limit) (Contender, error) {
	const shortestJob, windowSamples = 100 * time.Microsecond, 100 // the library's defaults
	window := s.LimiterWindow.Nanoseconds()
	l, err := limiter.NewDefaultLimiter(algorithm, window, window, shortestJob.Nanoseconds(), windowSamples,
		strategy.NewPreciseStrategy(initialLimit), limit.NoopLimitLogger{}, core.EmptyMetricRegistryInstance)
	if err != nil {
		return nil, err
	}
	acquire := func(ctx context.Context) (func(error), error) {
		listener, ok := l.Acquire(ctx)
		if !ok {
			return nil, errFull
		}
		return func(err error) {
			if err != nil {
				listener.OnDropped()
			} else {
				listener.OnSuccess()
			}
		}, nil
	}
	return &adaptive{s.Work, acquire, algorithm.EstimatedLimit}, nil
}

func (a *adaptive) Do(ctx context.Context, job *scenario.Job) error {
	release, err := a.acquire(ctx)
	if err != nil {
		return err
	}
	err = visitAll(ctx, job, a.work)
	release(err)
	return err
}

// Batch answers a refusal by asking again as soon as a job has ended.
func (a *adaptive) Batch(jobs iter.Seq[*scenario.Job]) error {
	ctx, ended := context.Background(), make(chan struct{}, 1)
	var group errgroup.Group
	for job := range jobs {
		release, err := a.acquire(ctx)
		for errors.Is(err, errFull) {
			<-ended
			release, err = a.acquire(ctx)
		}
		if err != nil {
			return errors.Join(err, group.Wait())
		}
		group.Go(func() error {
			err := visitAll(ctx, job, a.work)
			release(err)
			select {
			case ended <- struct{}{}:
			default:
			}
			return err
		})
	}
	return group.Wait()
}

func (a *adaptive) Sizes() Sizes { return Sizes{Limit: a.limit()} }

func (a *adaptive) Close() {}
