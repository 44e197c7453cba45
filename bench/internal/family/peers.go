package family

import (
	"context"
	"errors"
	"math/rand/v2"
	"time"

	"github.com/failsafe-go/failsafe-go/adaptivelimiter"
	"golang.org/x/sync/semaphore"
	"golang.org/x/time/rate"
)

// A guard is what a contender other than tandem puts around the calls to one dependency.
type guard func(ctx context.Context, call func() error) error

// newGuard returns a contender's guard for a service. Its callers wait for maxWait at
// most, or for as long as it takes if that is 0.
func newGuard(c Contender, s service, maxWait time.Duration) guard {
	switch c.Name {
	case Informed:
		return informedGuard(s, 1, maxWait)
	case Guess16:
		return semaphoreGuard(16, maxWait)
	case Guess100:
		return semaphoreGuard(100, maxWait)
	case Failsafe:
		return failsafeGuard(times(s.mean, failsafeWindows[c.Setting]), maxWait)
	}
	return noGuard
}

func noGuard(_ context.Context, call func() error) error { return call() }

// informedGuard takes an even part of a service that so many callers share.
func informedGuard(s service, callers int, maxWait time.Duration) guard {
	switch {
	case s.kind == quota:
		// A hair under the quota, so that rounding never passes it.
		perSecond := 0.999 * s.capacity() / float64(callers)
		return rateGuard(perSecond, maxWait)
	case s.kind == refuses:
		return semaphoreGuard(s.servers/callers, maxWait)
	case s.kind == unlimited && maxWait > 0:
		return noGuard
	}
	// One more than the servers, so that none of them waits for the caller.
	return semaphoreGuard((s.servers+callers)/callers, maxWait)
}

func waitContext(ctx context.Context, maxWait time.Duration) (context.Context, context.CancelFunc) {
	if maxWait == 0 {
		return ctx, func() {}
	}
	return context.WithTimeout(ctx, maxWait)
}

func semaphoreGuard(size int, maxWait time.Duration) guard {
	places := semaphore.NewWeighted(int64(size))
	return func(ctx context.Context, call func() error) error {
		waiting, cancel := waitContext(ctx, maxWait)
		defer cancel()
		if err := places.Acquire(waiting, 1); err != nil {
			return err
		}
		defer places.Release(1)
		return call()
	}
}

func rateGuard(perSecond float64, maxWait time.Duration) guard {
	limiter := rate.NewLimiter(rate.Limit(perSecond), 1)
	return func(ctx context.Context, call func() error) error {
		waiting, cancel := waitContext(ctx, maxWait)
		defer cancel()
		if err := limiter.Wait(waiting); err != nil {
			return err
		}
		return call()
	}
}

// failsafeWindows are the lengths of its sampling window that are tried, in call times.
var failsafeWindows = []float64{1, 4, 16}

func failsafeGuard(window, maxWait time.Duration) guard {
	builder := adaptivelimiter.NewBuilder[struct{}]().WithLimits(1, 1000, 20).WithRecentWindow(window, 4*window, 50)
	if maxWait > 0 {
		builder = builder.WithQueueing(2, 3)
	}
	limiter := builder.Build()
	return func(ctx context.Context, call func() error) error {
		waiting, cancel := waitContext(ctx, maxWait)
		defer cancel()
		permit, err := limiter.AcquirePermit(waiting)
		if err != nil {
			return err
		}
		err = call()
		// A quick failure would pass for a quick call, so it is kept out of the samples.
		if err == nil || errors.Is(err, context.DeadlineExceeded) {
			permit.Record()
		} else {
			permit.Drop()
		}
		return err
	}
}

// retrying repeats a call after pushback, with the back-off that tandem documents.
func retrying(ctx context.Context, call func() error) error {
	const runs, first, longest = 32, 10 * time.Millisecond, 4 * time.Second
	backOff := first
	for run := 1; ; run++ {
		err := call()
		var refusal pushback
		if !errors.As(err, &refusal) || run == runs {
			return err
		}
		if sleep(ctx, max(refusal.after, backOff/2+rand.N(backOff/2))) != nil {
			return err
		}
		backOff = min(2*backOff, longest)
	}
}
