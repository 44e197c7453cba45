package limiter

import (
	"math/rand/v2"
	"testing"
	"time"
)

// withSlowCalls makes one call in ten take eleven times as long.
func withSlowCalls(chance *rand.Rand, serve dependency) dependency {
	return func(now time.Duration, inFlight int) (time.Duration, Outcome) {
		took, outcome := serve(now, inFlight)
		if chance.IntN(10) == 0 {
			took *= 11
		}
		return took, outcome
	}
}

func TestAProbeShowsASlowdownThoughSlowCallsHoldItsPlaces(t *testing.T) {
	share := refusedShare(func(d *driver, chance *rand.Rand) {
		serve := withSlowCalls(chance, varied(chance, 0, slowing(6, 100*callTime, 25*callTime)))
		d.run(400*callTime, callTime/5, serve)
		d.refused, d.served = 0, 0
		d.run(200*callTime, callTime/5, serve)
	})
	if share > 0.02 {
		t.Errorf("%.2f of the callers were refused long after the slowdown", share)
	}
}

func TestAFewSlowCallsDoNotMakeCacheHitsLookLikeProbes(t *testing.T) {
	const runs = 200
	refusing := refusingRuns(runs, callTime/10, func(chance *rand.Rand) dependency {
		return withHits(chance, withSlowCalls(chance, unlimited))
	})
	if refusing > runs/20 {
		t.Errorf("callers were refused in %d of %d runs", refusing, runs)
	}
}
