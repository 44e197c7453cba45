package pool_test

import (
	"context"
	"errors"
	"runtime"
	"slices"
	"strconv"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/tandem-pool/tandem/policy"
	"github.com/tandem-pool/tandem/pool"
)

const endless = -1

func TestFlowStopsAtTheStageThatFails(t *testing.T) {
	bubble(t, func(t *testing.T, p *pool.Pool) {
		one := p.Stage("one", pool.Fixed(1))
		parsed := pool.Start(one, func(_ context.Context, s string) (int, error) { return strconv.Atoi(s) })
		// A flow may come back to a stage, even one with a single worker.
		doubled := pool.Then(parsed, one, func(_ context.Context, n int) (int, error) { return 2 * n, nil })
		got, err := doubled.Do(t.Context(), "21")
		wantIs(t, err, nil)
		wantEqual(t, "result", got, 42)

		_, err = doubled.Do(t.Context(), "x")
		wantIs(t, err, strconv.ErrSyntax)
		if failure, ok := errors.AsType[*pool.StageError](err); !ok || failure.Stage != "one" || failure.Index != -1 {
			t.Errorf("error = %v, want one that names the stage", err)
		}
		wantEqual(t, "visits", p.Snapshot().Stages[0].Visits, 3)
	})
}

// slowFirst takes longest over its first inputs, and fails input 3.
func slowFirst(p *pool.Pool) pool.Flow[int, int] {
	return pool.Then(pool.Start(p.Stage("a"), echo[int]), p.Stage("b"), func(_ context.Context, i int) (int, error) {
		time.Sleep(time.Duration(10-i) * time.Second)
		if i == 3 {
			return 0, errBoom
		}
		return i, nil
	})
}

func TestMapYieldsResultIForInputI(t *testing.T) {
	bubble(t, func(t *testing.T, p *pool.Pool) {
		i, start := 0, time.Now()
		for got, err := range slowFirst(p).Map(t.Context(), count(10)) {
			if i == 3 {
				wantEqual(t, "error", err.Error(), `stage "b", input 3: boom`)
			} else if got != i || err != nil {
				t.Errorf("result %d = %d, %v", i, got, err)
			}
			i++
		}
		wantEqual(t, "results", i, 10)
		wantEqual(t, "elapsed", time.Since(start), 10*time.Second)
	})
}

func TestUnorderedMapYieldsAsResultsAreReady(t *testing.T) {
	bubble(t, func(t *testing.T, p *pool.Pool) {
		var order []int
		for got, err := range slowFirst(p).Map(t.Context(), count(6), pool.Unordered()) {
			if failure, ok := errors.AsType[*pool.StageError](err); ok {
				got = -failure.Index
			}
			order = append(order, got)
		}
		if want := []int{5, 4, -3, 2, 1, 0}; !slices.Equal(order, want) {
			t.Errorf("order = %v, want %v", order, want)
		}
	})
}

func TestMapDrawsNoFurtherAheadThanItsWindowAndNeverSheds(t *testing.T) {
	bubble(t, func(t *testing.T, p *pool.Pool) {
		var drawn atomic.Int64
		source := func(yield func(int) bool) {
			for i := range count(500) {
				if drawn.Add(1); !yield(i) {
					return
				}
			}
		}
		var taken int64
		for _, err := range pool.Start(p.Stage("a", pool.Fixed(1)), echo[int]).Map(t.Context(), source, pool.Window(8)) {
			wantIs(t, err, nil)
			time.Sleep(time.Millisecond)
			wantWithin(t, "drawn ahead", drawn.Load()-taken, 1, 8)
			taken++
		}
		wantEqual(t, "results", taken, 500)
	}, pool.QueueLimit(1), pool.MaxWait(time.Nanosecond))
}

func TestBreakingOutOfMapStopsTheSourceAndEveryFunction(t *testing.T) {
	bubble(t, func(t *testing.T, p *pool.Pool) {
		var g gauge
		flow := pool.Start(p.Stage("a", pool.Max(4)), func(ctx context.Context, i int) (int, error) {
			_ = g.sleep(time.Duration(1+i) * time.Second)(ctx) // It ignores cancellation.
			return 0, errBoom
		})
		sourceReturned := false
		source := func(yield func(int) bool) {
			count(endless)(yield)
			sourceReturned = true
		}
		for _, err := range flow.Map(t.Context(), source) {
			wantIs(t, err, errBoom)
			break
		}
		wantEqual(t, "source returned", sourceReturned, true)
		wantEqual(t, "still running", g.inside.Load(), 0)
		wantWithin(t, "started", g.total.Load(), 4, 5)
		wantEqual(t, "queued", p.Snapshot().Queued, 0)
	})
}

func TestMapThatIsCutShortSaysSoLast(t *testing.T) {
	for name, want := range map[string]error{"cancel": context.Canceled, "close": pool.ErrClosed} {
		for _, opts := range [][]pool.MapOption{nil, {pool.Unordered()}} {
			t.Run(name, func(t *testing.T) {
				bubble(t, func(t *testing.T, p *pool.Pool) {
					ctx, cancel := context.WithCancel(t.Context())
					defer cancel()
					time.AfterFunc(time.Second, map[string]func(){"cancel": cancel, "close": p.Close}[name])
					flow := pool.Start(p.Stage("a", pool.Max(2)), func(ctx context.Context, i int) (int, error) {
						return i, sleep(30 * time.Millisecond)(ctx)
					})
					var last error
					for _, last = range flow.Map(ctx, count(endless), opts...) {
						continue
					}
					wantIs(t, last, want)
				})
			})
		}
	}
}

func TestMapDeliversAndEndsWhileItsSourceIsBlocked(t *testing.T) {
	bubble(t, func(t *testing.T, p *pool.Pool) {
		blocked := make(chan struct{})
		defer close(blocked)
		source := func(yield func(int) bool) {
			yield(1)
			<-blocked
			wantEqual(t, "asked for more", yield(2), false)
		}
		ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
		defer cancel()
		var errs []error
		for _, err := range pool.Start(p.Stage("a"), echo[int]).Map(ctx, source) {
			errs = append(errs, err)
		}
		if len(errs) != 2 || errs[0] != nil || !errors.Is(errs[1], context.DeadlineExceeded) {
			t.Errorf("errors = %v, want a result and then the deadline", errs)
		}
	})
}

func TestPanicInMapsSourceReachesTheLoop(t *testing.T) {
	bubble(t, func(t *testing.T, p *pool.Pool) {
		results := 0
		defer func() {
			wantEqual(t, "recovered", recover(), "source")
			wantEqual(t, "results before it", results, 1)
		}()
		for _, err := range pool.Start(p.Stage("a"), echo[int]).Map(t.Context(), func(yield func(int) bool) {
			yield(1)
			panic("source")
		}) {
			wantIs(t, err, nil)
			results++
		}
	})
}

func TestTasksDoNotPileUpInsideAFlowThatHasNoAdmissionLimit(t *testing.T) {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(1))
	bubble(t, func(t *testing.T, p *pool.Pool) {
		const tasks = 2000
		// Each stage has one worker, so each counter has one writer.
		var begun, ended, most atomic.Int64
		queued := make(chan struct{})
		first := pool.Start(p.Stage("first"), func(_ context.Context, i int) (int, error) {
			<-queued
			most.Store(max(most.Load(), begun.Add(1)-ended.Load()))
			return i, nil
		})
		flow := pool.Then(first, p.Stage("last"), func(_ context.Context, i int) (int, error) {
			runtime.Gosched() // As if it had been preempted.
			ended.Add(1)
			return i, nil
		})
		for i := range tasks {
			_, err := flow.Submit(t.Context(), i)
			wantIs(t, err, nil)
		}
		close(queued)
		synctest.Wait()
		wantEqual(t, "tasks ended", ended.Load(), tasks)
		if most.Load() > tasks/4 {
			t.Errorf("%d of %d tasks were half done at once", most.Load(), tasks)
		}
	}, pool.WithPolicy(policy.Static(1, nil)))
}
