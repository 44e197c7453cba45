package limiter

import "math"

// mostlyWasted is the share of the time in flight, spent on lost calls, above which a round's latency is
// only that of the callers' time-out.
const mostlyWasted = 0.8

// markHungCalls notes whether a round's lost calls took far longer than any that has lately succeeded. A
// queue did not cause those losses: before it makes calls time out, it makes others wait nearly as long.
func (k *knee) markHungCalls(r *result) {
	// lapse is the factor by which the slowest success is forgotten in each round.
	const farLonger, lapse = 2, 0.9
	k.slowest = max(r.slowest, lapse*k.slowest)
	r.hung = r.slowest > 0 && r.lostTime > farLonger*k.slowest
	r.gaveUp = r.gaveUp && !r.hung
	if r.timeOut > farLonger*k.slowest {
		r.timeOut = 0 // Those calls hung too.
	}
}

// judgeLosses answers a round under a limit if its lost calls decide the size, and reports whether they did.
func (l *Limiter) judgeLosses(r *result) bool {
	k, base := &l.knee, &l.knee.baseline
	if k.resumeAt > 0 && r.wasted < mostlyWasted {
		k.resume()
		return true
	}
	rise, stdErr := r.slowerThan(base)
	callersLeft := r.gaveUp && !l.backlog
	if callersLeft && rise < slightRise+stdErr {
		// These calls did not queue, so that many are lost at any size. The baseline's rounds may have ended before any was.
		base.wasted += max(0, r.wasted-base.wasted) / 2
	}
	slower := rise > slightRise || r.cost > base.cost+costSlack
	// Callers who leave while they wait for the limit would be lost at any size, and more of them at a smaller one.
	losesInputs := l.backlog && r.demand == 0 && (r.gaveUp || r.timeOut > 0)
	switch wastes := r.wastesMoreThan(base); {
	case wastes && callersLeft && k.cutWasFutile(r):
		k.held, k.ceiling = r.reading, 0
		k.rebase(k.held)
		k.undoCuts()
	case wastes && (slower || !r.gaveUp):
		l.retreat(r)
	case losesInputs && rise > 0 && k.size > l.first():
		l.giveUpQueue(r.inFlight*math.Exp(-rise), r)
	default:
		return false
	}
	return true
}

// cutWasFutile reports whether far fewer calls in flight take as long as before, so that no queue makes them time out.
func (k *knee) cutWasFutile(r *result) bool {
	before := &k.kept.before
	timed := max(before.wasted, r.wasted) < mostlyWasted
	return k.kept.wasCut(r) && timed && !k.isSuspect() && !isDip(before.since(&r.reading))
}

// retreat cuts the size after a round in which more calls were lost than before.
func (l *Limiter) retreat(r *result) {
	k := &l.knee
	inUse := min(k.size, r.peak)
	k.history.forgetThroughput()
	k.proven, k.calm, k.contention = true, 0, contention{}
	switch {
	case !r.gaveUp:
		// The losses may be bad input or hung calls, so the cut is mild and the baseline learns from them.
		const mildest = 0.7
		k.resize(max(1, inUse*(1-r.wasted+k.baseline.wasted), inUse*mildest))
		// The time of a call that hung says nothing of the others', and would excuse a queue long after.
		lossy := r.reading
		lossy.time, lossy.spread = k.baseline.time, k.baseline.spread
		k.baseline.add(lossy)
		k.calm = 1
	case r.wasted < 1:
		k.ceiling = max(1, inUse/2)
		rise, _ := r.slowerThan(&k.baseline)
		k.resize(max(1, inUse*min(max(math.Exp(k.target()-rise), 0.25), 0.5)))
	case inUse > 1.5:
		k.calm, k.ceiling, k.resumeAt = calmRounds, 0, k.baseline.inFlight
		k.resize(max(1, inUse/4))
	default:
		// Even one call at a time is given up, so the number of calls is not the cause.
		k.rebase(r.reading)
		k.calm, k.ceiling = calmRounds, 0
		k.resize(l.first())
	}
}

// resume ends a retreat from a dependency that answered no call. The baseline's calls did not queue, so as many
// may start again. To grow from the few that were left would take a hundred call times, since small rounds are slow and noisy.
func (k *knee) resume() {
	k.calm, k.ceiling = calmRounds, 0
	k.resize(max(k.size, k.resumeAt))
	k.resumeAt = 0
}

// giveUpQueue caps a backlog's size at the knee itself, after a round in which calls queued and any timed out.
// A queue gains a backlog little throughput, and each time-out loses an input. It takes more proof than
// that, as in retreat, to go below the size that the backlog started with.
func (l *Limiter) giveUpQueue(knee float64, r *result) {
	k := &l.knee
	if !k.proven {
		l.limitAtKnee(k.size, r.reading) // Steering starts here, and its cuts must keep this throughput.
	}
	k.calm, k.contention = 0, contention{}
	k.ceiling = max(l.first(), knee)
	k.resize(k.size)
}
