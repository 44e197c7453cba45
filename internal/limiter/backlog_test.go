package limiter

import (
	"math/rand/v2"
	"testing"
	"time"
)

// exponential returns a time with the given mean.
func exponential(chance *rand.Rand, mean time.Duration) time.Duration {
	return time.Duration(chance.ExpFloat64() * float64(mean))
}

func TestBacklogOfVariedCallsIsSeldomLeftNarrowByChance(t *testing.T) {
	const runs = 300
	narrow := 0
	for seed := range uint64(runs) {
		chance := rand.New(rand.NewPCG(seed, 0))
		var d driver
		d.run(10*callTime, 0, func(time.Duration, int) (time.Duration, Outcome) {
			return exponential(chance, callTime), Succeeded
		})
		if d.Limit(true) < 128 {
			narrow++
		}
	}
	if narrow > runs/8 {
		t.Errorf("%d of %d runs had a limit under 128 after ten call times", narrow, runs)
	}
}

func TestBacklogThatSharesALinkNarrowsWhenCallsTimeOut(t *testing.T) {
	const timeOut = 3 * callTime // which 5% of calls reach with FirstLimit in flight, and 22% with twice that
	served, lost := 0, 0
	for seed := range uint64(100) {
		chance := rand.New(rand.NewPCG(seed, 0))
		var d driver
		d.run(40*callTime, 0, func(_ time.Duration, inFlight int) (time.Duration, Outcome) {
			took := exponential(chance, callTime*time.Duration(max(inFlight, FirstLimit))/FirstLimit)
			if took > timeOut {
				lost++
				return timeOut, GaveUp
			}
			return took, Succeeded
		})
		served += d.served
	}
	share := float64(lost) / float64(lost+served)
	if share > 0.12 {
		t.Errorf("%.3f of the calls timed out, want at most 0.12", share)
	}
}

func TestBacklogThatStartsWithBadInputsSoonWidens(t *testing.T) {
	var d driver
	for !d.IsBound() {
		d.End(Moment{}, d.Begin(Moment{}, Caller{Backlog: true}), Failed, 0)
	}
	d.run(10*callTime, 0, unlimited)
	if limit := d.Limit(true); limit < FirstLimit {
		t.Errorf("ten call times later the limit is %d, want %d or more", limit, FirstLimit)
	}
}

func TestFirstPauseInAnOutageIsOneCallTimeHoweverManyCallsWereInFlight(t *testing.T) {
	var d driver
	d.run(5*callTime, time.Millisecond, unlimited)
	for d.PausedUntil() == 0 && d.now < time.Minute {
		d.run(time.Millisecond, time.Millisecond, func(time.Duration, int) (time.Duration, Outcome) { return 0, Refused })
	}
	if pause := d.PausedUntil() - d.now; pause <= 0 || pause > callTime {
		t.Errorf("the first pause is %v, want at most %v", pause, callTime)
	}
}

// refuseBurst has a dependency accept FirstLimit of a backlog's calls, and refuse the others when the limit doubles.
func (d *driver) refuseBurst(retryAfter time.Duration) {
	d.run(callTime+time.Millisecond, 0, func(_ time.Duration, inFlight int) (time.Duration, Outcome) {
		if inFlight > FirstLimit {
			return 0, Refused
		}
		return callTime, Succeeded
	})
	d.endCalls(Moment{Now: d.now}, retryAfter)
}

func TestStartsAreSpreadOutUntilARefusalIsForgotten(t *testing.T) {
	var d driver
	d.refuseBurst(0)
	if gap := d.Gap(); gap > 0 {
		t.Errorf("with every place taken, starts are %v apart", gap)
	}
	d.now += callTime
	d.endCalls(Moment{Now: d.now}, 0)
	if gap, want := d.Gap(), callTime/(2*FirstLimit); gap < want/2 || gap > 2*want || d.Pace() > 0 {
		t.Errorf("after a refusal starts are %v apart with a pace of %v, want about %v and none", gap, d.Pace(), want)
	}
	d.run(20*callTime, 0, unlimited)
	if gap := d.Gap(); gap > 0 {
		t.Errorf("after %d successes starts are still %v apart", d.served, gap)
	}
}

func TestBacklogResumesAtHalfTheSizeAtWhichEveryCallWasRefused(t *testing.T) {
	var d driver
	d.run(4*callTime, 0, unlimited)
	refusedAt := 2 * d.InFlight()
	d.run(10*callTime, 0, func(time.Duration, int) (time.Duration, Outcome) { return callTime / 10, Refused })
	d.now = d.PausedUntil()
	for d.IsBound() {
		d.run(time.Millisecond, 0, unlimited)
	}
	if limit := d.Limit(true); limit < FirstLimit || limit > refusedAt/2 {
		t.Errorf("the limit is %d, want from %d to %d", limit, FirstLimit, refusedAt/2)
	}
}

func TestFirstCountIsRetestedSoonThoughAWaitWasNamed(t *testing.T) {
	var d driver
	d.refuseBurst(10 * time.Second)
	d.now = max(d.now, d.PausedUntil())
	d.run(20*callTime, 0, unlimited)
	if limit := d.Limit(true); limit < 2*FirstLimit {
		t.Errorf("twenty call times later the limit is %d, want %d or more", limit, 2*FirstLimit)
	}
}

func TestBacklogRegainsItsSizeSoonAfterAnOutage(t *testing.T) {
	const servers, runs = 100, 40
	narrow := 0
	for seed := range uint64(runs) {
		chance := rand.New(rand.NewPCG(seed, 0))
		queues := func(_ time.Duration, inFlight int) (time.Duration, Outcome) {
			wait := callTime * time.Duration(max(0, inFlight-servers)) / servers
			return wait + exponential(chance, callTime), Succeeded
		}
		var d driver
		d.run(40*callTime, 0, queues)
		d.run(10*callTime, 0, func(time.Duration, int) (time.Duration, Outcome) { return callTime / 10, Refused })
		d.now = d.PausedUntil()
		d.run(20*callTime, 0, queues)
		if d.Finding().Knee < servers*9/10 && d.Limit(true) < servers*9/10 {
			narrow++
		}
	}
	if narrow > runs/8 {
		t.Errorf("twenty call times later, %d of %d runs were still well below the knee", narrow, runs)
	}
}

func TestBacklogWithALongTailOfTimeOutsIsNotDrivenNarrow(t *testing.T) {
	const timeOut, runs = 2 * callTime, 200
	narrow := 0
	for seed := range uint64(runs) {
		chance := rand.New(rand.NewPCG(seed, 0))
		var d driver
		d.run(60*callTime, 0, func(time.Duration, int) (time.Duration, Outcome) {
			if took := exponential(chance, callTime); took < timeOut {
				return took, Succeeded
			}
			return timeOut, GaveUp
		})
		if max(d.Limit(true), d.Finding().Knee) < FirstLimit/2 {
			narrow++
		}
	}
	if narrow > 0 {
		t.Errorf("%d of %d runs ended at under half of the first limit", narrow, runs)
	}
}
