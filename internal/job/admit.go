package job

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"runtime"
	"time"

	"github.com/tandem-pool/tandem/internal/label"
	"github.com/tandem-pool/tandem/internal/schedule"
)

// scarcity is embedded by an obstacle whose wait needs a worker, a place at the door, or both.
type scarcity struct{}

func (scarcity) blocks(w *wait, s *search) bool { return s.lacksCapacity(w) }

func (scarcity) remedy(w *wait) (remedy, string) {
	if w.stage == nil {
		return fail, fmt.Sprintf("a place in pool %q", w.pool.Name)
	}
	return fail, fmt.Sprintf("a worker of stage %q", w.stage.Name)
}

func (scarcity) isAtMax(w *wait) bool { return w.stage != nil && w.stage.mayBeStuck(true) }

func (scarcity) lendLocked(w *wait) bool {
	most := 0
	if w.stage != nil {
		most = w.stage.State.Most()
	}
	return w.pool.scheduler.Lend(&w.Waiter, most)
}

// capacity is the obstacle of a wait in the scheduler's own queues.
type capacity struct {
	plain
	scarcity
}

func (capacity) admitLocked(w *wait, _ *scope) {
	w.pool.scheduler.Remove(&w.Waiter)
	w.endLocked()
	w.task.admitLocked()
	w.stage.queueLocked(w.task)
}

// enqueueLocked puts a wait at the door, and returns Waiting or the verdict that refuses it.
func (w *wait) enqueueLocked(id schedule.Identity, patience time.Duration) schedule.Verdict {
	w.beginLocked(capacity{})
	verdict := w.pool.scheduler.Enqueue(&w.Waiter, id, patience)
	if verdict != schedule.Waiting {
		w.endLocked()
	}
	return verdict
}

// parkLocked queues the wait of an admitted job for a worker.
func (w *wait) parkLocked(id schedule.Identity) {
	w.beginLocked(capacity{})
	w.pool.scheduler.Park(&w.Waiter, id)
	w.hurryLocked()
	w.settleLocked()
}

// hurryLocked asks for a control step soon if the wait did not end at once.
func (w *wait) hurryLocked() {
	switch {
	case w.obstacle == nil:
	case w.stage == nil:
		w.pool.Control.HurryLocked(nil)
	default:
		w.pool.Control.HurryLocked(w.stage.State)
	}
}

// admit gets a caller's job its place at the door, and a worker of its first stage.
func (j *job) admit() error {
	p, first := j.entry.pool, j.entry.first
	if j.scope.Err() != nil {
		return j.refuseEnded()
	}
	var stage *schedule.Stage
	if first != nil {
		stage = first.State.Stage
	}
	var queued bool
	if kind := j.kind(); kind != nil && kind.Watched() {
		queued = !j.tryAdmitCall(kind)
	} else {
		queued = !p.scheduler.TryAdmit(stage, j.shard())
	}
	if queued {
		if err := j.awaitAdmission(); err != nil {
			return err
		}
	}
	if first != nil {
		j.scope.stage.Store(first)
	}
	p.Control.KeepAwake()
	if p.Control.ShouldYield(queued) && j.hasBudget() {
		runtime.Gosched()
	}
	return nil
}

// hasBudget reports whether the job has a deadline, a maximum wait or a latency goal.
func (j *job) hasBudget() bool {
	_, limited := j.scope.Deadline()
	return limited || j.entry.pool.maxWaitFor(j.labels) > 0 || j.heldToGoal()
}

// refuseEnded counts a job whose context ended before it came.
func (j *job) refuseEnded() error {
	p := j.entry.pool
	p.Lock()
	defer p.Unlock()
	if p.scheduler.IsClosed() {
		return j.refuseLocked(nil, schedule.Closed)
	}
	return j.refuseLocked(nil, schedule.Abandoned)
}

// refuseLocked counts a job that is turned away before it has queued at the door.
func (j *job) refuseLocked(w *wait, verdict schedule.Verdict) error {
	j.entry.pool.scheduler.Refuse(j.identity(j.labels), verdict)
	return j.refusalLocked(w, verdict)
}

// refusalLocked returns the error for a verdict other than Granted.
func (j *job) refusalLocked(w *wait, verdict schedule.Verdict) error {
	p := j.entry.pool
	switch {
	case w != nil && w.err != nil:
		return w.err
	case verdict == schedule.Closed:
		return ErrClosed
	case verdict == schedule.Abandoned:
		return notStarted(&j.scope)
	}
	retryAfter := p.scheduler.RetryAfter(&w.Waiter)
	if errors.Is(j.scope.Err(), context.DeadlineExceeded) {
		return p.Errors.Overloaded(p.Name, "the deadline passed in the queue", retryAfter, notStarted(&j.scope))
	}
	return p.Errors.Overloaded(p.Name, verdict.Reason(), retryAfter, nil)
}

// turnAway refuses a job that had been admitted, and of which nothing has run.
func (j *job) turnAway(verdict schedule.Verdict, retryAfter time.Duration) error {
	p := j.entry.pool
	p.Lock()
	p.notJobs++
	p.scheduler.Refuse(j.identity(j.labels), verdict)
	p.Unlock()
	if j.end(detached) {
		p.dispatch(nil)
	}
	return p.Errors.Overloaded(p.Name, verdict.Reason(), retryAfter.Round(time.Millisecond), nil)
}

func (j *job) awaitAdmission() error {
	p, sc := j.entry.pool, &j.scope
	w := p.newWait(sc, j.entry.first)
	if sc.outer.holdsWorkerOf(p) {
		return j.admitNested(w)
	}
	w.Arrived, w.Call = p.Now(), j.call
	untilDeadline := timeLeft(sc)
	p.Control.KeepAwake()

	p.Lock()
	defer p.Unlock()
	patience := w.SetBudget(untilDeadline, p.maxWaitFor(j.labels), p.scheduler.Service)
	verdict := w.enqueueLocked(j.identity(j.labels), patience)
	if verdict == schedule.Waiting {
		if patience == untilDeadline {
			patience = 0 // The context's deadline ends the wait, so no timer is needed.
		}
		verdict = j.sleepAtDoorLocked(w, patience)
	}
	if verdict != schedule.Granted {
		return j.refusalLocked(w, verdict)
	}
	j.group = w.Group()
	return nil
}

// sleepAtDoorLocked releases the lock until a wait at the door is answered.
func (j *job) sleepAtDoorLocked(w *wait, patience time.Duration) schedule.Verdict {
	p, sc := j.entry.pool, &j.scope
	p.scheduler.Dispatch()
	w.hurryLocked()
	w.settleLocked()
	p.Unlock()
	defer p.Lock()
	verdict := w.sleep(sc, patience, func() schedule.Verdict {
		switch err := sc.Err(); {
		case err == nil:
			return w.Late()
		case errors.Is(err, context.DeadlineExceeded):
			return schedule.Deadline
		}
		return schedule.Abandoned
	})
	if w.Retry {
		return verdict
	}
	waited := w.noteQueued(sc, j.labels, "")
	if j.timing != nil {
		j.timing.allowed = min(waited, cmp.Or(w.Allowance, waited))
	}
	return verdict
}

// admitNested lets in a job that starts within a visit of a detached one. Those
// that hold the door's places may be waiting for that visit's worker.
func (j *job) admitNested(w *wait) (err error) {
	p := j.entry.pool
	p.Lock()
	if p.scheduler.IsClosed() {
		err = j.refuseLocked(nil, schedule.Closed)
	} else {
		p.scheduler.Admit(&w.Waiter)
	}
	p.Unlock()
	if err != nil || w.stage == nil {
		return err
	}
	_, err = j.awaitWorker(&j.scope, &j.scope, w.stage)
	if err != nil {
		j.scope.release()
		j.begin()
		j.end(outcomeOf(&j.scope, err))
		p.dispatch(nil)
	}
	return err
}

// awaitWorker blocks a job until it has a worker of s, on behalf of the scope sc, which is in ctx.
func (j *job) awaitWorker(ctx context.Context, sc *scope, s *Stage) (waited time.Duration, _ error) {
	p, labels := s.pool, label.From(ctx)
	w := p.newWait(sc, s)
	w.Arrived = p.Now()
	if j.hasCaller() {
		// A budget lets the newest go first in a long queue. That suits callers, but starves a backlog's oldest.
		w.SetBudget(timeLeft(ctx), p.maxWaitFor(labels), 0)
	}
	p.Control.KeepAwake()

	p.Lock()
	if sc.job == j {
		w.borrowLocked()
	}
	w.parkLocked(j.identity(labels))
	queued := w.obstacle != nil
	p.Unlock()
	verdict := w.sleep(ctx, 0, abandon)
	if queued {
		waited = w.noteQueued(ctx, labels, s.Name)
	}
	switch {
	case w.err != nil:
		return waited, w.err
	case verdict != schedule.Granted:
	case ctx.Err() == nil:
		return waited, nil
	default: // The context ended just as the worker was granted.
		s.State.Return(0)
		p.dispatch(s)
	}
	return waited, notStarted(ctx)
}
