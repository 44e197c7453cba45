package limiter

import (
	"math"

	"github.com/tandem-pool/tandem/estimator"
)

// A Cause is what a limiter has found to be full.
type Cause uint8

// The causes.
const (
	Nothing  Cause = iota
	Queueing       // more calls only wait at the dependency
	Count          // it refuses more calls at once
	Rate           // it refuses more calls a second
)

// A Finding is what a limiter knows of its dependency.
type Finding struct {
	Cause Cause
	// Knee is the lasting limit on calls in flight, or 0 if there is none.
	Knee int
	// Probing says that the limit is below the Knee for a moment.
	Probing bool
	// Limited says that callers who can be refused have a limit or a pace.
	Limited bool
}

// Finding returns what is known now.
func (l *Limiter) Finding() Finding {
	f := Finding{Probing: l.size() < l.knee.size, Limited: l.knee.proven || l.refusals.isBound()}
	if !l.growing() {
		f.Cause, f.Knee = Queueing, max(1, int(math.Round(max(l.knee.size, l.size()))))+l.stragglers()
	}
	if accepted := int(l.refusals.count.value()); accepted > 0 && (f.Knee == 0 || accepted < f.Knee) {
		f.Cause, f.Knee = Count, accepted
	}
	if pace := l.refusals.rate.value(); pace > 0 && (f.Knee == 0 || pace*l.callTime.mean < float64(f.Knee)) {
		f.Cause = Rate
	}
	return f
}

// Unlimited is the Allowed of a stage that nothing is known to hold back.
const Unlimited = 1 << 20

var constraints = [...]string{Queueing: estimator.ByKnee, Count: estimator.ByPushback, Rate: estimator.ByRate}

// Describe fills in Allowed, Knee, Trial, Pace and Constraint, which is how a policy learns of them.
func (l *Limiter) Describe(s *estimator.Stage, backlog bool) {
	found := l.Finding()
	s.Allowed, s.Knee, s.Constraint = Unlimited, found.Knee, constraints[found.Cause]
	if limit := l.Limit(backlog); limit > 0 {
		s.Allowed = min(max(limit, s.Min), Unlimited)
	}
	if found.Probing {
		s.Trial = s.Allowed
	}
	if found.Cause == Rate {
		s.Pace = l.Pace()
	}
}
