// Package load offers a scenario's jobs to a contender and scores what happens.
package load

import (
	"context"
	"sync"
	"time"

	"github.com/tandem-pool/tandem/bench/internal/scenario"
)

// An Outcome is what became of one job. Its times count from the origin.
type Outcome struct {
	Called, Ended time.Duration
	Done          bool // it returned no error
}

// Offer starts each job on a goroutine of its own when it is due, whatever has
// become of the earlier ones, and returns when all have ended. A job's deadline
// counts from when it was due, so a generator that is kept from the CPU does
// the contender no favour. If ctx ends, jobs not yet started are left undone.
func Offer(ctx context.Context, origin time.Time, jobs []scenario.Job, deadline time.Duration,
	do func(context.Context, *scenario.Job) error) []Outcome {
	outcomes := make([]Outcome, len(jobs))
	var running sync.WaitGroup
	for i := range jobs {
		due := origin.Add(jobs[i].Due)
		time.Sleep(time.Until(due))
		if ctx.Err() != nil {
			break
		}
		running.Go(func() {
			ctx := ctx
			if deadline > 0 {
				var cancel context.CancelFunc
				ctx, cancel = context.WithDeadline(ctx, due.Add(deadline))
				defer cancel()
			}
			called := time.Since(origin)
			err := do(ctx, &jobs[i])
			outcomes[i] = Outcome{called, time.Since(origin), err == nil}
		})
	}
	running.Wait()
	return outcomes
}

// Every calls f at each interval, on another goroutine, until stop returns.
func Every(interval time.Duration, f func()) (stop func()) {
	ticker := time.NewTicker(interval)
	return Repeat(func(stopped <-chan struct{}) {
		select {
		case <-ticker.C:
			f()
		case <-stopped:
		}
	})
}

// Repeat calls f again and again, on another goroutine, until stop returns.
// The channel closes when stop is called.
func Repeat(f func(stopped <-chan struct{})) (stop func()) {
	ctx, cancel := context.WithCancel(context.Background())
	var running sync.WaitGroup
	running.Go(func() {
		for ctx.Err() == nil {
			f(ctx.Done())
		}
	})
	return func() {
		cancel()
		running.Wait()
	}
}
