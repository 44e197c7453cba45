package pool

import (
	"cmp"
	"context"
	"errors"
	"runtime"
	"time"

	"github.com/tandem-pool/tandem/internal/label"
	"github.com/tandem-pool/tandem/internal/schedule"
)

// A waiter is a caller or a task in one of the scheduler's queues. It is guarded by Pool.mu.
type waiter struct {
	schedule.Waiter
	stage  *Stage      // whose worker it wants, if any
	nested *nestedWait // if it may be part of a deadlock
}

func (w *waiter) want(s *Stage) {
	if w.stage = s; s != nil {
		w.Stage = s.state.Stage
	}
}

// queuedLocked is called once a waiter, on behalf of sc, has been given to the
// scheduler. It reports whether to search for a deadlock at once.
func (p *Pool) queuedLocked(w *waiter, sc *scope) bool {
	if p.scheduler.Dispatch(); !w.Queued() {
		return false
	}
	if w.stage == nil {
		p.control.HurryLocked(nil)
	} else {
		p.control.HurryLocked(w.stage.state)
	}
	return p.watchLocked(w, sc)
}

// A caller is a goroutine that is blocked in a queue.
type caller struct {
	waiter
	answer chan schedule.Verdict
	// granted, if not nil, is called under the lock as the wait succeeds.
	granted func()
}

func newCaller(s *Stage) *caller {
	c := &caller{answer: make(chan schedule.Verdict, 1)}
	c.Client = c
	c.want(s)
	return c
}

func (c *caller) Answer(verdict schedule.Verdict) {
	if c.unwatchLocked(); verdict == schedule.Granted && c.granted != nil {
		c.granted()
	}
	c.answer <- verdict
}

func (*caller) Abandoned() bool { return false }

// wait blocks until the caller is answered. If first ctx ends, or patience, when
// not zero, runs out, it withdraws with the verdict that giveUp returns.
func (c *caller) wait(ctx context.Context, p *Pool, patience time.Duration, giveUp func() schedule.Verdict) schedule.Verdict {
	var expired <-chan time.Time
	if patience > 0 && len(c.answer) == 0 {
		timer := time.NewTimer(patience)
		defer timer.Stop()
		expired = timer.C
	}
	select {
	case verdict := <-c.answer:
		return verdict
	case <-ctx.Done():
	case <-expired:
	}
	p.mu.Lock()
	if c.Queued() { // Or else the answer came first, and stands.
		p.scheduler.Withdraw(&c.Waiter, giveUp())
	}
	p.unlock()
	return <-c.answer
}

func abandon() schedule.Verdict { return schedule.Abandoned }

// admit gets a caller's job its place at the door, and a worker of its first stage.
func (j *job) admit() error {
	p, first := j.entry.pool, j.entry.first
	if j.scope.Err() != nil {
		return j.refuseEnded()
	}
	var stage *schedule.Stage
	if first != nil {
		stage = first.state.Stage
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
	p.control.KeepAwake()
	if p.control.ShouldYield(queued) && j.hasBudget() {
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
	p.mu.Lock()
	defer p.unlock()
	if p.scheduler.IsClosed() {
		return j.refuseLocked(nil, schedule.Closed)
	}
	return j.refuseLocked(nil, schedule.Abandoned)
}

// refuseLocked counts a job that is turned away before it has queued at the door.
func (j *job) refuseLocked(w *waiter, verdict schedule.Verdict) error {
	j.entry.pool.scheduler.Refuse(j.identity(j.labels), verdict)
	return j.refusalLocked(w, verdict)
}

// refusalLocked returns the error for a verdict other than Granted.
func (j *job) refusalLocked(w *waiter, verdict schedule.Verdict) error {
	p := j.entry.pool
	switch {
	case w != nil && w.nested != nil && w.nested.err != nil:
		return w.nested.err
	case verdict == schedule.Closed:
		return ErrClosed
	case verdict == schedule.Abandoned:
		return notStarted(&j.scope)
	}
	refusal := &OverloadError{Pool: p.name, Reason: verdict.Reason(), RetryAfter: p.scheduler.RetryAfter(&w.Waiter)}
	if errors.Is(j.scope.Err(), context.DeadlineExceeded) {
		refusal.Reason, refusal.cause = "the deadline passed in the queue", notStarted(&j.scope)
	}
	return refusal
}

func (j *job) awaitAdmission() error {
	p, ctx, c := j.entry.pool, &j.scope, newCaller(j.entry.first)
	if ctx.outer.holdsWorkerOf(p) {
		return j.admitNested(c)
	}
	c.Arrived, c.Call = p.joinNow(), j.call
	untilDeadline := timeLeft(ctx)
	p.control.KeepAwake()

	p.mu.Lock()
	patience := c.SetBudget(untilDeadline, p.maxWaitFor(j.labels), p.scheduler.Service)
	verdict := p.scheduler.Enqueue(&c.Waiter, j.identity(j.labels), patience)
	if verdict == schedule.Waiting {
		suspect := p.queuedLocked(&c.waiter, j.scope.outer)
		if p.unlock(); suspect {
			p.breakDeadlock()
		}
		if patience == untilDeadline {
			patience = 0 // The context is timer enough.
		}
		verdict = c.wait(ctx, p, patience, func() schedule.Verdict {
			switch err := ctx.Err(); {
			case err == nil:
				return c.Late()
			case errors.Is(err, context.DeadlineExceeded):
				return schedule.Deadline
			}
			return schedule.Abandoned
		})
		if waited := p.noteQueued(ctx, j.labels, "", c); j.timing != nil {
			j.timing.allowed = min(waited, cmp.Or(c.Allowance, waited))
		}
		if verdict == schedule.Granted {
			j.group = c.Group()
			return nil
		}
		p.mu.Lock()
	}
	defer p.unlock()
	return j.refusalLocked(&c.waiter, verdict)
}

// admitNested lets in a job that starts within a visit of a detached one. Those
// that hold the door's places may be waiting for that visit's worker.
func (j *job) admitNested(c *caller) (err error) {
	p := j.entry.pool
	p.mu.Lock()
	if p.scheduler.IsClosed() {
		err = j.refuseLocked(nil, schedule.Closed)
	} else {
		p.scheduler.Admit(&c.Waiter)
	}
	if p.unlock(); err != nil || c.stage == nil {
		return err
	}
	if _, err = j.awaitWorker(&j.scope, &j.scope, c.stage); err != nil {
		j.begin()
		j.end(outcomeOf(&j.scope, err))
		p.dispatch(nil)
	}
	return err
}

// awaitWorker blocks a job until it has a worker of s, on behalf of the scope
// sc, which is in ctx.
func (j *job) awaitWorker(ctx context.Context, sc *scope, s *Stage) (waited time.Duration, _ error) {
	p, c, labels := s.pool, newCaller(s), label.From(ctx)
	c.Arrived = p.joinNow()
	c.SetBudget(timeLeft(ctx), p.maxWaitFor(labels), 0)
	p.control.KeepAwake()

	p.mu.Lock()
	p.scheduler.Park(&c.Waiter, j.identity(labels))
	suspect := p.queuedLocked(&c.waiter, sc)
	if p.unlock(); suspect {
		p.breakDeadlock()
	}
	verdict := c.wait(ctx, p, 0, abandon)
	waited = p.noteQueued(ctx, labels, s.name, c)
	switch {
	case c.nested != nil && c.nested.err != nil:
		return waited, c.nested.err
	case verdict != schedule.Granted:
	case ctx.Err() == nil:
		return waited, nil
	default: // It ended as the worker was granted.
		s.state.Return(0)
		p.dispatch(s)
	}
	return waited, notStarted(ctx)
}

// noteQueued returns how long a caller waited, and tells any integration that asked.
func (p *Pool) noteQueued(ctx context.Context, labels *label.Set, stage string, c *caller) time.Duration {
	waited := max(0, p.clock.Now()-c.Arrived)
	if tell := labels.Request.OnQueued; tell != nil {
		tell(ctx, p.name, stage, waited)
	}
	return waited
}

// timeLeft returns the time to the deadline, or 0 if there is none.
func timeLeft(ctx context.Context) time.Duration {
	if deadline, ok := ctx.Deadline(); ok {
		return max(1, time.Until(deadline))
	}
	return 0
}
