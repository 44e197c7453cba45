package pool_test

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/tandem-pool/tandem/internal/host"
	"github.com/tandem-pool/tandem/internal/memory"
	"github.com/tandem-pool/tandem/policy"
	"github.com/tandem-pool/tandem/pool"
)

type work = func(context.Context) error

// fanOuts are the ways to run fn n times in s, and wait for all.
var fanOuts = map[string]func(ctx context.Context, p *pool.Pool, s *pool.Stage, n int, fn work) error{
	"Group": fanOutInGroup,
	"Map": func(ctx context.Context, _ *pool.Pool, s *pool.Stage, n int, fn work) error {
		return mapEach(ctx, asFlow(s, fn), n)
	},
	"keyed Map": func(ctx context.Context, _ *pool.Pool, s *pool.Stage, n int, fn work) error {
		return mapEach(ctx, pool.Keyed(asFlow(s, fn), func(i int) int { return i }), n)
	},
}

func fanOutInGroup(ctx context.Context, p *pool.Pool, s *pool.Stage, n int, fn work) error {
	g := p.Group(ctx)
	for range n {
		g.Go(s, fn)
	}
	return g.Wait()
}

func mapEach(ctx context.Context, f pool.Flow[int, int], n int) (failure error) {
	for _, err := range f.Map(ctx, count(n)) {
		failure = errors.Join(failure, err)
	}
	return failure
}

// scarcities are hosts that have room for limit of the jobs that g counts.
var scarcities = map[string]func(g *gauge, limit float64) host.Readers{
	"descriptors": func(g *gauge, limit float64) host.Readers {
		return host.Readers{Descriptors: countOf(g, 2, 2*limit)}
	},
	"threads": func(g *gauge, limit float64) host.Readers {
		return host.Readers{Threads: countOf(g, 1, limit)}
	},
	"memory": func(g *gauge, limit float64) host.Readers {
		const job = 16 << 20
		return host.Readers{Heap: func() memory.Heap {
			started := g.total.Load()
			return memory.Heap{
				Limit: limit * job, Usable: memory.LiveShare * limit * job,
				Live: float64(g.inside.Load() * job), Collections: uint64(started), Allocated: float64(started * job),
			}
		}}
	},
}

// holding returns a job that holds some of a budget for about 100 ms. Jobs that all end
// at one instant are the hardest case. Memory's do not, since its budget is known to be
// passed when a collection falls between their admission and their first allocation.
func holding(budget string, g *gauge) work {
	var spread atomic.Int64
	return func(ctx context.Context) error {
		length := 100 * time.Millisecond
		if budget == "memory" {
			length += time.Duration(spread.Add(7)%40) * 997 * time.Microsecond
		}
		return g.sleep(length)(ctx)
	}
}

func countOf(g *gauge, each, limit float64) func() host.Count {
	return func() host.Count { return host.Count{Used: each * float64(g.inside.Load()), Limit: limit} }
}

// leaveRoomForOne gives p a host on which only one job ever fits.
func leaveRoomForOne(p *pool.Pool) {
	pool.UseHost(p, host.New(host.Readers{Heap: func() memory.Heap { return memory.Heap{Limit: 1} }}))
}

func TestJobsKeepToEachBudgetEvenWithinAJob(t *testing.T) {
	const limit, jobs = 100, 1500
	for budget, readers := range scarcities {
		for way, fanOut := range fanOuts {
			for place, nested := range map[string]bool{"alone": false, "within a job": true} {
				t.Run(budget+"/"+way+"/"+place, func(t *testing.T) {
					bubble(t, func(t *testing.T, p *pool.Pool) {
						var g gauge
						pool.UseHost(p, host.New(readers(&g, limit)))
						all := func(ctx context.Context) error {
							return fanOut(ctx, p, p.Stage("hold"), jobs, holding(budget, &g))
						}
						if nested {
							wantIs(t, p.Do(t.Context(), all), nil)
						} else {
							wantIs(t, all(t.Context()), nil)
						}
						wantEqual(t, "jobs that ran", g.total.Load(), jobs)
						wantWithin(t, "jobs at once", g.peak.Load(), limit/2, limit)
					})
				})
			}
		}
	}
}

func TestManyJobsThatFanOutKeepToOneBudget(t *testing.T) {
	const limit, callers, each = 200, 50, 100
	for budget, readers := range scarcities {
		t.Run(budget, func(t *testing.T) {
			bubble(t, func(t *testing.T, p *pool.Pool) {
				var g gauge
				pool.UseHost(p, host.New(readers(&g, limit)))
				together(callers, func(int) {
					wantIs(t, p.Do(t.Context(), func(ctx context.Context) error {
						return fanOutInGroup(ctx, p, p.Stage("hold"), each, holding(budget, &g))
					}), nil)
				})
				wantEqual(t, "jobs that ran", g.total.Load(), callers*each)
				wantWithin(t, "jobs at once", g.peak.Load(), limit/2, limit)
			})
		})
	}
}

func TestTheSnapshotNamesTheBudgetThatHoldsJobsBack(t *testing.T) {
	for budget, readers := range scarcities {
		bubble(t, func(t *testing.T, p *pool.Pool) {
			var g gauge
			pool.UseHost(p, host.New(readers(&g, 100)))
			done := background(func() error {
				return fanOutInGroup(t.Context(), p, p.Stage("hold"), 3000, g.sleep(100*time.Millisecond))
			})
			time.Sleep(3 * time.Second)
			wantEqual(t, "the constraint", p.Snapshot().Constraint, budget)
			wantIs(t, <-done, nil)
		})
	}
}

func TestJobsThatHoldNothingAreNoSlowerUnderASmallLimit(t *testing.T) {
	for place, nested := range map[string]bool{"alone": false, "within a job": true} {
		timeOn := func(readers host.Readers) (took time.Duration) {
			bubble(t, func(t *testing.T, p *pool.Pool) {
				pool.UseHost(p, host.New(readers))
				all := func(ctx context.Context) error {
					return fanOutInGroup(ctx, p, p.Stage("sleep"), 5000, sleep(time.Second))
				}
				start := time.Now()
				if nested {
					wantIs(t, p.Do(t.Context(), all), nil)
				} else {
					wantIs(t, all(t.Context()), nil)
				}
				took = time.Since(start)
			})
			return took
		}
		unlimited := timeOn(host.Readers{})
		limited := timeOn(host.Readers{Descriptors: countOf(new(gauge), 1, 128)})
		wantWithin(t, "the time "+place, limited, 0, unlimited*11/10) // Samples are random.
	}
}

func TestNestingEndsAtAnyDepthWhenOnlyOneJobFits(t *testing.T) {
	const depth, children = 4, 3
	for way, fanOut := range fanOuts {
		t.Run(way, func(t *testing.T) {
			bubble(t, func(t *testing.T, p *pool.Pool) {
				leaveRoomForOne(p)
				var leaves gauge
				var walk func(left int) work
				walk = func(left int) work {
					if left == 0 {
						return leaves.sleep(time.Millisecond)
					}
					return func(ctx context.Context) error { return fanOut(ctx, p, p.Stage("walk"), children, walk(left-1)) }
				}
				wantIs(t, p.Do(t.Context(), walk(depth)), nil)
				wantEqual(t, "leaves", leaves.total.Load(), 81)
				wantEqual(t, "leaves at once", leaves.peak.Load(), 1)
			})
		})
	}
}

func TestNestedJobsThatEndInABatchMakeWayForTheNext(t *testing.T) {
	bubble(t, func(t *testing.T, p *pool.Pool) {
		leaveRoomForOne(p)
		flow := pool.ThenBatch(pool.Start(p.Stage("first"), echo[int]), p.Stage("batch"), 4, echo[[]int])
		start := time.Now()
		wantIs(t, p.Do(t.Context(), func(ctx context.Context) error { return mapEach(ctx, flow, 20) }), nil)
		wantWithin(t, "the time", time.Since(start), 0, 500*time.Millisecond)
	})
}

func TestNestedJobsThatWaitForEachOtherMeetBeyondTheBudget(t *testing.T) {
	const jobs = 4
	bubble(t, func(t *testing.T, p *pool.Pool) {
		leaveRoomForOne(p)
		var arrived sync.WaitGroup
		arrived.Add(jobs)
		start := time.Now()
		wantIs(t, p.Do(t.Context(), func(ctx context.Context) error {
			return fanOutInGroup(ctx, p, p.Stage("meet"), jobs, func(context.Context) error {
				arrived.Done()
				arrived.Wait()
				return nil
			})
		}), nil)
		wantWithin(t, "the time to meet", time.Since(start), 6*time.Second, 8*time.Second)
	})
}

func TestCancellingEndsTheNestedJobsThatWaitForABudget(t *testing.T) {
	for way, fanOut := range fanOuts {
		t.Run(way, func(t *testing.T) {
			bubble(t, func(t *testing.T, p *pool.Pool) {
				leaveRoomForOne(p)
				ctx, cancel := context.WithCancel(t.Context())
				var ran atomic.Int64
				done := background(func() error {
					return p.Do(ctx, func(ctx context.Context) error {
						return fanOut(ctx, p, p.Stage("wait"), 100, func(ctx context.Context) error {
							ran.Add(1)
							<-ctx.Done()
							return ctx.Err()
						})
					})
				})
				time.Sleep(100 * time.Millisecond)
				cancel()
				synctest.Wait()
				wantEqual(t, "it has returned", len(done), 1)
				wantIs(t, <-done, context.Canceled)
				wantEqual(t, "jobs that ran", ran.Load(), 1)
			})
		})
	}
}

func TestAPoolWithNoDoorTakesNoNoticeOfBudgets(t *testing.T) {
	const jobs = 8
	for _, option := range []pool.Option{pool.ObserveOnly(), pool.WithPolicy(policy.Static(jobs, nil))} {
		bubble(t, func(t *testing.T, p *pool.Pool) {
			leaveRoomForOne(p)
			var g gauge
			wantIs(t, p.Do(t.Context(), func(ctx context.Context) error {
				return fanOutInGroup(ctx, p, p.Stage("s"), jobs, g.sleep(100*time.Millisecond))
			}), nil)
			wantEqual(t, "jobs at once", g.peak.Load(), jobs)
		}, option)
	}
}
