package limiter

import (
	"math/rand/v2"
	"testing"
	"time"
)

// acceptsUpTo refuses calls beyond a number in flight. Those that it accepts take exponential times.
func acceptsUpTo(places int, seed uint64) dependency {
	chance := rand.New(rand.NewPCG(seed, 0))
	return func(_ time.Duration, inFlight int) (time.Duration, Outcome) {
		if inFlight > places {
			return time.Millisecond, Refused
		}
		return exponential(chance, callTime), Succeeded
	}
}

func TestCallersKeepTheirOwnDependencysPlacesFull(t *testing.T) {
	const places, seeds, length = 4, 20, time.Minute
	served := 0
	for seed := range uint64(seeds) {
		var d driver
		d.offer(length, callTime/places/2, 0, acceptsUpTo(places, seed))
		served += d.served
	}
	if share := float64(served) / float64(seeds*places*length/callTime); share < 0.93 {
		t.Errorf("the places were %.3f full, want at least 0.93", share)
	}
}

func TestRefusalsThatIgnoreTheCallsInFlightShowNoThreshold(t *testing.T) {
	for _, refusedShare := range []float64{0.1, 0.3, 0.8} {
		for seed := range uint64(200) {
			chance := rand.New(rand.NewPCG(seed, 0))
			var threshold threshold
			for range sharedCalls {
				call := Call{inFlight: 1 + chance.Int32N(8)}
				if threshold.separates(call, chance.Float64() < refusedShare) {
					t.Fatalf("with %v refused and seed %d, found %+v", refusedShare, seed, threshold)
				}
			}
		}
	}
}
