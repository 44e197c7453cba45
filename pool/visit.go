package pool

import (
	"context"

	"github.com/tandem-pool/tandem/estimator"
)

// tryAcquire takes a worker of s for the scope, which must hold none, if one is free.
func (sc *scope) tryAcquire(s *Stage) bool {
	if sc.Err() != nil || !s.state.TryTake(sc.job.shard()) {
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
	if sc.noteQueued(waited); err == nil {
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
	if s == nil {
		return nil
	}
	if sc.stage.Store(nil); s.state.Release(sc.job.shard()) {
		return s
	}
	return nil
}

// visit runs fn in a scope that holds a worker of s. The worker is freed by
// whatever comes next, so that one deferred call covers a whole flow.
func visit[I, O any](sc *scope, s *Stage, fn func(context.Context, I) (O, error), in I) (O, error) {
	out, err := attempt(sc, s, false, fn, in)
	if err != nil {
		err = sc.retry(s, err, func() (err error) {
			out, err = attempt(sc, s, true, fn, in)
			return err
		})
	}
	return out, err
}

// attempt runs fn once. It is a repeat if fn has asked for that.
func attempt[I, O any](sc *scope, s *Stage, repeat bool, fn func(context.Context, I) (O, error), in I) (O, error) {
	if s.state.Watched() {
		return watchAttempt(sc, s, repeat, fn, in)
	}
	return measureAttempt(sc, s, fn, in)
}

// measureAttempt runs fn, and times it if it or its job is sampled.
func measureAttempt[I, O any](sc *scope, s *Stage, fn func(context.Context, I) (O, error), in I) (O, error) {
	from := estimator.Nested
	if !sc.nested() {
		from = int(sc.job.last.Swap(int32(s.state.Index+1))) - 1
	}
	sampled := s.state.Meter.Sample()
	if !sampled && sc.job.timing == nil {
		return fn(sc, in)
	}
	return timeAttempt(&stopwatch{scope: sc, stage: s, from: from, sampled: sampled}, fn, in)
}
