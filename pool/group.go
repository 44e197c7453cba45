package pool

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"

	"github.com/tandem-pool/tandem/internal/worker"
)

// A Group is a set of jobs that fail together, in place of errgroup. Make one
// with [Pool.Group]. Its methods are safe for concurrent use.
type Group struct {
	pool    *Pool
	parent  context.Context
	lineage worker.Lineage
	limit   int64   // on the queued jobs, for whoever feeds the group
	family  *family // if it was made within a job

	// Jobs count themselves without the lock, which whoever feeds them is using.
	_               [cacheLine]byte
	dequeued, ended milestone
	_               [cacheLine]byte

	mu        sync.Mutex
	added     int64
	roomUntil int64 // the value of added at which the queue may be full
	err       error
	// The jobs' context lasts from a Go to the next Wait, or the first error.
	ctx     context.Context
	cancel  context.CancelCauseFunc
	unwatch func() bool
}

// A milestone is a count that can be waited for, under the group's lock.
type milestone struct {
	count, awaited atomic.Int64
	reached        sync.Cond
}

func (m *milestone) add() {
	if m.count.Add(1) == m.awaited.Load() {
		m.reached.L.Lock()
		defer m.reached.L.Unlock()
		m.reached.Broadcast()
	}
}

// waitLocked may return before the count is n, and the caller then asks again.
func (m *milestone) waitLocked(n int64) {
	if m.awaited.Swap(n) != n {
		m.reached.Broadcast() // The others would miss the count that they asked for.
	}
	if m.count.Load() < n {
		m.reached.Wait()
	}
}

// Group returns an empty group. Its jobs get a context derived from ctx, with
// its labels, that is cancelled when one of them fails or [Group.Wait] returns.
//
// Within a job, pass the context that the pool gave it, so that the pool knows
// who is waiting for the group. Its jobs then skip the pool's limit on jobs in
// flight, but keep to the process's memory, file descriptors and threads.
func (p *Pool) Group(ctx context.Context) *Group {
	g := &Group{pool: p, parent: ctx, lineage: worker.NewLineage(), limit: int64(p.queueLimit)}
	if scopeIn(ctx).holdsPlace(p) {
		g.limit = min(g.limit, leastWindow) // These skip the door, and must not crowd it.
		g.family = new(family)
	}
	g.dequeued.reached.L, g.ended.reached.L = &g.mu, &g.mu
	return g
}

// Go queues fn as a job of one visit to s, which must be a stage of the group's
// pool. The first error or panic cancels the group: jobs that are queued, or are
// added later, do not run. A job that the pool will not take, as after
// [Pool.Close], fails the group likewise.
//
// Go blocks while the group has [QueueLimit] jobs queued, or 256 if it was made
// within a job. The group's own jobs never block in Go, so they can add any number.
// Nor do the goroutines that they start, unless those have pprof labels.
func (g *Group) Go(s *Stage, fn func(context.Context) error) {
	if err := g.check(s, fn); err != nil {
		g.fail(err)
		return
	}
	ctx := g.add()
	if ctx == nil {
		return
	}
	t := &groupTask{group: g, fn: fn}
	t.family = g.family
	if err := t.submit(ctx, &s.entry, t, exceed); err != nil {
		t.finish(s.fail(err))
	}
}

func (g *Group) check(s *Stage, fn action) error {
	switch {
	case s == nil:
		return errors.New("pool: Group.Go: the stage is nil")
	case s.pool != g.pool:
		return fmt.Errorf("pool: Group.Go: stage %q is in pool %q, but the group is in pool %q", s.name, s.pool.name, g.pool.name)
	}
	return s.check(fn)
}

// add counts one more job once there is room, and returns its context, or nil
// if the group has failed.
func (g *Group) add() context.Context {
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.fullLocked() && !g.lineage.Includes() {
		const refillPart = 64 // Waking for each place would cost more than a brief job does.
		for g.fullLocked() && g.err == nil {
			g.dequeued.waitLocked(g.added - g.limit + g.limit/refillPart + 1)
		}
	}
	if g.err != nil {
		return nil
	}
	if g.ctx == nil {
		if g.ctx, g.cancel = context.WithCancelCause(g.parent); g.parent.Done() != nil {
			g.unwatch = context.AfterFunc(g.parent, g.dropQueued)
		}
	}
	g.added++
	return g.ctx
}

func (g *Group) fullLocked() bool {
	if g.added >= g.roomUntil {
		g.roomUntil = g.dequeued.count.Load() + g.limit
	}
	return g.added >= g.roomUntil
}

// Wait returns once no job of the group is queued or running, those added by its
// jobs included. The error is the first that a function returned, unwrapped, or a
// [*PanicError], or says why a job did not run. So nil means that all have succeeded.
//
// A group that has not failed can be used again. A job must not wait for its own group.
func (g *Group) Wait() error {
	g.mu.Lock()
	defer g.mu.Unlock()
	for g.ended.count.Load() < g.added {
		g.ended.waitLocked(g.added)
	}
	if g.ctx != nil {
		if g.unwatch != nil {
			g.unwatch()
		}
		g.cancel(nil)
		g.ctx, g.cancel, g.unwatch = nil, nil, nil
	}
	return g.err
}

// fail cancels the group, and reports whether err is its first error.
func (g *Group) fail(err error) bool {
	g.mu.Lock()
	first := g.err == nil
	if first {
		if g.err = err; g.ctx != nil {
			g.cancel(err)
		}
		g.dequeued.reached.Broadcast()
	}
	g.mu.Unlock()
	if first {
		g.dropQueued()
	}
	return first
}

// dropQueued ends the jobs that a cancelled group has queued.
func (g *Group) dropQueued() {
	g.mu.Lock()
	queued := g.added - g.dequeued.count.Load()
	g.mu.Unlock()
	if queued > 0 {
		g.pool.sweep()
	}
}

// A groupTask is a job of a group.
type groupTask struct {
	task
	group *Group
	fn    action // nil once it has started
}

// errFailedGroup stands for the error that cancelled a group. That one is by
// then the cause of the job's own context, and would count as a cancellation.
var errFailedGroup = errors.New("pool: the job failed its group")

// resume fails the group while it still holds the worker, which would otherwise
// start the next job first.
func (t *groupTask) resume() (_ *Stage, err error) {
	g, fn, returned := t.group, t.fn, false
	t.fn = nil
	g.dequeued.add()
	defer func() {
		if !returned {
			value := recover()
			if g.fail(newPanicError(value)); value != nil {
				panic(value) // For Run to count.
			}
		}
	}()
	_, err = visit(&t.job.scope, t.stage, runInGroup, groupCall{g.lineage, fn})
	if returned = true; err != nil && t.job.scope.Err() == nil && g.fail(err) {
		return nil, errFailedGroup
	}
	return nil, err
}

type groupCall struct {
	lineage worker.Lineage
	fn      action
}

func runInGroup(ctx context.Context, c groupCall) (struct{}, error) {
	return struct{}{}, c.lineage.Run(ctx, c.fn)
}

func (t *groupTask) finish(err error) {
	g, started := t.group, t.fn == nil
	if t.group, t.fn = nil, nil; err != nil {
		g.fail(err)
	}
	t.leaveFamily()
	if !started {
		g.dequeued.add()
	}
	g.ended.add()
}
