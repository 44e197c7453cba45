package limiter

import (
	"math"
	"time"
)

const (
	// swing is the fraction by which a shared rate is lowered in a lull, and raised between lulls. It is
	// a little more than the share of calls that a full dependency refuses to replicas.
	swing = 0.22
	// cyclesInPeriod gives lulls of three to six call times, in which a full dependency can drain.
	cyclesInPeriod = 4
	// fullRatio is about how much rarer refusals are in a lull if the dependency is full.
	fullRatio = 0.35
	// settlingRefusals are left out of the evidence, since replicas begin to share a rate at different times.
	settlingRefusals = 8
	// mostFlaky is the largest share of refusals that may be taken as unrelated to the load.
	mostFlaky = 0.5
	// flakyEvidence is the logarithm of the odds at which they are.
	flakyEvidence = 5
)

// lulls tell a dependency that other processes keep full from a flaky one, which refuses a share of its calls at
// any load. One replica of many cannot tell alone, since its own calls hardly change that share. So all lower
// their rates at the same times by the wall clock, and only a flaky dependency then refuses as many as before.
type lulls struct {
	active   bool    // the clock is in a lull
	drained  bool    // the lull has lasted long enough to make room at a full dependency
	calls    tally   // since the rate has been shared
	evidence float64 // a cumulative sum of the log odds that the dependency is flaky
}

func (l *Limiter) followLulls(at Moment) {
	s := &l.refusals.shared
	if s.left == 0 {
		return
	}
	cycle := max(shortestPeriod/2, periodFor(l.callTime.mean)/cyclesInPeriod)
	lull, since := cycle/2, sinceTick(at.Wall, cycle)
	s.lulls.active = since < lull
	s.lulls.drained = since < lull && since > lull/4
}

// factor returns what a shared rate is multiplied by at present.
func (s *shared) factor() float64 {
	switch {
	case s.left == 0:
		return 1
	case s.lulls.active:
		return 1 - swing
	default:
		return 1 + swing
	}
}

// showFlakiness counts a call, and reports whether refusals have been shown not to depend on the load.
func (u *lulls) showFlakiness(call Call, refused bool) bool {
	u.calls.ended++
	if refused {
		u.calls.failed++
	}
	switch share := u.calls.failedShare(); {
	case !call.inLull || u.calls.failed < settlingRefusals:
	case share > mostFlaky:
		u.evidence = 0
	case refused:
		u.evidence -= math.Log(fullRatio)
	default:
		u.evidence = max(0, u.evidence+math.Log((1-share)/(1-fullRatio*share)))
	}
	return u.evidence > flakyEvidence
}

// acceptFlakiness takes the present share of refusals as usual, and drops the bounds.
func (l *Limiter) acceptFlakiness(now time.Duration) {
	f := &l.refusals
	f.flakyShare = f.shared.lulls.calls.failedShare()
	f.pushback.learn(f.flakyShare)
	f.limits, f.shared, f.cut = limits{span: span{began: now, begun: l.begun}}, shared{}, cut{}
}

// excuseAlarm reports whether flakiness explains the refusals since the last alarm, and if so starts a new span.
// A flaky dependency raises alarms by chance, most of all when many calls start at once.
func (l *Limiter) excuseAlarm(now time.Duration) bool {
	f := &l.refusals
	expected := f.flakyShare * float64(l.begun-f.span.begun)
	if f.flakyShare == 0 || f.isBound() || float64(f.span.failed) > expected+proofSigmas*math.Sqrt(expected) {
		return false
	}
	f.span = span{began: now, begun: l.begun}
	return true
}
