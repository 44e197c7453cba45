package limiter

import (
	"container/heap"
	"math"
	"math/rand/v2"
	"slices"
	"testing"
	"time"
)

const callTime = 100 * time.Millisecond

// A dependency says how a call ends that begins with so many in flight, itself included.
type dependency func(now time.Duration, inFlight int) (time.Duration, Outcome)

func unlimited(time.Duration, int) (time.Duration, Outcome) { return callTime, Succeeded }

func queuesBeyond(servers int) dependency {
	return func(_ time.Duration, inFlight int) (time.Duration, Outcome) {
		return callTime * time.Duration(max(servers, inFlight)) / time.Duration(servers), Succeeded
	}
}

// contended has no knee. Its throughput nears a bound of 500 a second, and is 250 with halfway calls in flight.
func contended(halfway int) dependency {
	return func(_ time.Duration, inFlight int) (time.Duration, Outcome) {
		return 2 * time.Millisecond * time.Duration(halfway+inFlight), Succeeded
	}
}

type running struct {
	ends    time.Duration
	call    Call
	outcome Outcome
}

type byEnd []running

func (h byEnd) Len() int           { return len(h) }
func (h byEnd) Less(i, j int) bool { return h[i].ends < h[j].ends }
func (h byEnd) Swap(i, j int)      { h[i], h[j] = h[j], h[i] }
func (h *byEnd) Push(x any)        { *h = append(*h, x.(running)) }
func (h *byEnd) Pop() any {
	last := (*h)[len(*h)-1]
	*h = (*h)[:len(*h)-1]
	return last
}

// A driver makes calls as its limiter allows, a millisecond at a time.
type driver struct {
	Limiter
	now, wall       time.Duration
	calls           byEnd
	served, refused int
}

// run offers a backlog, or else one caller in each gap, who leaves if the limit is full.
func (d *driver) run(length, gap time.Duration, serve dependency) {
	const mostInFlight = 4096
	backlog := gap == 0
	for end := d.now + length; d.now < end; d.now += time.Millisecond {
		at := Moment{Now: d.now, Wall: d.now + d.wall}
		d.endCalls(at, 0)
		d.Age(d.now)
		for waiting := backlog || d.now%gap == 0; waiting && d.now >= d.PausedUntil(); waiting = backlog {
			if limit := d.Limit(backlog); limit > 0 && d.InFlight() >= min(limit, mostInFlight) {
				if !backlog {
					d.refused++
					d.Shed(1)
				}
				break
			}
			d.beginCall(at, Caller{Backlog: backlog}, serve)
		}
	}
}

func (d *driver) beginCall(at Moment, caller Caller, serve dependency) {
	call := d.Begin(at, caller)
	took, outcome := serve(d.now, d.InFlight())
	heap.Push(&d.calls, running{d.now + took, call, outcome})
}

func (d *driver) endCalls(at Moment, retryAfter time.Duration) {
	for len(d.calls) > 0 && d.calls[0].ends <= d.now {
		r := heap.Pop(&d.calls).(running)
		d.End(at, r.call, r.outcome, retryAfter)
		if r.outcome == Succeeded {
			d.served++
		}
	}
}

func (d *driver) wantKnee(t *testing.T, cause Cause, least, most int) {
	t.Helper()
	if found := d.Finding(); found.Cause != cause || found.Knee < least || found.Knee > most {
		t.Errorf("found %+v, want cause %d and a knee from %d to %d", found, cause, least, most)
	}
}

func TestBacklogIsNotWidenedBeforeACallEnds(t *testing.T) {
	var d driver
	d.run(2*time.Minute, 0, func(time.Duration, int) (time.Duration, Outcome) { return time.Hour, Succeeded })
	if d.WidenIfStalled(d.now) || d.InFlight() != FirstLimit {
		t.Errorf("%d calls are in flight under a limit of %d, want %d", d.InFlight(), d.Limit(true), FirstLimit)
	}
	if !d.WidenIfStalled(stallTime) || d.Limit(true) != 2*FirstLimit {
		t.Errorf("after a stall the limit is %d, want %d", d.Limit(true), 2*FirstLimit)
	}
}

func TestBacklogDoublesWhileItGains(t *testing.T) {
	var d driver
	d.run(8*callTime, 0, unlimited)
	if limit := d.Limit(true); limit < 1024 {
		t.Errorf("after 8 call times the limit is %d, want 1024 or more", limit)
	}
}

func TestBacklogIsHeldAtTheKneeWhateverTheWallClockSays(t *testing.T) {
	for _, offset := range []time.Duration{0, -100 * 365 * 24 * time.Hour, math.MaxInt64 / 2} {
		var d driver
		d.run(20*time.Second, 0, queuesBeyond(40))
		d.wall = offset
		d.run(40*time.Second, 0, queuesBeyond(40))
		d.wantKnee(t, Queueing, 40, 56)
		if capacity := 40 * 600; d.served < capacity*9/10 {
			t.Errorf("with a jump of %v, %d of %d calls were served", offset, d.served, capacity)
		}
	}
}

func TestCallersAreNotLimitedByALeapOrASlowDependency(t *testing.T) {
	var d driver
	d.run(10*time.Second, 20*time.Millisecond, unlimited)
	d.run(10*time.Second, 2*time.Millisecond, unlimited)
	d.run(20*time.Second, 2*time.Millisecond, func(time.Duration, int) (time.Duration, Outcome) { return 5 * callTime, Succeeded })
	if d.refused > 0 {
		t.Errorf("%d callers were refused", d.refused)
	}
}

func TestCallersAreLimitedOnceTheyQueue(t *testing.T) {
	var d driver
	d.run(10*time.Second, 10*time.Millisecond, queuesBeyond(20))
	d.run(20*time.Second, 2*time.Millisecond, queuesBeyond(20))
	d.wantKnee(t, Queueing, 20, 32)
}

func TestMostOfTheThroughputIsKeptWhereThereIsNoKnee(t *testing.T) {
	for name, gap := range map[string]time.Duration{"a backlog": 0, "callers": time.Millisecond} {
		var d driver
		d.run(10*time.Second, 10*time.Millisecond, contended(20))
		d.run(30*time.Second, gap, contended(20))
		d.served = 0
		d.run(time.Minute, gap, contended(20))
		if most := 500 * 60; d.served < most*7/10 {
			t.Errorf("for %s, %d calls were served of the %d that no size can pass", name, d.served, most)
		}
		d.wantKnee(t, Queueing, 45, 160)
	}
}

func TestSizeIsNotDoubledPastWhereCallsTimeOut(t *testing.T) {
	const timeOut = 150 * time.Millisecond // which a call reaches with 55 in flight
	var d driver
	calls := 0
	d.run(time.Minute, 0, func(now time.Duration, inFlight int) (time.Duration, Outcome) {
		took, _ := contended(20)(now, inFlight)
		if calls++; took > timeOut && calls%16 == 0 { // Only a few callers are that impatient.
			return timeOut, GaveUp
		}
		return took, Succeeded
	})
	d.wantKnee(t, Queueing, 20, 55)
}

func TestBacklogThatTimesOutAtAnySizeKeepsItsFirstLimit(t *testing.T) {
	const timeOut = time.Second
	var d driver
	dead := func(time.Duration, int) (time.Duration, Outcome) { return timeOut, GaveUp }
	d.run(8*timeOut, 0, dead) // Fewer calls are tried first.
	for range 30 {
		if d.run(timeOut, 0, dead); d.Limit(true) != FirstLimit {
			t.Fatalf("the limit is %d after %v", d.Limit(true), d.now)
		}
	}
	d.run(timeOut+10*callTime, 0, unlimited)
	if limit := d.Limit(true); limit < 8*FirstLimit {
		t.Errorf("the limit is %d ten call times after the calls succeed again", limit)
	}
}

func TestSizeFallsToAKneeThatAppearsAfterContention(t *testing.T) {
	var d driver
	d.run(time.Minute, 0, contended(20))
	d.wantKnee(t, Queueing, 45, 160)
	d.run(time.Minute, 0, queuesBeyond(20))
	d.wantKnee(t, Queueing, 20, 32)
}

func TestRoomThatGrowsIsUsedWithinThirtyCallTimes(t *testing.T) {
	refusesBeyond := func(room int) dependency {
		return func(_ time.Duration, inFlight int) (time.Duration, Outcome) {
			if inFlight > room {
				return time.Millisecond, Refused
			}
			return callTime, Succeeded
		}
	}
	var d driver
	d.run(100*callTime, 0, refusesBeyond(5))
	d.wantKnee(t, Count, 4, 7)
	d.run(30*callTime, 0, refusesBeyond(50))
	if limit := d.Limit(true); limit < 45 {
		t.Errorf("the limit is %d, want about 50", limit)
	}
}

func TestOutageIsTriedSeldomAndLeavesNoPace(t *testing.T) {
	var d driver
	d.run(10*time.Second, 5*time.Millisecond, unlimited)
	tries := 0
	d.run(20*time.Second, 5*time.Millisecond, func(time.Duration, int) (time.Duration, Outcome) {
		tries++
		if tries%7 == 0 {
			return time.Millisecond, GaveUp
		}
		return time.Millisecond, Refused
	})
	if tries > 200 {
		t.Errorf("%d of 4000 calls reached the dependency, want at most 200", tries)
	}
	d.run(4*time.Second, 5*time.Millisecond, unlimited)
	if found := d.Finding(); found.Limited || d.Pace() > 0 {
		t.Errorf("found %+v and a pace of %g, want no limit", found, d.Pace())
	}
}

func TestABacklogWidensAgainAfterARunOfInstantCalls(t *testing.T) {
	var l Limiter
	var at Moment
	// round makes as many calls at once as the limit allows, and at most so many.
	round := func(most int, takes time.Duration) {
		var calls []Call
		for range min(most, l.Limit(true)) {
			calls = append(calls, l.Begin(at, Caller{Backlog: true}))
		}
		at.Now += takes
		for _, call := range calls {
			l.End(at, call, Succeeded, 0)
		}
	}
	for range 100 {
		round(1, 50*time.Millisecond)
	}
	for range 40 {
		round(64, 3*time.Second)
	}
	if got := l.Limit(true); got < 64 {
		t.Errorf("the limit is %d, though 64 calls at once take no longer than one", got)
	}
}

func TestCallersAreFreedSoonIfADependencySlowsByDegrees(t *testing.T) {
	var d driver
	d.run(10*time.Second, 5*time.Millisecond, unlimited)
	began := d.now
	slowing := func(now time.Duration, _ int) (time.Duration, Outcome) {
		return callTime + min((now-began)/10, 3*callTime), Succeeded
	}
	d.run(15*time.Second, 5*time.Millisecond, slowing)
	d.refused = 0
	d.run(20*time.Second, 5*time.Millisecond, slowing)
	if d.refused > 0 || d.Finding().Limited {
		t.Errorf("%d callers were refused long after the slowdown, and the finding is %+v", d.refused, d.Finding())
	}
}

func TestKneeIsKeptWhenAFullDependencySlowsThreefold(t *testing.T) {
	const servers, gap, length = 20, 2 * time.Millisecond, 30 * time.Second
	var d driver
	d.run(10*time.Second, 10*time.Millisecond, queuesBeyond(servers))
	d.run(20*time.Second, gap, queuesBeyond(servers))
	d.served = 0
	d.run(length, gap, func(now time.Duration, inFlight int) (time.Duration, Outcome) {
		took, outcome := queuesBeyond(servers)(now, inFlight)
		return 3 * took, outcome
	})
	if capacity := int(servers * length / (3 * callTime)); d.served < capacity*8/10 {
		t.Errorf("%d of %d calls were served", d.served, capacity)
	}
}

func TestNewReplicaIsLimitedOnlyIfItsCallsAreQuickerAtTheTicks(t *testing.T) {
	period := periodFor((2 * callTime).Seconds())
	for offset, want := range map[time.Duration]bool{0: true, period / 3: false} {
		var d driver
		limited := false
		for range 400 {
			d.run(callTime, 10*time.Millisecond, func(now time.Duration, _ int) (time.Duration, Outcome) {
				if sinceTick(now+offset, period) < 6*callTime {
					return callTime, Succeeded
				}
				return 2 * callTime, Succeeded
			})
			limited = limited || d.Finding().Limited
		}
		if limited != want {
			t.Errorf("with quick calls %v before the ticks, limited is %t", offset, limited)
		}
	}
}

func TestBadRequestsAmongLongCallsSetNoLimit(t *testing.T) {
	for seed := range uint64(30) {
		var d driver
		random := rand.New(rand.NewPCG(seed, 2))
		d.run(150*time.Second, 50*time.Millisecond, func(time.Duration, int) (time.Duration, Outcome) {
			if random.IntN(2) == 0 {
				return time.Millisecond, Failed
			}
			return duration(10 * random.ExpFloat64()), Succeeded
		})
		if d.refused > 0 {
			t.Errorf("seed %d: %d callers were refused", seed, d.refused)
		}
	}
}

// amongSlowCalls makes one call in every twenty take a hundred call times, without using the dependency.
func amongSlowCalls(servers int) dependency {
	var calls int
	var serving []time.Duration // when each of the dependency's calls ends
	return func(now time.Duration, _ int) (time.Duration, Outcome) {
		calls++
		if calls%20 == 0 {
			return 100 * callTime, Succeeded
		}
		serving = slices.DeleteFunc(serving, func(end time.Duration) bool { return end <= now })
		took, outcome := queuesBeyond(servers)(now, len(serving)+1)
		serving = append(serving, now+took)
		return took, outcome
	}
}

func TestSlowCallsDoNotTakeThePlacesOfAnOverloadedDependency(t *testing.T) {
	var d driver
	serve := amongSlowCalls(20)
	d.run(2*time.Second, 10*time.Millisecond, serve)
	d.run(3*time.Second, 2*time.Millisecond, serve)
	before := d.served
	d.run(10*time.Second, 2*time.Millisecond, serve)
	if served, capacity := d.served-before, 20*100; !d.Finding().Limited || served < capacity*8/10 {
		t.Errorf("%d of %d calls were served, and the finding is %+v", served, capacity, d.Finding())
	}
}

func TestADependencyThatStopsIsSentEverFewerCalls(t *testing.T) {
	var d driver
	d.run(10*time.Second, 10*time.Millisecond, queuesBeyond(20))
	d.run(20*time.Second, 2*time.Millisecond, queuesBeyond(20))
	limit := d.Finding().Knee
	d.run(10*time.Minute, 2*time.Millisecond, func(time.Duration, int) (time.Duration, Outcome) { return time.Hour, Succeeded })
	if d.InFlight() > 8*limit {
		t.Errorf("%d calls are in flight under a limit of %d", d.InFlight(), limit)
	}
}

func TestCallsThatHangByChanceSetNoLimit(t *testing.T) {
	for seed := range uint64(20) {
		var d driver
		chance := rand.New(rand.NewPCG(seed, 0))
		d.run(5*time.Second, 50*time.Millisecond, unlimited)
		d.run(2*time.Minute, 50*time.Millisecond, func(time.Duration, int) (time.Duration, Outcome) {
			if chance.Float64() < 0.38 {
				return 45 * callTime, GaveUp
			}
			return callTime, Succeeded
		})
		if d.refused > 0 {
			t.Errorf("with seed %d, %d callers were refused", seed, d.refused)
		}
	}
}

func TestABacklogIsNotNarrowedForCallsThatHangFromTheStart(t *testing.T) {
	for seed := range uint64(20) {
		var d driver
		chance := rand.New(rand.NewPCG(seed, 0))
		for range 20 {
			d.run(10*callTime, 0, func(time.Duration, int) (time.Duration, Outcome) {
				if chance.Float64() < 0.38 {
					return 45 * callTime, GaveUp
				}
				return callTime, Succeeded
			})
			if limit := d.Limit(true); limit < FirstLimit/2 {
				t.Fatalf("with seed %d the limit is %d after %v", seed, limit, d.now)
			}
		}
	}
}

func TestCallersAreSeldomLimitedIfTheirFirstCallsWereQuickByChance(t *testing.T) {
	const runs = 200
	limited := 0
	for seed := range uint64(runs) {
		var d driver
		chance := rand.New(rand.NewPCG(seed, 0))
		d.run(100*callTime, time.Millisecond, func(now time.Duration, _ int) (time.Duration, Outcome) {
			median := callTime
			if now < roundCalls*time.Millisecond {
				median /= 3
			}
			return time.Duration(float64(median) * math.Exp(chance.NormFloat64())), Succeeded
		})
		if d.refused > 0 {
			limited++
		}
	}
	if limited > runs/100 {
		t.Errorf("callers were refused in %d of %d runs, want at most one in a hundred", limited, runs)
	}
}
