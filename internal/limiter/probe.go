package limiter

import (
	"math"
	"time"
)

const (
	// deepCut and shallowCut are the fractions of the size that a probe keeps. The deep cut leaves
	// servers idle, so it is made only while the baseline is in doubt, or calls are as alike as a long queue makes them.
	deepCut, shallowCut = 0.4, 0.65
	// A probe wants enough calls for a standard error of probeError, but asks for no more than
	// probeSamples on that account, since a small size takes long to make them.
	probeSamples, probeError = 14, 0.2
	// A settled knee probes only once in settledPeriods periods.
	settledPeriods = 4
	// hurriedProbes is the number of probes in a period while cuts leave the calls too slow.
	hurriedProbes = 4
	// settledError is the standard error that the baseline must be below for the knee to count as
	// settled.
	settledError = 0.3
	// drift is the standard deviation by which the true baseline, as a logarithm, is assumed to
	// move between probes. It is the Kalman filter's process noise.
	drift = 0.03
	// surpriseSigmas is how many standard errors a probe must differ from the baseline by to be
	// taken as a real change.
	surpriseSigmas = 2.5
	// alone is the probe.until of a probe that this limiter makes outside the replicas' common
	// schedule. Such a probe ends with its round.
	alone = time.Duration(math.MaxInt64)
)

// A probe cuts the limit for a moment, to see what calls take when they do not queue. A test for
// contention may raise the limit instead.
type probe struct {
	inForce      bool // size is in force in place of the knee's size
	measuring    bool // the round is the probe's
	rested       bool // an ordinary round has ended since the last probe
	size         float64
	wanted       int // calls
	began, until time.Duration

	testsContention bool
}

// probeAlone has the next round made at the given size, whatever the clock says.
func (l *Limiter) probeAlone(size float64) {
	l.probe = probe{inForce: true, measuring: true, size: size, until: alone}
}

// followClock ends a probe, or starts one, when its time has come.
func (l *Limiter) followClock(at Moment) {
	p, k := &l.probe, &l.knee
	if p.inForce && (l.round.closed || p.isOver(at.Now, l.round.begun)) {
		p.inForce, l.round.closed = false, true
		if l.round.isComplete() {
			l.finishRound(at.Now)
		}
	}
	if l.isWatching() {
		l.listen(at)
	}
	if !p.measuring && p.rested && !k.growing() && k.idle == 0 && k.held.calls > 0 && !at.CPUBound && !at.Unheeded {
		l.probeIfDue(at)
	}
}

// isOver lets a probe that has too few calls last up to three times as long, and longer still if it
// has too few to be read at all.
func (p *probe) isOver(now time.Duration, calls int) bool {
	overdue := now-p.until >= 2*(p.until-p.began)
	return now >= p.until && (calls >= p.wanted || overdue && calls >= fewestTimes)
}

func (l *Limiter) probeIfDue(at Moment) {
	p, k := &l.probe, &l.knee
	callTime := math.Exp(k.held.time)
	period := periodFor(callTime)
	hurried := max(shortestPeriod, period/hurriedProbes)
	// Most calls come outside any window, so they return before the costlier checks.
	if _, open := windowAt(at, hurried, callTime); !open {
		return
	}
	tooSlow, settled := k.isTooSlow(), k.isSettled()
	switch {
	case k.contention.found:
		// Probes are what notice a change in contention, so they keep their usual period whatever the baseline says.
	case settled:
		period *= settledPeriods
	case k.isStuck():
		period = hurried
	}
	w, open := windowAt(at, period, callTime)
	if !open || p.began > 0 && at.Now-p.began < period/2 {
		return
	}
	*p = probe{inForce: true, measuring: true, began: at.Now, until: w.until}
	cut := shallowCut
	doubtful := k.suspect || tooSlow || !settled && k.held.spread < longQueueSpread
	if doubtful && !k.contention.found {
		cut = deepCut
	}
	p.size = max(cut*min(k.size, k.held.inFlight+1), smallestSize)
	p.wanted = max(fewestTimes, min(probeSamples, callsFor(k.baseline.spread, probeError)), int(p.size/2))
	l.round = round{wanted: math.MaxInt, after: w.drained}
}

// isSettled reports whether the baseline is sound, and the size has held its rise near the target.
func (k *knee) isSettled() bool {
	const mostlyKept = 0.8
	rise, stdErr := k.held.slowerThan(&k.baseline)
	// If only the throughput keeps the size from falling, the baseline is probably too low.
	sound := !k.suspect && k.checks == 0 && k.baseline.variance < square(settledError) && k.size > k.leastSize()
	return sound && rise < k.target()+slightRise+stdErr && k.size > mostlyKept*k.checked
}

func (l *Limiter) judgeProbe(r *result) {
	k, p := &l.knee, &l.probe
	if p.until == alone && r.gaveUp && r.wasted > mostlyWasted && p.size > 1 {
		l.probeAlone(max(1, p.size/4))
		k.held = r.reading
		return
	}
	if r.cpuBound || r.calls < 2 {
		return
	}
	if k.contention.found && k.isStillContended(r) {
		return
	}
	k.contention.found = false
	k.countCheck()
	l.learnFromProbe(r)
}

// countCheck notes a probe of a baseline that was taken in an overload.
func (k *knee) countCheck() {
	switch {
	case k.checks == 0 || k.isTooSlow():
	case k.held.spread > longQueueSpread:
		k.checks = 0 // The calls vary too much to be in a long queue, so the baseline cannot be far too slow.
	default:
		k.checks--
	}
}

// learnFromProbe updates the baseline, and then the size.
func (l *Limiter) learnFromProbe(r *result) {
	k, base := &l.knee, &l.knee.baseline
	variance := varianceOfTime(max(r.spread, base.spread), r.calls) + square(drift)
	base.variance += square(drift)
	change := r.time - base.time
	surprising := square(change) > square(surpriseSigmas)*(variance+base.variance)
	dip, dipErr := k.held.since(&r.reading)
	if change > 0 && l.probe.until != alone && (surprising || k.isTooSlow()) {
		l.judgeSlowProbe(r, dip, dipErr)
		return
	}
	k.doubt.unmoved = 0
	if surprising || k.suspect && change < 0 {
		base.variance += square(change)
	}
	k.filter(r, base.variance/(base.variance+variance), dip)
	l.resizeAfterProbe(r)
}

// isFlat reports whether a probe's dip is far less than a queue at the target would have given.
func (k *knee) isFlat(dip float64) bool { return dip < k.target()/3 }

// filter moves the baseline towards a probe's reading by a Kalman filter's weight.
func (k *knee) filter(r *result, weight, dip float64) {
	base := &k.baseline
	moved := weight * (r.time - base.time)
	base.time += moved
	if k.isFlat(dip) && k.held.time > base.time {
		// The cut did not shorten the calls, so those at the full size hardly queued either.
		base.time += (k.held.time - base.time) / 2
	}
	base.cost = max(base.cost+moved, min(r.cost, k.held.cost)-costSlack)
	base.variance *= 1 - weight
	trust := min(1, r.calls/roundCalls)
	base.spread += weight * trust * (r.spread - base.spread)
	// A spread that is too narrow makes noise look significant, so the baseline adopts a wider
	// spread faster than a narrower one.
	base.spread += max(0, r.spread-base.spread) * trust / 2
	base.wasted += weight * (r.wasted - base.wasted)
	k.suspect = moved < -clearRise
}

// resizeAfterProbe moves the size to the target, as far as the readings can be trusted.
func (l *Limiter) resizeAfterProbe(r *result) {
	// The rounds have already steered by the same calls, so a full step would overshoot.
	const stepPart = 0.6
	k := &l.knee
	held := k.held
	k.baseline.inFlight, k.ceiling = r.inFlight, 0
	rise, stdErr := held.slowerThan(&k.baseline)
	gain := stepPart * square(widestError) / (square(widestError) + square(stdErr))
	step := min(max(gain*(k.target()-rise), math.Log(deepCut)), math.Ln2)
	if l.probe.until == alone {
		if rise < k.target()/2 {
			k.calm = calmRounds // The knee was false.
		}
		if held.wasted > r.wasted+notableWaste {
			k.rebase(r.reading)
			k.suspect, k.ceiling, k.calm = true, held.inFlight/2+1, 0
			step = min(step, -math.Ln2)
		}
	}
	k.resize(min(k.size, held.inFlight+math.Sqrt(held.inFlight)) * math.Exp(step))
	k.checked = k.size
}
