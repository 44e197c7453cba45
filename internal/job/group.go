package job

import (
	"context"
	"errors"
	"fmt"

	"github.com/tandem-pool/tandem/internal/worker"
)

// nestedDepth bounds the queued jobs of a group that is made within a job, if the user set a
// QueueLimit. Such jobs are admitted whatever the door's size, so they must be few.
const nestedDepth = 256

// A Group is a set of jobs that fail together.
type Group struct {
	outer context.Context
	// mark tells the group's own jobs from whoever feeds it, since Go is given no context.
	mark worker.Mark

	// These three are guarded by the family's lock.
	err error
	// The jobs' context lasts from a Go to the next Wait, or the first error.
	ctx    context.Context
	cancel context.CancelCauseFunc
	family
}

// Init makes an empty group.
func (g *Group) Init(ctx context.Context, p *Pool) {
	g.init(ctx, p)
	g.outer, g.mark = ctx, worker.NewMark()
	if !p.ExplicitQueueLimit {
		return
	}
	g.intake.fixed, g.intake.depth = true, int64(p.QueueLimit)
	if g.isNested() {
		g.intake.depth = min(g.intake.depth, nestedDepth)
	}
}

// Go queues fn as a job of one visit to the target, and reports whether it did.
func (g *Group) Go(at Target, fn Action, full WhenFull) bool {
	s := at.Stage
	if err := g.check(s, fn); err != nil {
		g.fail(err)
		return false
	}
	ctx := g.add(s, full)
	if ctx == nil {
		return false
	}
	at.announce(ctx)
	sub := &submission{ctx: ctx, fn: fn, destination: at.Destination, origin: g}
	err := g.submit(ctx, &s.entry, sub)
	if err != nil {
		sub.taskAt(s).finish(s.fail(err))
	}
	return err == nil
}

func (g *Group) taskOf(sub submission, s *Stage, spent *task) *task {
	t, reused := reuseAs[*groupTask](spent, &g.family, &sub)
	if !reused {
		t = new(groupTask)
		g.adopt(sub.ctx, &t.task, &s.entry, t)
	}
	t.owner, t.fn, t.destination = g, sub.fn, sub.destination
	return &t.task
}

func (g *Group) check(s *Stage, fn Action) error {
	switch {
	case s == nil:
		return errors.New("pool: Group.Go: the stage is nil")
	case s.pool != g.pool:
		return fmt.Errorf("pool: Group.Go: stage %q is in pool %q, but the group is in pool %q", s.Name, s.pool.Name, g.pool.Name)
	}
	return s.check(fn)
}

// add counts one more job, if there is room or it may wait for that. It returns the job's context, or nil.
func (g *Group) add(s *Stage, full WhenFull) context.Context {
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.err != nil || full == Refuse && !g.findsRoomLocked(g.added+1) {
		return nil
	}
	ctx := g.contextLocked()
	g.addLocked(s)
	if !g.hasRoomLocked(g.added) && !g.mark.IsOnStack() {
		g.awaitRoomLocked(g.added, s, ctx.Done())
	}
	return ctx
}

// Context returns the context of the group's jobs.
func (g *Group) Context() context.Context {
	g.mu.Lock()
	defer g.mu.Unlock()
	return g.contextLocked()
}

func (g *Group) contextLocked() context.Context {
	if g.ctx != nil {
		return g.ctx
	}
	g.ctx, g.cancel = context.WithCancelCause(g.outer)
	if g.err != nil {
		g.cancel(g.err)
	}
	return g.ctx
}

// Wait returns the first error, once no job of the group is queued or running.
func (g *Group) Wait() error {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.awaitTasksLocked()
	if g.ctx != nil {
		g.cancel(nil)
		g.ctx, g.cancel = nil, nil
	}
	return g.err
}

// awaitTasksLocked waits until no task is pending, and drops those that are queued if their context ends.
func (g *Group) awaitTasksLocked() {
	// A group with local tasks is not watched, since that would cost more than they do. If it is
	// cancelled, its queued tasks are dropped by the control steps' next sweep.
	if g.pendingLocked() > 0 && g.local.Load() == nil && g.outer.Done() != nil {
		stop := context.AfterFunc(g.ctx, g.dropQueued)
		defer stop()
	}
	g.awaitIdleLocked()
}

// fail cancels the group, and reports whether err is its first error.
func (g *Group) fail(err error) bool {
	g.mu.Lock()
	first := g.err == nil
	if first {
		g.err = err
		if g.ctx != nil {
			g.cancel(err)
		}
	}
	g.mu.Unlock()
	if first {
		g.dropQueued()
	}
	return first
}

// A groupTask is a job of a group.
type groupTask struct {
	task
	owner       *Group
	fn          Action
	destination *string
}

// errFailedGroup replaces the error that cancelled a group, in the job that returned it. The
// original is by then the cause of the job's own context, and would be counted as a cancellation.
var errFailedGroup = errors.New("pool: the job failed its group")

// resume fails the group while it still holds the worker, which would otherwise start the next job first.
func (t *groupTask) resume() (_ stop, err error) {
	g, returned := t.owner, false
	defer func() {
		if returned {
			return
		}
		value := recover()
		g.fail(g.pool.panicError(value))
		if value != nil {
			panic(value) // task.advance recovers this, and counts the job as panicked.
		}
	}()
	_, err = visit(&t.scope, Target{t.entry.first, t.destination}, runInGroup, t)
	returned = true
	if isFailure(err) && t.scope.Err() == nil && g.fail(err) {
		return nil, errFailedGroup
	}
	return nil, err
}

func runInGroup(ctx context.Context, t *groupTask) (struct{}, error) {
	return struct{}{}, t.owner.mark.Run(ctx, t.fn)
}

func (t *groupTask) finish(err error) {
	if isFailure(err) {
		t.owner.fail(publish(err, noInput))
	}
	t.owner, t.fn = nil, nil
}
