package pool

import (
	"cmp"
	"context"
	"errors"
	"time"

	"github.com/tandem-pool/tandem/internal/label"
	"github.com/tandem-pool/tandem/internal/limiter"
	"github.com/tandem-pool/tandem/internal/schedule"
)

// This file tells the limiters of the calls that they follow: each visit to a stage,
// and each job of Pool.Do as a whole.

// watchAttempt runs fn once, as a call to the dependency of s.
func watchAttempt[I, O any](sc *scope, s *Stage, repeat bool, fn func(context.Context, I) (O, error), in I) (out O, err error) {
	p, caller := s.pool, limiter.Caller{Backlog: !sc.canBeRefused(), Repeat: repeat}
	p.joinNow()
	p.mu.Lock()
	call := p.scheduler.BeginVisit(s.state.Stage, caller, sc.Context)
	p.unlock()

	outcome, after := limiter.Ignored, time.Duration(0)
	defer func() {
		p.mu.Lock()
		p.scheduler.EndVisit(s.state.Stage, call, outcome, after)
		p.unlock()
	}()
	out, err = measureAttempt(sc, s, fn, in)
	if !sc.job.is(ended) { // A job that has detached says nothing.
		outcome, after = callOutcome(sc, err)
	}
	return out, err
}

// canBeRefused reports whether the scope's caller will wait only so long.
func (sc *scope) canBeRefused() bool {
	j := sc.job
	if j.is(async) {
		return false
	}
	_, limited := sc.Deadline()
	return limited || j.hasBudget()
}

// callOutcome says what an error means for a dependency, and how long that asked to be left alone.
func callOutcome(sc *scope, err error) (_ limiter.Outcome, after time.Duration) {
	if err == nil {
		return limiter.Succeeded, 0
	}
	asked := retryAskedBy(err)
	switch {
	case asked != nil && asked.after <= longestRetryAfter:
		return limiter.Refused, asked.after
	case asked != nil, errors.Is(err, label.ErrPushback):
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
	p.mu.Lock()
	defer p.unlock()
	return p.scheduler.Kind(name, class)
}

// tryAdmitCall is TryAdmit for a job whose kind is watched.
func (j *job) tryAdmitCall(kind *schedule.Kind) bool {
	p := j.entry.pool
	j.call = &schedule.KindCall{Kind: kind, Caller: limiter.Caller{Backlog: !j.hasBudget()}, Leaver: j.scope.Context}
	p.joinNow()
	p.mu.Lock()
	defer p.unlock()
	return p.scheduler.TryAdmitCall(j.call, j.shard())
}

// endCall ends a job's call, unless its failure has done so already.
func (j *job) endCall(how outcome) {
	outcome := limiter.Ignored
	if how == succeeded {
		outcome = limiter.Succeeded
	}
	p := j.entry.pool
	p.mu.Lock()
	p.scheduler.EndCall(j.call, outcome, 0)
	p.unlock()
}
