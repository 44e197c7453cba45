package limiter

import "math"

const (
	// leastDip is the least fall in log latency, beyond chance, that shows a cut to have shortened a queue.
	leastDip = 0.1
	// dipSigmas is the allowance for chance in a dip. It is low, since to miss a queue costs only latency.
	dipSigmas = 1.5
	// patientProbes is how many probes in a row must show no dip before a baseline is given up, unless
	// the latency is steady and the baseline was trusted. Replicas that have no limit yet can keep a
	// queue full for a while.
	patientProbes = 3
	// steadyRounds in a row with the same latency show that the cuts between them did nothing.
	steadyRounds = 3
	// queueSpread is the widest spread of calls that all wait in one queue.
	queueSpread = 0.45
	// shrunk is the fraction of its earlier size below which the limit has had its chance to shorten calls.
	shrunk = 0.7
)

// A doubt follows calls that stay slower than the target under a limit. Either they still queue, or
// the dependency has slowed and the baseline is too low. Only a queue gets shorter when the limit is cut.
type doubt struct {
	before  reading // of the calls before the cuts, which may have to be undone
	level   reading // of the first round at the present latency
	rounds  int     // in a row at that latency
	unmoved int     // probes in a row that did not shorten the calls
}

// follow notes a round at the full size.
func (d *doubt) follow(r *result) {
	change, stdErr := r.since(&d.level)
	if d.level.calls == 0 || math.Abs(change) > leastDip+stdErr {
		d.level, d.rounds = r.reading, 0
	}
	d.rounds++
}

// wasCut reports whether a round had far fewer calls in flight than there were before the cuts.
func (d *doubt) wasCut(r *result) bool { return r.inFlight < shrunk*d.before.inFlight }

// isStuck reports whether calls have stayed too slow, and no quicker or slower, for several rounds of cuts.
// That is how a dependency that has slowed behaves, and seldom a queue.
func (k *knee) isStuck() bool {
	if k.doubt.rounds < steadyRounds {
		return false
	}
	// Cuts raise the target by its term 1/size, and so would in the end excuse any latency.
	wasCut := k.size < shrunk*k.doubt.level.inFlight
	return k.isTooSlow() || wasCut && k.isAbove(k.target()-k.ownQueue())
}

// leastSize returns the calls in flight that would finish nearly as many calls a second as before the cuts, by
// Little's law. Cuts beyond the knee cost no throughput, so a smaller size is below the knee whatever the baseline says.
func (k *knee) leastSize() float64 {
	const keptThroughput = 0.95
	before, held := &k.doubt.before, &k.held
	// A limiter that started in an overload may be in a queue that other replicas keep full, if its calls are
	// alike and no quicker. Throughput then falls with this replica's share, and says nothing of the knee.
	inOneQueue := k.checks > 0 && held.spread <= queueSpread && !held.isMixed()
	if inOneQueue && held.time > before.time-clearRise {
		return 0
	}
	least := min(before.inFlight, keptThroughput*before.finishing*math.Exp(held.cost))
	switch {
	case !k.explainsRise():
		return least
	case k.doubt.rounds < steadyRounds:
		return 0 // Just after a cut the slow calls from before it still fill the dependency, which lowers throughput too.
	default:
		return min(least, k.size) // The calls may be slowing one another, so no cut is undone.
	}
}

// isTooSlow reports whether the calls at this size are above the target, beyond chance.
func (k *knee) isTooSlow() bool { return k.isAbove(k.target()) }

func (k *knee) isAbove(target float64) bool {
	rise, stdErr := k.held.slowerThan(&k.baseline)
	return rise > target+slightRise+sigmas*stdErr
}

// explainsRise reports whether the calls in flight are enough to have caused the rise themselves. Twice as
// many calls make one another at most twice as slow.
func (k *knee) explainsRise() bool {
	rise, stdErr := k.held.slowerThan(&k.baseline)
	return rise < math.Log(k.held.inFlight/k.baseline.inFlight)+stdErr
}

// hasSlowedUnderCuts reports whether a smaller size has left calls above the target, though their times
// vary too much for them to share a queue. Probes of such calls are too noisy to tell.
func (k *knee) hasSlowedUnderCuts(r *result) bool {
	// A queue adds the same wait to every call, which narrows the spread by more than this.
	const keptSpread = 0.85
	rise, stdErr := k.held.slowerThan(&k.baseline)
	varied := k.held.spread > max(queueSpread, keptSpread*k.baseline.spread)
	// A queue that drained during the round widens the spread too, but leaves the cost below the time.
	drained := k.held.cost < k.held.time+k.held.spread/2
	return varied && !drained && k.doubt.wasCut(r) && rise > k.target()+stdErr/2 && !k.explainsRise()
}

// judgeSlowProbe answers a probe whose calls were well above the baseline, given its dip and that dip's error.
func (l *Limiter) judgeSlowProbe(r *result, dip, stdErr float64) {
	k, d := &l.knee, &l.knee.doubt
	switch {
	case isDip(dip, stdErr):
		d.unmoved = 0
		l.resizeAfterProbe(r) // The queue shortened but did not empty, so the size is far too large.
	case -dip > leastDip+stdErr:
		d.unmoved = 0 // The calls are still getting slower.
	case dip > r.time-k.baseline.time:
		d.unmoved = 0 // The probe is nearer to the baseline than to the calls at the full size.
	case (k.checks > 0 || !k.isStuck()) && d.unmoved+1 < patientProbes:
		d.unmoved++
	default:
		k.held.add(r.reading)
		k.acceptSlowdown()
	}
}

func isDip(dip, stdErr float64) bool { return dip > leastDip+dipSigmas*stdErr }

// acceptSlowdown takes the present calls for the baseline, and undoes the cuts that did not shorten them.
func (k *knee) acceptSlowdown() {
	before := k.doubt.before
	fall := max(0, before.time-k.held.time)
	k.rebase(k.held)
	k.suspect, k.calm, k.doubt = true, calmRounds, doubt{before: before}
	k.resize(max(k.size, before.inFlight*math.Exp(min(0, k.target()-fall))+1))
	k.checked = k.size
}
