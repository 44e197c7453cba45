package pool_test

import (
	"context"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/tandem-pool/tandem/pool"
)

// A fault ends a call in some other way than with success, or returns nil at once.
type fault func(ctx context.Context) error

// lostToFault offers 200 requests a second for 20 s to a dependency with room for them all. From the fifth second,
// draw gives each request its fault, if any. It returns the share of the other requests that did not succeed.
func lostToFault(t *testing.T, p *pool.Pool, draw func(*rand.Rand) fault) float64 {
	t.Helper()
	var requests sync.WaitGroup
	var healthy, lost atomic.Int64
	r, api, start := rand.New(rand.NewPCG(1, 2)), p.Stage("api"), time.Now()
	for time.Since(start) < 20*time.Second {
		time.Sleep(time.Duration(r.ExpFloat64() * float64(5*time.Millisecond)))
		call, isHealthy := sleep(time.Duration(r.ExpFloat64()*float64(20*time.Millisecond))), true
		if strike := draw(r); strike != nil && time.Since(start) > 5*time.Second {
			succeed := call
			call = func(ctx context.Context) error {
				if err := strike(ctx); err != nil {
					return err
				}
				return succeed(ctx)
			}
			isHealthy = false
		}
		requests.Go(func() {
			if err := withDeadline(t.Context(), 2*time.Second, api, call); isHealthy {
				healthy.Add(1)
				if err != nil {
					lost.Add(1)
				}
			}
		})
	}
	requests.Wait()
	return float64(lost.Load()) / float64(healthy.Load())
}

func striking(share float64, f fault) func(*rand.Rand) fault {
	return func(r *rand.Rand) fault {
		if r.Float64() < share {
			return f
		}
		return nil
	}
}

func refusal(after time.Duration) fault {
	return func(context.Context) error { return pool.RetryLater(errBoom, after) }
}

// refusedByChance refuses each attempt of a request with the same probability.
func refusedByChance(share float64) func(*rand.Rand) fault {
	return func(r *rand.Rand) fault {
		refusals := 0
		for r.Float64() < share {
			refusals++
		}
		if refusals == 0 {
			return nil
		}
		return func(ctx context.Context) error {
			if refusals--; refusals >= 0 {
				return refusal(0)(ctx)
			}
			return nil
		}
	}
}

func TestAFaultThatNoLimitCuresCostsNoOtherRequest(t *testing.T) {
	hang := func(ctx context.Context) error {
		<-ctx.Done()
		return ctx.Err()
	}
	for name, draw := range map[string]func(*rand.Rand) fault{
		"a few are always asked to wait": striking(0.01, refusal(time.Second)),
		"a fifth are always refused":     striking(0.2, refusal(0)),
		"a quarter of attempts refused":  refusedByChance(0.25),
		"a quarter hang":                 striking(0.25, hang),
	} {
		t.Run(name, func(t *testing.T) {
			bubble(t, func(t *testing.T, p *pool.Pool) {
				if lost := lostToFault(t, p, draw); lost > 0.01 {
					t.Errorf("%.1f%% of the other requests were lost, want at most 1%%", 100*lost)
				}
			})
		})
	}
}
