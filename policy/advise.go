package policy

import (
	"math"
	"slices"
	"time"

	"github.com/tandem-pool/tandem/estimator"
	"github.com/tandem-pool/tandem/internal/limiter"
)

// An adviser stands in for a pool's limiter, for estimates that come straight from
// an estimator. It knows only how many visits began and ended in each window, and
// takes them to end in order, which keeps their mean time right.
type adviser struct {
	limiter limiter.Limiter
	now     time.Duration
	calls   []limiter.Call
}

func (a *adaptive) adviseIfMissing(e *estimator.Estimates) {
	if e.Door.Visits == 0 || e.Door.Allowed > 0 {
		return
	}
	e.Stages = slices.Clone(e.Stages)
	for len(a.advisers) < len(e.Stages) {
		a.advisers = append(a.advisers, adviser{})
	}
	for i := range e.Stages {
		if e.Stages[i].Allowed == 0 {
			a.advisers[i].advise(&e.Stages[i], e)
		}
	}
}

func (a *adviser) advise(s *estimator.Stage, e *estimator.Estimates) {
	a.now += e.Elapsed
	at := limiter.Moment{Now: a.now, Wall: a.now, CPUBound: e.CPU.Full}
	caller := limiter.Caller{Backlog: e.Budget == 0}
	a.limiter.First = max(int(math.Ceil(e.CPU.Cores)), s.Min)

	last := s.Last
	succeeded := last.Finished - last.Failed - last.PushedBack - last.TimedOut - last.Canceled
	ended := [...]int{
		limiter.Succeeded: succeeded, limiter.Failed: last.Failed,
		limiter.Refused: last.PushedBack, limiter.GaveUp: last.TimedOut + last.Canceled,
	}
	for outcome, count := range ended {
		for range count {
			if len(a.calls) == 0 {
				a.calls = append(a.calls, a.limiter.Begin(at, caller))
			}
			a.limiter.End(at, a.calls[0], limiter.Outcome(outcome), last.RetryAfter)
			a.calls = a.calls[1:]
		}
	}
	for len(a.calls) < s.Busy {
		a.calls = append(a.calls, a.limiter.Begin(at, caller))
	}
	if s.Queued+s.AtDoor > 0 {
		a.limiter.WidenIfStalled(a.now)
	}
	a.limiter.Describe(s, caller.Backlog)
}
