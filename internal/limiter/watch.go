package limiter

import "math"

const (
	// baselineCalls is the most calls that are merged into the baseline. With more, the baseline
	// would follow a queue that grows slowly.
	baselineCalls = 160
	// levelRounds is for how many rounds a higher latency must last to become the baseline.
	levelRounds = 12
	// steadyCallTimes is how often the baseline is replaced by the recent latency, whatever that has done.
	steadyCallTimes = 100
	// crowded is the multiple of the baseline's calls in flight below which no round is proof.
	crowded = 1.7
	// costlyRise is a rise in reading.cost that counts as a slowdown. Where times vary widely, it shows
	// several rounds before the rise in reading.time does, since cost covers every call in flight.
	costlyRise = 0.4
	// leastQueue is the least rise, a factor of 2.5, that is proof while callers still wait for their
	// calls. The latency of a healthy dependency often wanders by less, and an overload soon passes it.
	leastQueue = 0.92
	// leastExcess is the least share by which arrivals must exceed the capacity for a rise of leastQueue to be
	// proof. A queue lengthens calls by that share in each call time.
	leastExcess = 0.1
	// longQueue, a factor of 8, is a rise that is proof however slowly it came. Callers seldom wait much longer.
	longQueue = 2.1
	// longQueueSpread is the widest spread that a queue of leastQueue leaves, since all calls wait about as long.
	longQueueSpread = 0.3
	// slightWaste is a rise in the share of lost time that may be chance.
	slightWaste = 0.05
)

// A watch looks for proof of an overload while callers are not limited. Slower calls alone are
// no proof, since the dependency may have slowed by itself, and more calls are then needed.
type watch struct {
	recent     reading // of the last few rounds
	risen      bool    // calls have slowed since the baseline
	risenTwice bool    // calls have slowed again since their first level
	level      reading // of the rounds after the one in which they did
	rounds     int     // since then
	callTimes  float64 // since then, or since the baseline was replaced
	streak     streak
}

// isWatching reports whether the calls are those of callers who have no limit.
func (l *Limiter) isWatching() bool { return !l.backlog && !l.knee.proven }

// usual returns the reading of the latest calls that had no limit.
func (k *knee) usual() *reading {
	if k.watch.recent.calls == 0 {
		return &k.baseline
	}
	return &k.watch.recent
}

func (l *Limiter) watchForOverload(r *result) {
	k := &l.knee
	if !k.weighOverload(r) {
		k.history.followSpell(r, &k.baseline)
		k.watch.follow(r, &k.baseline)
		k.followBaseline(r)
		l.grow(r)
		return
	}
	rise, _ := r.slowerThan(&k.baseline)
	byLittlesLaw := max(r.finishing, k.baseline.finishing) * math.Exp(k.baseline.cost+slightRise)
	byRise := r.inFlight * math.Exp(k.target()-rise)
	l.limitCallers(min(r.peak, max(byLittlesLaw, byRise, 1)), r.reading)
}

// limitCallers starts to hold callers to a size. before is the reading of their calls with no limit.
func (l *Limiter) limitCallers(size float64, before reading) {
	l.listener = listener{}
	l.knee.history.dropSpell()
	l.limitAtKnee(size, before)
	l.dropRounds()
}

// weighOverload reports whether more calls are in flight and slower, and either callers give up who did not
// before, or the time has not stayed at the level to which it first rose. A rise that is not yet proof raises that level.
func (k *knee) weighOverload(r *result) (proven bool) {
	base, w := &k.baseline, &k.watch
	if r.inFlight < crowded*base.inFlight || r.inFlight < fewestTimes {
		return false
	}
	if r.hung {
		return false
	}
	if rise, stdErr := r.slowerThan(base); r.wastesMoreThan(base) && rise > clearRise+stdErr {
		return true
	}
	if !w.risen || w.level.calls == 0 || base.isMixed() || w.level.isMixed() {
		return false
	}
	if k.history.hasPassedBefore(max(r.time, w.level.time)) {
		return false
	}
	if !w.hasRisenAgain(r, base) {
		return w.hasFallenPartWay(r, base)
	}
	// A new replica sees a gradual rise while older ones give way to it, so only a limiter with a history excuses one.
	if k.history.isTrusted() && w.isDrifting(r, base) {
		return false
	}
	// Calls that share a queue are alike. Varied ones that kept their level for some rounds may have set it
	// too low by chance, or have only now slowed, so they must rise once more.
	varied := r.spread > longQueueSpread && base.spread > longQueueSpread/2
	// A full dependency finishes no more calls. If far more finish, a burst of slower requests may have changed the mix.
	const farMore = 1.7
	if varied && w.rounds >= soundRounds && !w.risenTwice || r.finishing > farMore*w.level.finishing {
		w.level, w.risenTwice, w.callTimes = r.reading, true, 0
		return false
	}
	return true
}

// hasFallenPartWay reports whether calls are much quicker than at their level, and still slow. A queue
// does that when other replicas begin to limit it, and this one must then take its part.
func (w *watch) hasFallenPartWay(r *result, base *reading) bool {
	change, stdErr := r.since(&w.level)
	rise, riseErr := r.since(base)
	return w.rounds <= levelRounds && -change > clearRise+proofSigmas*stdErr && rise > clearRise+sigmas*riseErr
}

// hasRisenAgain reports whether calls are slower and more numerous than at the level to which they first rose.
func (w *watch) hasRisenAgain(r *result, base *reading) bool {
	change, stdErr := r.since(&w.level)
	rise, riseErr := r.since(base)
	added := math.Log(r.inFlight / w.level.inFlight)
	if change > slightRise+proofSigmas*stdErr {
		return added > slightRise && rise > leastQueue
	}
	// Cost also rises while the slow calls of a healthy dependency accumulate. So it is proof only if
	// it is of many calls, the time agrees with it, and calls arrive faster than they have been ending.
	const more = 1.25
	agrees := rise > proofSigmas*riseErr && change > slightRise-stdErr/2
	excess := r.gap*more*max(r.finishing, base.finishing) < 1
	costlier := r.cost-w.level.cost > clearRise && added > clearRise
	return costlier && r.inFlight >= 2*roundCalls && agrees && excess
}

// isDrifting reports whether calls have slowed too gradually for an overload, and kept their spread, which a queue
// would narrow. An overload of a few percent looks the same, and is proven once its queue is long.
func (w *watch) isDrifting(r *result, base *reading) bool {
	// A queue of leastQueue leaves 0.4 of the spread, and a slowdown all of it.
	const keptSpread = 0.6
	gradual := r.time-w.level.time < leastExcess*w.callTimes
	return gradual && r.spread > keptSpread*base.spread && r.time-base.time < longQueue
}

// follow notes a round that showed no overload.
func (w *watch) follow(r *result, base *reading) {
	w.recent.calls = min(w.recent.calls, soundRounds*r.calls)
	w.recent.add(r.reading)
	w.rounds++
	w.callTimes += r.callTimes()
	if w.risen {
		w.followLevel(r, base)
		return
	}
	// The round in which calls slow down is a mix of two speeds, so the level starts with the next.
	rise, stdErr := r.since(base)
	if rise > slightRise+sigmas*stdErr || rise > 0 && r.cost > base.cost+costlyRise {
		w.risen, w.risenTwice, w.level, w.rounds, w.callTimes = true, false, reading{}, 0, 0
	}
}

func (w *watch) followLevel(r *result, base *reading) {
	if w.level.calls == 0 {
		w.level = r.reading
	} else if change, stdErr := r.since(&w.level); change < stdErr && w.level.calls < soundRounds*r.calls {
		// Slower rounds are left out, or the level would follow a queue that grows.
		w.level.add(r.reading)
	}
	if rise, stdErr := w.level.since(base); rise < slightRise+stdErr {
		w.risen = false // The one slow round was chance.
	}
}

// hasLevelled reports whether calls that slowed down have stayed at their new time.
func (w *watch) hasLevelled(r *result) bool {
	if !w.risen || w.rounds <= levelRounds {
		return false
	}
	change, stdErr := r.since(&w.level)
	return change < slightRise/2+stdErr
}

// followBaseline adds a round to a young baseline, and replaces one that calls have left for good.
func (k *knee) followBaseline(r *result) {
	base, w := &k.baseline, &k.watch
	rise, stdErr := r.since(base)
	if !w.risen && rise < sigmas*stdErr && r.cost < base.cost+1 && base.calls < baselineCalls {
		base.add(r.reading)
		k.rounds++
	}

	rise, stdErr = w.recent.since(base)
	quicker := rise < -clearRise-proofSigmas*stdErr
	steady := w.hasLevelled(r) || w.callTimes >= steadyCallTimes
	if quicker || steady && r.wasted <= base.wasted+slightWaste {
		k.baseline, k.rounds = w.recent, soundRounds
		w.risen, w.callTimes = false, 0
	}
}
