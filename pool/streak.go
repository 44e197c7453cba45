package pool

import (
	"sync/atomic"

	"github.com/tandem-pool/tandem/estimator"
)

// A streak is a batch from an inbox that one carrier runs in order. Each job hands
// its place and its worker to the next, unless someone else wants them, and the
// last leaves as any job does. Very brief jobs from Go so skip the queues and
// Pool.mu, which cost more than they do.
//
// It is only a short cut: a flush takes the orders that have not begun and queues
// them. So one that blocks holds up the rest only until the crew is found not brisk.
type streak struct {
	stage  *Stage
	orders []order
	next   atomic.Int32 // whoever moves it past an order has that order
}

// streakLocked runs streaks while the pool has nothing else for a carrier. It
// releases mu meanwhile.
func (p *Pool) streakLocked() {
	for p.crew.brisk && p.streak == nil && p.ready.Len() == 0 && len(p.inboxes) == 1 {
		s := p.inboxes[0]
		if s.lane.Len() > 0 {
			return
		}
		k := &streak{stage: s, orders: s.inbox.takeLocked(p.backlogLimitLocked())}
		p.streak = k
		p.mu.Unlock() // Not unlock, which would flush.
		ran := k.run()
		p.mu.Lock()
		p.crew.carried += ran
		if p.streak == k {
			p.endStreakLocked()
		}
		s.inbox.recycleLocked(k.orders)
		p.dispatchStageLocked(s)
		if p.dispatchDoorLocked(); ran == 0 {
			return
		}
	}
}

func (p *Pool) endStreakLocked() {
	k := p.streak
	if k == nil {
		return
	}
	p.streak = nil
	begun := int(k.next.Swap(int32(len(k.orders))))
	p.door.countHandOvers(max(0, begun-1))
	k.stage.gate.countHandOvers(max(0, begun-1))
	p.queueOrdersLocked(k.stage, k.orders[begun:])
}

// run returns how many orders it ran. Its caller must dispatch.
func (k *streak) run() (ran int) {
	if !k.begin() {
		return 0
	}
	s, p := k.stage, k.stage.pool
	var jobs jobMaker
	jobs.init(s)

	var j *job
	var o *order
	var err error
	how := panicked
	defer func() {
		if how == panicked {
			err = newPanicError(recover())
		}
		if j.scope.release(); j.end(how, o.arrived) {
			p.dispatch(nil)
		}
		if err != nil {
			p.report(s.fail(err))
		}
	}()
	for {
		o, ran = &k.orders[ran], ran+1
		j = jobs.next(o)
		if err = s.visitOnly(j, o.fn); err != nil || !p.door.mayHandOver() || !s.gate.mayHandOver() || !k.claim(ran) {
			how = outcomeOf(o.ctx, err)
			return ran
		}
		j.scope.stage.Store(nil)
		j.record(succeeded, o.arrived)
	}
}

// begin takes a place at the door, a worker and the first order, or none of them.
func (k *streak) begin() bool {
	door, gate := &k.stage.pool.door, &k.stage.gate
	if !door.tryEnter(0) {
		return false
	}
	if gate.tryEnter(0) {
		if k.claim(0) {
			return true
		}
		gate.backOut(0)
	}
	door.backOut(0)
	return false
}

func (k *streak) claim(i int) bool {
	return i < len(k.orders) && k.orders[i].task == nil && k.next.CompareAndSwap(int32(i), int32(i+1))
}

// visitOnly makes the one visit of a job from a jobMaker.
func (s *Stage) visitOnly(j *job, fn action) (err error) {
	if j.scope.Err() != nil {
		return notStarted(&j.scope)
	}
	if _, sampled := s.meter.sampler.draw(); sampled || j.is(timed) {
		_, err = timeVisit(&j.scope, s, estimator.Door, sampled, perform, fn)
		return err
	}
	return fn(&j.scope)
}

// A jobMaker makes asynchronous jobs that hold a worker of one stage.
type jobMaker struct {
	pattern job
	unused  []job
}

func (m *jobMaker) init(s *Stage) {
	m.pattern.pool = s.pool
	m.pattern.flags.Store(async)
	m.pattern.last.Store(int32(s.index + 1))
	m.pattern.scope.stage.Store(s)
}

func (m *jobMaker) next(o *order) *job {
	const together = 7 // Few, since a context that outlives its job keeps them all.
	if len(m.unused) == 0 {
		m.unused = make([]job, together)
	}
	j := &m.unused[0]
	m.unused = m.unused[1:]
	*j = m.pattern //nolint:govet // Neither is shared yet, and atomic stores would double a job's cost.
	j.scope.Context, j.scope.job = o.ctx, j
	if o.flags&timed != 0 {
		j.flags.Store(o.flags)
		j.admitted = j.pool.now()
	}
	return j
}
