package pool

import (
	"context"
	"errors"
)

// A task is an asynchronous job. It queues as data, and holds a goroutine only
// while it runs.
type task struct {
	job job
	// ticket.Arrived stays the time of submission, if the job is timed.
	ticket ticket
}

// A runner is a task together with its typed work.
type runner interface {
	claimant
	// resume runs the work from where it stopped, holding the worker that it
	// asked for. It returns the stage that it next needs a worker of, or nil and
	// its result.
	resume() (*Stage, error)
	// finish publishes the result. It is called once.
	finish(error)
}

// whenFull is what a submit does about a full queue.
type whenFull uint8

const (
	pushBack whenFull = iota
	refuse
	// exceed is for a submitter that bounds its jobs itself, and waits for them.
	exceed
)

// submit accepts a runner as a job that starts at s, or returns why not.
func (p *Pool) submit(ctx context.Context, s *Stage, r runner, full whenFull) error {
	var o order
	if o.init(ctx, p); full == exceed {
		o.flags |= awaited
	}
	o.task = o.prepare(s, r)
	return p.accept(ctx, s, &o, full)
}

func (p *Pool) accept(ctx context.Context, s *Stage, o *order, full whenFull) error {
	nested := full == exceed && p.insideJob(ctx)
	for again := true; again; {
		if ctx.Err() != nil {
			return p.abandon(ctx)
		}
		if !nested && s.inbox.offer(o) {
			return nil
		}
		again = full == pushBack && o.task == nil && !p.insideJob(ctx) && s.inbox.awaitRoom(ctx)
	}
	t := o.taskAt(s)
	defer p.keepAwake() // Afterwards, so that the controller cannot miss the job.

	p.mu.Lock()
	p.flushLocked()
	var err error
	switch {
	case p.closed:
		err = p.refuseClosedLocked()
	case nested:
		p.admitAwaitedLocked(t)
	case full == exceed || s.lane.tasks < p.backlogLimitLocked() || full == refuse && s.lane.tasks < p.queueLimit:
		p.enqueueLocked(&t.ticket, atDoor)
		p.openInboxLocked(s)
	case full == refuse:
		err = p.refuseFullLocked(&s.lane)
	case p.insideJob(ctx) && s.lane.tasks < p.queueLimit:
		p.enqueueLocked(&t.ticket, atDoor)
	case p.insideJob(ctx):
		p.unlock()
		return p.submitPastQueue(ctx, t)
	default:
		c := p.newCaller(ctx, s)
		defer p.recycle(c)
		c.task = t
		return p.waitLocked(ctx, c, inOverflow, 0)
	}
	p.unlock()
	return err
}

// backlogLimitLocked is how many tasks a lane takes before submitters block.
// While tasks are very brief a long queue buys nothing, and costs more in cache
// misses and garbage collection than they do.
func (p *Pool) backlogLimitLocked() int {
	const briskBacklog = 2 * inboxSize
	if p.crew.brisk {
		return min(p.queueLimit, briskBacklog)
	}
	return p.queueLimit
}

// insideJob reports whether a goroutine that blocks with ctx holds something
// that this pool's queues may be waiting for.
func (p *Pool) insideJob(ctx context.Context) bool {
	return p.scopeOf(ctx) != nil || scopeIn(ctx).holdsWorker()
}

// admitAwaitedLocked lets in a task that an admitted job is waiting for. Left at
// the door, it could be waiting for that job's own place.
func (p *Pool) admitAwaitedLocked(t *task) {
	p.door.take(1, busyMask)
	t.ticket.Value.admitted = true
	p.parkLocked(t)
}

// parkLocked queues an admitted task for a worker.
func (p *Pool) parkLocked(t *task) {
	if p.enqueueLocked(&t.ticket, atStage); t.ticket.Value.place != nowhere {
		p.nesting.note(&t.ticket)
	}
}

// submitPastQueue pushes back on a job that submits to a full queue. The queue
// may be waiting for that very job, so it waits for a worker instead, as a
// nested visit would, and hands it to the task.
func (p *Pool) submitPastQueue(ctx context.Context, t *task) error {
	s := t.ticket.Value.stage
	err := p.awaitWorker(ctx, s)
	p.mu.Lock()
	defer p.unlock()
	if errors.Is(err, ErrDeadlock) {
		p.refusals.QueueFull++
		return err
	}
	if err != nil {
		p.abandoned++
		return err
	}
	if p.closed {
		s.gate.backOut(0)
		p.dispatchStageLocked(s)
		return p.refuseClosedLocked()
	}
	p.door.take(1, busyMask)
	p.grantLocked(&t.ticket)
	return nil
}

// dropLocked ends a queued task without running it further. A pool goroutine
// does the rest, since finishing may call the user's error handler.
func (p *Pool) dropLocked(t *ticket) {
	p.withdrawLocked(t)
	p.ready.Push(t)
}

// sweepLocked drops a stage's queued tasks whose context has ended. Watching each
// context instead would cost more memory than the task itself.
func (p *Pool) sweepLocked(s *Stage) {
	sweep := func(t *ticket) bool {
		if task := t.Value.who.base(); task != nil && task.job.scope.Err() != nil {
			p.dropLocked(t)
		}
		return true
	}
	p.flushLocked()
	s.waiting.All()(sweep)
	s.lane.All()(sweep)
}
