package pool

import "context"

// A Future is the result of a job from [Flow.Submit]. Any number of goroutines
// may wait for it.
type Future[O any] struct {
	task  task
	done  chan struct{} // made on demand; guarded by Pool.mu
	err   error
	value O
}

// Done returns a channel that is closed when the job has ended.
func (f *Future[O]) Done() <-chan struct{} {
	p := f.task.job.pool
	p.mu.Lock()
	defer p.mu.Unlock()
	if f.done == nil {
		f.done = make(chan struct{})
		// Whichever of watched and finished is set second closes the channel.
		if f.task.job.flags.Or(watched)&finished != 0 {
			close(f.done)
		}
	}
	return f.done
}

// Wait returns the job's result once it has ended, or an error if ctx ends
// first. That does not cancel the job, which has the context given to Submit.
//
// Within a job, pass the context that the pool gave it, so that the pool knows
// who is waiting for whom.
func (f *Future[O]) Wait(ctx context.Context) (value O, err error) {
	t := &f.task
	p, jobEnded := t.job.pool, t.job.scope.Done()
	if t.job.is(finished) {
		return f.value, f.err
	}
	if p.insideJob(ctx) {
		defer p.await(t, scopeIn(ctx))()
	}
	done := f.Done()
	for {
		select {
		case <-done:
			return f.value, f.err
		case <-jobEnded:
		case <-ctx.Done():
		}
		if t.job.scope.Err() != nil {
			jobEnded = nil
			if p.dropIfQueued(t) {
				<-done // Soon, and its error says that it did not start.
			}
		}
		if t.job.is(finished) {
			return f.value, f.err
		}
		if err := ctx.Err(); err != nil {
			return value, err
		}
	}
}

// dropIfQueued reports whether the task will end without running any more.
func (p *Pool) dropIfQueued(t *task) bool {
	p.mu.Lock()
	defer p.unlock()
	if p.flushLocked(); t.ticket.Value.place != nowhere {
		p.dropLocked(&t.ticket)
		return true
	}
	return !t.ticket.Value.begun
}

// A futureTask is a job from Submit.
type futureTask[I, O any] struct {
	Future[O]
	progress progress[I, O]
}

func (t *futureTask[I, O]) base() *task { return &t.task }

func (t *futureTask[I, O]) resume() (*Stage, error) { return t.progress.advance(&t.task, &t.value) }

func (t *futureTask[I, O]) finish(err error) {
	t.err, t.progress = err, progress[I, O]{}
	if t.task.job.flags.Or(finished)&watched != 0 {
		close(t.done)
	}
}
