package job

import (
	"context"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/tandem-pool/tandem/internal/gate"
	"github.com/tandem-pool/tandem/internal/label"
	"github.com/tandem-pool/tandem/internal/schedule"
)

// A family is tasks that are fed, waited for and cancelled together. To wait for one is to
// wait for each of its tasks, so their scopes lie within that of the job that made it.
type family struct {
	pool   *Pool
	parent *scope // nil outside a job
	labels *label.Set
	// profile has the tasks' profiler labels. Their own context has too, but at the far end
	// of a chain that grows with each level of recursion.
	profile context.Context
	local   atomic.Pointer[localQueue] // nil until a task could be local

	// The fields that are seldom used lie between those that tasks read, those that their feeder
	// writes and those that tasks write, to keep the three on different cache lines.
	budget familyBudget

	mu     sync.Mutex
	stages []*Stage // in whose queues its tasks may be
	one    [1]*Stage
	added  int64
	intake intake
	idle   sync.Cond // signalled when the last pending task may have ended

	waits    list[*wait]  // of its tasks; guarded by the pool's lock
	onAbsent func()       // if not nil, is called as absent rises
	absent   atomic.Int32 // its tasks that others may pass

	isDeep atomic.Bool // so many tasks wait that a feeder may be woken a little late

	// left counts the tasks that have left the intake, and ended those that have ended. They are
	// atomic so that tasks do not contend with the feeder for mu.
	left, ended    tally
	wakeAt, idleAt atomic.Int64 // the values of left and ended that someone waits for, or 0
}

func (f *family) init(ctx context.Context, p *Pool) {
	f.pool, f.parent, f.profile, f.stages = p, scopeIn(ctx), ctx, f.one[:0]
	f.labels, f.intake.depth, f.idle.L = label.From(ctx), firstDepth, &f.mu
	if sc, ok := ctx.(*scope); ok && sc.isRoot() && sc.job.family != nil {
		f.profile = sc.job.family.profile
	}
}

// isNested reports whether a job that could hold up its tasks is waiting for them.
func (f *family) isNested() bool { return f.parent.holdsPlace(f.pool) }

// addLocked counts one more task, which will start at s.
func (f *family) addLocked(s *Stage) {
	f.added++
	if !slices.Contains(f.stages, s) {
		f.stages = append(f.stages, s)
	}
}

// adopt initializes a task that addLocked has counted. The task must then be submitted or finished.
func (f *family) adopt(ctx context.Context, t *task, e *entry, r runner) {
	t.scope.Context, t.scope.job, t.scope.outer = ctx, &t.job, f.parent
	t.entry, t.labels, t.family, t.runner = e, f.labels, f, r
	t.flags.Store(async)
	t.noteFanOut(f.parent)
}

// submit accepts a task, or returns why not.
func (f *family) submit(ctx context.Context, e *entry, sub *submission) error {
	if f.parent != nil { // Its task skips the stage's queue.
		*sub = sub.taskAt(e.first).submission()
	}
	err := sub.submit(ctx, kind{e, f.labels}, exceed)
	if err == nil && ctx.Err() != nil { // The family was cancelled just before the task joined the queue.
		f.dropQueued()
	}
	return err
}

// dropQueued ends the waiting tasks whose context has ended.
func (f *family) dropQueued() {
	f.mu.Lock()
	stages, pending := f.stages, f.pendingLocked()
	f.mu.Unlock()
	if pending == 0 {
		return
	}
	f.pool.Lock()
	defer f.pool.Unlock()
	// Draining is cheap over many cancellations, since each job leaves a stage's queue only once.
	for _, s := range stages {
		s.drainLocked()
	}
	var dropped []*wait
	for w := range f.waits.all {
		if w.Abandoned() {
			dropped = append(dropped, w)
		}
	}
	for _, w := range dropped {
		w.withdrawLocked(schedule.Abandoned)
	}
}

func (f *family) pending() int64 {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.pendingLocked()
}

func (f *family) pendingLocked() int64 { return f.added - f.ended.total() }

func (f *family) noteEnded(shard gate.ShardID) {
	f.ended.add(shard, 1)
	if at := f.idleAt.Load(); at == 0 || f.ended.total() < at {
		return
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	f.idle.Broadcast()
}

// awaitIdleLocked releases the lock until no task is pending.
func (f *family) awaitIdleLocked() {
	for {
		// A task counts its end and then reads idleAt. With the opposite order here, either the
		// task sees idleAt or this loop sees the count, so no wake-up is lost.
		f.idleAt.Store(f.added)
		if f.pendingLocked() == 0 {
			break
		}
		f.idle.Wait()
	}
	f.idleAt.Store(0)
	f.idle.Broadcast() // Another goroutine may be waiting for the count that this one replaced.
}
