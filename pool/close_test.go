package pool_test

import (
	"context"
	"errors"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/tandem-pool/tandem/estimator"
	"github.com/tandem-pool/tandem/policy"
	"github.com/tandem-pool/tandem/pool"
)

func TestCloseFinishesAcceptedJobsAndTurnsAwayTheRest(t *testing.T) {
	bubble(t, func(t *testing.T, p *pool.Pool) {
		var g gauge
		s := p.Stage("a", pool.Fixed(1))
		admitted := background(func() error {
			return p.Do(t.Context(), func(ctx context.Context) error {
				time.Sleep(time.Minute)
				return p.Stage("late").Do(ctx, g.sleep(time.Second))
			})
		})
		for range 3 {
			wantIs(t, s.Go(t.Context(), g.sleep(time.Second)), nil)
		}
		atDoor := background(func() error { return s.Do(t.Context(), mustNotRun(t)) })
		blocked := background(func() error { return s.Go(t.Context(), mustNotRun(t)) })

		together(4, func(int) {
			p.Close()
			wantEqual(t, "runs", g.total.Load(), 4)
			wantEqual(t, "still running", g.inside.Load(), 0)
		})
		wantIs(t, <-admitted, nil)
		for _, err := range []error{<-atDoor, <-blocked, p.Do(t.Context(), mustNotRun(t)), s.TryGo(t.Context(), mustNotRun(t))} {
			wantIs(t, err, pool.ErrClosed)
		}
	}, pool.QueueLimit(2))
}

func TestCloseAsTheLastJobEndsOrOnAControlStepLeavesNothing(t *testing.T) {
	for ms := range 25 {
		bubble(t, func(t *testing.T, p *pool.Pool) {
			var g gauge
			wantIs(t, p.Stage("a").Go(t.Context(), g.sleep(20*time.Millisecond)), nil)
			time.Sleep(time.Duration(ms) * time.Millisecond)
			together(3, func(int) {
				p.Close()
				wantEqual(t, "ended", g.total.Load()-g.inside.Load(), 1)
			})
		}, doorOf(4, 4))
	}
}

func TestSubmitRacingCloseRunsOnceOrIsRefused(t *testing.T) {
	for range 200 {
		p := pool.New("race")
		var accepted, ran atomic.Int64
		work := func(context.Context) error { ran.Add(1); return nil }
		var ranByClose int64
		together(5, func(i int) {
			if i == 2 {
				p.Close()
				ranByClose = ran.Load()
				return
			}
			submit := p.Stage("a").Go
			if i == 0 {
				submit = p.Stage("a").Do
			}
			for range 10 {
				if err := submit(t.Context(), work); err == nil {
					accepted.Add(1)
				} else if !errors.Is(err, pool.ErrClosed) {
					t.Errorf("error = %v", err)
				}
			}
		})
		wantEqual(t, "runs by the end of Close", ranByClose, accepted.Load())
		wantEqual(t, "runs", ran.Load(), accepted.Load())
	}
}

func TestShutdownStopsWaitingWithItsContext(t *testing.T) {
	bubble(t, func(t *testing.T, p *pool.Pool) {
		release := occupy(t, p.Stage("a"), 1)
		ctx, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		wantIs(t, p.Shutdown(ctx), context.DeadlineExceeded)
		release()
		synctest.Wait()
		wantIs(t, p.Shutdown(ctx), nil)
	})
}

func TestShutdownFromWithinAJobIsAnError(t *testing.T) {
	bubble(t, func(t *testing.T, p *pool.Pool) { wantIs(t, p.Do(t.Context(), p.Shutdown), pool.ErrDeadlock) })
}

func TestIdlePoolTakesNoSteps(t *testing.T) {
	var steps atomic.Int64
	bubble(t, func(t *testing.T, p *pool.Pool) {
		s := p.Stage("a")
		time.Sleep(time.Hour)
		wantEqual(t, "steps before any work", steps.Load(), 0)
		for range 2 {
			wantIs(t, s.Do(t.Context(), sleep(50*time.Millisecond)), nil)
			time.Sleep(time.Second)
			wantWithin(t, "steps with work", steps.Swap(0), 3, 30)
			time.Sleep(time.Hour)
			wantEqual(t, "steps while idle", steps.Load(), 0)
		}
	}, pool.WithPolicy(policyFunc(func(e estimator.Estimates) policy.Plan {
		steps.Add(1)
		return policy.Static(1, nil).Plan(e)
	})))
}
