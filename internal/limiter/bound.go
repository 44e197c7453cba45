package limiter

import "math"

const (
	// margin is the fraction of its level by which a rate bound starts below that level. It is also
	// the size of a step on the cubic curve.
	margin = 0.05
	// outgrown is the multiple of its level at which a bound that has raised no alarm is dropped.
	outgrown = 6
	// rateGrowthCalls is the fewest successes in which a rate's excess grows e-fold, since a
	// quota that allows bursts refuses nothing for a while after its rate has been exceeded.
	rateGrowthCalls = 24
)

// A bound is a number of calls, or a rate, at which calls were refused. As in TCP CUBIC it
// starts a little below that level, stays near it for long, and then rises ever faster.
type bound struct {
	level     float64 // 0 is none
	successes float64 // since it was set
	step      float64 // the least change that matters: 1 for a count, 0 for a rate
	horizon   float64 // the successes after which value has risen to level
}

// countAt returns a bound that starts at a number of calls that was accepted.
func countAt(level, horizon float64) bound {
	return bound{level: level, successes: horizon, step: 1, horizon: horizon}
}

// trialCount returns a count that rests on a few failures, and so may be far too low. It is kept for about
// one round, but for no more than a few call times, since a low count takes long to make a round.
func trialCount(level float64) bound {
	const callTimes = 4
	return countAt(level, min(roundCalls+level, callTimes*level))
}

// rateBelow returns a bound that starts below a rate that was refused.
func rateBelow(level, horizon float64) bound { return bound{level: level, horizon: horizon} }

func (b *bound) value() float64 {
	if b.level == 0 {
		return 0
	}
	x := b.successes/b.horizon - 1
	steps := x * x * x
	if x > 1 {
		calls := b.horizon / 3 // The cubic and the exponential then meet at the same slope.
		if b.step == 0 {
			calls = max(calls, rateGrowthCalls)
		}
		steps = math.Exp((x - 1) * b.horizon / calls)
	}
	return b.level + max(b.step, margin*b.level)*steps
}

// lowerTo corrects a count that has just been set. Fewer calls succeed more slowly, so the horizon
// is shortened to last as long as it would have.
func (b *bound) lowerTo(level float64) {
	if level < b.level {
		*b = countAt(level, max(b.horizon*level/b.level, min(b.horizon, roundCalls)))
	}
}

func (b *bound) succeed() {
	b.successes++
	if b.value() > outgrown*b.level+FirstLimit*b.step {
		*b = bound{}
	}
}
