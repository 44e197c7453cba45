package pool_test

import (
	"context"
	"errors"
	"runtime"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/tandem-pool/tandem/pool"
)

func TestDoReturnsItsFunctionsOwnErrorAndKeepsContextValues(t *testing.T) {
	bubble(t, func(t *testing.T, p *pool.Pool) {
		type key struct{}
		err := p.Do(context.WithValue(t.Context(), key{}, 7), func(ctx context.Context) error {
			return p.Stage("a").Do(ctx, func(ctx context.Context) error {
				wantEqual(t, "value", ctx.Value(key{}), 7)
				return errBoom
			})
		})
		wantEqual(t, "error", err, errBoom)
		wantEqual(t, "jobs", p.Snapshot().Jobs, pool.JobCounts{Failed: 1})
	})
}

func TestVisitOutsideAJobIsAJobAndInsideOneIsNot(t *testing.T) {
	bubble(t, func(t *testing.T, p *pool.Pool) {
		s := p.Stage("a")
		wantIs(t, s.Do(t.Context(), nothing), nil)
		var kept context.Context
		wantIs(t, p.Do(t.Context(), func(ctx context.Context) error {
			kept = ctx
			together(5, func(int) { wantIs(t, s.Do(ctx, sleep(time.Second)), nil) })
			return p.Do(ctx, nothing)
		}), nil)
		wantIs(t, s.Do(kept, nothing), nil) // Its job is over, so this is another.
		snap := p.Snapshot()
		wantEqual(t, "jobs", snap.Jobs.Succeeded, 3)
		wantEqual(t, "visits", snap.Stages[0].Visits, 7)
	})
}

func TestDoNeverReturnsWhileItsFunctionRuns(t *testing.T) {
	bubble(t, func(t *testing.T, p *pool.Pool) {
		ctx, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		start := time.Now()
		wantIs(t, p.Stage("a").Do(ctx, sleep(time.Minute)), nil)
		wantEqual(t, "elapsed", time.Since(start), time.Minute)
	})
}

func TestMaxHoldsAgainstCallersAtTheSameInstant(t *testing.T) {
	bubble(t, func(t *testing.T, p *pool.Pool) {
		var g gauge
		s := p.Stage("a", pool.Max(10))
		together(100, func(int) { wantIs(t, s.Do(t.Context(), g.sleep(time.Second)), nil) })
		wantEqual(t, "peak", g.peak.Load(), 10)
		wantEqual(t, "runs", g.total.Load(), 100)
	})
}

func TestGrowingStartsEveryWaiterAtOnce(t *testing.T) {
	bubble(t, func(t *testing.T, p *pool.Pool) {
		s := p.Stage("a", pool.Fixed(1))
		defer occupy(t, s, 1)()
		var g gauge
		for range 3 {
			background(func() error { return s.Do(t.Context(), g.sleep(time.Second)) })
		}
		wantEqual(t, "inside before", g.inside.Load(), 0)
		wantIs(t, s.Resize(pool.Fixed(4)), nil)
		synctest.Wait()
		wantEqual(t, "inside after", g.inside.Load(), 3)
	})
}

func TestShrinkingLosesNothingAndStartsNothingAboveTheLimit(t *testing.T) {
	bubble(t, func(t *testing.T, p *pool.Pool) {
		s := p.Stage("a", pool.Fixed(8))
		var g gauge
		var shrunk atomic.Bool
		for i := range 50 {
			wantIs(t, s.Go(t.Context(), func(ctx context.Context) error {
				if shrunk.Load() && g.inside.Load() > 0 {
					t.Error("a visit started above the limit")
				}
				return g.sleep(time.Duration(1+i%5) * time.Second)(ctx)
			}), nil)
		}
		synctest.Wait()
		wantIs(t, s.Resize(pool.Fixed(1)), nil)
		shrunk.Store(true)
		p.Close()
		wantEqual(t, "peak", g.peak.Load(), 8)
		wantEqual(t, "runs", g.total.Load(), 50)
	})
}

func TestPanicAndGoexitOnTheCallersGoroutineFreeTheWorker(t *testing.T) {
	bubble(t, func(t *testing.T, p *pool.Pool) {
		s := p.Stage("a", pool.Fixed(1))
		func() {
			defer func() { wantEqual(t, "recovered", recover(), "boom") }()
			_ = p.Do(t.Context(), func(ctx context.Context) error {
				return s.Do(ctx, func(context.Context) error { panic("boom") })
			})
		}()
		together(1, func(int) {
			_ = s.Do(t.Context(), func(context.Context) error { runtime.Goexit(); return nil })
			t.Error("Goexit was stopped")
		})
		wantIs(t, s.Do(t.Context(), nothing), nil)
		wantEqual(t, "jobs", p.Snapshot().Jobs, pool.JobCounts{Succeeded: 1, Panicked: 2})
	})
}

func TestTimeoutWhileQueuedDiffersFromOneWhileRunning(t *testing.T) {
	bubble(t, func(t *testing.T, p *pool.Pool) {
		s := p.Stage("a", pool.Fixed(1))
		try := func(call func(context.Context) error) error {
			ctx, cancel := context.WithTimeout(t.Context(), time.Second)
			defer cancel()
			start := time.Now()
			defer func() { wantEqual(t, "elapsed", time.Since(start), time.Second) }()
			return call(ctx)
		}
		release := occupy(t, s, 1)
		atDoor := try(func(ctx context.Context) error { return s.Do(ctx, mustNotRun(t)) })
		wantIs(t, atDoor, pool.ErrNotStarted, context.DeadlineExceeded, pool.ErrOverloaded)
		admitted := try(func(ctx context.Context) error {
			return p.Do(ctx, func(ctx context.Context) error { return s.Do(ctx, mustNotRun(t)) })
		})
		wantIs(t, admitted, pool.ErrNotStarted, context.DeadlineExceeded)
		wantEqual(t, "an admitted job was shed", errors.Is(admitted, pool.ErrOverloaded), false)

		release()
		running := try(func(ctx context.Context) error {
			return s.Do(ctx, func(ctx context.Context) error { <-ctx.Done(); return ctx.Err() })
		})
		wantEqual(t, "error", running, context.DeadlineExceeded)
	})
}

func TestCancellationCarriesItsCause(t *testing.T) {
	bubble(t, func(t *testing.T, p *pool.Pool) {
		ctx, cancel := context.WithCancelCause(t.Context())
		cancel(errBoom)
		wantIs(t, p.Do(ctx, mustNotRun(t)), pool.ErrNotStarted, context.Canceled, errBoom)
		wantIs(t, p.Stage("a").Go(ctx, mustNotRun(t)), pool.ErrNotStarted)
		wantEqual(t, "jobs", p.Snapshot().Jobs, pool.JobCounts{Canceled: 2})
	})
}

func TestCancellationRacingAGrantLosesNoWorker(t *testing.T) {
	p := pool.New("race")
	defer p.Close()
	s := p.Stage("a", pool.Fixed(1))
	together(4, func(i int) {
		var cancels sync.WaitGroup
		defer cancels.Wait()
		visit := func(ctx context.Context) error {
			return s.Do(ctx, func(context.Context) error { runtime.Gosched(); return nil })
		}
		for range 25_000 {
			ctx, cancel := context.WithCancel(t.Context())
			cancels.Go(cancel)
			if i%2 == 0 {
				_ = visit(ctx)
			} else {
				_ = p.Do(ctx, visit)
			}
		}
	})
	snap := p.Snapshot()
	wantEqual(t, "busy, queued and in flight", snap.Stages[0].Busy+snap.Stages[0].Queued+snap.InFlight, 0)
	wantEqual(t, "jobs", snap.Jobs.Succeeded+snap.Jobs.Canceled, 100_000)
	wantIs(t, s.Do(t.Context(), nothing), nil)
}

func TestStuckStageDoesNotStarveJobsThatSkipIt(t *testing.T) {
	bubble(t, func(t *testing.T, p *pool.Pool) {
		stuck, free := p.Stage("stuck", pool.Max(2)), p.Stage("free")
		hang := pool.Then(pool.Start(free, echo[int]), stuck, echo[int])
		defer occupy(t, stuck, 2)()
		for i := range 300 {
			go p.Do(t.Context(), func(ctx context.Context) error { return stuck.Do(ctx, nothing) }) //nolint:errcheck // It may meet Close.
			wantIs(t, stuck.Go(context.Background(), nothing), nil)
			_, err := hang.Submit(context.Background(), i)
			wantIs(t, err, nil)
		}
		ctx, cancel := context.WithTimeout(t.Context(), 2*time.Second)
		defer cancel()
		offer(100, time.Second, func() {
			wantIs(t, p.Do(ctx, func(ctx context.Context) error { return free.Do(ctx, sleep(10*time.Millisecond)) }), nil)
		})
	})
}

func TestDetachFreesThePlaceAndSparesTheEstimates(t *testing.T) {
	bubble(t, func(t *testing.T, p *pool.Pool) {
		stream := background(func() error {
			return p.Do(t.Context(), func(ctx context.Context) error {
				pool.Detach(ctx)
				pool.Detach(ctx)
				time.Sleep(time.Minute)
				return nil
			})
		})
		start := time.Now()
		wantIs(t, p.Do(t.Context(), nothing), nil)
		wantEqual(t, "waited", time.Since(start), 0)
		wantIs(t, <-stream, nil)
		snap := p.Snapshot()
		wantEqual(t, "in flight", snap.InFlight, 0)
		wantEqual(t, "latencies", snap.Histogram.Count, 1)
	}, doorOf(1, 1))
}
