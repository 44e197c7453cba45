package limiter

import "math"

const (
	// A difference of sigmas standard errors is treated as likely to be real, and one of
	// proofSigmas as certain.
	sigmas, proofSigmas = 2, 3
	// slightRise is the least change in log latency that matters: about 16%.
	slightRise = 0.15
	// clearRise is a change in log latency that a healthy dependency seldom shows: about 35%.
	clearRise = 2 * slightRise
	// errorFactor multiplies the standard error of a mean that is capped at the median, since the
	// median is itself an estimate.
	errorFactor = 1.7
	// costSlack is how far reading.cost may rise with no queue. Slow calls take time to accumulate
	// among those in flight: if one call in ten takes eleven times as long, the cost rises by 0.6.
	costSlack = 0.6
	// mostCalls is the most calls that a reading gives weight to, so that it follows a slow drift.
	mostCalls = 256
)

// A reading summarizes the latency of some calls by two measures, time and cost. Both are
// logarithms of seconds.
type reading struct {
	calls float64
	// time is the mean log latency, with each call capped at the median. It is precise, and
	// sensitive to a queue. spread is the standard deviation of the same values, and variance is
	// the squared standard error of time.
	time, spread, variance float64
	// cost is the total time in flight divided by the calls that finished. It is noisy, but shows a
	// queue that only a few slow calls meet. costVariance is its squared standard error if times are exponential.
	cost, costVariance float64

	inFlight  float64
	wasted    float64 // the share of the time in flight whose calls were lost
	gap       float64 // between starts, in seconds
	finishing float64 // calls a second
}

// quick returns time in seconds, which is about what the quicker half of the calls took.
func (r *reading) quick() float64 { return math.Exp(r.time) }

// quickError returns the standard error of quick.
func (r *reading) quickError() float64 { return r.quick() * math.Sqrt(r.variance) }

// moveQuickBy changes quick by so many seconds, and keeps its standard error.
func (r *reading) moveQuickBy(seconds float64) {
	ratio := 1 + seconds/r.quick()
	r.time += math.Log(ratio)
	r.variance /= square(ratio)
}

// followShape moves all but the latency itself towards another reading's, by a weight.
func (r *reading) followShape(other *reading, weight float64) {
	trust := min(1, other.calls/roundCalls)
	r.spread += weight * trust * (other.spread - r.spread)
	// A spread that is too narrow makes noise look significant, so a wider one is adopted faster than a narrower one.
	r.spread += max(0, other.spread-r.spread) * trust / 2
	r.wasted += weight * (other.wasted - r.wasted)
	r.inFlight = other.inFlight
}

// varianceOfTime returns the variance of a reading's time.
func varianceOfTime(spread, calls float64) float64 {
	// A spread from few calls is itself uncertain, as in Student's t.
	const fewCalls = 12
	return square(errorFactor*spread) / calls * (1 + fewCalls/calls)
}

// add pools another reading of the same thing.
func (r *reading) add(other reading) {
	kept := min(r.calls, mostCalls)
	weight := other.calls / (kept + other.calls)
	blend := func(ours *float64, theirs float64) { *ours += weight * (theirs - *ours) }
	blend(&r.time, other.time)
	blend(&r.spread, other.spread)
	blend(&r.inFlight, other.inFlight)
	blend(&r.wasted, other.wasted)
	blend(&r.cost, other.cost)
	blend(&r.gap, other.gap)
	blend(&r.finishing, other.finishing)
	r.calls = kept + other.calls
	r.variance = square(1-weight)*r.variance + square(weight)*other.variance
	r.costVariance = square(1-weight)*r.costVariance + square(weight)*other.costVariance
}

// since returns how much slower the calls are than those before, and the standard error of that.
func (r *reading) since(before *reading) (rise, stdErr float64) {
	spread := r.spread
	if r.calls <= roundCalls {
		spread = max(spread, before.spread) // A few calls can be alike by chance.
	}
	return r.time - before.time, math.Sqrt(varianceOfTime(spread, r.calls) + before.variance)
}

// slowerThan is like since, but returns the rise in cost if that is larger.
func (r *reading) slowerThan(before *reading) (rise, stdErr float64) {
	rise, stdErr = r.since(before)
	return r.orCostRise(rise, before), stdErr
}

// orCostRise returns the greater of a rise and the rise in cost, if there is one.
func (r *reading) orCostRise(rise float64, before *reading) float64 {
	costRise := r.cost - before.cost - costSlack - math.Sqrt(1/r.calls+1/before.calls)
	// A queue cannot explain more of a rise than the calls that were added.
	costRise = min(costRise, math.Log(r.inFlight/before.inFlight))
	if costRise > 0 {
		return max(rise, costRise)
	}
	return rise
}

// costlierThan is like slowerThan, but weighs the rises in time and in cost by their precision. Where
// times vary widely, cost is the more precise of the two as a measure of throughput.
func (r *reading) costlierThan(before *reading) (rise, stdErr float64) {
	rise, stdErr = r.slowerThan(before)
	weight := square(stdErr) / (square(stdErr) + r.costVariance + before.costVariance)
	rise += weight * (r.cost - before.cost - rise)
	// Independent measures would leave this share of the error. These two come from the same calls, and leave more.
	left := math.Sqrt(1 - weight)
	return rise, stdErr * math.Sqrt(left)
}

// isMixed reports whether the calls are of unlike kinds, so that their time follows the mix.
func (r *reading) isMixed() bool {
	// With exponential latencies cost is about 1 above time, so a gap of widestGap needs a mix of
	// quick and slow kinds.
	const widestGap = 2
	return r.cost-r.time > widestGap
}

// wastesMoreThan reports whether a larger share of the time goes to calls that are lost, beyond chance.
func (r *result) wastesMoreThan(before *reading) bool {
	const leastShare = 0.1
	share := (r.wasted*r.calls + before.wasted*before.calls) / (r.calls + before.calls)
	chance := math.Sqrt(share * (1 - share) * (1/r.calls + 1/before.calls))
	return r.lost >= fewestTimes && r.wasted > before.wasted+leastShare+sigmas*chance
}
