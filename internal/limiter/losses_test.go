package limiter

import (
	"math"
	"math/rand/v2"
	"testing"
	"time"
)

// timingOut has a dependency's callers leave after so long.
func timingOut(patience time.Duration, serve dependency) dependency {
	return func(now time.Duration, inFlight int) (time.Duration, Outcome) {
		if took, outcome := serve(now, inFlight); took < patience {
			return took, outcome
		}
		return patience, GaveUp
	}
}

// varied is an unlimited dependency with lognormal times.
func varied(chance *rand.Rand, sigma float64, median func(now time.Duration) time.Duration) dependency {
	return func(now time.Duration, _ int) (time.Duration, Outcome) {
		return time.Duration(float64(median(now)) * math.Exp(sigma*chance.NormFloat64())), Succeeded
	}
}

func always(d time.Duration) func(time.Duration) time.Duration {
	return func(time.Duration) time.Duration { return d }
}

// slowing is a call time that grows evenly to so many times its length.
func slowing(times float64, from, over time.Duration) func(time.Duration) time.Duration {
	return func(now time.Duration) time.Duration {
		progress := min(1, max(0, (now-from).Seconds()/over.Seconds()))
		return time.Duration(float64(callTime) * (1 + (times-1)*progress))
	}
}

// refusedShare returns the share of callers who are refused, over runs with several seeds.
func refusedShare(run func(*driver, *rand.Rand)) float64 {
	var refused, served int
	for seed := range uint64(40) {
		var d driver
		run(&d, rand.New(rand.NewPCG(seed, 0)))
		refused, served = refused+d.refused, served+d.served
	}
	return float64(refused) / float64(refused+served)
}

func TestCallersAreSoonServedAgainAfterADependencyHangs(t *testing.T) {
	const gap, patience = callTime / 20, 5 * callTime
	share := refusedShare(func(d *driver, chance *rand.Rand) {
		healthy := timingOut(patience, varied(chance, 0.7, always(callTime)))
		d.run(60*callTime, gap, healthy)
		d.run(time.Duration(20+chance.IntN(20))*callTime, gap, timingOut(patience, varied(chance, 0, always(time.Hour))))
		d.run(15*callTime, gap, healthy)
		d.refused, d.served = 0, 0
		d.run(30*callTime, gap, healthy)
	})
	if share > 0.1 {
		t.Errorf("%.2f of the callers were refused", share)
	}
}

func TestTimeOutsThatFewerCallsDoNotPreventKeepNoLimit(t *testing.T) {
	share := refusedShare(func(d *driver, chance *rand.Rand) {
		d.run(400*callTime, callTime/10, timingOut(6*callTime, varied(chance, 0.5, slowing(4, 50*callTime, 10*callTime))))
	})
	if share > 0.1 {
		t.Errorf("%.2f of the callers were refused", share)
	}
}

func TestACutThatLeavesAlikeCallsAsSlowIsSoonUndone(t *testing.T) {
	share := refusedShare(func(d *driver, chance *rand.Rand) {
		over := time.Duration(15+chance.IntN(20)) * callTime
		d.run(300*callTime, callTime/4, varied(chance, 0.03, slowing(5, 30*callTime, over)))
	})
	if share > 0.2 {
		t.Errorf("%.2f of the callers were refused", share)
	}
}

func TestABacklogIsSeldomNarrowedByADependencyThatSlowsAsItGrows(t *testing.T) {
	const runs, length = 40, 100 * callTime
	narrowed := 0
	for seed := range uint64(runs) {
		var d driver
		serve := varied(rand.New(rand.NewPCG(seed, 0)), 0.8, slowing(6, callTime, callTime))
		d.run(length, 0, serve)
		if d.Limit(true) < FirstLimit {
			narrowed++
		}
	}
	if narrowed > runs/3 {
		t.Errorf("%d of %d runs ended below the first limit", narrowed, runs)
	}
}
