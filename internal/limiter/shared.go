package limiter

import "time"

const (
	// sharedStep is the fraction by which each refusal lowers a shared rate.
	sharedStep = 0.04
	// sharedRefusals is the refusals for each caller at which a shared rate is steady: each caller
	// raises the rate by sharedStep × sharedRefusals.
	sharedRefusals = 0.09
	// sharedCalls is how many calls after the last alarm a rate stops being treated as shared with
	// other processes.
	sharedCalls = 1000
	// sharedHorizon lets a shared rate rise as any bound does once the refusals stop.
	sharedHorizon = 2 * roundCalls
	// doubtedFall is the fraction of its last checked level below which the callers' rate needs a new proof that
	// the dependency is full. A replica's share of a full dependency seldom falls so far.
	doubtedFall = 0.4
)

// shared is the state of a rate that other processes compete for, which shows in alarms that a
// lower bound does not stop. Each refusal then lowers the rate, and each caller raises it, whether
// served or turned away. Replicas meet the same share of refusals, so they serve the same share of callers.
type shared struct {
	alarms  int // in a row, with many refusals
	left    int // calls for which the rate stays shared
	refused run
	credit  float64 // how many callers who are turned away may still raise the rate
	checked float64 // the rate when lulls last began to test it, or before there was a bound
	lulls   lulls

	threshold threshold
	alone     bool // the threshold has shown that no other process competes
}

// A run is the refusals since a call last ended in another way.
type run struct {
	calls uint64
	first uint64 // the number of its first call
}

func (r *run) add(call Call, outcome Outcome) {
	if outcome != Refused {
		*r = run{}
		return
	}
	if r.calls == 0 {
		r.first = call.number
	}
	r.calls++
}

// showsOutage reports whether the dependency is down, and not merely shared. Refusals end sooner than
// successes, so the run must also cover four in five of the calls from its first to its latest.
func (r *run) showsOutage(latest Call) bool {
	return r.calls > outageRefusals && latest.number < r.first+r.calls+r.calls/4
}

func (s *shared) countAlarm(failedShare float64) {
	// many is a share of refused calls that a process does not reach once it has found the bound of
	// a dependency that it has to itself.
	const many = 0.04
	s.alarms++
	if failedShare < many || s.alone {
		s.alarms = 0
	}
}

// step returns sharedStep once the dependency has been shown to be full. Until then refusals do not lower the rate.
func (s *shared) step() float64 {
	if s.lulls.proven {
		return sharedStep
	}
	return 0
}

func (f *refusals) shareIfAlarmsGoOn(accepted float64) {
	if f.shared.alarms >= 2 {
		f.share(accepted * (1 + sharedRefusals))
	}
}

// share starts to treat a rate as one that other processes compete for.
func (f *refusals) share(rate float64) {
	f.shared.left, f.shared.checked, f.count = sharedCalls, rate, bound{}
	f.shared.threshold = threshold{}
	if f.flakyShare > 0 {
		f.flakyShare, f.pushback = 0, detector{} // More are refused than flakiness explained.
	}
	f.setSharedRate(rate)
}

// doubtIfFallen has the lulls test a rate that has fallen far. Refusals that come at any load would
// otherwise lower it without end, and leave too few calls to show that.
func (f *refusals) doubtIfFallen() {
	if f.rate.level > 0 && f.rate.level < doubtedFall*f.shared.checked {
		f.share(f.rate.level)
		f.shared.lulls.withdrawProof()
	}
}

func (f *refusals) setSharedRate(rate float64) {
	f.rate = bound{level: rate, successes: sharedHorizon, horizon: sharedHorizon}
}

// followSharedRate reports whether it has dealt with the outcome.
func (l *Limiter) followSharedRate(now time.Duration, call Call, outcome Outcome) bool {
	// Each call made lets creditPerCall callers who are turned away raise the rate, and at most
	// mostCredit can be saved up. A flood of callers therefore cannot raise the rate without limit.
	const creditPerCall, mostCredit = 1.5, 8
	f, s := &l.refusals, &l.refusals.shared
	if outcome == Refused && !l.backlog {
		f.doubtIfFallen()
	}
	if s.left == 0 {
		return false
	}
	s.left--
	s.credit = min(s.credit+creditPerCall, mostCredit)
	f.rate.level *= 1 + s.step()*sharedRefusals
	s.refused.add(call, outcome)
	if s.refused.showsOutage(call) || f.rate.level == 0 || l.backlog {
		s.left, s.alarms = 0, 0
	}
	if s.left > 0 && f.isNews(call) && s.lulls.showFlakiness(call, outcome == Refused) {
		l.acceptFlakiness(now)
		return true
	}
	if s.left > 0 && f.isNews(call) && s.threshold.separates(call, outcome == Refused) {
		l.stopSharing(now)
		return true
	}
	if outcome != Refused || !f.isNews(call) {
		return false
	}
	f.span.failed++
	f.setSharedRate(f.rate.value() * (1 - s.step()))
	return true
}

func (f *refusals) countShed(callers int) {
	if f.shared.left > 0 {
		counted := min(float64(callers), f.shared.credit)
		f.shared.credit -= counted
		f.rate.level *= 1 + f.shared.step()*sharedRefusals*counted
	}
}
