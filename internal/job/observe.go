package job

import (
	"sync/atomic"
	"time"

	"github.com/tandem-pool/tandem/estimator"
	"github.com/tandem-pool/tandem/internal/aligned"
	"github.com/tandem-pool/tandem/internal/limiter"
	"github.com/tandem-pool/tandem/internal/meter"
)

// An observation is one run of a visit's function. The run is timed for the stage if the visit is
// sampled, timed for the job if the job is sampled, and reported to the stage's limiter if the
// stage is watched.
type observation struct {
	run              series
	stage            *Stage
	from             int
	watched, sampled bool
	// void is set once its time no longer says anything of the stage.
	void atomic.Bool

	call   limiter.Call // guarded by the pool's lock
	number uint64       // among the stage's calls
	visit  meter.Visit
	queued aligned.Duration // time that nested visits spent in queues
	// patient is the part of queued that had no deadline, which the limiter subtracts from the
	// call's latency. A wait that uses up a time-out stays in, since it is a reason to start fewer
	// calls.
	patient aligned.Duration
}

func (o *observation) isTimed() bool { return o.sampled || o.run.scope.job.timing != nil }

func (o *observation) begin() error {
	sc, s := o.run.scope, o.stage
	for o.watched {
		early := o.tryBeginCall()
		if early == 0 {
			break
		}
		if sc.sleep(early) != nil {
			if o.run.call != nil {
				o.run.call.abandon()
			}
			return notStarted(sc)
		}
	}
	sc.watch.Store(o)
	if o.sampled {
		s.State.Meter.Begin(&o.visit, o.from)
	} else if o.isTimed() {
		s.State.Meter.Skip(&o.visit)
	}
	return nil
}

// tryBeginCall tells the limiters that the call begins. If that would break a rate that the user
// set, it returns how much too early the call is, and does nothing.
func (o *observation) tryBeginCall() (early time.Duration) {
	sc, s, p, c := o.run.scope, o.stage.State, o.stage.pool, o.run.call
	caller := limiter.Caller{Backlog: !sc.canBeRefused(), Repeat: o.run.runs > 0}
	p.Now()
	p.Lock()
	defer p.Unlock()
	at, next := p.scheduler.Moment(), s.NextStart(s.Bounds.Rate)
	if c != nil {
		next = max(next, c.destination.pacer.NextStart(c.destination.table.limits.Rate))
	}
	if next > at.Now {
		return next - at.Now
	}
	o.number = s.Start(s.Bounds.Rate, at.Now)
	o.call = p.scheduler.BeginVisit(s.Stage, at, caller, sc.Context)
	if c != nil {
		c.beginLocked(at, caller.Repeat)
	}
	return 0
}

// end is told whether the function returned, and with what.
func (o *observation) end(returned bool, err error) {
	sc, p := o.run.scope, o.stage.pool
	sc.watch.Store(nil)
	if o.isTimed() {
		how := panicked
		if returned {
			how = outcomeOf(sc, err)
		}
		o.stopTiming(how)
	}
	if !o.watched {
		return
	}
	result, after := limiter.Ignored, time.Duration(0)
	if returned && !sc.job.is(ended) { // A job that has detached says nothing.
		result, after = callOutcome(sc, err)
	}
	p.Lock()
	defer p.Unlock()
	at := p.scheduler.Moment()
	if c := o.run.call; c != nil {
		c.endLocked(at, result, after)
	}
	if result != limiter.Succeeded && o.run.isApart() {
		result = limiter.Ignored // One destination's failure must not lower the limit of the whole stage.
	}
	o.endCallLocked(at, result, after)
}

func (o *observation) endCallLocked(at limiter.Moment, result limiter.Outcome, after time.Duration) {
	if o.call.Begun() {
		o.call.Queued = o.patient.Load()
		o.stage.pool.scheduler.EndVisit(o.stage.State.Stage, at, o.call, result, after)
		o.call = limiter.Call{}
	}
}

// voidLocked is called for a visit that has stopped counting against its stage's size.
func (o *observation) voidLocked() {
	o.void.Store(true)
	o.endCallLocked(o.stage.pool.scheduler.Moment(), limiter.Ignored, 0)
}

func (o *observation) stopTiming(how outcome) {
	const forever = time.Duration(1<<62 - 1)
	p, j, m := o.stage.pool, o.run.scope.job, o.stage.State.Meter
	var now time.Duration
	switch {
	case !o.sampled:
		now = p.Clock.Now()
	case j.is(ended) || o.void.Load():
		now = m.End(&o.visit, estimator.Canceled, forever)
	default:
		now = m.End(&o.visit, how.sample(), o.queued.Load())
	}
	for outer := range o.run.scope.enclosing {
		if around := outer.watch.Load(); around != nil && around.isTimed() {
			around.visit.Add(&o.visit)
		}
		break
	}
	if j.timing != nil {
		j.timing.noteVisit(o, now)
	}
	if m.IsFlooded() { // Every visit to a new stage is timed and watched, until a step finds that they are brief.
		p.Control.MakeStepDue()
	}
	p.Control.StepIfDue(now)
}
