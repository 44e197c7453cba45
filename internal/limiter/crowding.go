package limiter

import "math"

const (
	// tailPerStep turns the mean difference between consecutive latencies into how far their mean lies above
	// reading.time. It is about 0.6 for exponential, lognormal and bimodal times alike.
	tailPerStep = 0.6
	// tailCalls is how many calls that difference is averaged over.
	tailCalls = 64
	// longestStep caps one difference at this multiple of the mean latency. A larger one comes when a queue is cut.
	longestStep = 5
	// longestTail caps a call's own time at this multiple of the baseline's time. Calls that share servers are all
	// stretched, tail included, and without the cap no crowding would be seen.
	longestTail = 4
)

// A tail is the seconds by which the mean latency exceeds that of the quicker half of the calls. It is read from
// consecutive calls, which wait about equally long, so it is known even while a queue hides the baseline.
type tail struct{ seconds, calls, last float64 }

func (t *tail) add(took float64) {
	if t.last > 0 {
		t.calls = min(t.calls+1, tailCalls)
		step := min(math.Abs(took-t.last), longestStep*(min(took, t.last)+t.seconds))
		t.seconds += (tailPerStep*step - t.seconds) / t.calls
	}
	t.last = took
}

// meanTime returns the mean seconds of the calls in a reading. It is less noisy than their cost.
func (k *knee) meanTime(r *reading) float64 { return r.quick() + k.tail.seconds }

// ownTime returns the mean seconds of a call that does not queue.
func (k *knee) ownTime() float64 {
	return min(k.meanTime(&k.baseline), longestTail*k.baseline.quick())
}

// crowding returns the logarithm of the calls at the dependency over those that it is serving, and its standard
// error. A queue adds the same wait to every call, so the wait is read in seconds from the quick calls, which vary
// least. Replicas then agree on it, though their baselines differ by chance.
func (k *knee) crowding(r *reading) (crowding, stdErr float64) {
	const leastShare = 0.25 // of ownTime, which keeps the logarithm finite for calls far quicker than the baseline
	own, wait := k.ownTime(), r.quick()-k.baseline.quick()
	mean := max(own+wait, leastShare*own)
	return r.orCostRise(math.Log(mean/own), &k.baseline), r.quickError() / mean
}

// baselineError returns the standard error that the baseline adds to the crowding.
func (k *knee) baselineError() float64 { return min(widestError, k.baseline.quickError()/k.ownTime()) }
