package limiter

import "math"

const (
	// growthRise is the largest rise in latency at which a doubling of the size still counts as a
	// gain in throughput. A reading with a larger standard error is allowed that much instead.
	growthRise = 0.22
	// roundError is the standard error above which a round that shows a rise is inconclusive.
	roundError = 0.15
	// sizeLapse is the factor by which a size that is not in use shrinks each round.
	sizeLapse = 0.9
)

// startFrom takes a round as the baseline, and grows.
func (l *Limiter) startFrom(r *result) {
	l.knee.rebase(r.reading)
	l.knee.watch = watch{}
	l.grow(r)
}

// grow sets the size to twice the round's peak of calls in flight. A size that is already larger
// decays towards that value.
func (l *Limiter) grow(r *result) {
	k := &l.knee
	earned := 2 * r.peak
	switch {
	case r.wasted == 1:
		earned = 0
	case l.backlog:
		earned = min(earned, 2*k.size)
	case k.rounds > 1:
		earned = min(earned, 3*r.inFlight) // The peak of a burst has not been timed yet.
	}
	k.resize(max(earned, sizeLapse*k.size, min(k.size, l.first())))
}

// judgeGrowth doubles the size again if the last doubling gained, and else stops at the knee.
func (l *Limiter) judgeGrowth(r *result, target float64) {
	// An inconclusive size is timed for another round while its calls number fewer than mostRounds
	// times this round's.
	const mostRounds = 1.5
	// tested is the fraction of the size that the calls in flight must reach for a round to say
	// anything about that size.
	const tested = 0.75
	k := &l.knee
	k.held.add(r.reading)
	rise, stdErr := k.held.costlierThan(&k.baseline)
	switch {
	case rise < math.Ln2/2 && rise < max(growthRise, stdErr):
		k.baseline.add(k.held)
		k.rounds++
		l.grow(r)
		l.releaseIfIdle(r)
	case rise < target+stdErr && stdErr > roundError && k.held.calls < mostRounds*r.calls:
	case r.peak < tested*k.size && !k.proven:
		k.held = reading{}
	default:
		held := k.held
		atTarget := r.inFlight * math.Exp(target-rise)
		l.limitAtKnee(max(atTarget, min(k.baseline.inFlight, r.inFlight)), held)
		if l.backlog && rise < target+sigmas*stdErr {
			// Stopping at a false knee would cost a backlog far more throughput than checking the
			// knee with one round at half the size.
			k.held, k.size = held, max(k.size, r.inFlight)
			l.try(r.inFlight / 2)
		}
	}
}

// doubtFirstLimit answers a first round in which calls timed out, by trying a quarter as many.
func (l *Limiter) doubtFirstLimit(r *result) {
	k := &l.knee
	k.rebase(r.reading)
	l.limitAtKnee(r.peak, reading{})
	k.held, k.ceiling = r.reading, r.peak/2
	l.try(r.peak / 4)
}

// keepToUse stops the growth of a backlog whose calls wait for another limit, where more would only wait too.
func (l *Limiter) keepToUse(r *result) {
	// spare is the calls allowed in flight for each one that is not waiting, so that the other
	// limit always has a call ready.
	const spare = 1.5
	if useful := spare * (1 - r.queued); useful < 1 {
		l.knee.size = min(l.knee.size, max(useful*r.peak, l.first()))
	}
}
