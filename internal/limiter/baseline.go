package limiter

import "math"

const (
	// Probes come at every tick while knee.doubt is mostDoubt, and half as often for each step below it. From
	// suspectDoubt up, the baseline may be of calls that queued.
	mostDoubt, suspectDoubt = 3, 2
	// drift is the standard deviation, as a share of a call's own time, by which the true baseline is assumed to
	// move between probes. It is the Kalman filter's process noise.
	drift = 0.03
	// surpriseSigmas is how many standard errors a probe must differ from the baseline by to be
	// taken as a real change.
	surpriseSigmas = 2.5
	// leastDip is the least fall in latency, as a share of it, that shows a cut to have shortened a queue.
	leastDip = 0.1
	// queueSpread is the widest spread of calls that all wait in one queue.
	queueSpread = 0.45
	// queuedWeight is the filter's weight for a probe whose calls seem to have queued. It is not zero, since a
	// latency that wanders by itself would then be learnt from its quick spells alone.
	queuedWeight = 0.1
)

// A sounding is a probe beside the calls before it. Its fields are in seconds.
type sounding struct {
	dip    float64 // by which the probe's calls were quicker than those at the full size
	change float64 // by which they were slower than the baseline's
	stdErr float64 // of their time
	spread float64 // of one call's time
}

func (k *knee) isSuspect() bool { return k.doubt >= suspectDoubt }

// clearSuspicion trusts a baseline if the first round under a limit is wider than it, and hardly slower. The queue was then
// this process's own, and deep probes would only leave the dependency idle. A small limit proves less, since many replicas cut theirs at once.
func (k *knee) clearSuspicion(r *result) {
	const shortQueue = 0.5
	crowding, _ := k.crowding(&r.reading)
	if k.beganCrowded && crowding < shortQueue && r.inFlight >= smallShare && r.inFlight > k.baseline.inFlight {
		k.renewDoubt(false)
	}
}

// judgeProbe updates the baseline from a probe's round, and the size if the baseline has moved far.
func (k *knee) judgeProbe(r *result, urgent bool) {
	if r.cpuBound || k.contention.found && (r.calls < fewestTimes || k.isStillContended(r)) {
		return
	}
	k.contention.found = false
	moved, drained := k.learn(r, urgent)
	switch {
	case !drained:
	case moved > slightRise:
		k.undoCuts()
	case moved < -slightRise:
		k.doubt = mostDoubt
		k.size = k.bounded(k.size * max(math.Exp(moved), deepCut))
	case !urgent:
		k.doubt = max(0, k.doubt-1)
	}
}

// learn moves the baseline towards the reading of a probe, as a Kalman filter does. It returns the change in the
// logarithm of a call's own time, and whether the probe is taken to have emptied the queue.
func (k *knee) learn(r *result, urgent bool) (moved float64, drained bool) {
	base, own := &k.baseline, k.ownTime()
	s := k.sound(r)
	k.allowCuts(r, s)
	prior := square(base.quickError()) + square(drift*own)
	surprising := square(s.change) > square(surpriseSigmas)*(square(s.stdErr)+prior)
	slower := s.change > 0 && (surprising || urgent && s.change > leastDip*own)
	if slower && k.stillQueued(r, s) {
		base.moveQuickBy(queuedWeight * min(s.change, s.change+s.dip))
		base.cost = max(base.cost, min(r.cost, k.held.cost)-costSlack)
		return 0, false
	}
	if surprising || slower || k.isSuspect() && s.change < 0 {
		prior += square(s.change)
	}
	weight := prior / (prior + square(s.stdErr))
	base.moveQuickBy(weight * s.change)
	base.variance = (1 - weight) * prior / square(base.quick())
	moved = math.Log(k.ownTime() / own)
	base.cost = max(base.cost+moved, min(r.cost, k.held.cost)-costSlack)
	base.followShape(&r.reading, weight)
	k.ceiling = 0
	return moved, true
}

func (k *knee) sound(r *result) sounding {
	// A queue leaves the spread in seconds as it was, so the calls at the full size show it too.
	spread := max(r.spread*r.quick(), k.held.spread*k.held.quick())
	if r.calls < fewestTimes {
		spread = max(spread, k.tail.seconds) // So few calls may all be slow ones.
	}
	return sounding{
		dip:    k.held.quick() - r.quick(),
		change: r.quick() - k.baseline.quick(),
		stdErr: math.Sqrt(varianceOfTime(spread, r.calls) + square(drift*k.ownTime())),
		spread: spread,
	}
}

// stillQueued reports whether a probe's calls were slow because of a queue that it did not empty, or one that is growing.
func (k *knee) stillQueued(r *result, s sounding) bool {
	// Replicas that steer by sound baselines keep a queue far shorter than this, so the dependency has slowed.
	const longestQueue = 1.6
	if crowding, _ := k.crowding(&k.held); crowding > longestQueue && !k.isSuspect() {
		return false
	}
	if s.dip < -s.stdErr-leastDip*r.quick() {
		return true
	}
	// A replica's cut hardly moves a queue that others feed, so a far smaller dip counts here than elsewhere.
	wait := min(s.dip+s.change, k.held.quick()/2)
	chance := s.spread / math.Sqrt(r.calls) / 2
	return k.held.spread < queueSpread && s.dip >= max(chance, leastDip*wait)
}
