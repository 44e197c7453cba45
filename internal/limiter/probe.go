package limiter

import (
	"math"
	"time"
)

const (
	// A probe keeps servedCut of the calls that are taken to be in service, which leaves room for those of replicas
	// with no limit. It keeps at least deepCut of the size.
	servedCut, deepCut = 0.78, 0.33
	// routineCut of the size is kept where calls are not taken to be in a long queue.
	routineCut = 0.7
	// A size below smallShare is most often one replica's share of a dependency.
	smallShare = 8
	// excessCrowding is how far above the aim calls must be to count as too slow.
	excessCrowding = 0.2
)

// A probe cuts the limit for the length of a window, to see what calls take when they do not queue.
type probe struct {
	window
	round  round
	active bool    // its round has not been judged yet
	size   float64 // in force in place of the knee's size, or 0
	urgent bool    // it was made because calls were too slow
}

// followProbe ends a probe, or starts one, when its time has come.
func (l *Limiter) followProbe(at Moment) {
	p, k := &l.probe, &l.knee
	switch {
	case !p.active:
		if at.Now >= p.refilled && !l.trial.measuring && !l.growing() && k.held.calls > 0 && !at.CPUBound && !at.Unheeded {
			l.probeIfDue(at)
		}
	case at.Now >= p.until:
		l.finishProbe(at.Now)
	case at.Now >= p.drained:
		p.size = max(1, p.size) // A pace could leave the window without a call to time.
	}
}

func (l *Limiter) probeIfDue(at Moment) {
	k := &l.knee
	callTime := k.meanTime(&k.held)
	period := periodFor(callTime)
	w, open := windowAt(at, period, callTime)
	if !open {
		return
	}
	urgent := l.isTooSlow()
	if !urgent {
		if _, due := windowAt(at, period*l.ticksPerProbe(), callTime); !due || l.gainsNothingByProbing() {
			return
		}
	}
	size := max(smallestSize, k.probeCut()*min(k.size, k.held.inFlight))
	l.probe = probe{window: w, active: true, size: size, urgent: urgent, round: round{wanted: math.MaxInt, after: w.drained, ofProbe: true}}
}

// ticksPerProbe returns how many ticks apart the routine probes are. A process that started in an overload and has a small
// limit is most often a replica. Newcomers have no limit until they have seen a probe, so in a rolling
// restart rare probes would leave half of a fleet without one.
func (l *Limiter) ticksPerProbe() time.Duration {
	doubt := l.knee.doubt
	if l.knee.beganCrowded && l.knee.size < smallShare {
		doubt = max(doubt, suspectDoubt)
	}
	return 1 << (mostDoubt - doubt)
}

// gainsNothingByProbing reports whether the limit is about to be lifted, or is a backlog's that is no wider than at its start and has a sound baseline.
func (l *Limiter) gainsNothingByProbing() bool {
	k := &l.knee
	lifting := k.idle.rounds > 0 && k.doubt < mostDoubt && !k.beganCrowded
	// A baseline with a larger error than soundError may be so low by chance that steering would never stop cutting.
	const soundError = 0.2
	return lifting || l.backlog && k.size <= l.first() && k.baselineError() < soundError
}

// isTooSlow reports whether steering has failed to bring the calls near the aim. Either the dependency has slowed, or
// replicas that have no limit yet are filling it. A probe at every tick shows which, and lets those replicas notice.
func (l *Limiter) isTooSlow() bool {
	k := &l.knee
	if k.contention.found || k.size <= k.history.leastSize() {
		return false // The baseline does not set the size.
	}
	crowding, stdErr := k.crowding(&k.held)
	return k.kept.binds || crowding > l.aim()+excessCrowding+stdErr
}

// probeCut returns the fraction of the size that a probe keeps.
func (k *knee) probeCut() float64 {
	crowding, _ := k.crowding(&k.held)
	// Calls that vary widely are in no long queue, but they may share their servers.
	slowEachOther := crowding > clearRise && k.explainsRise()
	switch {
	case k.contention.found || k.held.spread >= queueSpread && !slowEachOther:
		return routineCut
	case k.isSuspect():
		return deepCut
	}
	return max(deepCut, servedCut*math.Exp(-max(0, crowding)))
}

// finishProbe lifts the cut, and judges the probe once enough of its calls have ended.
func (l *Limiter) finishProbe(now time.Duration) {
	p, k := &l.probe, &l.knee
	// Slow calls from before the probe may have held every place, so that it timed too few. The first calls after it
	// then stand in, since the queue is still empty. They do not if the baseline is suspect, since other replicas may refill it at once.
	p.size, p.round.wanted, p.round.fewest = 0, 0, fewestTimes
	p.round.closed = p.round.closed || p.round.begun >= fewestTimes || k.isSuspect()
	if !p.round.isComplete() {
		return
	}
	p.active = false
	if p.round.times.total > 0 && k.proven && k.held.calls > 0 {
		r := p.round.result(now)
		k.judgeProbe(&r, p.urgent)
	}
}
