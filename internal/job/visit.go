package job

import (
	"context"

	"github.com/tandem-pool/tandem/estimator"
)

// tryAcquire takes a worker of s for the scope, which must hold none, if one is free.
func (sc *scope) tryAcquire(s *Stage) bool {
	// A visit within another to the same stage takes that one's worker, for which it needs the lock.
	if sc.Err() != nil || sc.outer.visiting(s) != nil || !s.State.TryTake(sc.job.shard()) {
		return false
	}
	sc.stage.Store(s)
	return true
}

// acquire waits for a worker of s.
func (sc *scope) acquire(s *Stage) error {
	if sc.tryAcquire(s) {
		return nil
	}
	if sc.Err() != nil {
		return notStarted(sc)
	}
	waited, err := sc.job.awaitWorker(sc, sc, s)
	sc.noteQueued(waited)
	if err == nil {
		sc.stage.Store(s)
	}
	return err
}

// release frees the worker that the scope holds, if any.
func (sc *scope) release() {
	if s := sc.leave(); s != nil {
		s.pool.dispatch(s)
	}
}

// leave is release without the dispatch. It returns the stage that needs one.
func (sc *scope) leave() *Stage {
	s := sc.stage.Load()
	if s != nil {
		sc.stage.Store(nil)
	}
	if sc.isTied() {
		sc.untie()
	}
	if s != nil && s.State.Release(sc.job.shard()) {
		return s
	}
	return nil
}

// returnWorkerLocked gives back a worker that the scope has not used.
func (sc *scope) returnWorkerLocked() {
	s := sc.stage.Swap(nil)
	sc.untieLocked()
	s.State.Return(sc.job.shard())
	s.State.Revoke()
	s.dispatchLocked()
}

// visit runs fn in a scope that holds a worker of the target's stage, and again for each retry that
// fn asks for and is allowed. The worker is freed by whatever comes next, so that one deferred call
// covers a whole flow.
func visit[I, O any](sc *scope, at Target, fn func(context.Context, I) (O, error), in I) (out O, err error) {
	runs := series{scope: sc, target: at}
	for again := true; again; {
		o, blocked := runs.prepare()
		switch {
		case blocked != nil && runs.runs > 0:
			return out, runs.giveUp(err, blocked)
		case blocked != nil:
			return out, blocked
		case o == nil:
			out, err = fn(sc, in)
		default:
			out, err = observe(o, fn, in)
		}
		if !isFailure(err) {
			break
		}
		again, err = runs.again(err)
	}
	return out, err
}

// prepare waits until the function may run. It returns an observation that has begun, if the run needs one.
func (r *series) prepare() (_ *observation, err error) {
	sc, s := r.scope, r.target.Stage
	watched := s.State.Watched()
	r.call = nil
	if r.isApart() && (watched || s.destinations.careful.Load()) {
		r.call, err = sc.enterDestination(s, *r.target.Destination, r.runs > 0)
		if err != nil {
			return nil, err
		}
	}
	from := estimator.Nested
	if !sc.nested() {
		from = int(sc.job.last.Swap(int32(s.State.Index+1))) - 1
	}
	watched = watched || r.call != nil
	var sampled bool
	if sc.isRoot() && s.State.IsBrief() {
		sampled = s.State.Meter.SampleWithJob(sc.job.timing != nil)
	} else {
		sampled = s.State.Meter.Sample()
	}
	if !watched && !sampled && sc.job.timing == nil {
		return nil, nil
	}
	o := &observation{run: *r, stage: s, from: from, watched: watched, sampled: sampled}
	return o, o.begin()
}

func observe[I, O any](o *observation, fn func(context.Context, I) (O, error), in I) (out O, err error) {
	returned := false
	defer func() { o.end(returned, err) }()
	out, err = fn(o.run.scope, in)
	returned = true
	return out, err
}
