package job

import (
	"context"
	"errors"
	"runtime"
	"sync/atomic"

	"github.com/tandem-pool/tandem/estimator"
	"github.com/tandem-pool/tandem/internal/gate"
	"github.com/tandem-pool/tandem/internal/label"
	"github.com/tandem-pool/tandem/internal/schedule"
)

// Flags of a job. The two bytes above them hold its shard and, for a request, how many tasks it has started.
const (
	async       = 1 << iota // it runs on pool goroutines
	admitted                // if async: it has been given a place at the door
	started                 // if async: its work has begun
	visitFailed             // a stage has counted a failure, so the door need not
	givesWay                // it yields the core before each stage
	placeless               // it has given up its place until it is retried
	carried                 // it is being taken to its next queue by a goroutine that is not its own
	awaited                 // jobs that it does not lie within may be waiting for it
	local                   // if async: its family's local queue started it
	exposed                 // the pool has been handed its context, and so may refer to it
	hosting                 // a family is running local tasks on its worker
	refusable               // if async: it is work that a caller who can be refused is waiting for
	ended                   // it no longer holds a place at the door

	shardOffset, tasksOffset = 16, 24
)

// A job is the state that all of a job's visits share. Its size counts, since
// each call allocates one.
type job struct {
	scope  scope
	entry  *entry
	labels *label.Set
	family *family            // that it is a task of, if any
	group  *schedule.Group    // that counts it as in flight, if any
	timing *timing            // if it is sampled
	call   *schedule.KindCall // if its kind is watched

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

// hasCaller reports whether the job is a caller's own, or a task that a request is waiting for.
func (j *job) hasCaller() bool { return !j.is(async) || j.is(refusable) }

// tasksStarted returns how many tasks a request has started, and countTask adds one to that.
func (j *job) tasksStarted() int32 { return int32(j.flags.Load() >> tasksOffset) }
func (j *job) countTask() int32    { return int32(j.flags.Add(1<<tasksOffset) >> tasksOffset) }

func (j *job) shard() gate.ShardID { return gate.ShardID(j.flags.Load() >> shardOffset) }

// identity says where the job queues, in a context with the given labels.
func (j *job) identity(labels *label.Set) schedule.Identity {
	id := kind{j.entry, j.labels}.identity()
	id.Tenant, id.Priority = labels.Tenant, labels.Priority
	return id
}

// begin is called just before an admitted job's work.
func (j *job) begin() {
	c := j.entry.pool.Control
	if c.GivesWay(j.labels.Priority, j.is(async)) {
		j.flags.Or(givesWay)
		runtime.Gosched()
	} else if j.is(async) && j.entry.isPilingUp() {
		// Go runs the newest goroutine first, which would favor new tasks over those that are half done.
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
	case !isFailure(err):
		return succeeded
	case errors.Is(err, label.ErrCanceled):
		return canceled
	case ctx.Err() != nil && (errors.Is(err, ctx.Err()) || errors.Is(err, context.Cause(ctx))):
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
	if how != succeeded && how != detached {
		p.mu.Lock()
		p.countLocked(how, 1)
		if how == canceled && j.hasCaller() {
			p.scheduler.NoteHangUp(j.identity(j.labels))
		}
		p.mu.Unlock()
	}
	if j.timing != nil && how != detached {
		j.recordSample(how)
	}
	return flags&placeless != 0 || p.scheduler.Leave(j.group, j.shard())
}

// countLocked counts jobs that are about to leave, unless they succeeded.
func (p *Pool) countLocked(how outcome, jobs uint64) {
	switch how {
	case failed:
		p.counts.Failed += jobs
	case canceled:
		p.counts.Canceled += jobs
	case panicked:
		p.counts.Panicked += jobs
	}
}

// Detach ends the caller's job that ctx belongs to, while its function goes on.
func Detach(ctx context.Context) {
	sc, ok := ctx.Value(scopeKey{}).(*scope)
	if ok && !sc.job.is(async) && sc.job.end(detached) {
		sc.pool().dispatch(nil)
	}
}
