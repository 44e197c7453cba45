package limiter

import "math"

const (
	// heldRounds is how many rounds' worth of earlier calls are pooled with a new round to judge a
	// size.
	heldRounds = 4
	// steerGain is the part of the distance to the aim that the size moves in one call time.
	// Replicas all move at once, so it must be small.
	steerGain = 0.1
	// steepestFall is the most by which the logarithm of the size falls in one call time. Until the next
	// probe, slow calls may come from a dependency that has slowed by itself, and not from a queue.
	steepestFall = 0.06
	// leastAim is the crowding that any limit allows, so that a server which comes free finds a call waiting.
	leastAim = 0.08
	// aimPerCall, over the size, is added to the aim. It gives a small replica a higher aim than a large one.
	aimPerCall = 0.2
	// calmStep is by how much the growth in the logarithm of the size rises with each further round that shows no queue.
	calmStep = 0.1
	// A limit must hold nobody back for idleRounds rounds and idleCallTimes call times before callers who can be
	// refused are freed from it.
	idleRounds, idleCallTimes = 3, 5
)

// hold moves the size towards the one whose crowding is the aim.
func (l *Limiter) hold(r *result) {
	k := &l.knee
	if k.held.calls == 0 {
		k.clearSuspicion(r)
	}
	k.pool(r)
	switch {
	case k.contention.found:
		l.releaseIfIdle(r)
		return
	case r.full && k.suspectsContention():
		l.testContention(contentionCut)
		return
	case k.hasSlowedUnderCuts(r):
		k.rebase(k.held)
		k.undoCuts()
		return
	}
	k.demand += (r.demand - k.demand) / heldRounds
	aim := l.aim()
	crowding, stdErr := k.crowding(&k.held)
	step := k.step(r, aim)
	size := k.size
	if r.full {
		size *= math.Exp(step)
	} else if crowding > aim+stdErr {
		// To follow a falling load down without a queue would keep the limit full, and it would never be released.
		size = min(size, r.peak+1) * math.Exp(step)
	}
	k.size = k.bounded(l.keepThroughput(size, aim, r.full))
	if crowding < aim+stdErr {
		l.releaseIfIdle(r)
	}
}

// aim returns the crowding at which the size is held. An uncertain baseline errs towards a longer
// queue, which costs less than idle servers.
func (l *Limiter) aim() float64 {
	k := &l.knee
	aim := leastTarget + aimPerCall*k.ownQueue()
	if !l.backlog {
		aim += k.claim()
	}
	return max(leastAim, aim) + targetPerError*k.baselineError()
}

// claim returns what to add to the aim for the callers who are being turned away. A replica
// that turns away few then gives way to one that turns away many.
func (k *knee) claim() float64 {
	// The claim is zero when demand is neutral, which is 1.5 calls offered for each one served.
	// Demand beyond greatest adds nothing.
	const slope, neutral, greatest = 0.7, 0.43, 0.75
	// A process with more than smallSize calls in flight is most often alone, and gains nothing by a longer queue.
	const smallSize = 4
	claim := slope * (min(k.demand, greatest) - neutral)
	return min(claim, claim*min(1, smallSize/k.size))
}

// step returns the change that a round calls for in the logarithm of the size.
func (k *knee) step(r *result, aim float64) float64 {
	// slightCrowding cannot be told from none.
	const slightCrowding = 0.1
	crowding, stdErr := k.crowding(&r.reading)
	gain := min(0.5, steerGain*r.callTimes())
	step := max(gain*(aim-crowding), -steepestFall*r.callTimes())

	pooled, pooledErr := k.crowding(&k.held)
	noQueue := pooled+pooledErr+k.baselineError() < max(slightCrowding, aim/2) && crowding < aim/2+stdErr
	// Growth that is under way goes on until a queue shows, since noisy calls seldom prove that there is none.
	if !noQueue && (k.calm < calmRounds || max(pooled, crowding) >= aim || k.isSuspect()) {
		k.calm = 0
		return step
	}
	step = max(step, min(math.Ln2, calmStep*float64(k.calm)))
	k.calm++
	k.ceiling *= 1 + calmStep
	return step
}

// pool merges a round into knee.held. If their latencies differ significantly, the round replaces
// the earlier ones.
func (k *knee) pool(r *result) {
	if k.held.calls > 0 {
		if change, stdErr := r.since(&k.held); math.Abs(change) > sigmas*stdErr+slightRise/2 {
			k.held = reading{}
		}
	}
	k.held.calls = min(k.held.calls, heldRounds*r.calls)
	k.held.add(r.reading)

	// Calls that vary more than the baseline's few did show that those were alike by chance, and that
	// its variance is too low.
	if base := &k.baseline; k.isSuspect() && k.held.spread > max(base.spread, queueSpread) {
		base.variance *= square(k.held.spread / base.spread)
		base.spread = k.held.spread
	}
}

// idleness is for how long a limit has held nobody back.
type idleness struct {
	rounds    int
	callTimes float64
}

// releaseIfIdle ends a limit that has held nobody back for a while.
func (l *Limiter) releaseIfIdle(r *result) {
	k := &l.knee
	if r.full {
		k.idle = idleness{}
		return
	}
	k.idle.rounds++
	k.idle.callTimes += r.callTimes()
	if k.proven && k.idle.rounds >= idleRounds && k.idle.callTimes >= idleCallTimes {
		k.proven, k.ceiling = false, 0
		k.watch, k.contention, l.listener = watch{}, contention{}, listener{}
	}
}
