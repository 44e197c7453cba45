package main

import (
	"context"
	"errors"
	"math/rand/v2"
	"sync"
	"time"

	"github.com/tandem-pool/tandem/pool"
)

// An outcome is how a request ended.
type outcome string

const (
	served   outcome = "served"    // answered within the deadline
	refused  outcome = "refused"   // turned away before it reached the database
	timedOut outcome = "timed out" // let in, and not answered within the deadline
	failed   outcome = "failed"    // any other error
)

func outcomeOf(err error, took time.Duration) outcome {
	switch {
	case errors.Is(err, pool.ErrOverloaded), errors.Is(err, pool.ErrNotStarted):
		return refused
	case errors.Is(err, context.DeadlineExceeded):
		return timedOut
	case err != nil:
		return failed
	case took > deadline:
		return timedOut
	default:
		return served
	}
}

// A tally is what happened to the requests of one process.
type tally struct {
	Sent int
	// Ended has the time at which each request ended, so that the parent can
	// count those in the period that it scores.
	Ended map[outcome][]time.Time
	// Failure is the error of one failed request, if there were any.
	Failure string
}

// offer sends Poisson arrivals to handle until ctx ends or limit have been sent,
// and waits for them to end. It calls onServed after each request that is served.
func offer(ctx context.Context, handle handler, rate float64, limit int, onServed func()) tally {
	var mu sync.Mutex // guards result.Ended and result.Failure
	result := tally{Ended: map[outcome][]time.Time{}}

	// The deadline runs from when the request was due, so that a process that
	// falls behind does not give its callers more time.
	send := func(due time.Time) {
		request, cancel := context.WithDeadline(context.Background(), due.Add(deadline))
		defer cancel()
		err := handle(request)
		now := time.Now()
		ending := outcomeOf(err, now.Sub(due))
		if ending == served {
			onServed()
		}
		mu.Lock()
		defer mu.Unlock()
		result.Ended[ending] = append(result.Ended[ending], now)
		if ending == failed {
			result.Failure = err.Error()
		}
	}

	var requests sync.WaitGroup
	next := time.Now()
	for result.Sent < limit {
		gap := rand.ExpFloat64() / rate
		due := next.Add(time.Duration(gap * float64(time.Second)))
		if sleepUntil(ctx, due) != nil {
			break
		}
		result.Sent++
		requests.Go(func() { send(due) })
		next = due
	}
	requests.Wait()
	return result
}

// sleepUntil returns ctx's error if ctx has ended by then.
func sleepUntil(ctx context.Context, end time.Time) error {
	select {
	case <-time.After(time.Until(end)):
	case <-ctx.Done():
	}
	return ctx.Err()
}
