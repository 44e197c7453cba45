package limiter

import (
	"math"
	"time"
)

const (
	// swing is the fraction by which a shared rate is lowered in a lull, and raised between lulls. It is
	// a little more than the share of calls that a full dependency refuses to replicas.
	swing = 0.22
	// A lull lasts half of the time between two ticks, in which a full dependency can drain. shortestCycle, 0.27 s,
	// makes it far longer than the usual differences between clocks.
	shortestCycle = time.Duration(1) << 28
	// fullRatio is about how much rarer refusals are in a lull if the dependency is full.
	fullRatio = 0.35
	// These set the rate until the dependency is shown to be full. In a lull it is trialLull of what a full
	// one would accept. Between lulls it is trialRush times the usual rate, so that delayed callers and their retries catch up.
	trialLull, trialRush = 0.7, 3
	// settlingCalls between lulls give the share of refusals that a lull is compared with.
	settlingCalls = 12
	// mostFlaky is the largest share of refusals that may be taken as unrelated to the load.
	mostFlaky = 0.5
	// These are the logarithms of the odds at which the dependency is taken to be flaky, and full.
	// The first is higher, since a replica that wrongly drops its bound takes the others' share.
	flakyEvidence, fullEvidence = 5, 4
)

// lulls tell a dependency that other processes keep full from a flaky one, which refuses a share of its calls at
// any load. One replica of many cannot tell alone, since its own calls hardly change that share. So all lower
// their rates at the same times by the wall clock, and only a flaky dependency then refuses as many as before.
type lulls struct {
	active   bool    // the clock is in a lull
	drained  bool    // the lull has lasted long enough to make room at a full dependency
	between  tally   // the calls that did not begin in the drained part of a lull
	evidence float64 // a cumulative sum of the log odds that the dependency is flaky
	proven   bool    // the dependency has been shown to be full
}

func (l *Limiter) followLulls(at Moment) {
	s := &l.refusals.shared
	if s.left == 0 {
		return
	}
	cycle := max(shortestCycle, periodFor(l.callTime.mean))
	lull, since := cycle/2, sinceTick(at.Wall, cycle)
	s.lulls.active = since < lull
	s.lulls.drained = since < lull && since > lull/4
}

// pace returns the rate that refusals allow at present, or 0 for any.
func (f *refusals) pace() float64 {
	rate, u := f.rate.value(), &f.shared.lulls
	usual := max(rate, f.unboundRate)
	switch {
	case f.shared.left == 0 || rate == 0:
		return rate
	case u.proven && u.active:
		return rate * (1 - swing)
	case u.proven:
		return rate * (1 + swing)
	case u.active:
		return usual * trialLull * (1 - min(u.between.failedShare(), mostFlaky))
	default:
		return usual * trialRush
	}
}

// showFlakiness counts a call, and reports whether refusals have been shown not to depend on the load.
func (u *lulls) showFlakiness(call Call, refused bool) bool {
	// tooManyEvidence is the evidence of a full dependency that each call gives while clearly over mostFlaky are refused.
	const tooManyEvidence = 0.25
	if !call.inLull {
		u.between.add(refused)
	}
	chance := sigmas * math.Sqrt(mostFlaky*(1-mostFlaky)/max(1, u.between.ended))
	switch share := u.between.failedShare(); {
	case u.between.ended < settlingCalls:
	case share > mostFlaky+chance:
		u.evidence -= tooManyEvidence
	case !call.inLull:
	case refused:
		u.evidence -= math.Log(fullRatio)
	default:
		u.evidence += math.Log((1 - share) / (1 - fullRatio*share))
	}
	if u.evidence < -fullEvidence && !u.proven {
		u.proven, u.between = true, tally{} // Fewer calls will be refused from now on.
	}
	u.evidence = max(u.evidence, -fullEvidence)
	return u.evidence > flakyEvidence
}

func (u *lulls) withdrawProof() { u.proven, u.evidence = false, max(0, u.evidence) }

// acceptFlakiness takes the present share of refusals as usual, and drops the bounds.
func (l *Limiter) acceptFlakiness(now time.Duration) {
	f := &l.refusals
	f.flakyShare = f.shared.lulls.between.failedShare()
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
