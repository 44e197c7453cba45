package limiter

import (
	"cmp"
	"math"
	"time"
)

// The pause between two tries of a dependency that refuses everything starts at a call time, or
// firstPause if that is longer, and doubles up to longestPause.
const firstPause, longestPause = time.Millisecond, 2 * time.Second

// untriedGap is longer than any wait between retries. A dependency that nobody tried for so long may have been up meanwhile.
const untriedGap = 10 * time.Second

// refusals follows what a dependency accepts.
type refusals struct {
	errors, pushback detector
	limits
	pausedUntil time.Duration
	runPace     float64 // the pace until a call is next accepted, or 0
	refusedAt   int32   // the calls in flight at the failure that raised the last alarm

	expected    int // successes until the latest refusal is forgotten
	repeatsPass int // successes left for which refused repeats count; set when a repeat is accepted

	cut         cut
	silences    int // cuts in a row with no call accepted between them
	silentSince time.Duration
	pause       time.Duration // the latest since then
	// down is set from when the dependency is found to refuse everything until it accepts a call.
	down      bool
	downSince time.Duration
	lastTry   time.Duration // when a call was last refused
	// before is the limits that the last alarm replaced, and accepted is the calls in flight that
	// the dependency was taking at that alarm.
	before      limits
	accepted    float64
	pausedSpans int // in a row
	series      series
	opening     opening
	shared      shared
	suspect     suspect
	futility    futility
	unboundRate float64 // the calls a second that were accepted before there was a bound
	flakyShare  float64 // of the calls that have been shown to be refused at any load
}

// limits is what an alarm changes.
type limits struct {
	count, rate bound
	span        span
	early       int // the alarms in the present series
}

// A cut is what has happened since a bound was last lowered.
type cut struct {
	at        time.Duration
	begun     uint64 // the calls begun before the cut
	failed    uint64 // among the calls begun after the cut
	succeeded int
	ofCount   bool // refusals that were on their way may lower the count further
	// accepted is the most calls in flight at which one succeeded, in this round and the last.
	accepted [2]int32
}

// An opening records a first alarm for plain errors, which may be false: bad input fails at once,
// before any good call has ended. After the time drained, the alarm is undone if the calls that
// stayed in flight were many more than the fewest at which one failed.
type opening struct {
	failedShare, lowest float64
	drained             time.Duration
	brief               bool // the calls came in less than a call time, in which a quota is hardly refilled
	suspectsRate        bool // the alarm has been undone, and the next one is to lower the rate
}

// undoOpening drops a count that did not cause the errors. A quota also fails calls at any number in flight,
// so errors that are frequent and went on for long are not yet put down to bad input.
func (f *refusals) undoOpening(o opening) {
	f.count = bound{}
	if o.failedShare > f.errors.ceiling && !o.brief {
		f.opening.suspectsRate = true
		return
	}
	f.errors.learn(o.failedShare)
	f.errors.allow(o.failedShare)
}

func (f *refusals) isBound() bool { return f.count.level > 0 || f.rate.level > 0 }

func (f *refusals) nextRound() {
	f.cut.accepted = [2]int32{0, f.cut.accepted[0]}
	f.suspect.seen = false
}

// IsRefused reports whether refusals have lately been seen or acted on.
func (l *Limiter) IsRefused() bool {
	f := &l.refusals
	return f.isBound() || f.pushback.excess > 0 || f.expected > 0
}

// IsBound reports whether refusals have set a limit.
func (l *Limiter) IsBound() bool { return l.refusals.isBound() }

// ExpectRefusals has IsRefused report true for the next mostCalls successes. The owner calls it for the
// refusal of a call that did not go through Begin.
func (l *Limiter) ExpectRefusals() { l.refusals.expected = mostCalls }

func (l *Limiter) weighOutcome(now time.Duration, call Call, outcome Outcome, retryAfter time.Duration) {
	f := &l.refusals
	f.errors.prior, f.pushback.prior = usualErrors, usualRefusals
	// An outage or a quota would otherwise raise the usual share of errors until it excused the loss of most inputs.
	f.errors.ceiling = max(f.errors.ceiling, usualErrors)
	// A rising bound causes failures itself, so they must not raise the share that counts as usual.
	f.errors.frozen, f.pushback.frozen = f.isBound(), f.isBound()
	// A first limit on callers who can be refused would cost them more than a few refusals do.
	f.pushback.lenient = !call.Backlog && !f.isBound()
	if outcome == Refused {
		f.futility.refuse(call)
	}
	if outcome == Ignored || outcome == Refused && f.futility.isProven() || l.followSharedRate(now, call, outcome) {
		return
	}
	switch outcome {
	case Refused:
		l.weighRefusal(now, call, retryAfter)
	case Failed:
		f.span.failed++
		f.pushback.pass()
		if call.Backlog {
			l.weighFailure(now, call, &f.errors, 0)
		} else {
			l.suspectCount(call)
		}
	default:
		if outcome == Succeeded {
			f.succeed(now, call)
		}
		// A call that was given up counts as accepted too. Under a low bound every call may start
		// too late to succeed, and the bound would then never rise.
		if call.number > f.cut.begun {
			f.count.succeed()
			f.rate.succeed()
		}
		f.suspect.accept(call)
		f.pushback.pass()
		f.errors.pass()
	}
}

// isNews reports whether a refusal says anything of the dependency. One request may be refused for ever.
func (f *refusals) isNews(call Call) bool { return !call.Repeat || f.repeatsPass > 0 }

func (l *Limiter) weighRefusal(now time.Duration, call Call, retryAfter time.Duration) {
	f := &l.refusals
	if call.began > max(f.lastTry, f.pausedUntil)+untriedGap {
		f.downSince = now
	}
	f.lastTry = now
	l.ExpectRefusals()
	if call.number > f.span.begun { // Otherwise the call belongs to the last span.
		f.span.failed++
		if !f.isNews(call) {
			f.span.repeats++
		}
	}
	// In an outage every call may be a repeat, so refused repeats count if all the calls from the
	// last cut up to this one have failed.
	onlyRefusals := f.cut.succeeded == 0 && f.cut.failed >= fewestTimes && call.number <= f.cut.begun+f.cut.failed+1
	// Callers who can be refused lose by a pause, so only their first attempts can show an outage.
	mayBeDown := (f.silences > 0 || onlyRefusals) && (call.Backlog || f.futility.inARow >= fewestTimes)
	if f.isNews(call) || mayBeDown {
		l.weighFailure(now, call, &f.pushback, retryAfter)
	} else if call.number > f.cut.begun {
		f.cut.failed++
	}
}

func (f *refusals) succeed(now time.Duration, call Call) {
	if f.futility.accept(call) {
		*f = refusals{errors: f.errors, futility: f.futility}
	}
	f.down = false
	f.expected = max(0, f.expected-1)
	f.repeatsPass = max(0, f.repeatsPass-1)
	if call.Repeat {
		f.repeatsPass = 4 * mostCalls
	}
	if o := f.opening; o.failedShare > 0 && now > o.drained {
		f.opening = opening{}
		if f.count.level >= max(o.lowest+2, 1.5*o.lowest) {
			f.undoOpening(o)
		}
	}
	if call.number <= f.cut.begun {
		return
	}
	f.cut.succeeded++
	f.cut.accepted[0] = max(f.cut.accepted[0], call.inFlight)
	f.silences, f.runPace = 0, 0
}

func (l *Limiter) weighFailure(now time.Duration, call Call, d *detector, retryAfter time.Duration) {
	f := &l.refusals
	if call.number > f.cut.begun {
		f.cut.failed++
	}
	took := now - call.began
	if l.wasOnItsWay(call, took) {
		if f.cut.ofCount && f.count.level > 0 && now-f.cut.at <= 2*took {
			f.count.lowerTo(float64(max(1, l.inFlight)))
		}
		return
	}
	plain := d == &f.errors
	alarm := d.fail(call, l.inFlight)
	silent := f.cut.isSilent(call, plain) || alarm && !plain && f.silences > 0
	switch {
	case silent && plain:
		l.passRun()
	case silent:
		l.backOff(now, retryAfter)
	case alarm && !plain && l.excuseAlarm(now):
		d.excess = 0
		return
	case alarm:
		l.answerAlarm(now, d, call.inFlight, retryAfter)
		f.opening.drained = now + 3*took
	default:
		return
	}
	d.excess = 0
	f.cut = cut{at: now, begun: l.begun, ofCount: !silent || !plain || f.silences <= 1}
}

// wasOnItsWay reports whether a call was let in before the last cut could take effect.
func (l *Limiter) wasOnItsWay(call Call, took time.Duration) bool {
	f := &l.refusals
	overLimit := f.count.level > 0 && float64(call.inFlight) > max(f.count.value(), float64(l.Least))
	return f.cut.begun > 0 && (call.number <= f.cut.begun || call.began < f.cut.at+took/2 || overLimit)
}

// isSilent reports whether every call since the cut has failed, up to this one.
func (c *cut) isSilent(call Call, plain bool) bool {
	fewest := uint64(2)
	if plain {
		fewest++ // Two bad inputs in a row are common.
	}
	return c.begun > 0 && c.succeeded == 0 && c.failed >= max(fewest, call.number-c.begun)
}

// passRun answers plain errors when no call has been accepted since the last cut. They are a run of bad
// input or an outage, and a lower limit cures neither. So the cut is undone, and the errors are only paced.
func (l *Limiter) passRun() {
	// While the errors may still be bad input, calls are paced at hurry times the rate of
	// successful calls, or at the rate of leastWorkers workers if that is higher.
	const hurry, leastWorkers = 4, 12
	f := &l.refusals
	untimed := l.callTime.count == 0 || l.callTime.count < fewestTimes && f.silences == 0
	if untimed && l.inFlight > 0 {
		return // The calls that were accepted will soon show how fast good work goes.
	}
	f.silences++
	if f.silences == 1 {
		// The calls in flight may still fill the dependency, so one more count is tried first.
		f.count = trialCount(float64(max(1, l.inFlight)))
		return
	}
	if f.silences == 2 {
		f.limits = f.before
	}
	if l.callTime.count > 0 {
		f.runPace = f.accepted / l.callTime.mean
	}
	if f.silences < longestRun/4 {
		f.runPace *= max(hurry, leastWorkers/f.accepted)
	}
}

// backOff answers refusals when no call has been accepted since the last cut.
func (l *Limiter) backOff(now, retryAfter time.Duration) {
	f := &l.refusals
	if !f.down {
		f.down, f.downSince = true, now
	}
	f.silences++
	if f.silences == 1 {
		f.silentSince, f.pause = now, 0
		f.span.paused = retryAfter > 0
		l.restartGrowth()
	}
	if f.silences >= fewestTimes && now-f.silentSince > longestPause {
		f.rate = bound{} // The rate was lowered for an outage, and would outlast it.
	}
	level := max(1, math.Floor(float64(l.inFlight)/2))
	// The short horizon ends the bound after a few successes, as suits an outage that is over.
	f.count = countAt(level, max(level/2, 2))
	// Each refused request waits out its own Retry-After. All calls pause for it only if several
	// first attempts in a row were refused, or a recent repeat has shown that waiting helps.
	if f.futility.inARow >= fewestTimes || f.repeatsPass > 0 {
		f.pausedUntil = max(f.pausedUntil, now+retryAfter)
	}
	if l.inFlight < max(1, l.Least) {
		shortest := max(l.CallTime(), firstPause)
		longest := min(longestPause, cmp.Or(l.LongestPause, longestPause))
		f.pause = max(shortest, min(2*f.pause, longest))
		f.pausedUntil = max(f.pausedUntil, now+f.pause)
		if float64(l.Least) > level {
			f.runPace = 1 / f.pause.Seconds() // The owner will not keep to the count, so its tries are spaced.
		}
	}
}

// restartGrowth halves the size at which a backlog was refused, as TCP does after a time-out. At its full size the
// backlog would use up a renewed quota at once, and have all its calls in flight refused again.
func (l *Limiter) restartGrowth() {
	k := &l.knee
	half := max(l.first(), float64(l.refusals.refusedAt)/2)
	if l.backlog && half < k.size {
		k.resize(half)
		k.calm = calmRounds // Steering alone would take a hundred call times to undo the cut.
	}
}

// burstPace returns a pace that spreads a backlog's starts over a call time after a refusal, or else 0.
// Calls that start together are all refused before the first refusal can lower the limit.
func (l *Limiter) burstPace() float64 {
	// spare lets the limit double in a call time, so that the pace does not bind in its place.
	const spare = 2
	// The last few places are filled at once, since to wait for each would leave a full dependency's servers idle.
	const smallBurst = 4
	if !l.backlog || l.refusals.expected == 0 || l.callTime.mean == 0 {
		return 0
	}
	limit := l.Limit(true)
	if limit-l.inFlight <= smallBurst {
		return 0
	}
	return spare * float64(limit) / l.callTime.mean
}
