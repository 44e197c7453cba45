package limiter

import (
	"math"
	"time"
)

const (
	// streakCalls is how many calls in a row must be slow. A healthy call is slow at most one time
	// in three, so such a streak seldom comes by chance.
	streakCalls = 8
	// youngStreakCalls takes its place while the baseline is young, unless the calls are alike.
	youngStreakCalls = 16
	// alikeStep is the mean difference in log latency between consecutive calls below which they
	// are alike. Calls that leave one queue in turn have all waited about as long.
	alikeStep = 0.15
	// A call is slow if its log latency exceeds the baseline's by clearRise plus slowSpreads times
	// the baseline's spread.
	slowSpreads = 0.6
	// streakSigmas is high because a streak is tested after every call.
	streakSigmas = 3.5
)

// A streak is a run of slow calls. It proves an overload sooner than rounds can, if calls
// also arrive faster than before and faster than they end, and take longer and longer.
type streak struct {
	began   time.Duration
	begun   uint64  // the calls before it
	failed  uint64  // the calls that have begun and failed during it
	settled bool    // its first two calls, whose time is biased by the wait for them, have been dropped
	calls   float64 // that have ended
	first   float64 // the mean time of the first few
	usual   float64 // the mean time before it
	last    float64 // the time of its latest call
	steps   float64 // the sum of the differences in log latency between its calls
}

// followStreak is told how many seconds a successful call took, while callers have no limit.
func (l *Limiter) followStreak(at Moment, call Call, took float64) {
	k, s := &l.knee, &l.knee.watch.streak
	base := &k.baseline
	if k.rounds == 0 || base.isMixed() {
		return
	}
	if at.CPUBound || s.begun == 0 || took < k.slowCall() {
		// The running mean may already include calls that queued.
		const mostDrift = 0.5
		*s = streak{began: at.Now, begun: l.begun, usual: min(l.callTime.mean, math.Exp(base.cost+mostDrift))}
		return
	}
	s.add(took)
	if s.calls == 2 && !s.settled {
		*s = streak{began: at.Now, begun: l.begun, settled: true, usual: s.usual}
		return
	}
	seconds := (at.Now - s.began).Seconds()
	if l.streakIsProof(seconds, took) {
		before := reading{calls: s.calls, time: math.Log(took), inFlight: float64(l.inFlight), finishing: s.calls / seconds}
		l.limitCallers(l.kneeByStreak(seconds), before)
		// A call's latency comes from the calls in flight when it began, so throughput is read from that
		// number and not from the present one. The variance is wide because this is a single call.
		k.contention.best = reading{calls: 1, time: before.time, inFlight: float64(call.inFlight), variance: square(slightRise)}
	}
}

func (s *streak) add(took float64) {
	s.calls++
	if s.calls <= fewestTimes {
		s.first += took / fewestTimes
	}
	if s.calls > 1 {
		s.steps += math.Abs(math.Log(took / s.last))
	}
	s.last = took
}

// leaveOut notes a call that failed. During a run of bad requests only old and slow calls succeed,
// and the bad ones must not count as arrivals that are still waiting.
func (s *streak) leaveOut(call Call) {
	if call.number > s.begun {
		s.failed++
	}
}

// slowCall returns the seconds from which a call is slow.
func (k *knee) slowCall() float64 {
	usual, spread := k.baseline.time, k.baseline.spread
	if w := &k.watch; w.risen && w.rounds > soundRounds {
		usual = max(usual, w.level.time) // A latency that has held for several rounds is not a growing queue.
	}
	if k.isYoung() {
		spread = min(spread, widestSpread/2)    // A queue that forms from the start widens the first rounds.
		usual += math.Sqrt(k.baseline.variance) // Its calls may have been quick by chance.
	}
	return math.Exp(usual + clearRise + slowSpreads*spread)
}

func (l *Limiter) streakIsProof(seconds, took float64) bool {
	const more, longer = 1.1, 1.2
	// A dependency that finishes less than leastEnding of its usual calls has slowed, and is not
	// merely full.
	const leastEnding = 0.4
	s, base := &l.knee.watch.streak, &l.knee.baseline
	arrived := float64(l.begun - s.begun - s.failed)
	expected := base.finishing * seconds
	fewest := float64(streakCalls)
	if !l.knee.isYoung() {
		expected = seconds / max(base.gap, shortestCall)
	} else if s.steps > alikeStep*s.calls {
		fewest = youngStreakCalls
		// A young baseline may be of the first calls, when few of the slower ones had ended.
		expected = max(expected, l.knee.watch.recent.finishing*seconds)
	}
	if s.calls < fewest || s.calls < leastEnding*expected || took < longer*s.first || arrived < more*s.calls+2 {
		return false
	}
	chance := math.Sqrt(arrived+square(expected)/base.calls) * math.Sqrt(min(1, (expected+fewestTimes)/arrived))
	return arrived >= more*expected+streakSigmas*chance
}

// kneeByStreak estimates the knee by Little's law. A full dependency finishes calls at its
// capacity, so the knee is the streak's throughput times the latency of a call that does not queue.
func (l *Limiter) kneeByStreak(seconds float64) float64 {
	// skew is about how many spreads the logarithm of a skewed latency's mean lies above
	// reading.time, which is capped at the median.
	const skew = 1.3
	// A throughput measured from so few calls is imprecise, so the calls in flight are divided by
	// at most deepestCut.
	const deepestCut = 8
	s, base := &l.knee.watch.streak, &l.knee.baseline
	logMean := max(min(base.cost, base.time+skew*min(base.spread, widestSpread)), math.Log(s.usual))
	size := s.calls/seconds*math.Exp(logMean+slightRise) + 1
	return min(float64(l.inFlight), max(float64(l.inFlight)/deepestCut, size))
}

// isYoung reports whether the baseline is of so few calls that it may be off by chance, or come from a
// queue that was already forming.
func (k *knee) isYoung() bool {
	const youngCalls = 100
	return k.rounds < soundRounds || k.baseline.calls < youngCalls
}
