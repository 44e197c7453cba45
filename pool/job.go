package pool

import (
	"cmp"
	"context"
	"errors"
	"runtime"
	"sync/atomic"

	"github.com/tandem-pool/tandem/estimator"
	"github.com/tandem-pool/tandem/internal/gate"
	"github.com/tandem-pool/tandem/internal/label"
	"github.com/tandem-pool/tandem/internal/schedule"
)

// An entry is one way into a pool: its Do, a stage or a flow.
type entry struct {
	pool  *Pool
	first *Stage // nil if not known at the door
	class string // of the jobs whose context names none

	stages   []*Stage   // of a flow
	batchers []*batcher // likewise
	holds    bool       // its jobs first wait for a key or a batch
	doorOnly *entry     // for its callers, if they need no worker to start
}

// Flags of a job. The bits above them hold its shard.
const (
	async       = 1 << iota // it runs on pool goroutines
	admitted                // if async: it has been given a place at the door
	started                 // if async: its work has begun
	visitFailed             // so its own failure says nothing new
	givesWay                // it yields the core before each stage
	placeless               // it has given up its place until it is retried
	carried                 // a batch is taking it to its next queue
	ended                   // it no longer holds a place at the door

	shardOffset = 8
)

// A job is the state that all of a job's visits share. Its size counts, since
// each call allocates one.
type job struct {
	scope  scope
	entry  *entry
	labels *label.Set
	group  *schedule.Group    // that counts it as in flight, if any
	timing *timing            // if it is sampled
	call   *schedule.KindCall // if its kind is watched
	task   *task              // that it is part of, if any

	flags atomic.Uint32
	last  atomic.Int32 // one more than the index of its latest stage
}

// init makes a job that the scope outer, if not nil, waits for.
func (j *job) init(ctx context.Context, e *entry, outer *scope, flags uint32) {
	j.scope.Context, j.scope.job, j.scope.outer = withoutScopes(ctx), j, outer
	j.entry, j.labels = e, label.From(ctx)
	if flags != 0 {
		j.flags.Store(flags)
	}
}

func (j *job) is(flag uint32) bool { return j.flags.Load()&flag != 0 }

// awaiter returns the scope that is waiting for the job's future, if any.
func (j *job) awaiter() *scope {
	if j.task == nil {
		return nil
	}
	return j.task.awaiter.Load()
}

func (j *job) shard() gate.ShardID { return gate.ShardID(j.flags.Load() >> shardOffset) }

// identity says where the job queues, in a context with the given labels.
func (j *job) identity(labels *label.Set) schedule.Identity {
	return schedule.Identity{Class: cmp.Or(j.labels.Class, j.labels.Route, j.entry.class), Tenant: labels.Tenant, Priority: labels.Priority}
}

// begin is called just before an admitted job's work.
func (j *job) begin() {
	c := j.entry.pool.control
	if c.GivesWay(j.labels.Priority, j.is(async)) {
		j.flags.Or(givesWay)
		runtime.Gosched()
	}
	if j.timing != nil {
		j.timing.Class = j.identity(j.labels).Class
		c.Meter.BeginJob(&j.timing.Job)
	}
}

// An outcome is how a job or a visit ended.
type outcome uint8

const (
	succeeded outcome = iota
	failed
	canceled
	panicked
	detached
)

func outcomeOf(ctx context.Context, err error) outcome {
	switch {
	case err == nil:
		return succeeded
	case errors.Is(err, label.ErrCanceled), ctx.Err() != nil && (errors.Is(err, ctx.Err()) || errors.Is(err, context.Cause(ctx))):
		return canceled
	}
	return failed
}

func (o outcome) sample() estimator.Outcome {
	switch o {
	case succeeded:
		return estimator.Succeeded
	case canceled:
		return estimator.Canceled
	}
	return estimator.Failed
}

// end gives up an admitted job's place, the first time that it is called, and
// reports whether the caller must dispatch.
func (j *job) end(how outcome) bool {
	p := j.entry.pool
	flags := j.flags.Or(ended)
	if flags&ended != 0 {
		return false
	}
	if j.call != nil {
		j.endCall(how)
	}
	// Successes are what is left of the door's departures, so they write nothing.
	if how != succeeded && how != detached {
		p.mu.Lock()
		*p.endedLocked(how)++
		p.mu.Unlock()
	}
	if j.timing != nil && how != detached {
		j.recordSample(how)
	}
	return flags&placeless != 0 || p.scheduler.Leave(j.group, j.shard())
}

// endedLocked returns the count of the jobs that did not succeed in the given way.
func (p *Pool) endedLocked(how outcome) *uint64 {
	return [...]*uint64{failed: &p.ended.Failed, canceled: &p.ended.Canceled, panicked: &p.ended.Panicked}[how]
}

// call runs a route on the caller's goroutine: as part of the job in ctx if
// there is one, or else as a new job.
func call[I, O any](ctx context.Context, e *entry, run route[I, O], in I) (out O, err error) {
	outer := scopeIn(ctx)
	if running := outer.within(e.pool); running != nil {
		sc := &scope{Context: ctx, job: running.job, outer: outer}
		defer sc.release()
		if e.first != nil {
			sc.yieldForGoal()
			if err = sc.acquire(e.first); err != nil {
				return out, err
			}
		}
		out, _, err = run(sc, in)
		return out, err
	}

	j := new(job)
	j.init(ctx, e, outer, uint32(e.pool.control.Shard())<<shardOffset)
	j.timing = e.pool.sampleJob()
	if err := j.admit(); err != nil {
		return out, err
	}
	how := panicked
	defer func() {
		j.scope.release()
		if j.end(how) {
			e.pool.dispatch(nil)
		}
	}()
	if j.begin(); ctx.Err() != nil { // It ended as the job was let in.
		how = canceled
		return out, notStarted(ctx)
	}
	out, _, err = run(&j.scope, in)
	how = outcomeOf(ctx, err)
	return out, err
}

// Detach ends the job that ctx belongs to as far as its pool is concerned, while
// its function goes on. Use it when a request turns into a long stream: the job
// frees its place, stays out of the estimates, and is not waited for by Close.
// Later visits made with ctx are jobs of their own. Detach does nothing outside a
// job, or to one on a pool goroutine.
func Detach(ctx context.Context) {
	if sc, ok := ctx.Value(scopeKey{}).(*scope); ok && !sc.job.is(async) && sc.job.end(detached) {
		sc.job.entry.pool.dispatch(nil)
	}
}
