package schedule

import (
	"sync/atomic"
	"time"

	"github.com/tandem-pool/tandem/internal/limiter"
)

// A Dependency is whatever the calls of one stage, or of one kind of job, wait for.
// The scheduler tells its limiter of each call, and keeps to the pace that it sets.
type Dependency struct {
	Limiter limiter.Limiter
	Pacer
	// Cap is the rate that the user set.
	Cap Rate

	// unwatched is set for calls that wait for nothing, which are spared the owner's lock.
	unwatched atomic.Bool
	witness   witness
}

// Watched reports whether each call must be reported to the scheduler, for the limiter. It needs no
// lock.
func (d *Dependency) Watched() bool { return !d.unwatched.Load() }

// Watch starts or stops the watching of calls. What was learnt before a gap is forgotten.
func (d *Dependency) Watch(on bool, now time.Duration) {
	if on != d.Watched() {
		d.unwatched.Store(!on)
		d.Limiter.Forget(now)
	}
}

// Surroundings is what every limiter is told besides its calls. The owner keeps it up to date.
type Surroundings struct {
	// WallOffset is the wall clock's time since 1970, less the scheduler's time.
	WallOffset time.Duration
	CPUBound   bool
	// Advisory says that no pace or pause is to be kept.
	Advisory bool
}

// Moment returns the present, as a limiter is told of it.
func (s *Scheduler) Moment() limiter.Moment {
	now := s.clock.Now()
	return limiter.Moment{Now: now, Wall: now + s.WallOffset, CPUBound: s.CPUBound, Unheeded: s.Advisory}
}

// A Range is the sizes between which a stage follows its limiter until the next plan.
type Range struct {
	Least, Most int
	// Max, if not 0, bounds the workers together with those that are exempt.
	Max int
	// Backlog says which of the limiter's two limits to follow.
	Backlog bool
}

// BeginVisit is called for a visit to a watched stage, once it has its worker.
func (s *Scheduler) BeginVisit(stage *Stage, at limiter.Moment, caller limiter.Caller, left Leaver) limiter.Call {
	call := stage.Limiter.Begin(at, caller)
	stage.witness.note(&stage.Limiter, at.Now, left)
	s.follow(stage)
	return call
}

// EndVisit is called with the ticket from BeginVisit, before the worker is released.
func (s *Scheduler) EndVisit(stage *Stage, at limiter.Moment, call limiter.Call, outcome limiter.Outcome, retryAfter time.Duration) {
	stage.Limiter.End(at, call, outcome, retryAfter)
	stage.witness = witness{}
	s.follow(stage)
}

// Relearn drops what a stage's limiter has learnt.
func (s *Scheduler) Relearn(stage *Stage) {
	stage.Limiter.Forget(s.clock.Now())
	s.follow(stage)
	s.DispatchStage(stage)
	s.clock.Hurry()
}

// SetRange puts a stage's size in force. The caller must dispatch.
func (s *Scheduler) SetRange(stage *Stage, r Range) {
	stage.sizes, stage.most = r, r.Max
	stage.Resize(stage.followed())
}

func (stage *Stage) followed() int {
	r := stage.sizes
	limit := stage.Limiter.Limit(r.Backlog || stage.Limiter.HasWideBacklog())
	if limit == 0 || !stage.Watched() {
		return r.Most
	}
	return min(max(limit, r.Least), r.Most)
}

// follow applies a change in the limiter's limit at once. Otherwise calls that fail fast would use
// up a whole queue of jobs before the next plan.
func (s *Scheduler) follow(stage *Stage) {
	size := stage.followed()
	if size > stage.Size() {
		s.clock.Hurry() // The door may have to widen too.
	}
	if size != stage.Size() {
		stage.Resize(size)
		s.DispatchStage(stage)
	}
	if s.paced(&stage.Dependency) {
		stage.Contend()
	}
}

// paced reports whether starts have to be timed, and so must take the lock.
func (s *Scheduler) paced(d *Dependency) bool {
	return d.Cap.N > 0 || !s.Advisory && (d.Limiter.Gap() > 0 || max(d.Limiter.PausedUntil(), d.quotaEnd) > s.time)
}

// mayStart reports whether the pace allows a start now. If not, it asks for a dispatch when it will.
func (s *Scheduler) mayStart(d *Dependency) bool {
	if !s.paced(d) {
		return true
	}
	advisor := &d.Limiter
	if s.Advisory {
		advisor = nil
	}
	next := d.Next(d.Cap, advisor)
	if s.clock.Now() < next {
		s.clock.DispatchAt(next)
		return false
	}
	return true
}

// countStart counts one start against the pace.
func (s *Scheduler) countStart(d *Dependency) {
	if s.paced(d) {
		d.Grant(d.Cap, &d.Limiter, s.clock.Now())
	}
}

// takeWorker takes a worker for a waiter. If it cannot, a release or a timer will call for another dispatch.
func (s *Scheduler) takeWorker(stage *Stage) bool {
	if !s.mayStart(&stage.Dependency) {
		stage.Contend()
		return false
	}
	return stage.gate.TakeLocked()
}

// A Leaver is a call's context, whose error says that its caller has left.
type Leaver interface{ Err() error }

// A witness is the first call to begin since one ended. A call that ignores its
// context does not end when its caller leaves, so only the context can tell.
type witness struct{ left Leaver }

func (w *witness) note(l *limiter.Limiter, now time.Duration, left Leaver) {
	switch {
	case w.left == nil:
		w.left = left
	case l.Silent(now) && w.left.Err() != nil:
		l.Abandoned()
	}
}

// NoteRefusal records that the dependency refused a call, and starts to watch its calls if they
// were not watched.
func (s *Scheduler) NoteRefusal(d *Dependency) {
	d.Watch(true, s.clock.Now())
	d.Limiter.ExpectRefusals()
}
