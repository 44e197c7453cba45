package job

import (
	"slices"
	"sync"

	"github.com/tandem-pool/tandem/internal/gate"
)

// A family that is made in a visit has the use of that visit's worker: see borrowLocked. Where jobs
// are very brief, arranging that under the pool's lock costs more than they do, and lets only one
// core work at a time. So the arrangement is put off until the next control step, by which time
// nearly all such families have ended.
//
// Until then the family's tasks are local. Each takes a free worker if there is one. If not, they
// take turns at one worker beyond the stage's size, which stands for the visit's own. The step
// settles the families that are left: it exempts each visit's worker, and gives the tasks that still
// wait to the scheduler. This is heartbeat scheduling (Acar, Charguéraud, Guatto, Rainey and Sieczkowski).

// localShards is how many locks a pool's local queues share, so that cores seldom meet at one.
const localShards = 16

// A localShard lists local queues that have tasks and are not settled. Its lock guards those
// queues, and is taken after the pool's.
type localShard struct {
	mu     sync.Mutex
	queues list[*localQueue] // oldest first
	_      [cacheLine - 32]byte
}

// A localQueue is the local tasks of one family.
type localQueue struct {
	host  *scope // the visit that made the family
	stage *Stage
	shard *localShard
	link  link[*localQueue]

	running int
	waiting []*task // empty unless some are running
	one     [1]*task
	settled bool    // so its family's later tasks go to the scheduler
	lender  *holder // the host's, from when it is settled until no task is running
}

// submitLocally reports whether the task was accepted as a local one.
func (t *task) submitLocally() bool {
	f, s := t.family, t.entry.first
	isOneVisit := t.nextStop() == nil && len(t.entry.stages) == 1
	if f == nil || f.parent == nil || f.parent.stage.Load() != s || !isOneVisit || !s.State.IsBrief() {
		return false
	}
	p, shard := s.pool, gate.LocalShard()
	if f.local.Load() == nil {
		q := &localQueue{host: f.parent, stage: s, shard: &p.locals[shard%localShards]}
		q.waiting = q.one[:0]
		f.local.CompareAndSwap(nil, q)
	}
	q := f.local.Load()
	if q.stage != s { // The family has outlived the visit that made it.
		return false
	}

	q.shard.mu.Lock()
	accepted, admitted := q.add(t, shard)
	q.shard.mu.Unlock()
	if admitted {
		t.startLocally(shard)
	}
	return accepted
}

// add reports whether the queue takes the task, and whether it has given it a place and a worker.
// It needs the shard's lock.
func (q *localQueue) add(t *task, shard gate.ShardID) (accepted, admitted bool) {
	p := q.stage.pool
	switch {
	case q.settled || p.closing.Load():
		return false, false
	case q.running == 0:
		accepted = q.open(shard)
		return accepted, accepted
	case len(q.waiting) == 0 && p.scheduler.TryAdmitUncounted(q.stage.State.Stage, shard):
		q.running++
		return true, true
	}
	q.waiting = append(q.waiting, t)
	return true, false
}

// open takes a place and a worker for the queue's first task, and reports whether it could. It
// needs the shard's lock.
func (q *localQueue) open(shard gate.ShardID) bool {
	p, host, o := q.stage.pool, q.host.job, q.host.watch.Load()
	if o != nil && o.watched { // Its limiter can be told only under the pool's lock.
		return false
	}
	if host.flags.Or(hosting)&hosting != 0 { // Another family is using its worker.
		return false
	}
	admitted := q.admit(shard)
	if admitted && p.closing.Load() { // The host may have ended, and the pool have been found empty.
		q.stage.State.Return(shard)
		p.scheduler.Door.Return(shard)
		admitted = false
	}
	if !admitted {
		host.flags.And(^uint32(hosting))
		return false
	}
	if o != nil {
		o.void.Store(true)
	}
	q.running = 1
	q.shard.queues.push(&q.link, q)
	return true
}

// admit takes a place and a worker, beyond the limits if need be. It fails only at the stage's Max.
func (q *localQueue) admit(shard gate.ShardID) bool {
	s, scheduler := q.stage.State, q.stage.pool.scheduler
	return scheduler.TryAdmitUncounted(s.Stage, shard) || scheduler.Force(s.Stage, s.Most())
}

func (t *task) startLocally(shard gate.ShardID) {
	t.noteAdmitted(shard, local)
	t.entry.pool.workers.Start(t)
}

// endLocally is called before a local task gives up its worker. It starts the next one, if any.
func (t *task) endLocally() {
	q, p := t.family.local.Load(), t.entry.pool
	q.shard.mu.Lock()
	if len(q.waiting) > 0 && q.admit(t.shard()) {
		next := q.waiting[0]
		q.waiting[0] = nil
		q.waiting = q.waiting[1:]
		q.shard.mu.Unlock()
		next.startLocally(t.shard())
		return
	}
	needsPool := len(q.waiting) > 0 || q.lender != nil
	if !needsPool {
		q.noteEnded()
	}
	q.shard.mu.Unlock()
	if !needsPool {
		return
	}

	p.Lock()
	defer p.Unlock()
	q.settleLocked()
	q.shard.mu.Lock()
	defer q.shard.mu.Unlock()
	q.noteEnded()
}

// noteEnded needs the shard's lock and, if the queue has a lender, the pool's.
func (q *localQueue) noteEnded() {
	q.running--
	if q.running > 0 {
		return
	}
	q.link.remove()
	q.host.job.flags.And(^uint32(hosting))
	if q.lender != nil {
		q.lender.countAgainLocked()
		q.lender = nil
	}
}

// settleLocked leaves the family as it would be if its tasks had all come through the scheduler.
func (q *localQueue) settleLocked() {
	q.shard.mu.Lock()
	if q.link.list == nil {
		q.shard.mu.Unlock()
		return
	}
	q.link.remove()
	waiting := q.waiting
	q.settled, q.waiting = true, nil
	if q.host.stage.Load() == q.stage {
		q.lender = q.host.exemptWorkerLocked()
	}
	q.shard.mu.Unlock()

	for _, t := range waiting {
		t.admitLocked()
		t.acceptLocked()
	}
	clear(waiting)
	q.stage.dispatchLocked()
}

// settleLocalsLocked is called at each control step.
func (p *Pool) settleLocalsLocked() {
	var queues []*localQueue
	for i := range p.locals {
		shard := &p.locals[i]
		shard.mu.Lock()
		queues = slices.AppendSeq(queues, shard.queues.all)
		shard.mu.Unlock()
	}
	for _, q := range queues {
		q.settleLocked()
	}
}
