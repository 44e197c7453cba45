package pool

import (
	"cmp"
	"context"
	"sync/atomic"

	"github.com/tandem-pool/tandem/internal/schedule"
	"github.com/tandem-pool/tandem/internal/worker"
)

// A task is an asynchronous job. It queues as data, and holds a goroutine only
// while it runs. Its waiter's Client is the runner that it is part of.
type task struct {
	job *job
	own job // that job, unless the task is being used again
	waiter
	profilerLabels worker.ProfilerLabels
	awaiter        atomic.Pointer[scope] // who is waiting for its future
	family         *family               // if a job waits for its Group or Map
	clearance      clearance
	leads          bool // its stage's queue
}

// A runner is a task together with its typed work.
type runner interface {
	schedule.Client
	// resume runs the work from where it stopped, holding the worker that it
	// asked for. It returns the stage that it next needs a worker of, or nil and
	// its result.
	resume() (*Stage, error)
	// finish publishes the result, and lets go of the work: the job's context
	// may be kept for long. It is called once.
	finish(error)
	// seat returns its place in a batch, if that is what it stopped for.
	seat() *seat
}

func (*task) seat() *seat { return nil }

// init makes a task that is part of r.
func (t *task) init(ctx context.Context, e *entry, r runner, awaiter *scope, labels worker.ProfilerLabels) {
	t.own.init(ctx, e, awaiter, async)
	t.job, t.own.task, t.Client, t.Async, t.profilerLabels = &t.own, t, r, true, labels
	t.want(e.first)
}

// admitAwaitedLocked lets in a task that a job is waiting for. Left at the door,
// it could be waiting for that job's own place. The process's budgets still apply.
func (t *task) admitAwaitedLocked() {
	t.job.entry.pool.scheduler.Admit(&t.Waiter)
	t.job.flags.Or(admitted)
	t.parkLocked()
}

// parkLocked queues an admitted task for a worker, or any task for its batch.
func (t *task) parkLocked() {
	if s := t.Client.(runner).seat(); s != nil {
		s.task = t
		s.boardLocked(&t.waiter, &t.job.scope, t.job.labels)
		return
	}
	if t.applyBudgetLocked() {
		return
	}
	p := t.job.entry.pool
	p.scheduler.Park(&t.Waiter, t.job.identity(t.job.labels))
	p.queuedLocked(&t.waiter, &t.job.scope)
}

// Answer gives the task a goroutine even if it is not to run, since finishing
// may call the user's error handler.
func (t *task) Answer(verdict schedule.Verdict) {
	t.unwatchLocked()
	if t.checkBudgetLocked(verdict) {
		return
	}
	if verdict == schedule.Granted {
		t.job.scope.stage.Store(t.stage)
		if !t.job.is(admitted) {
			t.job.group = t.Group()
			t.job.flags.Or(admitted)
		}
	}
	p := t.stage.pool
	if p.workers.Add(t); t.leads && p.scheduler.Contested() {
		t.leads = false // The next must be there to be weighed against the others.
		t.stage.leadInSchedulerLocked()
	}
}

func (t *task) Abandoned() bool { return t.job.scope.Err() != nil }

// Run carries a task that the scheduler has answered.
func (t *task) Run() {
	f := follower{stage: t.job.entry.first}
	if t.leads {
		t.leads = false
		f.stage.queue.HandOn()
	}
	f.run(t)
}

// advance takes the task as far as it can go without waiting for a worker.
func (t *task) advance() {
	j, sc, r := t.job, &t.job.scope, t.Client.(runner)
	p := j.entry.pool
	t.profilerLabels.Adopt()
	if j.flags.Or(started)&started == 0 {
		j.begin()
	} else if j.timing != nil {
		sc.noteQueued(p.clock.Now() - j.timing.parked)
	}
	switch {
	case t.nested != nil && t.nested.err != nil:
		t.conclude(r, t.stage.fail(t.nested.err), failed)
		return
	case sc.Err() != nil:
		t.conclude(r, t.stage.fail(notStarted(sc)), canceled)
		return
	}

	returned := false
	defer func() {
		if !returned {
			t.conclude(r, cmp.Or(sc.stage.Load(), t.stage).fail(newPanicError(recover())), panicked)
		}
	}()
	wanted, err := r.resume()
	if returned = true; wanted == nil {
		t.conclude(r, err, outcomeOf(sc, err))
		return
	}
	if j.timing != nil {
		j.timing.parked = p.clock.Now()
	}
	p.mu.Lock()
	t.Admitted = true
	t.want(wanted)
	t.parkLocked()
	p.unlock()
}

func (t *task) conclude(r runner, err error, how outcome) {
	freed, wanted := t.job.scope.leave(), false
	if t.job.is(admitted) {
		wanted = t.job.end(how)
	} else {
		t.job.flags.Or(ended)
	}
	if wanted || freed != nil {
		t.stage.pool.dispatch(freed)
	}
	r.finish(err)
}
