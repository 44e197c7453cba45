package limiter

import (
	"math"
	"slices"
	"time"
)

const (
	// While callers have no limit, a further round opens whenever the calls in flight have grown by
	// overlapGrowth. In an overload each round takes longer than the last, so rounds that
	// followed one another would show it far too late.
	overlapGrowth = 1.4
	// mostOverlaps rounds cover a threefold growth.
	mostOverlaps = 3
	// heldCalls is the fewest calls in a round that steers. It is below roundCalls, so that a replica with
	// two or three calls in flight ends a round between two ticks.
	heldCalls = 12
)

// rounds yields each round that is under way.
func (l *Limiter) rounds(yield func(*round) bool) {
	if !yield(&l.round) || l.probe.active && !yield(&l.probe.round) {
		return
	}
	for i := range l.later {
		if !yield(&l.later[i]) {
			return
		}
	}
}

// overlapIfGrown opens a round beside those that are under way, if they are all full and of far
// fewer calls in flight.
func (l *Limiter) overlapIfGrown() {
	last := &l.round
	if n := len(l.later); n > 0 {
		last = &l.later[n-1]
	}
	if !last.closed || len(l.later) == mostOverlaps {
		return
	}
	if float64(l.inFlight) > overlapGrowth*last.inFlight/float64(last.begun)+fewestTimes {
		l.later = append(l.later, l.watchingRound())
	}
}

// dropRounds discards the rounds that are under way.
func (l *Limiter) dropRounds() {
	l.round, l.later, l.probe = round{}, nil, probe{}
}

func (l *Limiter) finishRound(now time.Duration) {
	if l.knee.size == 0 {
		l.knee.size = l.first()
	}
	tried := l.trial.measuring
	l.trial.inForce, l.trial.measuring = false, false
	if timed := l.round.times.total; timed >= fewestTimes || tried && timed > 0 {
		r := l.round.result(now)
		l.judge(&r, tried)
		l.generations.setLength(&l.knee.baseline, &r.reading)
		l.keepToUse(&r)
	}
	l.refusals.nextRound()
	if l.isWatching() && len(l.later) > 0 {
		l.round = l.later[0]
		l.later = slices.Delete(l.later, 0, 1)
		return
	}
	l.round, l.later = l.nextRound(now, tried), nil
}

// nextRound sizes a round at about one call for each in flight, which takes one call time.
func (l *Limiter) nextRound(now time.Duration, tried bool) round {
	k := &l.knee
	if l.isWatching() {
		return l.watchingRound()
	}
	// To wait for stragglers would leave the size unsteered for as long as they last.
	next := round{wanted: l.counted(), needsSlowCalls: l.stragglers() == 0}
	if !l.growing() {
		next.fewest = heldCalls
		const nearlyFull = 0.8
		if tried || float64(l.counted()) < nearlyFull*k.size {
			// The first calls to refill the dependency's queue wait less than later ones, so the
			// round starts one call time later.
			next.after = now + duration(math.Exp(k.baseline.time))
		}
	}
	next.wanted = min(next.wanted, max(int(k.size), 3*roundCalls))
	if k.held.calls == 0 && !tried && !l.backlog {
		// A new size may be far too small, and callers are refused until it has been judged.
		next.wanted = min(next.wanted, int(k.size))
	}
	// A size that has just grown is judged by the calls that it adds.
	added := min(k.size-float64(l.counted()), float64(2*l.counted()))
	next.wanted = max(next.wanted, int(added))
	return next
}

// watchingRound returns a round for callers who have no limit. An overload's queue grows until the round is
// judged, so a long round takes only half a call time.
func (l *Limiter) watchingRound() round {
	return round{wanted: max(min(l.inFlight, 2*roundCalls), l.inFlight/2)}
}
