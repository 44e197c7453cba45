package pool

import (
	"context"
	"errors"
	"math/rand/v2"
	"runtime"
	"time"

	"github.com/tandem-pool/tandem/internal/admission"
)

// A caller is a goroutine blocked in one of the pool's queues.
type caller struct {
	ticket ticket
	answer chan error // gets one value, when someone else dequeues the ticket
	scope  *scope     // that it called from, if any
	task   *task      // that it is submitting, if any
	// byMaxWait is set if its maximum wait, not its deadline, is what limits it.
	byMaxWait bool
}

func (*caller) base() *task { return nil }

func (p *Pool) newCaller(ctx context.Context, s *Stage) *caller {
	c, _ := p.callers.Get().(*caller)
	if c == nil {
		c = &caller{answer: make(chan error, 1)}
	}
	c.ticket.Value, c.scope = claim{who: c, stage: s}, scopeIn(ctx)
	return c
}

func (p *Pool) recycle(c *caller) {
	*c = caller{answer: c.answer}
	p.callers.Put(c)
}

// admit makes a job that holds a place at the door, and a worker of first if that
// is not nil. It also returns when the job arrived, if it is timed.
func (p *Pool) admit(ctx context.Context, first *Stage) (j *job, arrived time.Duration, err error) {
	if ctx.Err() != nil {
		return nil, 0, p.abandon(ctx)
	}
	j = new(job)
	if j.init(ctx, p, p.drawTiming()); j.is(timed) {
		arrived = p.now()
		j.admitted = arrived
	}
	entered := p.door.tryEnter(j.home())
	if entered && first != nil && !first.gate.tryEnter(j.home()) {
		p.door.backOut(j.home())
		entered = false
	}
	if !entered {
		if err := p.awaitAdmission(ctx, first); err != nil {
			return nil, 0, err
		}
	}
	if first != nil {
		j.scope.stage.Store(first)
	}
	p.keepAwake()
	if (p.yield(ctx, !entered) || !entered) && j.is(timed) {
		j.admitted = p.now()
	}
	if ctx.Err() != nil { // It ended as the job was let in.
		j.scope.release()
		j.end(canceled, arrived)
		p.dispatch(nil)
		return nil, 0, notStarted(ctx)
	}
	return j, arrived, nil
}

// yield lets other goroutines reach the door, if the job just admitted is one that
// could have been refused, and reports whether it did.
//
// A brief job that never blocks ends before the next one's goroutine starts, so
// overload piles up in the scheduler's queue, where nothing can be refused, while
// the door looks empty. And jobs woken at the door jump that queue: if they go
// straight on to compute, they keep new arrivals from running for tens of
// milliseconds. If all of those yield they move in a herd, and leave the cores
// idle during their waits, so half of them do.
func (p *Pool) yield(ctx context.Context, woken bool) bool {
	c := &p.control
	if woken && (c.waitsFirst.Load() || rand.Uint32()&1 == 0) || !woken && !c.backlogged.Load() {
		return false
	}
	if _, limited := ctx.Deadline(); !limited && p.maxWaitFor(ctx) == 0 {
		return false
	}
	runtime.Gosched()
	return true
}

func (p *Pool) abandon(ctx context.Context) error {
	p.mu.Lock()
	defer p.unlock()
	if p.closed {
		return p.refuseClosedLocked()
	}
	p.abandoned++
	return notStarted(ctx)
}

func (p *Pool) awaitAdmission(ctx context.Context, first *Stage) error {
	c, l := p.newCaller(ctx, first), p.laneOf(first)
	defer p.recycle(c)
	c.ticket.Arrived = p.now()
	untilDeadline, maxWait := timeLeft(ctx), p.maxWaitFor(ctx)
	p.keepAwake()

	p.mu.Lock()
	budget, patience := admission.Budget(untilDeadline, maxWait, p.service)
	c.ticket.Budget, c.byMaxWait = budget, budget != untilDeadline
	if err := p.screenLocked(c, l, patience); err != nil {
		p.unlock()
		return err
	}
	if patience == untilDeadline {
		patience = 0 // The context is timer enough.
	}
	return p.waitLocked(ctx, c, atDoor, patience)
}

// timeLeft returns the time to the deadline, or 0 if there is none.
func timeLeft(ctx context.Context) time.Duration {
	if deadline, ok := ctx.Deadline(); ok {
		return max(1, time.Until(deadline))
	}
	return 0
}

// screenLocked refuses a caller that should not even queue.
func (p *Pool) screenLocked(c *caller, l *lane, patience time.Duration) error {
	if p.closed {
		return p.refuseClosedLocked()
	}
	if l.Len()-l.tasks >= p.queueLimit {
		return p.refuseFullLocked(l)
	}
	if verdict := l.Judge(c.ticket.Arrived, c.ticket.Budget, patience); verdict != admission.Wait {
		return p.refuseLocked(c, verdict)
	}
	return nil
}

// awaitWorker blocks an admitted job until it has a worker of s.
func (p *Pool) awaitWorker(ctx context.Context, s *Stage) error {
	c := p.newCaller(ctx, s)
	defer p.recycle(c)
	// The deadline only orders the queue: an admitted job is never shed.
	c.ticket.Arrived, c.ticket.Budget = p.now(), timeLeft(ctx)
	p.keepAwake()
	p.mu.Lock()
	if err := p.waitLocked(ctx, c, atStage, 0); err != nil {
		return err
	}
	if ctx.Err() != nil { // It ended as the worker was granted.
		s.gate.backOut(0)
		p.dispatch(s)
		return notStarted(ctx)
	}
	return nil
}

// waitLocked queues the caller, releases mu, and blocks until the caller is
// answered, ctx ends, or patience, if not zero, runs out.
func (p *Pool) waitLocked(ctx context.Context, c *caller, where place, patience time.Duration) error {
	t := &c.ticket
	p.enqueueLocked(t, where)
	queued := t.Value.place != nowhere
	suspect := queued && where != inOverflow && p.nesting.note(t)
	p.unlock()
	if suspect {
		p.breakDeadlock()
	}
	if !queued || patience == 0 && ctx.Done() == nil {
		return <-c.answer
	}

	var expired <-chan time.Time
	if patience > 0 {
		timer := time.NewTimer(patience)
		defer timer.Stop()
		expired = timer.C
	}
	select {
	case err := <-c.answer:
		return err
	case <-ctx.Done():
	case <-expired:
	}

	p.mu.Lock()
	defer p.unlock()
	if t.Value.place == nowhere {
		return <-c.answer // It came first, and is already in the channel.
	}
	p.withdrawLocked(t)
	switch err := ctx.Err(); {
	case where == atStage:
		return notStarted(ctx)
	case err == nil:
		return p.refuseLocked(c, admission.TooLate)
	case where == atDoor && errors.Is(err, context.DeadlineExceeded):
		c.byMaxWait = false
		refusal := p.refuseLocked(c, admission.TooLate)
		refusal.Reason, refusal.cause = "the deadline passed in the queue", notStarted(ctx)
		return refusal
	}
	p.abandoned++
	return notStarted(ctx)
}

// shedLocked turns away the callers that have waited too long in a lane.
func (p *Pool) shedLocked(l *lane, now time.Duration) {
	for l.Timed() {
		t, verdict := l.Shed(now)
		if t == nil {
			return
		}
		p.dequeuedLocked(t)
		c := t.Value.who.(*caller) // Tasks have no budget.
		c.answer <- p.refuseLocked(c, verdict)
	}
}

// nowFor reads the clock only if the queue will look at it.
func (p *Pool) nowFor(q *admission.Queue[claim]) time.Duration {
	if q.Timed() {
		return p.now()
	}
	return 0
}

func (p *Pool) refuseLocked(c *caller, verdict admission.Verdict) *OverloadError {
	l := p.laneOf(c.ticket.Value.stage)
	switch {
	case verdict == admission.Standing:
		return p.overloadLocked(l, &p.refusals.StandingQueue, "its queue is not draining")
	case c.byMaxWait:
		return p.overloadLocked(l, &p.refusals.MaxWait, "the job would wait longer than the maximum")
	}
	return p.overloadLocked(l, &p.refusals.Deadline, "the job would miss its deadline")
}

func (p *Pool) refuseFullLocked(l *lane) error {
	return p.overloadLocked(l, &p.refusals.QueueFull, "its queue is full")
}

func (p *Pool) refuseClosedLocked() error {
	p.refusals.Closed++
	return ErrClosed
}

func (p *Pool) overloadLocked(l *lane, counter *uint64, reason string) *OverloadError {
	const soonestRetry, latestRetry = 10 * time.Millisecond, time.Hour
	*counter++
	retry := p.service
	if l.Rate > 0 {
		retry += seconds(min(float64(l.Len())/l.Rate, latestRetry.Seconds()))
	}
	return &OverloadError{Pool: p.name, Reason: reason, RetryAfter: max(retry, soonestRetry).Round(time.Millisecond)}
}

func seconds(s float64) time.Duration { return time.Duration(s * float64(time.Second)) }
