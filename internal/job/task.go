package job

import (
	"cmp"
	"context"
	"runtime"
	"runtime/pprof"

	"github.com/tandem-pool/tandem/internal/gate"
	"github.com/tandem-pool/tandem/internal/schedule"
)

// A task is an asynchronous job. It waits as data, and holds a goroutine only while it runs. Its size
// counts, so what only a task that waits needs is in its wait.
type task struct {
	job
	runner runner
	wait   *taskWait // nil until the task first has to wait
}

// A taskWait is a task's wait, which it uses again each time.
type taskWait struct {
	wait
	// next, if not nil, is where the task goes once its present wait is over, in place of running.
	next      stop
	clearance clearance
	leads     bool // the task is the leader of its stage's queue
	passed    bool // its family's later tasks may pass it while it waits for a claim
}

// A runner is a task's typed work.
type runner interface {
	// resume runs the work from where it stopped, with whatever it stopped for.
	// It returns where it must stop next, or nil and its result.
	resume() (stop, error)
	// finish publishes the result, and lets go of the work: the job's context
	// may be kept for long. It is called once.
	finish(error)
}

// A stop is something that a task must have before it can resume.
type stop interface {
	// queueLocked makes the task wait for it.
	queueLocked(*task)
}

// init makes a task that belongs to no family.
func (t *task) init(ctx context.Context, e *entry, r runner) {
	t.job.init(ctx, e, nil, async)
	t.runner = r
}

// ownWait returns the task's wait, which it makes if need be.
func (t *task) ownWait() *taskWait {
	if t.wait == nil {
		w := &taskWait{wait: wait{pool: t.entry.pool, scope: &t.scope, task: t}}
		w.Client, w.Async, t.wait = &w.wait, true, w
	}
	return t.wait
}

// nextStop returns where the task must go before it can run, or nil.
func (t *task) nextStop() stop {
	if t.wait == nil {
		return nil
	}
	return t.wait.next
}

// waitFor returns the task's wait, ready for an obstacle that leads to a worker of s.
func (t *task) waitFor(s *Stage) *wait {
	w := &t.ownWait().wait
	w.Admitted, w.Ahead, w.Behind = t.is(admitted), false, nil
	w.want(s)
	return w
}

// admitLocked lets in a task that a job is waiting for. Left at the door, it could be
// waiting for that job's own place. The process's budgets still apply.
func (t *task) admitLocked() {
	t.entry.pool.scheduler.Admit(&t.waitFor(t.entry.first).Waiter)
	t.flags.Or(admitted)
}

// noteAdmitted is for a task that has taken a place and its first worker without the pool's lock.
func (t *task) noteAdmitted(shard gate.ShardID, flags uint32) {
	t.scope.stage.Store(t.entry.first)
	t.flags.Or(admitted | flags | uint32(shard)<<shardOffset)
}

// queueLocked makes a task wait for a worker of s, and at the door if it has not been admitted.
func (s *Stage) queueLocked(t *task) {
	w := t.waitFor(s)
	switch {
	case !w.Admitted:
		w.enqueueLocked(t.identity(t.labels), 0)
		w.hurryLocked()
		w.settleLocked()
	case !t.applyBudgetLocked():
		if t.is(refusable) {
			w.Arrived = s.pool.Clock.Now()
			w.SetBudget(timeLeft(&t.scope), s.pool.maxWaitFor(t.labels), 0)
		}
		w.borrowLocked()
		w.parkLocked(t.identity(t.labels))
	}
}

// answerLocked gives the task a goroutine even if it is not to run, since finishing
// may call the user's error handler.
func (t *task) answerLocked(verdict schedule.Verdict) {
	p, w, next := t.entry.pool, t.wait, t.wait.next
	w.next = nil
	t.endPassingLocked()
	if verdict == schedule.Granted && next != nil {
		next.queueLocked(t)
		return
	}
	if t.checkBudgetLocked(verdict) {
		return
	}
	if verdict == schedule.Granted {
		t.scope.stage.Store(w.stage)
		if !t.is(admitted) {
			t.group = w.Group()
			t.flags.Or(admitted)
		}
	}
	p.workers.Add(t)
	if w.leads && p.scheduler.Contested() {
		w.leads = false // The queue's next job must be in the scheduler to compete for a turn.
		w.stage.leadInSchedulerLocked()
	}
}

// Run is the start of the goroutine of a task that was answered.
func (t *task) Run() {
	s := t.entry.first
	if t.wait != nil && t.wait.leads {
		t.wait.leads = false
		s.queue.HandOn()
	}
	f := follower{stage: s, task: t}
	f.carry()
}

// advance takes the task as far as it can go without waiting. Its frame is kept small, since
// a tiny task costs twice as much if it outgrows the stack that a goroutine starts with.
func (t *task) advance() {
	if !t.beginRun() {
		return
	}
	returned := false
	defer func() {
		if !returned {
			t.conclude(t.latestStage().fail(t.entry.pool.panicError(recover())), panicked)
		}
	}()
	next, err := t.runner.resume()
	returned = true
	if next == nil {
		t.conclude(err, outcomeOf(&t.scope, err))
		return
	}
	t.stopAt(next)
}

// beginRun reports whether the task is to run, and ends it if not.
func (t *task) beginRun() bool {
	p, sc := t.entry.pool, &t.scope
	pprof.SetGoroutineLabels(t.profile())
	if t.flags.Or(started)&started == 0 {
		if t.leaveIntake() && t.entry.first.State.IsBrief() {
			runtime.Gosched() // Go runs the newest goroutine first, so the feeder would wait until the queue was empty.
		}
		t.begin()
	} else if t.timing != nil {
		sc.noteQueued(p.Clock.Now() - t.timing.parked)
	}
	switch {
	case t.wait != nil && t.wait.err != nil:
		t.conclude(t.latestStage().fail(t.wait.err), failed)
	case sc.Err() != nil:
		t.conclude(t.latestStage().fail(notStarted(sc)), canceled)
	default:
		return true
	}
	return false
}

// profile returns a context with the task's profiler labels.
func (t *task) profile() context.Context {
	if t.family != nil {
		return t.family.profile
	}
	return t.scope.Context
}

func (t *task) latestStage() *Stage {
	var wanted *Stage
	if t.wait != nil {
		wanted = t.wait.stage
	}
	return cmp.Or(t.scope.stage.Load(), wanted, t.entry.first)
}

func (t *task) stopAt(next stop) {
	p := t.entry.pool
	if t.timing != nil {
		t.timing.parked = p.Clock.Now()
	}
	p.Lock()
	defer p.Unlock()
	next.queueLocked(t)
}

func (t *task) conclude(err error, how outcome) {
	isLocal := t.is(local)
	if isLocal {
		t.endLocally()
	}
	freed, wanted := t.scope.leave(), false
	if isLocal && freed != nil && !freed.State.HasRoom() {
		freed = nil // The worker was one beyond the stage's size.
	}
	if t.is(admitted) {
		wanted = t.end(how)
	} else {
		t.flags.Or(ended)
	}
	if wanted || freed != nil {
		t.entry.pool.dispatch(freed)
	}
	t.finish(err)
}

// finish is the last thing that happens to a task, whether or not it was accepted.
func (t *task) finish(err error) {
	f := t.family
	if f == nil {
		t.runner.finish(err)
		return
	}
	if !t.is(started) {
		t.leaveIntake()
	}
	t.leaveBudget()
	t.runner.finish(err)
	f.noteEnded(t.shard())
}

// carryOn takes a task to its next stop or its end, after a visit that it shared with others.
// That runs none of the user's code, so it needs no goroutine of its own. The caller must dispatch.
func (t *task) carryOn(fresh bool, flags uint32, how outcome) {
	if t.timing != nil && fresh {
		t.begin()
	} else if t.timing != nil {
		t.scope.noteQueued(t.entry.pool.Clock.Now() - t.timing.parked)
	}
	t.flags.Or(flags | carried)
	next, err := t.runner.resume()
	t.flags.And(^uint32(carried))
	if next != nil {
		t.stopAt(next)
		return
	}
	if how != panicked {
		how = outcomeOf(&t.scope, err)
	}
	t.end(how)
	t.finish(err)
}
