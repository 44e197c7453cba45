package limiter

import (
	"math"
	"math/rand/v2"
	"testing"
	"time"
)

// refusingRuns returns in how many of the runs a caller was refused. Each has a dependency of its own.
func refusingRuns(runs uint64, gap time.Duration, draw func(*rand.Rand) dependency) (refusing int) {
	for seed := range runs {
		var d driver
		d.run(200*callTime, gap, draw(rand.New(rand.NewPCG(seed, 0))))
		if d.refused > 0 {
			refusing++
		}
	}
	return refusing
}

func TestCallersAreSeldomLimitedIfVariedCallsSlowFourfold(t *testing.T) {
	const runs = 400
	refusing := refusingRuns(runs, callTime/5, func(chance *rand.Rand) dependency {
		slowsAt := time.Duration(5+chance.IntN(40)) * callTime
		return func(now time.Duration, _ int) (time.Duration, Outcome) {
			median := callTime
			if now > slowsAt {
				median *= 4
			}
			return time.Duration(float64(median) * math.Exp(chance.NormFloat64())), Succeeded
		}
	})
	if refusing > runs/200 {
		t.Errorf("callers were refused in %d of %d runs", refusing, runs)
	}
}

func TestCallersAreNotLimitedIfLatencySwingsTwofold(t *testing.T) {
	const runs = 50
	refusing := refusingRuns(runs, callTime/20, func(chance *rand.Rand) dependency {
		cycle := time.Duration(80+chance.IntN(80)) * callTime
		return func(now time.Duration, _ int) (time.Duration, Outcome) {
			factor := 1.5 - math.Cos(2*math.Pi*now.Seconds()/cycle.Seconds())/2
			return time.Duration(float64(callTime) * factor), Succeeded
		}
	})
	if refusing > 0 {
		t.Errorf("callers were refused in %d of %d runs", refusing, runs)
	}
}

func TestCallersAreNotLimitedIfADependencyWarmsUpAndLaterSlows(t *testing.T) {
	const runs = 200
	refusing := refusingRuns(runs, callTime/8, func(chance *rand.Rand) dependency {
		warmAt := time.Duration(10+chance.IntN(100)) * callTime
		return func(now time.Duration, _ int) (time.Duration, Outcome) {
			if now < warmAt || now > warmAt+40*callTime {
				return 3 * callTime, Succeeded
			}
			return callTime, Succeeded
		}
	})
	if refusing > 0 {
		t.Errorf("callers were refused in %d of %d runs", refusing, runs)
	}
}

func TestASecondRiseIsNoProofIfFarMoreCallsFinish(t *testing.T) {
	alike := func(seconds, inFlight, finishing float64) reading {
		logTime := math.Log(seconds)
		return reading{calls: 32, time: logTime, cost: logTime, spread: 0.05, inFlight: inFlight, finishing: finishing}
	}
	for finishing, want := range map[float64]bool{110: true, 350: false} {
		k := knee{baseline: alike(0.1, 10, 100), watch: watch{risen: true, level: alike(0.2, 20, 100)}}
		if proven := k.weighOverload(&result{reading: alike(0.5, 55, finishing)}); proven != want {
			t.Errorf("with %v calls finishing a second, proven is %v", finishing, proven)
		}
	}
}
