package job

import (
	"context"
	"fmt"
	"sync"

	"github.com/tandem-pool/tandem/internal/schedule"
)

// A Future is the result of a submitted job. The zero value is ready for Submit.
type Future[O any] struct {
	task *task

	mu       sync.Mutex
	done     chan struct{} // made on demand
	finished bool
	err      error
	value    O
}

// Submit queues the input as a job whose result goes to future.
func (f *Flow[I, O]) Submit(ctx context.Context, in I, future *Future[O], full WhenFull) error {
	if err := f.check(); err != nil {
		return err
	}
	t := &futureTask[I, O]{future: future}
	t.init(ctx, f.entry, t)
	if ctx.Done() != nil { // Otherwise the job outlives any request that submits it.
		t.noteFanOut(scopeIn(ctx))
	}
	future.task = &t.task
	if err := f.prepare(&t.task, &t.progress, in); err != nil {
		return publish(err, noInput)
	}
	return new(t.submission()).submit(ctx, kind{f.entry, t.labels}, full)
}

// Done returns a channel that is closed when the job has ended.
func (f *Future[O]) Done() <-chan struct{} {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.done == nil {
		f.done = make(chan struct{})
		if f.finished {
			close(f.done)
		}
	}
	return f.done
}

func (f *Future[O]) isFinished() bool {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.finished
}

// Wait returns the job's result once it has ended, or an error if ctx ends first.
func (f *Future[O]) Wait(ctx context.Context) (value O, err error) {
	if f.isFinished() {
		return f.value, f.err
	}
	t := f.task
	var deadlocked <-chan schedule.Verdict
	w := t.awaitFrom(scopeIn(ctx))
	if w != nil {
		defer w.leave()
		deadlocked = w.verdict
	}
	done, jobCanceled := f.Done(), t.scope.Done()
	for {
		select {
		case <-done:
			return f.value, f.err
		case <-deadlocked:
			return value, w.err
		case <-jobCanceled:
		case <-ctx.Done():
		}
		if t.scope.Err() != nil {
			jobCanceled = nil
			if t.dropIfQueued() {
				<-done // The task is about to end, with an error that says it did not start.
			}
		}
		if f.isFinished() {
			return f.value, f.err
		}
		if err := ctx.Err(); err != nil {
			return value, err
		}
	}
}

// unfinished is the obstacle of a job that waits for a future.
type unfinished struct {
	plain
	task   *task
	lender *holder // the waiter's, if it is in the stage that the task starts in
}

func (u *unfinished) blocks(_ *wait, s *search) bool { return s.scopeIsStuck(&u.task.scope) }

func (u *unfinished) remedy(*wait) (remedy, string) {
	return failLast, fmt.Sprintf("a future of stage %q", u.task.entry.first.Name)
}

func (u *unfinished) endedLocked(*wait, schedule.Verdict) bool {
	if u.lender != nil {
		u.lender.countAgainLocked()
	}
	return true
}

// awaitFrom returns the wait of a scope for the task, or nil if the scope holds nothing that the task could need.
func (t *task) awaitFrom(by *scope) *wait {
	p, s := t.entry.pool, t.entry.first
	if !by.holdsPlace(p) {
		return nil
	}
	u, w := &unfinished{task: t}, p.newWait(by, nil)
	w.Admitted = true
	t.flags.Or(awaited)
	p.Lock()
	defer p.Unlock()
	if !t.is(admitted) {
		s.flushLocked()
	}
	if outer := by.visiting(s); outer != nil {
		u.lender = outer.exemptWorkerLocked()
	}
	if own := t.wait; own != nil && own.obstacle != nil {
		if !own.Admitted {
			own.obstacle.admitLocked(&own.wait, by)
		}
		if u.lender != nil && own.stage == s {
			p.scheduler.MoveAhead(&own.Waiter)
		}
	}
	s.dispatchLocked()
	if t.wait != nil {
		t.wait.settleLocked()
	}
	w.beginLocked(u)
	w.settleLocked()
	return w
}

// leave ends a wait that its goroutine is no longer blocked in.
func (w *wait) leave() {
	w.pool.Lock()
	defer w.pool.Unlock()
	w.withdrawLocked(schedule.Abandoned)
}

// dropIfQueued reports whether the task will end without running any more.
func (t *task) dropIfQueued() bool {
	p := t.entry.pool
	p.Lock()
	defer p.Unlock()
	t.entry.first.flushLocked()
	if t.wait != nil && t.wait.Queued() {
		t.wait.withdrawLocked(schedule.Abandoned)
		return true
	}
	return !t.is(started)
}

// A futureTask is a job from Submit. The Future is a separate allocation, so that a context that
// outlives the job does not keep the result alive.
type futureTask[I, O any] struct {
	task
	progress progress[I, O]
	future   *Future[O]
}

func (t *futureTask[I, O]) resume() (stop, error) {
	return t.progress.advance(&t.scope, &t.future.value)
}

func (t *futureTask[I, O]) finish(err error) {
	f := t.future
	t.progress, t.future = progress[I, O]{}, nil
	f.mu.Lock()
	defer f.mu.Unlock()
	f.err, f.finished = publish(err, noInput), true
	if f.done != nil {
		close(f.done)
	}
}
