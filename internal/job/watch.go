package job

import (
	"cmp"
	"errors"
	"time"

	"github.com/tandem-pool/tandem/internal/limiter"
	"github.com/tandem-pool/tandem/internal/schedule"
)

// This file says what a call means to a limiter, and tells the limiter of each kind of
// job of Pool.Do about those jobs.

// canBeRefused reports whether the scope's caller will wait only so long.
func (sc *scope) canBeRefused() bool {
	j := sc.job
	if j.is(async) {
		return j.is(refusable)
	}
	_, limited := sc.Deadline()
	return limited || j.hasBudget()
}

// callOutcome says what an error means for a dependency, and how long a wait the dependency asked
// for.
func callOutcome(sc *scope, err error) (_ limiter.Outcome, after time.Duration) {
	if !isFailure(err) {
		return limiter.Succeeded, 0
	}
	after, refused := pushbackIn(err)
	switch {
	case refused && after <= longestRetryAfter:
		return limiter.Refused, after
	case refused:
		return limiter.Refused, 0
	case errors.Is(err, ErrNotStarted):
		return limiter.Ignored, 0
	case isTimeout(err), outcomeOf(sc, err) == canceled:
		return limiter.GaveUp, 0
	}
	return limiter.Failed, 0
}

// kind returns the kind of a job of Pool.Do, or nil for any other job.
func (j *job) kind() *schedule.Kind {
	p := j.entry.pool
	if j.entry != &p.entry {
		return nil
	}
	class := j.identity(j.labels).Class
	name := cmp.Or(j.labels.Kind, class)
	if j.labels.Class != "" {
		name = class
	}
	if known := p.scheduler.KnownKind(name); known != nil {
		return known
	}
	p.Lock()
	defer p.Unlock()
	return p.scheduler.Kind(name, class)
}

// tryAdmitCall is TryAdmit for a job whose kind is watched.
func (j *job) tryAdmitCall(kind *schedule.Kind) bool {
	p := j.entry.pool
	j.call = &schedule.KindCall{Kind: kind, Caller: limiter.Caller{Backlog: !j.hasBudget()}, Leaver: j.scope.Context}
	p.Now()
	p.Lock()
	defer p.Unlock()
	return p.scheduler.TryAdmitCall(j.call, j.shard())
}

// endCall ends a job's call, unless its failure has done so already.
func (j *job) endCall(how outcome) {
	outcome := limiter.Ignored
	if how == succeeded {
		outcome = limiter.Succeeded
	}
	p := j.entry.pool
	p.Lock()
	p.scheduler.EndCall(j.call, outcome, 0)
	p.Unlock()
}

type timeoutError interface {
	error
	Timeout() bool
}

func isTimeout(err error) bool {
	timeout, ok := errors.AsType[timeoutError](err)
	return ok && timeout.Timeout()
}
