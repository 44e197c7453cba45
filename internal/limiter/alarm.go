package limiter

import (
	"math"
	"time"
)

const (
	// horizonCalls is the successes that a bound's horizon allows for each failure needed to raise
	// the next alarm, before scaling by the square root of the calls in flight. It keeps the
	// failures caused by retesting a bound to a small share of the calls.
	horizonCalls = 22
	// trustedSpans caps a bound's horizon at this multiple of the accepted calls that the bound was
	// estimated from, so that a bound based on few calls is retested soon.
	trustedSpans = 2
	// A bound is kept for at least so many times the dependency's Retry-After. A backlog loses more by the
	// pause after a refusal than by a bound that is too low. Such a bound turns other callers away.
	backlogRests, callerRests = 20, 2
	// enoughCalls is the fewest accepted calls from which a rate is read.
	enoughCalls = 2 * fewestTimes
	// costlyBursts is the share of refused calls above which a pace replaces bursts and pauses. Bursts use a
	// quota sooner than a pace does, so they go on while few of their calls are refused.
	costlyBursts = 0.1
)

// A span is the time from one alarm to the next, with counts of the calls in it.
type span struct {
	began                  time.Duration
	begun, failed, repeats uint64
	paused                 bool    // the dependency refused everything and asked for a wait
	expected               float64 // accepted calls; a span with fewer has ended early
}

// A series sums consecutive spans whose cuts did not stop the failures.
type series struct {
	tally
	firstRate float64 // the highest rate of accepted calls in any of the spans
}

// An alarm is what was seen in the span that a detector has ended.
type alarm struct {
	calls, accepted, seconds float64
	early                    bool
	lowest, refusedAt        int32   // the calls in flight at its failures: the fewest, and the last
	rest                     float64 // the least seconds for which the new bound is to be kept
	horizon                  float64 // successes for which the new bound is to be kept
}

func (a *alarm) rate() float64 { return a.accepted / a.seconds }

// answerAlarm lowers the bound on calls in flight or on their rate, or concludes that the failures
// do not depend on load and drops both bounds.
func (l *Limiter) answerAlarm(now time.Duration, d *detector, refusedAt int32, retryAfter time.Duration) {
	f := &l.refusals
	f.before = f.limits
	f.accepted = float64(max(1, min(int32(l.inFlight+1), d.lowest), f.cut.accepted[0], f.cut.accepted[1]))
	f.silences, f.runPace, f.refusedAt = 0, 0, refusedAt

	a := alarm{lowest: d.lowest, refusedAt: refusedAt, rest: callerRests * retryAfter.Seconds()}
	if l.backlog {
		a.rest = backlogRests * retryAfter.Seconds()
	}
	a.calls, a.seconds = float64(l.begun-f.span.begun), (now - f.span.began).Seconds()
	a.accepted = max(1, a.calls-float64(f.span.failed))
	a.early = a.accepted < f.span.expected
	a.horizon = horizonCalls * d.threshold() * math.Sqrt(float64(max(fewestTimes, l.inFlight)))
	// A refusal within the count shows that another process has come.
	f.shared.alone = f.shared.alone && f.count.level > 0 && float64(a.lowest) > f.count.level
	f.shared.countAlarm(float64(f.span.failed) / a.calls)
	if !f.isBound() {
		// A burst shorter than a call time shows how many calls the dependency holds, and not how many it passes.
		f.unboundRate = a.accepted / max(a.seconds, l.callTime.mean)
		f.shared.checked = f.unboundRate
	}
	lastSeries := f.series.tally
	f.extendSeries(&a)

	f.pausedSpans++
	if !f.span.paused || float64(f.span.failed) <= costlyBursts*a.calls {
		f.pausedSpans = 0
	}

	plain := d == &f.errors
	byChance := f.failsByChance(&a, plain)
	if plain && byChance {
		d.allow(f.series.failedShare())
	}
	suspectsRate := plain && f.opening.suspectsRate
	f.opening.suspectsRate = false
	switch {
	case f.pausedSpans >= 2 && a.accepted >= enoughCalls:
		// A dependency that takes a burst and then asks for a wait, again and again, has a quota.
		// Some of the quota went unused during the wait, so a higher rate is tried within a few
		// spans.
		a.horizon = max(roundCalls, (trustedSpans+1)*a.accepted)
		f.count, f.rate = bound{}, rateBelow(a.rate(), a.horizon)
	case byChance || plain && f.isBadRun(&a):
		d.learn(f.series.failedShare())
		f.count, f.rate, f.early, a.horizon = bound{}, bound{}, 0, 0
		f.before = f.limits // A run of errors undoes the last alarm, and must not bring these bounds back.
	case l.blamesCount(&a) && !suspectsRate:
		if plain && !f.isBound() {
			f.opening = opening{failedShare: float64(f.span.failed) / a.calls, lowest: float64(a.lowest)}
			f.opening.brief = l.callTime.count == 0 || a.seconds < l.callTime.mean
		}
		l.lowerCount(&a)
	case f.span.begun > 0 && a.accepted < enoughCalls:
		// Too few calls were accepted to estimate a rate, so the span continues under a lower rate
		// bound.
		l.trimRate(&a)
		f.shared.alarms--
		f.early, f.series.tally = max(0, f.early-1), lastSeries
		return
	default:
		l.lowerRate(&a)
	}
	if !plain && !l.backlog && l.callTime.count > 0 {
		// The span may have been brief or have had a pause in it, and a shared rate that starts too low rises slowly.
		oneAtATime := 1 / max(l.callTime.mean, shortestCall)
		f.shareIfAlarmsGoOn(max(a.rate(), l.knee.history.best, oneAtATime))
	}
	f.span = span{began: now, begun: l.begun, expected: a.horizon}
	if f.count.level > 0 {
		f.span.expected /= 2
	}
}

func (f *refusals) extendSeries(a *alarm) {
	// A span may last its full length by chance. The series goes on if the cuts have not halved the failures.
	unhelped := a.rate() < f.series.firstRate && float64(f.span.failed)/a.calls > f.series.failedShare()/2
	f.early++
	if !a.early && !unhelped {
		f.early = 0
	}
	f.series.failed += float64(f.span.failed - f.span.repeats)
	f.series.ended += a.calls - float64(f.span.repeats)
	if f.early <= 1 {
		f.series = series{firstRate: a.rate()}
	} else if a.accepted >= enoughCalls {
		f.series.firstRate = max(f.series.firstRate, a.rate())
	}
}

// failsByChance reports whether several cuts have lowered the rate of accepted calls, and not stopped the failures.
func (f *refusals) failsByChance(a *alarm, plain bool) bool {
	const fallen = 0.6
	// A plain error is more often about its input than a refusal is, so fewer cuts are tried for it.
	const plainCuts, refusalCuts = 2, 3
	if a.rate() >= fallen*f.series.firstRate {
		return false
	}
	share := f.series.failedShare()
	if plain {
		// A call that fails at once frees its place for the next, so only a pace lowers the rate that a quota sees.
		paced := f.rate.level > 0 && f.count.level == 0
		// If next to no call was accepted, the pace may still have been above a quota that is used up.
		failsWhenPaced := paced && a.accepted > 1
		return f.early >= plainCuts && a.calls >= roundCalls && (share <= f.errors.ceiling || failsWhenPaced)
	}
	// The more calls a full dependency refuses, the more cuts it takes to stop that. So one cut is tried
	// for each sharePerCut of the calls that are refused: three for a fifth of them, and six for two fifths.
	const sharePerCut = 1.0 / 15
	return a.accepted >= enoughCalls && share < mostFlaky && float64(f.early) >= max(refusalCuts, share/sharePerCut)
}

// isBadRun reports whether plain errors came from a run of bad input. A quota that is refilled steadily fails
// paced calls one at a time, unless the pace is so high that it fails most of them.
func (f *refusals) isBadRun(a *alarm) bool {
	// A span in which more than mostFailed of the calls failed may have had such a pace.
	const mostFailed = 0.35
	// A quota that is renewed at intervals fails runs of calls too, so only runs of up to longest are excused.
	const longest = 48
	return f.rate.level > 0 && f.errors.unbroken && f.errors.run < longest && a.accepted > (1-mostFailed)*a.calls
}

// blamesCount reports whether the failures came with more calls in flight than were lately accepted.
// A count is tried first, since the calls in flight give it at once.
func (l *Limiter) blamesCount(a *alarm) bool {
	f := &l.refusals
	switch {
	case l.callTime.count == 0:
		return true
	case l.Least > 1 && int(a.refusedAt) <= l.Least:
		return false // The owner would not keep to a lower count.
	case f.count.level > 0:
		return float64(a.refusedAt) > f.count.level
	case f.rate.level > 0:
		most := max(f.cut.accepted[0], f.cut.accepted[1])
		return f.cut.succeeded >= fewestTimes && (a.lowest > most || a.lowest == most && most > 2)
	}
	return true
}

func (l *Limiter) lowerCount(a *alarm) {
	f := &l.refusals
	inFlight := float64(max(1, l.inFlight))
	level := min(inFlight, max(1, float64(a.refusedAt-1)))
	if f.count.level == 0 {
		f.count = trialCount(level)
		a.horizon = f.count.horizon
		return
	}
	a.horizon = min(a.horizon, max(roundCalls+inFlight, trustedSpans*a.accepted))
	if l.callTime.mean > 0 {
		a.horizon = max(a.horizon, a.rest*inFlight/l.callTime.mean)
	}
	f.count = countAt(level, a.horizon)
}

// refusedPace returns the rate that was refused, and the last that was known to be accepted.
func (l *Limiter) refusedPace() (refused, known float64) {
	const nearly = 0.8
	// A quota may have allowed a burst, so only this share of the best throughput is taken as accepted.
	const bestShare = 0.7
	f := &l.refusals
	if f.rate.level > 0 {
		return f.rate.value(), f.rate.level
	}
	byLittlesLaw := max(float64(max(1, l.inFlight)+1), nearly*f.accepted) / max(l.callTime.mean, shortestCall)
	// A run of bad input leaves few calls in flight, so the throughput of the last rounds counts too.
	refused = max(byLittlesLaw, bestShare*l.knee.history.best)
	return refused, refused
}

func (l *Limiter) trimRate(a *alarm) {
	const deepest, mildest = 0.6, 0.9
	f := &l.refusals
	refused, _ := l.refusedPace()
	rate := min(max((a.accepted+0.5)/a.seconds, deepest*refused), mildest*refused)
	// Fewer calls succeed more slowly, so the horizon is shortened to last as long as it would have.
	f.count, f.rate = bound{}, rateBelow(rate, max(f.rate.horizon*rate/refused, roundCalls))
}

func (l *Limiter) lowerRate(a *alarm) {
	// A span that did not end early, and in which at most fewFailures of the calls failed, was below the quota
	// for most of its time. The quota is then taken to be up to the fraction above over the span's mean rate.
	const fewFailures, above = 0.2, 0.15
	f := &l.refusals
	refused, known := l.refusedPace()
	rate, calls := (a.accepted+0.5)/a.seconds, a.accepted
	if f.span.begun == 0 {
		rate, calls = refused, float64(roundCalls+max(1, l.inFlight))/2
	} else if !a.early && a.accepted >= (1-fewFailures)*a.calls {
		rate = max(rate, (1-above)*known, min((1-margin)*refused, (1+above)*rate))
	}
	rate = min(max(rate, known/2), refused)
	a.horizon = min(a.horizon, max(roundCalls, trustedSpans*calls))
	a.horizon = max(a.horizon, a.rest*rate)
	f.count, f.rate = bound{}, rateBelow(rate, a.horizon)
}
