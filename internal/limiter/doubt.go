package limiter

import "math"

const (
	// leastDip is the least fall in log latency, beyond chance, that shows a cut to have shortened a queue.
	leastDip = 0.1
	// dipSigmas is the allowance for chance in a dip. It is low, since to miss a queue costs only latency.
	dipSigmas = 1.5
	// patientProbes is how many probes in a row must show no dip before a baseline is given up, if
	// a queue is likely. Replicas that have no limit yet can keep a queue full for a while.
	patientProbes = 3
	// jump, a factor of 2.5, is a rise within two rounds that a change of size does not explain.
	jump = 0.9
	// queueSpread is the widest spread of calls that all wait in one queue.
	queueSpread = 0.45
	// shrunk is the fraction of its earlier size below which the limit has had its chance to shorten calls.
	shrunk = 0.7
)

// A doubt follows calls that stay slower than the target under a limit. Either they still queue, or
// the dependency has slowed and the baseline is too low. Only a queue gets shorter when the limit is cut.
type doubt struct {
	before reading    // of the calls before the cuts that have not shortened them
	last   [2]reading // of the last two rounds, since the round of a jump is a mix of both speeds
	// queueLikely is set if more load or other replicas may have caused the rise, or a probe has
	// shortened the calls. A sudden jump in latency clears it.
	queueLikely bool
	unmoved     int // probes in a row that did not shorten the calls
}

// follow notes a round at the full size, and the reading that it has been pooled into.
func (d *doubt) follow(r *result, held *reading) {
	cut := math.Log(d.before.inFlight / r.inFlight)
	if r.inFlight < shrunk*d.before.inFlight && d.before.time-held.time > cut/2 {
		d.before = *held // The cut shortened the calls, so it is not to be undone.
	}
	for i := range d.last {
		if change, stdErr := r.since(&d.last[i]); d.last[i].calls > 0 && change > jump+stdErr {
			d.queueLikely = false
		}
	}
	d.last = [2]reading{r.reading, d.last[0]}
}

// isTooSlow reports whether the calls at this size are above the target, beyond chance.
func (k *knee) isTooSlow() bool {
	rise, stdErr := k.held.slowerThan(&k.baseline)
	return rise > k.target()+slightRise+sigmas*stdErr
}

// hasSlowedUnderCuts reports whether a smaller size has left calls above the target, though their times
// vary too much for them to share a queue. Probes of such calls are too noisy to tell.
func (k *knee) hasSlowedUnderCuts(r *result) bool {
	// A queue adds the same wait to every call, which narrows the spread by more than this.
	const keptSpread = 0.85
	rise, stdErr := k.held.slowerThan(&k.baseline)
	varied := k.held.spread > max(queueSpread, keptSpread*k.baseline.spread)
	return varied && rise > k.target()+stdErr/2 && r.inFlight < shrunk*k.doubt.before.inFlight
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
	case d.queueLikely && d.unmoved+1 < patientProbes:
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
