package limiter

import "time"

const (
	// flakyRefusals is how many refusals a share is first read from. Each trial that fails
	// multiplies it by four, up to mostFailedTrials times, since a trial overloads a dependency that is full.
	flakyRefusals, mostFailedTrials = 8, 3
	// mostFlaky is the largest share of refusals that may be put down to chance.
	mostFlaky = 0.5
	// slower is the fraction of the best rate of accepted calls below which none should be refused.
	slower = 0.85
	// trialCalls without an alarm show that the refusals did not depend on the load.
	trialCalls = 200
)

// flakiness notices a dependency that refuses a share of its calls at any load, as when one of its
// servers is faulty. If refusals go on at a rate that it used to accept, the bounds are lifted on trial.
// A dependency that is full then refuses a larger share, and raises an alarm.
type flakiness struct {
	since   time.Duration // the present sample began
	begun   uint64        // the calls before it
	refused int           // in it
	runs    int           // of refusals in a row, in it
	last    uint64        // the number of the latest call that was refused
	best    float64       // the highest rate of accepted calls in any sample

	share        float64 // of the calls that are refused at any load
	trialEnds    uint64  // the number of the last call of the trial
	before       tally   // what was usual before the trial
	failedTrials int
}

// takeSample ends the present sample, and returns its calls a second and the share of them that was refused.
func (l *Limiter) takeSample(now time.Duration) (rate, share float64) {
	y := &l.refusals.flakiness
	calls := max(1, float64(l.begun-y.begun))
	rate, share = calls/max((now-y.since).Seconds(), shortestCall), float64(y.refused)/calls
	y.since, y.begun, y.refused, y.runs = now, l.begun, 0, 0
	y.best = max(y.best, rate*(1-share))
	return rate, share
}

// liftIfFlaky counts a refusal, and reports whether it has begun a trial.
func (l *Limiter) liftIfFlaky(now time.Duration, call Call) bool {
	f, y := &l.refusals, &l.refusals.flakiness
	y.refused++
	if call.number != y.last+1 {
		y.runs++
	}
	y.last = call.number
	if !f.isBound() || y.runs < flakyRefusals<<(2*y.failedTrials) {
		return false
	}
	scattered := 2*y.runs > y.refused // A quota that is spent refuses many calls in a row.
	rate, share := l.takeSample(now)
	if !scattered || rate > slower*y.best || share < manyRefusals || share > mostFlaky {
		return false
	}
	y.share, y.before, y.trialEnds = share, f.pushback.past, l.begun+trialCalls
	f.pushback.learn(share)
	f.limits, f.shared = limits{}, shared{}
	return true
}

// noteFirstAlarm ends the sample of the calls that had no bound, and the trial if there is one.
func (l *Limiter) noteFirstAlarm(now time.Duration) {
	f, y := &l.refusals, &l.refusals.flakiness
	y.best = 0
	l.takeSample(now)
	if l.backlog {
		y.best = 0 // A backlog starts its calls in bursts, whose rate no quota need allow for long.
	}
	if l.begun <= y.trialEnds {
		y.best, y.share, y.trialEnds = 0, 0, 0
		y.failedTrials = min(y.failedTrials+1, mostFailedTrials)
		f.pushback.past, f.pushback.run = y.before, 0
	}
}
