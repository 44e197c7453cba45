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

// lostToFault offers 200 requests a second to a dependency with room for them all. After 5 s, draw gives each
// request its fault, if any. It returns the share of the other requests that fail, in the 15 s that follow a grace period.
func lostToFault(t *testing.T, p *pool.Pool, grace time.Duration, draw func(*rand.Rand) fault) float64 {
	t.Helper()
	const calm, scored = 5 * time.Second, 15 * time.Second
	var requests sync.WaitGroup
	var healthy, lost atomic.Int64
	r, api, start := rand.New(rand.NewPCG(1, 2)), p.Stage("api"), time.Now()
	for time.Since(start) < calm+grace+scored {
		time.Sleep(time.Duration(r.ExpFloat64() * float64(5*time.Millisecond)))
		call := sleep(time.Duration(r.ExpFloat64() * float64(20*time.Millisecond)))
		isScored := time.Since(start) > calm+grace
		if strike := draw(r); strike != nil && time.Since(start) > calm {
			succeed := call
			call = func(ctx context.Context) error {
				if err := strike(ctx); err != nil {
					return err
				}
				return succeed(ctx)
			}
			isScored = false
		}
		requests.Go(func() {
			if err := withDeadline(t.Context(), 2*time.Second, api, call); isScored {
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

func refuse(context.Context) error { return pool.RetryLater(errBoom, 0) }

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
				return refuse(ctx)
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
		"a fifth are always refused": striking(0.2, refuse),
		"a quarter hang":             striking(0.25, hang),
	} {
		t.Run(name, func(t *testing.T) {
			bubble(t, func(t *testing.T, p *pool.Pool) {
				if lost := lostToFault(t, p, 0, draw); lost > 0.01 {
					t.Errorf("%.1f%% of the other requests were lost, want at most 1%%", 100*lost)
				}
			})
		})
	}
}

func TestAFlakyDependencyIsNotLimitedForLong(t *testing.T) {
	bubble(t, func(t *testing.T, p *pool.Pool) {
		if lost := lostToFault(t, p, 45*time.Second, refusedByChance(0.25)); lost > 0.01 {
			t.Errorf("%.1f%% of the other requests were lost, want at most 1%%", 100*lost)
		}
	})
}
