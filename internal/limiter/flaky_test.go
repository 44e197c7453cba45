package limiter

import (
	"math/rand/v2"
	"testing"
	"time"
)

// offer has a caller come in each gap. Callers wait for the limit and the pace, and those beyond
// a short queue are turned away. It returns the share that were.
func (d *driver) offer(length, gap, retryAfter time.Duration, serve dependency) (turnedAway float64) {
	const longestQueue = 20
	var waiting, shed int
	var started time.Duration
	for end := d.now + length; d.now < end; d.now += time.Millisecond {
		at := Moment{Now: d.now, Wall: d.now}
		d.endCalls(at, retryAfter)
		if d.now%gap == 0 {
			waiting++
		}
		if waiting > longestQueue {
			waiting--
			shed++
			d.Shed(1)
		}
		limit, pace := d.Limit(false), d.Pace()
		held := limit > 0 && d.InFlight() >= limit || pace > 0 && d.now < started+duration(1/pace)
		if waiting > 0 && !held && d.now >= d.PausedUntil() {
			waiting--
			started = d.now
			d.beginCall(at, Caller{}, serve)
		}
	}
	return float64(shed) / float64(length/gap)
}

func refusesByChance(share float64, seed uint64) dependency {
	chance := rand.New(rand.NewPCG(seed, 0))
	return func(time.Duration, int) (time.Duration, Outcome) {
		if chance.Float64() < share {
			return time.Millisecond, Refused
		}
		return callTime, Succeeded
	}
}

func TestCallersAreNotHeldBackLongAfterABriefFault(t *testing.T) {
	const gap, retryAfter = 10 * time.Millisecond, time.Second
	for seed := range uint64(20) {
		var d driver
		d.offer(5*time.Second, gap, retryAfter, unlimited)
		d.offer(retryAfter, gap, retryAfter, refusesByChance(0.15, seed))
		d.offer(10*retryAfter, gap, retryAfter, unlimited)
		if share := d.offer(10*retryAfter, gap, retryAfter, unlimited); share > 0 {
			t.Errorf("with seed %d, %.2f of the callers were still turned away", seed, share)
		}
	}
}

// turnedAwayByFlakiness returns the mean share of callers who are turned away once a dependency begins
// to refuse a share of its calls by chance.
func turnedAwayByFlakiness(share float64, length, gap time.Duration, seeds uint64) (mean float64) {
	for seed := range seeds {
		var d driver
		d.offer(5*time.Second, gap, 0, unlimited)
		mean += d.offer(length, gap, 0, refusesByChance(share, seed)) / float64(seeds)
	}
	return mean
}

func TestFewCallersAreTurnedAwayFromAFlakyDependency(t *testing.T) {
	const gap, seeds = 50 * time.Millisecond, 40
	if mean := turnedAwayByFlakiness(0.3, 30*time.Second, gap, seeds); mean > 0.1 {
		t.Errorf("%.3f of the callers were turned away, want at most 0.1", mean)
	}
}

func TestRateDoesNotSinkIfOverAThirdOfTheCallsAreRefusedByChance(t *testing.T) {
	const seeds = 100
	for _, gap := range []time.Duration{10 * time.Millisecond, 30 * time.Millisecond} {
		if mean := turnedAwayByFlakiness(0.38, 40*time.Second, gap, seeds); mean > 0.05 {
			t.Errorf("with a caller in each %v, %.3f of them were turned away, want at most 0.05", gap, mean)
		}
	}
}
