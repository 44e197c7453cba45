package limiter

import "math"

const (
	// contentionCut is the fraction of the calls in flight with which a test for contention begins.
	contentionCut = 0.4
	// notableLoss is the fall in log throughput, over a run of cuts, that starts a test for contention.
	notableLoss = 0.07
	// A larger size is kept if the logarithm of the throughput rose by between leastGain and mostGain of
	// what that of the calls in flight did. For a doubling that is from 12% to 65% more calls finished.
	// Less is not worth the latency. More is what a replica gains by taking the others' share.
	leastGain, mostGain = 0.17, 0.72
	// At the last size that gains, contention causes about three quarters of the latency. If a
	// probe finds a share outside these, the dependency has changed.
	leastContended, mostContended = 0.5, 0.9
)

// contention is what is known of a dependency that has no knee, such as a database whose queries share
// cores and locks. Each added call slows the others and also finishes a few more, so a size that keeps
// the latency near the baseline would leave half of the throughput unused.
type contention struct {
	best  reading // had the highest throughput since the latency last rose
	found bool    // the size was chosen for its throughput, and the baseline does not steer it
}

// throughput returns the logarithm of the calls that end in a second, by Little's law. It is more precise
// than a count of them, but off by a constant, so it serves only to compare two readings.
func (r *reading) throughput() float64 { return math.Log(r.inFlight) - r.time }

// suspectsContention notes the calls at the present size, and reports whether cuts have both shortened them
// and lowered their throughput. Beyond a knee a cut does only the first, and below it only the second.
func (k *knee) suspectsContention() bool {
	best, held := &k.contention.best, &k.held
	if best.calls == 0 || held.time >= best.time || held.throughput() > best.throughput() {
		*best = *held
	}
	loss := best.throughput() - held.throughput()
	chance := math.Sqrt(best.variance + held.variance)
	// Cuts also lower the throughput of a dependency that has slowed by itself, and one
	// whose calls have timed out must not be tried with more.
	return loss > notableLoss+chance && k.explainsRise() && k.ceiling == 0
}

// testContention has the next round made with factor times the calls in flight. That is done outside the
// replicas' common schedule, so that the latency moves only if this process's own calls cause it.
func (l *Limiter) testContention(factor float64) {
	k := &l.knee
	k.contention.best = k.held
	l.try(factor * k.held.inFlight)
	l.trial.testsContention = true
}

// judgeContention answers a round of the test. A cut must first shorten the calls, and the size then
// doubles for as long as that gains.
func (l *Limiter) judgeContention(r *result) {
	k := &l.knee
	// A time-out cuts a call short, so more calls in flight then seem to gain even where they only queue.
	if r.cpuBound || r.gaveUp || r.wastesMoreThan(&k.held) {
		return
	}
	if l.trial.size < k.held.inFlight {
		if isDip(k.held.since(&r.reading)) {
			l.testContention(2)
		}
		return
	}
	if r.gainsOver(&k.held) {
		k.resize(min(l.trial.size, r.inFlight*math.Exp(leastTarget))) // The round may have ended before the size was reached.
		k.held, k.contention.found = r.reading, true
		l.testContention(2)
	}
}

// gainsOver reports whether more calls in flight have raised the throughput as they do under contention.
func (r *reading) gainsOver(before *reading) bool {
	// leastAdded, about 35% more calls in flight, is the least growth from which a gain can be read.
	const leastAdded = 0.3
	added := math.Log(r.inFlight / before.inFlight)
	if added < leastAdded {
		return false
	}
	rise, stdErr := r.since(before)
	gain := 1 - (rise+stdErr/2)/added
	return gain >= leastGain && gain <= mostGain
}

// isStillContended reports whether a probe's dip agrees with the contention that was found.
func (k *knee) isStillContended(r *result) bool {
	dip, stdErr := k.held.since(&r.reading)
	cut := 1 - r.inFlight/k.held.inFlight
	// If contention causes a share of the latency, a cut shortens the calls by that share of the cut.
	dipFor := func(share float64) float64 { return -math.Log(1 - share*cut) }
	return dip > dipFor(leastContended)-stdErr && dip < dipFor(mostContended)+stdErr
}
