package limiter

import "math"

const (
	// The target rise is the sum of four terms. A short queue keeps the servers busy, and
	// times that vary need a longer one. An uncertain baseline errs towards a longer queue,
	// which costs less than idle servers. The last is 1/size, which is one waiting call.
	leastTarget, targetPerSpread, targetPerError = 0.1, 0.15, 0.5
	// widestSpread caps the spread that is used in sizing at about that of exponential latencies. A
	// wider one comes from a mix of different kinds of call.
	widestSpread = 1.0
	// widestError caps the baseline's standard error in the target, so that one imprecise baseline
	// cannot allow an arbitrarily long queue.
	widestError = 0.4
	// smallestSize is one call in flight for a sixteenth of the time.
	smallestSize = 1.0 / 16
	// calmRounds in a row with no queue start the growth again.
	calmRounds = 3
	// soundRounds is how many rounds a baseline needs before it is trusted not to be an accident.
	soundRounds = 3
	// unexplainedRise, a factor of 3.5, allows for the calls of other processes that share the dependency.
	unexplainedRise = 1.25
	// notableWaste is the share of the time in flight, spent on calls that fail or time out, above
	// which a size is taken to be too large.
	notableWaste = 0.15
)

// A knee is the search for the number of calls in flight beyond which more calls only queue.
type knee struct {
	size     float64
	proven   bool    // callers who can be refused are held to the size too
	baseline reading // of calls that did not queue
	rounds   int     // in the baseline
	doubt    int     // how soon probes must check the baseline, up to mostDoubt
	tail     tail
	held     reading // of the calls at this size
	calm     int     // rounds in a row that showed no queue
	idle     idleness
	ceiling  float64 // caps size after calls were given up; 0 is no cap
	resumeAt float64 // the size to return to once calls succeed again, or 0
	demand   float64 // result.demand, smoothed over rounds
	slowest  float64 // the seconds of the slowest recent success

	beganCrowded bool // the limit was set before any calls were known not to have queued

	watch      watch
	history    history
	kept       kept
	contention contention
}

// growing reports whether the size doubles. Once callers have a limit it is only steered, since replicas that all
// doubled theirs would swamp the dependency.
func (l *Limiter) growing() bool {
	k := &l.knee
	return !k.proven || l.backlog && k.calm >= calmRounds && k.ceiling == 0
}

// target is the rise in time, over the baseline, at which a new limit is set.
func (k *knee) target() float64 {
	stdErr := min(widestError, math.Sqrt(k.baseline.variance))
	spread := min(k.baseline.spread, widestSpread)
	return leastTarget + targetPerError*stdErr + targetPerSpread*spread + k.ownQueue()
}

// ownQueue is the part of the target that lets this replica have one call waiting.
func (k *knee) ownQueue() float64 { return 1 / max(1, k.size) }

// resize sets a size whose calls have yet to be timed.
func (k *knee) resize(size float64) { k.size, k.held = k.bounded(size), reading{} }

func (k *knee) bounded(size float64) float64 {
	size = max(size, k.history.leastSize())
	if k.ceiling > 0 {
		size = min(size, k.ceiling)
	}
	return max(size, smallestSize)
}

func (k *knee) rebase(r reading) { k.baseline, k.rounds = r, 1 }

// limitAtKnee starts to hold all callers to a size. before is the reading of their calls until now.
func (l *Limiter) limitAtKnee(size float64, before reading) {
	k := &l.knee
	// Callers who had no limit may have queued from the first call. A backlog starts narrow.
	k.beganCrowded = !l.backlog && (k.isYoung() || k.isSuspect())
	k.renewDoubt(k.beganCrowded)
	k.proven, k.calm, k.idle = true, 0, idleness{}
	k.kept = kept{before: before, throughput: firstKeptShare * before.finishing}
	k.contention = contention{best: before}
	k.resize(size)
}

// judge passes a round's result to the rule of the present state.
func (l *Limiter) judge(r *result, tried bool) {
	k := &l.knee
	k.markHungCalls(r)
	if !tried {
		k.history.follow(r)
	}
	timesOut := l.backlog && r.gaveUp
	switch {
	case tried && l.trial.testsContention:
		l.judgeContention(r)
	case tried:
		l.judgeTrial(r)
	case r.cpuBound && k.proven:
		// Latency caused by a lack of CPU says nothing of the dependency.
	case r.cpuBound && k.rounds > 0 && r.time < k.baseline.time:
		k.watch = watch{}
		l.grow(r)
	case r.cpuBound:
		l.startFrom(r) // The baseline must not be quicker than what the CPU allows.
	case timesOut && r.wasted == 1 && k.baseline.wasted == 1:
		// Calls time out at any size, so the round says nothing of this one.
	case k.rounds == 0 && timesOut && r.wasted == 1:
		l.retreat(r)
	case k.rounds == 0 && timesOut && r.wasted > notableWaste && !k.proven:
		l.doubtFirstLimit(r)
	case k.rounds == 0:
		l.startFrom(r)
	case l.isWatching():
		l.watchForOverload(r)
	default:
		l.steer(r)
	}
}

// steer judges a round of calls that have a limit, and a baseline to compare with.
func (l *Limiter) steer(r *result) {
	k := &l.knee
	if l.judgeLosses(r) {
		return
	}
	rise, stdErr := r.slowerThan(&k.baseline)
	if l.backlog && rise > math.Log(max(1, r.inFlight))+unexplainedRise+stdErr {
		// n calls can make one another only n times slower. So the baseline was of other
		// calls, such as a run of cache hits, and no smaller size would come near it.
		k.rebase(r.reading)
		k.calm, k.ceiling = calmRounds, 0
		l.grow(r)
		return
	}
	if l.growing() {
		l.judgeGrowth(r, k.target())
	} else {
		l.hold(r)
	}
}
