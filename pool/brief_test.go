package pool_test

import (
	"context"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/tandem-pool/tandem/pool"
)

// These tests are of groups that are made in a visit to a stage whose jobs are very brief. Their
// jobs skip the scheduler until the next control step.

// keepBrief has the pools treat their stages as brief until stop is called.
func keepBrief(pools ...*pool.Pool) (stop func()) {
	done := make(chan struct{})
	var keeper sync.WaitGroup
	keeper.Go(func() {
		for {
			for _, p := range pools {
				pool.MakeBrief(p)
			}
			select {
			case <-done:
				return
			case <-time.After(time.Millisecond):
			}
		}
	})
	synctest.Wait()
	return func() {
		close(done)
		keeper.Wait()
	}
}

// inBriefVisit runs fn in a visit to a brief stage that has the given number of workers.
func inBriefVisit(t *testing.T, workers int, fn func(context.Context, *pool.Pool, *pool.Stage), bounds ...pool.StageOption) {
	bubble(t, func(t *testing.T, p *pool.Pool) {
		s := p.Stage("brief", bounds...)
		for range 20 { // The stage is measured and sized first, so that no step comes early.
			wantIs(t, s.Do(t.Context(), nothing), nil)
			time.Sleep(time.Millisecond)
		}
		synctest.Wait()
		pool.MakeBrief(p)
		wantIs(t, s.Do(t.Context(), func(ctx context.Context) error {
			fn(ctx, p, s)
			return nil
		}), nil)
		synctest.Wait()
		wantEqual(t, "exemptions left", pool.Exemptions(p), 0)
	}, doorOf(workers, workers))
}

func TestBriefTreeIsWalkedDepthFirstWithoutTheScheduler(t *testing.T) {
	const depth = 10
	inBriefVisit(t, 1, func(ctx context.Context, p *pool.Pool, s *pool.Stage) {
		var nodes gauge
		var walk func(context.Context, int) error
		walk = func(ctx context.Context, left int) error {
			defer nodes.enter()()
			if left == 0 {
				wantEqual(t, "exemptions", pool.Exemptions(p), 0)
				return nil
			}
			g := p.Group(ctx)
			for range 2 {
				g.Go(s, func(ctx context.Context) error { return walk(ctx, left-1) })
			}
			return g.Wait()
		}
		wantIs(t, walk(ctx, depth), nil)
		wantEqual(t, "nodes", nodes.total.Load(), 2<<depth-1)
		wantEqual(t, "nodes at once", nodes.peak.Load(), depth+1)
	})
}

func TestSlowJobsOfABriefStageTakeItsFreeWorkersAtOnce(t *testing.T) {
	inBriefVisit(t, 5, func(ctx context.Context, p *pool.Pool, s *pool.Stage) {
		began, g := time.Now(), p.Group(ctx)
		for range 4 {
			g.Go(s, sleep(time.Millisecond))
		}
		wantIs(t, g.Wait(), nil)
		wantEqual(t, "time taken", time.Since(began), time.Millisecond)
	})
}

func TestJobsOfABriefStageGetAWorkerThatIsFreedLater(t *testing.T) {
	inBriefVisit(t, 2, func(ctx context.Context, p *pool.Pool, s *pool.Stage) {
		release, met, g := occupy(t, s, 1), make(chan struct{}), p.Group(ctx)
		g.Go(s, func(context.Context) error { <-met; return nil })
		g.Go(s, func(context.Context) error { close(met); return nil })
		release()
		began := time.Now()
		wantIs(t, g.Wait(), nil)
		wantWithin(t, "time taken", time.Since(began), 0, 10*time.Millisecond)
	})
}

func TestGroupsOfOneBriefVisitShareItsOneWorker(t *testing.T) {
	inBriefVisit(t, 1, func(ctx context.Context, p *pool.Pool, s *pool.Stage) {
		var jobs gauge
		var groups []*pool.Group
		for range 50 {
			g := p.Group(ctx)
			g.Go(s, jobs.sleep(time.Second))
			groups = append(groups, g)
		}
		for _, g := range groups {
			wantIs(t, g.Wait(), nil)
		}
		wantWithin(t, "jobs at once", jobs.peak.Load(), 1, 2)
	})
}

func TestBriefStageKeepsItsMax(t *testing.T) {
	inBriefVisit(t, 1, func(ctx context.Context, p *pool.Pool, s *pool.Stage) {
		var jobs gauge
		g := p.Group(ctx)
		for range 5 {
			g.Go(s, jobs.sleep(time.Microsecond))
		}
		wantIs(t, g.Wait(), nil)
		wantEqual(t, "jobs", jobs.total.Load(), 5)
		wantEqual(t, "jobs at once", jobs.peak.Load(), 1)
	}, pool.Max(2))
	inBriefVisit(t, 1, func(ctx context.Context, p *pool.Pool, s *pool.Stage) {
		g := p.Group(ctx)
		g.Go(s, mustNotRun(t))
		wantDeadlock(t, g.Wait(), "brief")
	}, pool.Max(1))
}

func TestFailureCancelsTheWaitingJobsOfABriefStage(t *testing.T) {
	inBriefVisit(t, 1, func(ctx context.Context, p *pool.Pool, s *pool.Stage) {
		var ran atomic.Int32
		g := p.Group(ctx)
		for range 5 {
			g.Go(s, func(context.Context) error {
				ran.Add(1)
				time.Sleep(time.Microsecond)
				return errBoom
			})
		}
		wantIs(t, g.Wait(), errBoom)
		wantEqual(t, "jobs that ran", ran.Load(), 1)
	})
}

func TestCancellingABriefGroupDropsItsJobsAtAFullStage(t *testing.T) {
	inBriefVisit(t, 4, func(ctx context.Context, p *pool.Pool, s *pool.Stage) {
		ctx, cancel := context.WithCancel(ctx)
		defer cancel()
		g := p.Group(ctx)
		g.Go(s, nothing)
		full := p.Stage("full", pool.Fixed(1))
		defer occupy(t, full, 1)()
		g.Go(full, mustNotRun(t))
		began := time.Now()
		time.AfterFunc(time.Millisecond, cancel)
		wantIs(t, g.Wait(), pool.ErrNotStarted)
		wantWithin(t, "time taken", time.Since(began), time.Millisecond, 100*time.Millisecond)
	})
}

// This needs the real clock, on which the stage becomes brief by itself, and its counts are spread over the cores.
func TestManyBriefJobsEachRunOnce(t *testing.T) {
	const rounds, jobs = 2, 20_000
	p := pool.New("many")
	defer p.Close()
	s, g := p.Stage("brief"), p.Group(t.Context())
	for range rounds {
		runs := make([]int, jobs)
		for i := 0; i < jobs; i += 2 {
			g.Go(s, func(ctx context.Context) error {
				runs[i]++
				inner := p.Group(ctx)
				inner.Go(s, func(context.Context) error { runs[i+1]++; return nil })
				return inner.Wait()
			})
		}
		together(2, func(int) { wantIs(t, g.Wait(), nil) })
		wantEqual(t, "the fewest runs", slices.Min(runs), 1)
		wantEqual(t, "the most runs", slices.Max(runs), 1)
	}
	next := 0
	for value, err := range pool.Start(s, echo[int]).Map(t.Context(), count(rounds*jobs)) {
		if err != nil || value != next {
			t.Fatalf("result %d is %d, %v", next, value, err)
		}
		next++
	}
	wantEqual(t, "results", next, rounds*jobs)
	p.Close()
	wantEqual(t, "jobs that succeeded", p.Snapshot().Jobs.Succeeded, 2*rounds*jobs)
	wantEqual(t, "exemptions left", pool.Exemptions(p), 0)
}

func TestAContextThatThePoolWasHandedIsNotGivenToALaterJob(t *testing.T) {
	for name, bounds := range map[string][]pool.StageOption{"no Max": nil, "Max": {pool.Max(1)}} {
		t.Run(name, func(t *testing.T) {
			bubble(t, func(t *testing.T, p *pool.Pool) {
				s, other, g := p.Stage("brief", bounds...), p.Stage("other"), p.Group(t.Context())
				defer keepBrief(p)()
				const jobs = 1000
				var mu sync.Mutex
				runs, handed := map[context.Context]int{}, map[context.Context]bool{}
				for i := range jobs {
					g.Go(s, func(ctx context.Context) error {
						pool.MakeBrief(p)
						mu.Lock()
						wantEqual(t, "the context was an earlier job's that visited a stage", handed[ctx], false)
						runs[ctx]++
						handed[ctx] = i%10 == 0
						mu.Unlock()
						if i%10 != 0 {
							return nil
						}
						return other.Do(ctx, nothing)
					})
				}
				wantIs(t, g.Wait(), nil)
				wantEqual(t, "some jobs shared a context", len(runs) < jobs, bounds == nil)
			}, doorOf(2, 1))
		})
	}
}

func TestAContextThatOutlivesABriefJobCanStillBeUsed(t *testing.T) {
	bubble(t, func(t *testing.T, p *pool.Pool) {
		s, g := p.Stage("brief"), p.Group(t.Context())
		defer keepBrief(p)()
		const jobs = 1000
		var later sync.WaitGroup
		var visits gauge
		for range jobs {
			later.Add(1)
			g.Go(s, func(ctx context.Context) error {
				pool.MakeBrief(p)
				go func() {
					defer later.Done()
					wantIs(t, s.Do(context.WithoutCancel(ctx), visits.sleep(0)), nil)
				}()
				return nil
			})
		}
		wantIs(t, g.Wait(), nil)
		later.Wait()
		synctest.Wait()
		wantEqual(t, "visits", visits.total.Load(), jobs)
		wantEqual(t, "jobs in flight", p.Snapshot().InFlight, 0)
		wantEqual(t, "exemptions left", pool.Exemptions(p), 0)
	}, doorOf(4, 4))
}
