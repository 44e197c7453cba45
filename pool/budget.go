package pool

import (
	"container/list"
	"sync/atomic"
	"time"

	"github.com/tandem-pool/tandem/internal/schedule"
)

// The door keeps a pool within the process's budgets, but the tasks of a Group or a Map
// within a job skip it. They are checked against the budgets instead, as they are given
// their first worker. One that does not fit gives the worker back, and is postponed.
//
// The jobs that fill a budget may be the very ones that wait for those tasks. So that
// nothing hangs, each Group or Map may always run one task, and one more is started
// whenever no job of the pool has ended for a while.

// stallPatience is how long no job must end before a postponed task is started anyway,
// in case the running ones are waiting for it. Each further task waits that much longer,
// so jobs that are merely slow let in only a few.
const stallPatience = time.Second

// A family is the tasks of one Group or Map that a job waits for.
type family struct {
	running atomic.Int32
	// waiting is the length of postponed, for those who do not hold the pool's lock.
	waiting atomic.Int32

	// Guarded by Pool.mu.
	postponed list.List     // of *task, oldest first
	turn      *list.Element // in postponement.families, while it has any
}

// A clearance is how far a task of a family has come through the check.
type clearance uint8

const (
	unchecked clearance = iota // no budget applies to it, or it has not asked for a worker
	unstarted                  // it waits for its first worker, or is postponed
	excused                    // likewise, and it will start whether or not it fits
	cleared                    // it counts as running
)

// A postponement is the postponed tasks of a pool. It is guarded by Pool.mu.
type postponement struct {
	families list.List // of *family, in the order of their turns
	tasks    int

	// No job has ended since stalledAt, and so many tasks have been excused for that.
	stalledAt  time.Duration
	departures uint64
	excuses    int
}

// budgetedJobsLocked returns how many jobs fit in the process, or 0 for any number.
// A pool whose door is not limited takes no notice of the budgets.
func (p *Pool) budgetedJobsLocked() int {
	if p.observeOnly || p.control.Limit.Workers == 0 {
		return 0
	}
	return p.control.Budget.Jobs()
}

// fitsLocked reports whether one more job may start, if so many of the admitted ones are left out.
func (p *Pool) fitsLocked(leftOut int) bool {
	budgeted := p.budgetedJobsLocked()
	if budgeted == 0 {
		return true
	}
	door := &p.scheduler.Door
	admitted, _ := door.Read()
	return admitted-door.Exempted()-leftOut < budgeted
}

// applyBudgetLocked is called as an admitted task is about to ask for a worker. It
// reports whether the task was postponed instead, behind others of its family.
func (t *task) applyBudgetLocked() (postponed bool) {
	budget := t.job.entry.pool.control.Budget
	if t.family == nil || budget == nil || t.clearance != unchecked || t.job.is(started) {
		return false
	}
	t.clearance = unstarted
	budget.Unstarted++
	return t.family.waiting.Load() > 0 && t.postponeLocked()
}

// checkBudgetLocked is called as a task is answered. It reports whether the task was
// postponed, and has given back the worker that it was granted.
func (t *task) checkBudgetLocked(verdict schedule.Verdict) (postponed bool) {
	if t.clearance != unstarted && t.clearance != excused {
		return false
	}
	p := t.job.entry.pool
	budget := p.control.Budget
	mustFit := verdict == schedule.Granted && t.clearance == unstarted
	if mustFit && !p.fitsLocked(budget.Unstarted) && !t.Abandoned() && t.postponeLocked() {
		t.Stage.Return(0)
		return true
	}
	t.clearance = cleared
	t.family.running.Add(1)
	budget.Unstarted--
	return false
}

// postponeLocked sets the task aside, unless its family has none running.
func (t *task) postponeLocked() bool {
	p, f := t.job.entry.pool, t.family
	// A task that ends lowers running and then reads waiting. With the opposite order
	// here, at least one of the two sees what the other has done.
	f.waiting.Add(1)
	if f.running.Load() == 0 {
		f.waiting.Add(-1)
		return false
	}
	f.postponed.PushBack(t)
	if f.turn == nil {
		f.turn = p.postponed.families.PushBack(f)
	}
	if p.postponed.tasks == 0 {
		p.postponed.stalledAt = p.clock.Now()
	}
	p.postponed.tasks++
	return true
}

// leaveFamily is called as a task ends. If it was the last one running, the next goes on.
func (t *task) leaveFamily() {
	f := t.family
	t.family = nil // The job's context may be kept for long.
	if t.clearance != cleared {
		return
	}
	running := f.running.Add(-1)
	if running > 0 || f.waiting.Load() == 0 {
		return
	}
	p := t.job.entry.pool
	p.mu.Lock()
	defer p.unlock()
	if f.postponed.Len() > 0 {
		p.resumeLocked(f, unstarted)
	}
}

// resumeLocked queues the family's oldest postponed task for a worker again.
func (p *Pool) resumeLocked(f *family, as clearance) {
	t := f.postponed.Remove(f.postponed.Front()).(*task)
	f.waiting.Add(-1)
	p.postponed.tasks--
	if f.postponed.Len() == 0 {
		p.postponed.families.Remove(f.turn)
		f.turn = nil
	} else {
		p.postponed.families.MoveToBack(f.turn)
	}
	t.clearance = as
	if t.Abandoned() {
		t.Answer(schedule.Abandoned) // It needs no worker to end.
		return
	}
	t.parkLocked()
}

// resumePostponedLocked lets go on the tasks that now fit, from each family in turn.
// It is called whenever the pool's lock is released, as it is at each control step.
func (p *Pool) resumePostponedLocked() {
	q := &p.postponed
	if q.tasks == 0 {
		return
	}
	next := func() *family { return q.families.Front().Value.(*family) }
	if p.stalledLocked() {
		p.resumeLocked(next(), excused)
	}
	for q.tasks > 0 {
		p.scheduler.Door.Contend() // So that any job that ends from now on takes the lock.
		if !p.fitsLocked(q.tasks) {
			return
		}
		p.resumeLocked(next(), unstarted)
	}
}

// stalledLocked reports whether it is time to start a task that does not fit.
func (p *Pool) stalledLocked() bool {
	q, now := &p.postponed, p.clock.Now()
	_, departures := p.scheduler.Door.Read()
	if departures != q.departures {
		q.departures = departures
		q.excuses = 0
		q.stalledAt = now
	}
	if now-q.stalledAt < time.Duration(q.excuses+1)*stallPatience {
		return false
	}
	q.excuses++
	q.stalledAt = now
	return true
}
