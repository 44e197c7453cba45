package pool_test

import (
	"context"
	"errors"
	"sync/atomic"
	"testing"
	"time"

	"github.com/tandem-pool/tandem/pool"
)

func withDeadline(ctx context.Context, d time.Duration, s *pool.Stage, fn func(context.Context) error) error {
	ctx, cancel := context.WithTimeout(ctx, d)
	defer cancel()
	return s.Do(ctx, fn)
}

func TestMaxWaitRefusesAndSaysWhenToRetry(t *testing.T) {
	for name, opts := range map[string][]pool.Option{"option": {pool.MaxWait(time.Second)}, "context": nil} {
		t.Run(name, func(t *testing.T) {
			bubble(t, func(t *testing.T, p *pool.Pool) {
				s := p.Stage("a", pool.Fixed(1))
				defer occupy(t, s, 1)()
				wait := time.Second
				if opts != nil {
					wait = time.Hour // The pool's own wins.
				}
				start := time.Now()
				err := s.Do(pool.WithMaxWait(t.Context(), wait), mustNotRun(t))
				wantEqual(t, "waited", time.Since(start), time.Second)
				if refusal, ok := errors.AsType[*pool.OverloadError](err); !ok || refusal.RetryAfter <= 0 {
					t.Errorf("error = %v, want a refusal with a time to retry", err)
				}
				wantEqual(t, "refusals", p.Snapshot().Refusals, pool.RefusalCounts{MaxWait: 1})
			}, opts...)
		})
	}
}

func TestHopelessJobIsRefusedOnArrival(t *testing.T) {
	bubble(t, func(t *testing.T, p *pool.Pool) {
		s, work := p.Stage("a", pool.Fixed(1)), sleep(100*time.Millisecond)
		offer(5, 4*time.Second, func() { wantIs(t, s.Do(t.Context(), work), nil) })
		for range 30 {
			background(func() error { return withDeadline(context.Background(), time.Hour, s, work) })
		}
		start := time.Now()
		wantIs(t, withDeadline(t.Context(), time.Second, s, mustNotRun(t)), pool.ErrOverloaded)
		wantEqual(t, "waited", time.Since(start), 0)
	})
}

func TestBurstThatFitsItsDeadlineIsAbsorbed(t *testing.T) {
	bubble(t, func(t *testing.T, p *pool.Pool) {
		s, work := p.Stage("a", pool.Fixed(2)), sleep(10*time.Millisecond)
		job := func() { wantIs(t, withDeadline(t.Context(), time.Second, s, work), nil) }
		offer(50, time.Second, job)
		together(100, func(int) { job() })
	})
}

func TestOverloadKeepsGoodputAndServesCallersWithNoDeadline(t *testing.T) {
	bubble(t, func(t *testing.T, p *pool.Pool) {
		const deadline = 200 * time.Millisecond
		s, work := p.Stage("a", pool.Fixed(2)), sleep(10*time.Millisecond) // 200 a second
		patient := background(func() error {
			offer(4, 5*time.Second, func() {
				start := time.Now()
				wantIs(t, s.Do(t.Context(), work), nil)
				wantWithin(t, "latency with no deadline", time.Since(start), 0, 50*time.Millisecond)
			})
			return nil
		})
		var prompt, late, refusedAtOnce atomic.Int64
		offer(600, 5*time.Second, func() {
			start := time.Now()
			switch err := withDeadline(t.Context(), deadline, s, work); {
			case err == nil && time.Since(start) <= deadline/4:
				prompt.Add(1)
			case err == nil && time.Since(start) > deadline:
				late.Add(1)
			case err != nil && time.Since(start) == 0:
				refusedAtOnce.Add(1)
			}
		})
		wantIs(t, <-patient, nil)
		wantWithin(t, "prompt jobs", prompt.Load(), 930, 1000)
		wantEqual(t, "late jobs", late.Load(), 0)
		wantWithin(t, "refusals on arrival", refusedAtOnce.Load(), 1400, 2100)
	})
}

func TestCallersWithNoLimitWaitInOrderUpToTheQueueLimit(t *testing.T) {
	bubble(t, func(t *testing.T, p *pool.Pool) {
		s := p.Stage("a", pool.Fixed(1))
		release := occupy(t, s, 1)
		var results []<-chan error
		served := 0
		for i := range 3 {
			results = append(results, background(func() error {
				return s.Do(t.Context(), func(context.Context) error {
					wantEqual(t, "turn", served, i)
					served++
					return nil
				})
			}))
		}
		wantIs(t, s.Do(t.Context(), mustNotRun(t)), pool.ErrOverloaded)
		time.Sleep(10 * time.Minute)
		release()
		for _, result := range results {
			wantIs(t, <-result, nil)
		}
		wantEqual(t, "refusals", p.Snapshot().Refusals, pool.RefusalCounts{QueueFull: 1})
	}, pool.QueueLimit(3))
}
