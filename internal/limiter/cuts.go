package limiter

import "math"

const (
	// keptShare of the throughput must survive the cuts between two probes. Cutting a queue costs no throughput, so a
	// greater loss means that the size is below the knee, or that other replicas are taking the room.
	keptShare = 0.75
	// firstKeptShare takes its place for the cut that sets a limit. It is higher, since that cut rests on a
	// baseline that no probe has checked.
	firstKeptShare = 0.9
	// dipSigmas is the allowance for chance in a dip. It is low, since to miss a queue costs only latency.
	dipSigmas = 1.5
	// shrunk is the fraction of its earlier size below which the limit has had its chance to shorten calls.
	shrunk = 0.7
)

// kept is what cuts must leave until a probe has shown a queue, and what is restored if there was none.
type kept struct {
	before     reading // of the calls before the cuts
	throughput float64 // in calls a second
	binds      bool    // the size would be lower without it
}

// wasCut reports whether a round had far fewer calls in flight than there were before the cuts.
func (p *kept) wasCut(r *result) bool { return r.inFlight < shrunk*p.before.inFlight }

// throughputOf returns the calls that end in a second, by Little's law.
func (k *knee) throughputOf(r *reading) float64 { return r.inFlight / k.meanTime(r) }

// keepThroughput returns the size that steering asks for, or a larger one if that would lose too much throughput.
func (l *Limiter) keepThroughput(size, aim float64, full bool) float64 {
	k, p := &l.knee, &l.knee.kept
	crowding, _ := k.crowding(&k.held)
	change := (keptShare*k.throughputOf(&k.held) - p.throughput) / heldRounds
	if crowding < aim {
		p.before = k.held
		p.throughput += change
	} else if crowding < aim+excessCrowding {
		p.throughput += max(0, change) // So short a wait calls for no probe, and nothing else would stop the cuts.
	}
	p.binds = full && crowding > aim && size < l.leastSize()
	if p.binds {
		return l.leastSize()
	}
	return size
}

// leastSize returns the calls in flight that the kept throughput needs.
func (l *Limiter) leastSize() float64 {
	k := &l.knee
	// Alike calls over a suspect baseline may be in a queue that other replicas keep full. Throughput
	// then falls with this replica's share, and says nothing of the knee.
	if !l.backlog && k.isSuspect() && k.held.spread <= queueSpread && !k.held.isMixed() {
		return 0
	}
	least := min(k.kept.before.inFlight, k.kept.throughput*k.meanTime(&k.held))
	if k.explainsRise() {
		return min(least, k.size) // The calls may be slowing one another, so no cut is undone.
	}
	return least
}

// allowCuts confirms the cuts so far if a probe has shown a queue. It allows more, and the most after a deep dip.
func (k *knee) allowCuts(r *result, s sounding) {
	p := &k.kept
	p.binds = false
	if s.dip > leastDip*k.held.quick()+s.stdErr {
		p.before = k.held
		quicker := k.meanTime(&r.reading) / k.meanTime(&k.held)
		p.throughput = keptShare * square(quicker) * min(p.throughput, k.throughputOf(&k.held))
	}
}

// explainsRise reports whether the calls in flight are enough to have caused the rise themselves. Twice as
// many calls make one another at most twice as slow.
func (k *knee) explainsRise() bool {
	rise, stdErr := k.held.slowerThan(&k.baseline)
	return rise < math.Log(k.held.inFlight/k.baseline.inFlight)+stdErr
}

// hasSlowedUnderCuts reports whether cuts have left calls above the target, though their times
// vary too much for them to share a queue. That needs no probe, which would be noisy for such calls.
func (k *knee) hasSlowedUnderCuts(r *result) bool {
	// A queue adds the same wait to every call, which narrows the spread by more than this.
	const keptSpread = 0.85
	rise, stdErr := k.held.slowerThan(&k.baseline)
	varied := k.held.spread > max(queueSpread, keptSpread*k.baseline.spread)
	// A queue that drained during the round widens the spread too, but leaves the cost below the time.
	drained := k.held.cost < k.held.time+k.held.spread/2
	return varied && !drained && (k.kept.wasCut(r) || k.kept.binds) && rise > k.target()+stdErr/2 && !k.explainsRise()
}

func isDip(dip, stdErr float64) bool { return dip > leastDip+dipSigmas*stdErr }

// undoCuts follows a rise in the baseline. It restores the size, but for the cuts that did shorten the calls.
func (k *knee) undoCuts() {
	before := k.kept.before
	fall := max(0, before.time-k.held.time)
	k.size = k.bounded(max(k.size, before.inFlight*math.Exp(min(0, k.target()-fall))+1))
	k.calm, k.kept = calmRounds, kept{before: before}
	k.renewDoubt(k.isSuspect())
}

// renewDoubt has a new baseline checked soon, or at once if it is suspect.
func (k *knee) renewDoubt(suspect bool) {
	k.doubt = suspectDoubt - 1
	if suspect {
		k.doubt = mostDoubt
	}
}
