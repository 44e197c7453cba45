package pool

import (
	"context"
	"time"

	"github.com/tandem-pool/tandem/estimator"
	"github.com/tandem-pool/tandem/sharedcpu"
)

// enter takes a worker of s for the scope, which must hold none. A caller waits
// for one. A pool goroutine does not: it gets false, and parks its job.
func (sc *scope) enter(s *Stage) (entered bool, err error) {
	switch {
	case sc.Err() != nil:
		return false, notStarted(sc)
	case s.gate.tryEnter(sc.job.home()):
	case sc.carried():
		return false, nil
	default:
		p := s.pool
		began := p.now()
		err = p.awaitWorker(sc, s)
		if waited := int64(p.now() - began); sc.nested() {
			sc.job.queued.Add(waited)
		} else {
			sc.job.inStages.Add(waited)
		}
		if err != nil {
			return false, err
		}
	}
	sc.stage.Store(s)
	return true, nil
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
	if sc.stage.Store(nil); s.gate.leave(sc.job.home()) {
		return s
	}
	return nil
}

// nested reports whether the scope lies within another visit of its job.
func (sc *scope) nested() bool {
	for inner := sc; inner != &sc.job.scope; {
		if inner = inner.outer(); inner == nil {
			break
		}
		if inner.job == sc.job && inner.stage.Load() != nil {
			return true
		}
	}
	return false
}

// visit runs fn in a scope that holds a worker of s. The worker is freed by
// whatever comes next, so that one deferred call covers a whole flow.
func visit[I, O any](sc *scope, s *Stage, fn func(context.Context, I) (O, error), in I) (out O, err error) {
	from, nested := estimator.Nested, sc.nested()
	if !nested {
		from = int(sc.job.last.Swap(int32(s.index+1))) - 1
	}
	_, sampled := s.meter.sampler.draw()
	if !sampled && (nested || !sc.job.is(timed)) {
		return fn(sc, in)
	}
	return timeVisit(sc, s, from, sampled, fn, in)
}

func timeVisit[I, O any](sc *scope, s *Stage, from int, sampled bool, fn func(context.Context, I) (O, error), in I) (out O, err error) {
	watch := stopwatch{scope: sc, stage: s, sampled: sampled, how: panicked}
	watch.start(from)
	defer watch.stop()
	out, err = fn(sc, in)
	watch.how = outcomeOf(sc, err)
	return out, err
}

// A stopwatch times one visit, for its stage if sampled and for its job if that is timed.
type stopwatch struct {
	scope   *scope
	stage   *Stage
	sampled bool
	how     outcome

	sample estimator.Visit
	began  time.Duration
	queued int64
	probe  sharedcpu.Probe
}

func (w *stopwatch) start(from int) {
	p := w.stage.pool
	w.sample.From, w.queued = from, w.scope.job.queued.Load()
	if w.sampled && w.stage.meter.outlastsSlice.Load() {
		runnable, _ := p.runQueue()
		w.sample.CrowdedStart = runnable > 0
	}
	w.began = p.now()
	if w.sampled && !p.unprobed && w.stage.meter.claimProbe(w.began) {
		if w.probe, w.sample.Probed = sharedcpu.StartProbe(); !w.sample.Probed {
			w.stage.meter.probing.Add(-1)
		}
	}
}

func (w *stopwatch) stop() {
	p, j := w.stage.pool, w.scope.job
	if w.sample.Probed {
		w.sample.CPU = w.probe.Stop()
		w.stage.meter.probing.Add(-1)
	}
	now := p.now()
	if w.sample.From != estimator.Nested {
		j.inStages.Add(int64(now - w.began))
	}
	if !w.sampled {
		return
	}
	// Time in an inner stage's queue is no demand of this one, and sizing by it
	// would run away.
	w.sample.Wall = max(0, now-w.began-time.Duration(j.queued.Load()-w.queued))
	w.sample.Outcome = w.how.sample()
	if j.is(ended) {
		w.sample.Outcome, w.sample.Wall = estimator.Canceled, 0 // Detached: it says nothing.
	}
	w.sample.Runnable, w.sample.Idle = p.runQueue()
	w.stage.meter.visits.add(w.sample)
	p.stepIfDue(now)
}

func (p *Pool) runQueue() (runnable int, idle bool) {
	if p.simulated {
		return 0, true
	}
	return sharedcpu.RunQueue()
}
