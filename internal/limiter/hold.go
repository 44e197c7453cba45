package limiter

import "math"

const (
	// heldRounds is how many rounds' worth of earlier calls are pooled with a new round to judge a
	// size.
	heldRounds = 4
	// steerGain is the part of the distance to the target that the size moves in one call time.
	// Replicas all move at once, so it must be small.
	steerGain = 0.1
	// deadBand, in standard errors, is the rise above the target that is put down to chance.
	deadBand = 0.25
	// giveWay is the least fraction of knee.checked to which hold may shrink the size. Until the
	// next probe, a rise may come from a dependency that has slowed by itself, and not from a
	// queue.
	giveWay = 0.5
	// calmStep is the growth in the logarithm of the size after one round with no queue. After n
	// such rounds in a row the step is n times as large.
	calmStep = 0.1
	// idleRounds is how many rounds in a row must leave the limit unreached before callers who can
	// be refused are freed from it.
	idleRounds = 3
)

// hold moves the size towards the one whose rise is the target.
func (l *Limiter) hold(r *result, target float64) {
	k := &l.knee
	k.pool(r)
	if k.contention.found {
		l.releaseIfIdle(r)
		return
	}
	if r.full && k.suspectsContention() {
		l.testContention(deepCut)
		return
	}
	k.doubt.follow(r)
	if k.hasSlowedUnderCuts(r) {
		k.acceptSlowdown()
		return
	}
	held := k.held
	rise, stdErr := held.slowerThan(&k.baseline)
	k.demand += (r.demand - k.demand) / 2
	if !l.backlog {
		target = max(leastTarget, target+k.claim())
	}
	if rise < target {
		k.doubt.before = held
	}
	// baselinePart is the share of the baseline's variance that is counted here, since the target
	// already includes a term for the baseline's error.
	const baselinePart = 0.75
	chance := sigmas * math.Sqrt(held.variance+baselinePart*k.baseline.variance)
	if rise < target/2 && rise+chance < target {
		l.widen(r, target-max(0, rise))
		k.held = held
		k.held.calls = 1 // The next round decides afresh.
		l.releaseIfIdle(r)
		return
	}
	if !r.full && rise < target+stdErr {
		// To follow a falling load down would keep the limit full, and it would never be released.
		l.releaseIfIdle(r)
		return
	}
	k.calm, k.idle = 0, 0
	callTimes := r.seconds / math.Exp(r.cost)
	gain := min(0.5, steerGain*callTimes)
	excused := min(max(0, rise-target), deadBand*stdErr)
	size := min(k.size, r.peak+1) * math.Exp(gain*max(-1, target-rise+excused))
	k.resize(max(size, min(k.size, giveWay*k.checked), k.leastSize()))
	k.held = held
}

// pool merges a round into knee.held. If their latencies differ significantly, the round replaces
// the earlier ones.
func (k *knee) pool(r *result) {
	if k.held.calls > 0 {
		if change, stdErr := r.since(&k.held); math.Abs(change) > sigmas*stdErr+slightRise/2 {
			k.held = reading{}
			k.doubt.before.finishing = 0 // The dependency's capacity may have changed with its latency.
		}
	}
	k.held.calls = min(k.held.calls, heldRounds*r.calls)
	k.held.add(r.reading)

	// Calls that vary more than the baseline's few did show that those were alike by chance, and that
	// its variance is too low.
	if base := &k.baseline; k.suspect && k.held.spread > max(base.spread, queueSpread) {
		base.variance *= square(k.held.spread / base.spread)
		base.spread = k.held.spread
	}
}

// claim returns what to add to the target rise for the callers who are being turned away. A replica
// that turns away few then gives way to one that turns away many.
func (k *knee) claim() float64 {
	// The claim is zero when demand is neutral, which is 1.65 calls offered for each one served.
	// Demand beyond greatest adds nothing.
	const slope, neutral, greatest = 0.5, 0.5, 0.55
	return slope * (min(k.demand, greatest) - neutral)
}

// widen grows the size after a round that showed no queue, if the round reached the limit. room
// caps the growth, as a logarithm.
func (l *Limiter) widen(r *result, room float64) {
	k := &l.knee
	k.calm++
	k.ceiling *= 1 + calmStep
	if r.full {
		k.resize(k.size * math.Exp(min(room, calmStep*float64(k.calm))))
		k.checked = k.size
	}
}

// releaseIfIdle ends a limit that has held nobody back for some rounds.
func (l *Limiter) releaseIfIdle(r *result) {
	k := &l.knee
	k.idle++
	if r.full {
		k.idle = 0
	}
	if k.idle >= idleRounds && k.proven {
		k.proven, k.ceiling = false, 0
		k.watch, k.contention = watch{}, contention{}
	}
}
