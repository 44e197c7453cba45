package limiter

import (
	"cmp"
	"math"
	"time"
)

const (
	// roundCalls is the fewest calls in a round.
	roundCalls = 16
	// fewestTimes is the fewest times from which a mean and a spread are read.
	fewestTimes = 4
	// endedShare of a round's calls must have ended before it is judged. To wait for
	// the slowest would take several call times.
	endedShare = 2.0 / 3
	// endedWork is the part of a round's time in flight that must belong to calls that have ended.
	endedWork = 0.25
	// shortestCall, in seconds, is the floor on a latency, which keeps its logarithm finite.
	shortestCall = 1e-6
)

// A round is a run of consecutive calls, which are judged together. They are chosen
// by when they begin, since those that end first are the quick ones.
type round struct {
	wanted         int // calls
	fewest         int // calls, in place of roundCalls
	ofProbe        bool
	after          time.Duration // no call that begins earlier is part of it
	needsSlowCalls bool          // endedWork applies
	closed         bool          // it takes no more calls

	first, last    uint64 // the numbers of its first and last calls
	opened, latest time.Duration
	begun, running int
	inFlight       float64 // summed over its calls' starts
	full           bool    // a call took the last place under the limit
	times          histogram
	cpuBound       int
	gaveUp         int

	// The fields below cover every call since the round opened, not only its own. Times are in
	// seconds.
	updated               time.Duration
	peak                  int
	busy                  float64     // summed over the calls in flight
	newer                 int         // the calls in flight that began after the round opened
	newerBusy, newerEnded float64     // their part of busy, and the part of that whose calls have ended
	finished              float64     // calls
	used, wasted          float64     // by the calls that succeeded, and by those that were lost
	queued                float64     // the part of used that a backlog's calls waited for other limits
	slowest               float64     // the time of the slowest success
	lost, left            int         // calls that failed or were given up, and the latter alone
	shed                  int         // callers who were turned away
	timeOuts              runningMean // of the calls from earlier rounds that were given up
}

// advance passes the time up to now, with so many calls in flight.
func (r *round) advance(now time.Duration, inFlight int) {
	if r.begun > 0 {
		seconds := (now - r.updated).Seconds()
		r.busy += seconds * float64(inFlight)
		r.newerBusy += seconds * float64(r.newer)
	}
	r.updated = now
}

func (r *round) begin(call Call, inFlight int, full bool) {
	r.peak = max(r.peak, inFlight)
	if r.begun == 0 && (r.closed || call.began < r.after || r.skips(call)) {
		return
	}
	r.newer++
	if r.closed || r.skips(call) {
		return
	}
	if r.begun == 0 {
		r.first, r.opened, r.updated = call.number, call.began, call.began
	}
	r.begun++
	r.running++
	r.last, r.latest = call.number, call.began
	r.inFlight += float64(inFlight)
	r.full = r.full || full
	r.closed = r.running+int(r.times.total) >= max(r.wanted, cmp.Or(r.fewest, roundCalls))
}

// skips reports whether a call belongs to a probe that has interrupted the round.
func (r *round) skips(call Call) bool { return call.probed && !r.ofProbe }

func (r *round) end(at Moment, call Call, outcome Outcome) {
	if r.begun == 0 {
		return
	}
	if outcome == Succeeded || outcome == Failed {
		r.finished++
	}
	took := max((at.Now - call.began).Seconds(), shortestCall)
	if call.number < r.first {
		r.endEarlier(call, outcome, took)
		return
	}
	r.account(outcome, took)
	if call.Backlog && outcome == Succeeded {
		// Time spent waiting for the owner's other limits says nothing of this dependency.
		queued := min(call.Queued.Seconds(), took-shortestCall)
		r.queued += queued
		took -= queued
	}
	if call.number > r.last || r.skips(call) {
		return
	}
	r.running--
	if outcome != Succeeded && outcome != GaveUp {
		return
	}
	r.times.add(math.Log(took))
	if outcome == GaveUp {
		r.gaveUp++
	}
	if at.CPUBound {
		r.cpuBound++
	}
}

// endEarlier notes a backlog's call that outlasted its own round. Most time-outs do, since a round does not wait for its slowest calls.
func (r *round) endEarlier(call Call, outcome Outcome, took float64) {
	if !call.Backlog || int(call.inFlight) > r.peak {
		return // The size has been cut since the call began.
	}
	if outcome == Succeeded {
		r.slowest = max(r.slowest, took)
	}
	if outcome == GaveUp {
		r.timeOuts.add(took, math.MaxInt)
	}
}

// account adds up the time of a call that began after the round opened.
func (r *round) account(outcome Outcome, took float64) {
	r.newer--
	r.newerEnded += took
	if outcome == Succeeded {
		r.used += took
		r.slowest = max(r.slowest, took)
	}
	if outcome == Failed || outcome == GaveUp {
		r.wasted += took
		r.lost++
	}
	if outcome == GaveUp {
		r.left++
	}
}

func (r *round) isComplete() bool {
	timed, running := r.times.total, float64(r.running)
	if r.gaveUp >= fewestTimes && float64(r.gaveUp) > timed/4 && timed > running {
		return true // Little succeeds, and each further call costs a whole time-out.
	}
	if !r.closed || timed < endedShare*(timed+running) {
		return false
	}
	// Where most calls are far quicker than the rest, as with a cache, some of the slow ones must end too.
	return !r.needsSlowCalls || r.newerEnded >= endedWork*r.newerBusy || r.left >= roundCalls
}

// A result is the reading of one round, and what else was seen during it.
type result struct {
	reading
	peak, seconds float64
	demand        float64 // the logarithm of the calls offered over those finished
	queued        float64 // the share of their time that calls waited for other limits
	lost          int
	lostTime      float64 // the mean seconds of those calls
	slowest       float64 // the seconds of the slowest success, or 0
	timeOut       float64 // the mean seconds of the calls from earlier rounds that were given up, or 0 if they were few
	full          bool
	cpuBound      bool
	gaveUp        bool // most of the lost calls were given up, and neither failed nor hung
	hung          bool // the lost calls took too long for a queue to be the cause
}

// callTimes returns how long the round lasted, in units of a call's cost.
func (r *result) callTimes() float64 { return r.seconds / math.Exp(r.cost) }

func (r *round) result(now time.Duration) result {
	// mostShed caps the callers turned away that count for each one served, since clients that
	// retry inflate their number.
	const mostShed = 1.5
	calls, seconds := r.times.total+float64(r.running), (now - r.opened).Seconds()
	mean, spread := r.times.capped(calls)
	finished := max(r.finished, 1)
	return result{
		reading: reading{
			calls: calls, time: mean, spread: spread, variance: varianceOfTime(spread, calls),
			cost: math.Log(max(r.busy, shortestCall) / finished), costVariance: 1 / finished,
			inFlight:  r.inFlight / float64(r.begun),
			wasted:    r.wasted / max(r.wasted+r.used, shortestCall),
			gap:       (r.latest - r.opened).Seconds() / float64(max(1, r.begun-1)),
			finishing: r.finished / max(seconds, shortestCall),
		},
		peak: float64(r.peak), seconds: seconds, lost: r.lost, full: r.full,
		lostTime: r.wasted / float64(max(1, r.lost)), slowest: r.slowest, timeOut: r.notableTimeOut(),
		queued:   r.queued / max(r.used, shortestCall),
		demand:   math.Log(1 + min(mostShed, float64(r.shed)/max(1, r.finished))),
		cpuBound: float64(r.cpuBound) > r.times.total/2,
		gaveUp:   2*r.left > r.lost,
	}
}

// notableTimeOut leaves out the few time-outs that a dependency with a long tail has at any size.
func (r *round) notableTimeOut() float64 {
	const fewest, leastShare = 2, 0.06
	if r.timeOuts.count < max(fewest, leastShare*r.finished) {
		return 0
	}
	return r.timeOuts.mean
}
