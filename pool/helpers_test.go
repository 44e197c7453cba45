package pool_test

import (
	"context"
	"errors"
	"flag"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"go.uber.org/goleak"

	"github.com/tandem-pool/tandem/estimator"
	"github.com/tandem-pool/tandem/policy"
	"github.com/tandem-pool/tandem/pool"
)

func TestMain(m *testing.M) {
	_ = flag.Set("rapid.seed", "1") // The command line, parsed later, may choose another.
	goleak.VerifyTestMain(m)
}

var errBoom = errors.New("boom")

// bubble runs a test in fake time with a pool, and closes the pool. The bubble
// fails the test if any goroutine is left.
func bubble(t *testing.T, test func(*testing.T, *pool.Pool), opts ...pool.Option) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) {
		p := pool.New("test", opts...)
		defer p.Close()
		test(t, p)
	})
}

func nothing(context.Context) error { return nil }

func sleep(d time.Duration) func(context.Context) error {
	return func(context.Context) error {
		time.Sleep(d)
		return nil
	}
}

func echo[T any](_ context.Context, v T) (T, error) { return v, nil }

func mustNotRun(t *testing.T) func(context.Context) error {
	return func(context.Context) error {
		t.Error("a function ran that must not")
		return nil
	}
}

// occupy holds n workers of s until the returned function is called.
func occupy(t *testing.T, s *pool.Stage, n int) (release func()) {
	t.Helper()
	free := make(chan struct{})
	for range n {
		wantIs(t, s.Go(context.Background(), func(context.Context) error { <-free; return nil }), nil)
	}
	synctest.Wait()
	return sync.OnceFunc(func() { close(free) })
}

// background runs fn on another goroutine, until that blocks.
func background(fn func() error) <-chan error {
	result := make(chan error, 1)
	go func() { result <- fn() }()
	synctest.Wait()
	return result
}

func wantIs(t *testing.T, err error, targets ...error) {
	t.Helper()
	for _, target := range targets {
		if !errors.Is(err, target) {
			t.Errorf("error = %v, want %v", err, target)
		}
	}
}

func wantEqual[T comparable](t *testing.T, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Errorf("%s = %v, want %v", what, got, want)
	}
}

func wantWithin[T int | int64 | float64 | time.Duration](t *testing.T, what string, got, least, most T) {
	t.Helper()
	if got < least || got > most {
		t.Errorf("%s = %v, want from %v to %v", what, got, least, most)
	}
}

// A gauge counts who is inside, and the most that ever were.
type gauge struct{ inside, peak, total atomic.Int64 }

func (g *gauge) enter() (leave func()) {
	g.total.Add(1)
	now := g.inside.Add(1)
	for peak := g.peak.Load(); now > peak && !g.peak.CompareAndSwap(peak, now); {
		peak = g.peak.Load()
	}
	return func() { g.inside.Add(-1) }
}

func (g *gauge) sleep(d time.Duration) func(context.Context) error {
	return func(context.Context) error {
		defer g.enter()()
		time.Sleep(d)
		return nil
	}
}

// errorLog is an error handler that keeps what it is given.
type errorLog struct {
	mu     sync.Mutex
	errors []error
}

func (l *errorLog) add(err error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.errors = append(l.errors, err)
}

func (l *errorLog) all() []error {
	l.mu.Lock()
	defer l.mu.Unlock()
	return append([]error(nil), l.errors...)
}

type policyFunc func(estimator.Estimates) policy.Plan

func (f policyFunc) Plan(e estimator.Estimates) policy.Plan { return f(e) }

// doorOf is a policy with a fixed limit on jobs in flight.
func doorOf(limit, workers int) pool.Option {
	return pool.WithPolicy(policyFunc(func(e estimator.Estimates) policy.Plan {
		plan := policy.Static(workers, nil).Plan(e)
		plan.Door.Workers = limit
		return plan
	}))
}

// offer starts job at an even rate for a time, and waits for all to end.
func offer(rate int, duration time.Duration, job func()) {
	var wg sync.WaitGroup
	for range int(float64(rate) * duration.Seconds()) {
		wg.Go(job)
		time.Sleep(time.Second / time.Duration(rate))
	}
	wg.Wait()
}

func together(n int, job func(i int)) {
	var wg sync.WaitGroup
	for i := range n {
		wg.Go(func() { job(i) })
	}
	wg.Wait()
}

func count(n int) func(func(int) bool) {
	return func(yield func(int) bool) {
		for i := 0; i != n && yield(i); {
			i++
		}
	}
}
