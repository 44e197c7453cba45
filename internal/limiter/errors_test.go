package limiter

import (
	"math/rand/v2"
	"testing"
	"time"
)

// quota returns a dependency that fails calls beyond a rate with plain errors. Its bucket holds the calls of one call time.
func quota(rate float64, random *rand.Rand) dependency {
	burst := rate * callTime.Seconds()
	tokens, refilled := burst, time.Duration(0)
	return func(now time.Duration, _ int) (time.Duration, Outcome) {
		tokens, refilled = min(burst, tokens+rate*(now-refilled).Seconds()), now
		if tokens < 1 {
			return callTime / 50, Failed
		}
		tokens--
		return time.Duration(random.ExpFloat64() * float64(callTime)), Succeeded
	}
}

// feed runs a backlog whose inputs come from an earlier stage at a rate, and returns the share of them that failed.
func (d *driver) feed(inputs int, rate float64, random *rand.Rand, serve dependency) (lost float64) {
	var ready int
	var nextInput, nextStart time.Duration
	servedBefore := d.served
	for begun := 0; begun < inputs || d.InFlight() > 0; d.now += time.Millisecond {
		at := Moment{Now: d.now, Wall: d.now}
		d.endCalls(at, 0)
		for ; nextInput <= d.now; nextInput += duration(random.ExpFloat64() / rate) {
			ready++
		}
		for begun < min(ready, inputs) && d.InFlight() < d.Limit(true) && nextStart <= d.now {
			d.beginCall(at, Caller{Backlog: true}, serve)
			begun++
			nextStart = d.now + d.Gap()
		}
	}
	return 1 - float64(d.served-servedBefore)/float64(inputs)
}

func TestAQuotaThatFailsMostCallsIsNotTakenForBadInput(t *testing.T) {
	const runs, rate = 100, 40
	lossy := 0
	for seed := range uint64(runs) {
		var d driver
		random := rand.New(rand.NewPCG(seed, 1))
		if d.feed(1500, 2.5*rate, random, quota(rate, random)) > usualErrors {
			lossy++
		}
	}
	if lossy > runs/20 {
		t.Errorf("%d of %d backlogs lost over %v of their inputs, want at most %d", lossy, runs, usualErrors, runs/20)
	}
}

func TestAnOutageDoesNotMakeErrorsUsual(t *testing.T) {
	var d driver
	d.run(5*callTime, 0, queuesBeyond(8))
	d.run(10*callTime, 0, func(time.Duration, int) (time.Duration, Outcome) { return time.Millisecond, Failed })
	d.run(5*callTime, 0, queuesBeyond(8))
	if usual := d.refusals.errors.usual(); usual > usualErrors {
		t.Errorf("%.2f of the calls are expected to fail, want at most %v", usual, usualErrors)
	}
}
