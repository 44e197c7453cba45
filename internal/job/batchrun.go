package job

import (
	"context"
	"runtime/pprof"
	"time"

	"github.com/tandem-pool/tandem/internal/joint"
	"github.com/tandem-pool/tandem/internal/label"
	"github.com/tandem-pool/tandem/internal/schedule"
)

// A batch is one visit on behalf of several jobs. Its own job is there to give
// the function a scope, and is neither counted nor sampled.
type batch[I, O any] struct {
	schedule.Carrier
	job     job
	batcher *batcher[I, O]
	members []*member[I, O]
	short   bool
	round   int // batcher.round when the batch began
	runs    int
	partial bool // a run has answered its inputs one by one
}

func (b *batcher[I, O]) newBatch() *schedule.Carrier {
	c := &batch[I, O]{batcher: b}
	c.Client, c.job.scope.job, c.job.entry = c, &c.job, &b.entry
	c.job.flags.Store(async | admitted | started | awaited)
	return &c.Carrier
}

func (*batch[I, O]) Abandoned() bool { return false }

// Answer is always a grant: a carrier that is not needed is recalled without one.
func (c *batch[I, O]) Answer(schedule.Verdict) {
	c.batcher.Granted(&c.Carrier)
	c.batcher.stage.pool.workers.Add(c)
}

// Run takes the inputs that are waiting, calls the function, and sends them on.
func (c *batch[I, O]) Run() {
	stage, j := c.batcher.stage, &c.job
	p := stage.pool
	defer p.retireGoroutine()
	if !c.fill() {
		return
	}
	first, contexts := c.members[0].wait.scope, make([]context.Context, len(c.members))
	for i, m := range c.members {
		contexts[i] = m.wait.scope.Context
	}
	ctx, release := joint.Context(contexts)
	j.scope.Context, j.labels = ctx, label.From(first)
	j.last.Store(first.job.last.Load())
	if first.canBeRefused() {
		j.flags.Or(refusable)
	}
	j.scope.stage.Store(stage)
	pprof.SetGoroutineLabels(ctx)
	j.begin()

	var err error
	began, how := p.Clock.Now(), panicked
	defer func() {
		if how == panicked {
			err = p.panicError(recover())
		}
		release()
		c.leave(p.Clock.Now() - began)
		c.failOpen(err)
		c.deliver(c.members, how)
		c.members = nil // The function's context may outlive it.
	}()
	_, err = visit(&j.scope, Target{stage, c.batcher.destination}, callBatch[I, O], c)
	how = succeeded
}

// takeLocked adds a member whose wait has ended. From then on it waits for the batch.
func (c *batch[I, O]) takeLocked(m *member[I, O]) {
	c.members = append(c.members, m)
	w := m.wait
	w.obstacle = committed{to: &c.job.scope}
	w.listLocked()
}

// fill takes the inputs, and gives the worker back if there are none.
func (c *batch[I, O]) fill() bool {
	b := c.batcher
	p := b.stage.pool
	p.Lock()
	defer p.Unlock()
	memberOf := func(w *schedule.Waiter) *member[I, O] { return w.Client.(*wait).obstacle.(*member[I, O]) }
	weight := func(w *schedule.Waiter) int { return memberOf(w).weight() }
	c.short = p.scheduler.Fill(&b.Batcher, c.inputs(), weight, func(w *schedule.Waiter) bool {
		m := memberOf(w)
		if m.wait.scope.Err() != nil {
			m.wait.withdrawLocked(schedule.Abandoned)
			return false
		}
		p.scheduler.Remove(w)
		b.Weigh(w, -len(m.more))
		m.wait.endLocked()
		c.takeLocked(m)
		return true
	})
	c.admitLocked()
	c.round = b.round
	if c.short {
		b.Short++
	}
	if len(c.members) == 0 {
		b.Stage.Return(0)
		p.scheduler.Dismiss(&c.Carrier)
		b.stage.dispatchLocked()
	}
	b.balanceLocked()
	p.scheduler.Refill(b.Stage)
	return len(c.members) > 0
}

// admitLocked gives the members exempt places at the door, since the batch holds one place for them
// all.
func (c *batch[I, O]) admitLocked() {
	places := 0
	for _, m := range c.members {
		if t := m.wait.task; t != nil {
			m.fresh = t.flags.Or(admitted|started)&started == 0
			if m.fresh {
				t.leaveIntake()
			}
		}
		places += len(m.more)
		if !m.wait.Admitted {
			m.wait.Admitted, m.forced = true, true
			places++
		}
	}
	c.batcher.stage.pool.scheduler.AdmitExempt(places)
}

func (c *batch[I, O]) inputs() (n int) {
	for _, m := range c.members {
		n += m.weight()
	}
	return n
}

// leave frees the worker and the place, so that the next batch need not wait for this one's delivery.
func (c *batch[I, O]) leave(took time.Duration) {
	const memory = 4 // batches
	b, freed := c.batcher, c.job.scope.leave()
	p := b.stage.pool
	c.job.flags.Or(ended)
	p.Lock()
	defer p.Unlock()
	b.usual += (took - b.usual) / memory
	if c.short && c.round == b.round {
		b.Short--
	}
	p.scheduler.Dismiss(&c.Carrier)
	if freed != nil {
		freed.dispatchLocked()
	}
	b.balanceLocked()
}

// deliver wakes the callers, and takes each task to its next stop or its end.
func (c *batch[I, O]) deliver(members []*member[I, O], how outcome) {
	stage := c.batcher.stage
	p, forced, inputs := stage.pool, 0, c.inputs()
	p.Lock()
	for _, m := range members {
		w, j := m.wait, m.wait.scope.job
		j.last.Store(int32(stage.State.Index + 1))
		if isFailure(m.errorOf(0)) {
			j.flags.Or(visitFailed)
		} else if j.timing != nil {
			j.timing.noteShared(stage, inputs)
		}
		m.endSharersLocked(how)
		m.exitLocked(w, schedule.Granted)
		if m.forced {
			forced++
		}
		if w.task == nil {
			w.Answer(schedule.Granted)
		} else {
			w.endLocked()
		}
	}
	p.Unlock()
	for _, m := range members {
		if t := m.wait.task; t != nil {
			t.carryOn(m.fresh, c.job.flags.Load()&givesWay, how)
		}
	}
	p.Lock()
	defer p.Unlock()
	p.scheduler.Exempt(nil, -forced)
}

// endSharersLocked counts the outcomes of the inputs that share the member's task, and frees their
// places. The member's own job is counted when it ends.
func (m *member[I, O]) endSharersLocked(how outcome) {
	if len(m.more) == 0 {
		return
	}
	p, sc := m.wait.pool, m.wait.scope
	for i := 1; i <= len(m.more) && (m.err != nil || m.errs != nil); i++ {
		if how != panicked {
			how = outcomeOf(sc, m.errorOf(i))
		}
		p.countLocked(how, 1)
	}
	if sc.job.timing != nil {
		sc.job.timing.Weight *= uint32(m.weight())
	}
	p.scheduler.LeaveExempt(len(m.more))
}
