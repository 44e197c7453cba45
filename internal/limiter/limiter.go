package limiter

import (
	"math"
	"time"
)

const (
	// FirstLimit is the limit on calls in flight with which a backlog starts. It is about what a
	// user would pick for a fixed pool.
	FirstLimit = 16
	// A plain error that comes within 1/quickPart of a call time may be a refusal. A slower one is
	// taken to have occupied one of the dependency's servers.
	quickPart = 6
	// timedCalls is how many successes give a call time that can be trusted.
	timedCalls = 2 * roundCalls
)

// A Limiter follows one dependency. The zero value is ready. It is not safe for concurrent use.
type Limiter struct {
	// First, if above FirstLimit, is what a backlog starts with.
	First int
	// Least is the number of calls in flight that the owner allows whatever the limit is.
	Least int
	// LongestPause, if not 0, lowers the bound on the pauses between tries of a dependency that is down.
	LongestPause time.Duration

	inFlight int
	begun    uint64
	patient  int  // the calls in flight that are a backlog's
	backlog  bool // when the latest call began, a backlog was wide or had most of the calls in flight
	callTime runningMean

	round    round
	later    []round // the rounds that opened before it ended, oldest first
	listener listener
	knee     knee
	probe    probe
	trial    trial
	refusals refusals
	stall    stall

	generations generations
}

// Begin notes that a call starts.
func (l *Limiter) Begin(at Moment, caller Caller) Call {
	if l.inFlight == 0 {
		l.stall.restart(at.Now)
	}
	for r := range l.rounds {
		r.advance(at.Now, l.counted())
	}
	l.Age(at.Now)
	l.inFlight++
	l.generations.begin()
	l.begun++
	if caller.Backlog {
		l.patient++
	}
	l.backlog = l.HasWideBacklog() || 2*l.patient > l.inFlight
	l.refusals.futility.begin(caller)
	l.followLulls(at)
	call := Call{Caller: caller, inFlight: int32(l.inFlight), number: l.begun, began: at.Now, inLull: l.refusals.shared.lulls.drained}
	l.refusals.suspect.begin(call)
	l.followClock(at)
	l.listener.begin(at.Now)
	call.probed = at.Now < l.probe.refilled
	if l.begun == 1 {
		l.round.needsSlowCalls = caller.Backlog
	}
	if l.isWatching() {
		l.overlapIfGrown()
	}
	full := l.counted() >= l.kneeLimit(true)
	for r := range l.rounds {
		r.begin(call, l.counted(), full)
	}
	return call
}

// End notes that a call is over. A dependency that refused it may have asked for a wait.
func (l *Limiter) End(at Moment, call Call, outcome Outcome, retryAfter time.Duration) {
	for r := range l.rounds {
		r.advance(at.Now, l.counted())
	}
	l.inFlight--
	if call.Backlog {
		l.patient--
	}
	l.generations.end(call, outcome)
	l.stall.restart(at.Now)
	l.Age(at.Now)
	took := at.Now - call.began
	if outcome == Succeeded {
		l.callTime.add(took.Seconds(), l.inFlight)
	}
	forRefusals, forRound := l.interpret(call, outcome, took)
	l.weighOutcome(at.Now, call, forRefusals, retryAfter)
	for r := range l.rounds {
		r.end(at, call, forRound)
	}
	if outcome == Succeeded {
		l.followSuccess(at, call, took.Seconds())
	} else if outcome != GaveUp {
		l.knee.watch.streak.leaveOut(call)
	}
	for l.round.isComplete() {
		l.finishRound(at.Now)
	}
	l.followClock(at)
}

func (l *Limiter) followSuccess(at Moment, call Call, took float64) {
	l.knee.tail.add(took)
	if l.isWatching() {
		l.listener.end(call, took, &l.knee, l.callTime.mean)
		l.followStreak(at, call, took)
	}
}

// followClock does what depends on the time, and not on any one call.
func (l *Limiter) followClock(at Moment) {
	if l.round.closed {
		l.trial.inForce = false
	}
	if l.isWatching() {
		l.listen(at)
	}
	l.followProbe(at)
}

// interpret returns what an outcome says of refusals, and what it says of a queue.
func (l *Limiter) interpret(call Call, outcome Outcome, took time.Duration) (forRefusals, forRound Outcome) {
	if outcome == GaveUp && took < l.CallTime() {
		return GaveUp, Ignored // The caller left too soon to show a queue, but the call was not refused.
	}
	if outcome != Failed {
		return outcome, outcome
	}
	forRefusals, forRound = Ignored, Ignored
	quick := took < l.CallTime()/quickPart
	if quick || l.callTime.count < timedCalls {
		forRefusals = Failed
	}
	if !quick && call.Backlog && l.callTime.count > 0 {
		forRound = Failed
	}
	return forRefusals, forRound
}

// Shed records that the owner turned away the given number of callers.
func (l *Limiter) Shed(callers int) {
	l.refusals.countShed(callers)
	l.round.shed += callers
}

// Forget drops all that has been learnt. The calls in flight must still be ended.
func (l *Limiter) Forget(now time.Duration) {
	*l = Limiter{First: l.First, Least: l.Least, LongestPause: l.LongestPause, inFlight: l.inFlight, patient: l.patient, begun: l.begun, generations: l.generations}
	l.stall.restart(now)
}

// IsOverloaded reports whether callers who can be refused have been shown to be too many, and still are.
func (l *Limiter) IsOverloaded() bool {
	limit := l.Limit(false)
	return !l.backlog && limit > 0 && l.inFlight >= limit
}

// Fork returns a limiter that knows what this one does, and has no calls in flight.
func (l *Limiter) Fork() *Limiter {
	fork := *l
	fork.inFlight, fork.patient, fork.trial, fork.generations = 0, 0, trial{}, generations{}
	fork.dropRounds()
	return &fork
}

// Outage returns for how long the dependency has refused every call, or 0 if it does not.
func (l *Limiter) Outage(now time.Duration) time.Duration {
	// Refused repeats of a few requests do not show an outage, so several first attempts must have
	// been refused too.
	if f := &l.refusals; f.down && f.futility.inARow >= fewestTimes {
		return now - f.downSince
	}
	return 0
}

// Limit returns how many calls may be in flight, or 0 for any number.
func (l *Limiter) Limit(backlog bool) int {
	limit := l.kneeLimit(backlog)
	if limit < math.MaxInt {
		limit += l.stragglers()
	}
	if accepted := l.refusals.count.value(); accepted > 0 {
		limit = min(limit, max(1, int(accepted)))
	}
	if limit == math.MaxInt {
		return 0
	}
	return limit
}

// kneeLimit is the limit by the calls' times alone, or MaxInt.
func (l *Limiter) kneeLimit(backlog bool) int {
	if !backlog && !l.knee.proven {
		return math.MaxInt
	}
	return max(1, int(math.Round(l.size())))
}

// size is the calls in flight that the times allow. It may be a fraction.
func (l *Limiter) size() float64 {
	if l.trial.inForce {
		return l.trial.size
	}
	if l.probe.size > 0 {
		return l.probe.size
	}
	if l.knee.size == 0 {
		return l.first()
	}
	return l.knee.size
}

func (l *Limiter) first() float64 { return float64(max(FirstLimit, l.First, l.Least)) }

// Pace returns how many calls may start in a second, or 0 for any number.
func (l *Limiter) Pace() float64 {
	pace := lesserPace(l.refusals.pace(), l.refusals.runPace)
	if size := l.size(); size < 1 && l.callTime.mean > 0 {
		// A limit below one is one call at a time, with gaps between them.
		pace = lesserPace(pace, size/l.callTime.mean)
	}
	return pace
}

// Gap returns the least time between two starts, or 0. It keeps to the Pace, and also spreads out bursts.
func (l *Limiter) Gap() time.Duration {
	const longest = time.Hour
	pace := lesserPace(l.Pace(), l.burstPace())
	if pace == 0 {
		return 0
	}
	return duration(min(1/pace, longest.Seconds()))
}

func lesserPace(a, b float64) float64 {
	if a == 0 || b == 0 {
		return a + b
	}
	return min(a, b)
}

// PausedUntil returns the time before which no call should start.
func (l *Limiter) PausedUntil() time.Duration { return l.refusals.pausedUntil }

// InFlight returns the calls that have begun and not ended.
func (l *Limiter) InFlight() int { return l.inFlight }

// CallTime returns how long the latest successes took on average, or 0 before the first.
func (l *Limiter) CallTime() time.Duration { return duration(l.callTime.mean) }

// ServesBacklog reports whether the latest calls were a backlog's, as is assumed before the first.
func (l *Limiter) ServesBacklog() bool { return l.backlog || l.begun == 0 }

// HasWideBacklog reports whether a backlog has as many calls in flight as it may with no proof. An owner with one
// limit for all its calls must then keep to the backlog's, or the backlog would start all its work at once.
func (l *Limiter) HasWideBacklog() bool { return l.patient >= FirstLimit }

// A runningMean follows the latest values.
type runningMean struct{ mean, count float64 }

// add updates the mean, whose window is the greater of timedCalls and the calls in flight.
func (m *runningMean) add(value float64, inFlight int) {
	m.count = min(m.count+1, float64(max(timedCalls, inFlight)))
	m.mean += (value - m.mean) / m.count
}

func duration(seconds float64) time.Duration { return time.Duration(seconds * float64(time.Second)) }

func square(x float64) float64 { return x * x }
