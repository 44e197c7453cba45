package limiter

import (
	"math/rand/v2"
	"testing"
	"time"
)

// withHits makes about a third of a dependency's calls twenty times quicker, in runs of about twenty.
func withHits(chance *rand.Rand, serve dependency) dependency {
	hit := false
	return func(now time.Duration, inFlight int) (time.Duration, Outcome) {
		if chance.IntN(20) == 0 {
			hit = chance.IntN(3) == 0
		}
		if hit {
			return callTime / 20, Succeeded
		}
		return serve(now, inFlight)
	}
}

func TestCallersAreSeldomLimitedIfCacheHitsComeInRuns(t *testing.T) {
	const runs = 200
	refusing := refusingRuns(runs, callTime/10, func(chance *rand.Rand) dependency { return withHits(chance, unlimited) })
	if refusing > runs/50 {
		t.Errorf("callers were refused in %d of %d runs", refusing, runs)
	}
}

func TestCallersAreNotLimitedIfLatencyDriftsUpFivefold(t *testing.T) {
	const runs = 50
	refusing := refusingRuns(runs, callTime/10, func(chance *rand.Rand) dependency {
		from, length := time.Duration(30+chance.IntN(20))*callTime, time.Duration(80+chance.IntN(60))*callTime
		return varied(chance, 0.05, slowing(5, from, length))
	})
	if refusing > 0 {
		t.Errorf("callers were refused in %d of %d runs", refusing, runs)
	}
}

func TestAQueueThatGrowsSlowlyIsLimitedInTheEnd(t *testing.T) {
	const servers = 48
	f := newFleet(0, servers, 1)
	var d driver
	d.run(50*callTime, callTime/25, f.serve)
	d.run(400*callTime, callTime/50, f.serve)
	d.wantKnee(t, Queueing, servers, 2*servers)
}

func TestRunsOfCacheHitsDoNotStarveAnOverloadedDependency(t *testing.T) {
	const runs, servers, length = 40, 12, 300 * callTime
	starved := 0
	for seed := range uint64(runs) {
		f := newFleet(0, servers, seed)
		serve := withHits(f.chance, f.serve)
		var d driver
		d.run(100*callTime, callTime/10, serve)
		f.calls = 0
		d.run(length, callTime/50, serve)
		if capacity := int(servers * length / callTime); f.calls < capacity*3/4 {
			starved++
		}
	}
	if starved > runs/10 {
		t.Errorf("%d of %d runs used under three quarters of the dependency", starved, runs)
	}
}

func TestRunsOfCacheHitsDoNotNarrowABacklog(t *testing.T) {
	const runs, servers, length = 60, 24, 200 * callTime
	narrowed := 0
	for seed := range uint64(runs) {
		f := newFleet(0, servers, seed)
		var d driver
		d.run(length, 0, withHits(f.chance, f.serve))
		if byGuess := int(FirstLimit * length / callTime); f.calls < byGuess {
			narrowed++
		}
	}
	if narrowed > runs/5 {
		t.Errorf("%d of %d runs did less than %d plain workers", narrowed, runs, FirstLimit)
	}
}
