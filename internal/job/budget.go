package job

import (
	"sync/atomic"
	"time"

	"github.com/tandem-pool/tandem/internal/schedule"
)

// The door keeps a pool within the process's budgets, but the tasks of a family
// within a job skip it. They are checked against the budgets instead, as they are given
// their first worker. One that does not fit gives the worker back, and is postponed.
//
// The jobs that fill a budget may be the very ones that wait for those tasks. So that
// nothing hangs, each family may always run one task, and one more is started
// whenever no job of the pool has ended for a while.

// stallPatience is how long no job must end before a postponed task is started anyway, in case the
// running ones are waiting for it. Each further task waits one stallPatience longer than the last,
// so jobs that are merely slow let in only a few.
const stallPatience = time.Second

// A familyBudget tracks one family's running and postponed tasks.
type familyBudget struct {
	running atomic.Int32
	// waiting is the length of postponed, for those who do not hold the pool's lock.
	waiting atomic.Int32

	// Guarded by the pool's lock.
	postponed list[*overBudget] // oldest first
	turn      link[*familyBudget]
}

// overBudget is the obstacle of a postponed task.
type overBudget struct {
	plain
	task *task
	link link[*overBudget]
}

// blocks is false, since a task is let in whenever nothing ends.
func (*overBudget) blocks(*wait, *search) bool    { return false }
func (*overBudget) remedy(*wait) (remedy, string) { return none, "" }

func (o *overBudget) endedLocked(w *wait, _ schedule.Verdict) bool {
	q, f := &w.pool.postponed, &o.task.family.budget
	o.link.remove()
	f.waiting.Add(-1)
	q.tasks--
	f.turn.remove()
	if f.postponed.len > 0 {
		q.families.push(&f.turn, f)
	}
	return true
}

// A clearance is how far a task of a family has come through the check.
type clearance uint8

const (
	unchecked clearance = iota // no budget applies to it, or it has not asked for a worker
	unstarted                  // it waits for its first worker, or is postponed
	excused                    // as unstarted, but it will start whether or not it fits
	cleared                    // it counts as running
)

// A postponement is the postponed tasks of a pool. It is guarded by the pool's lock.
type postponement struct {
	families list[*familyBudget] // in the order of their turns
	tasks    int

	// stalledAt is when the present wait for a job to end began, and departures is the door's count
	// at that time. excuses is the tasks that have been excused since a job last ended.
	stalledAt  time.Duration
	departures uint64
	excuses    int
}

// budgetedJobsLocked returns how many jobs fit in the process, or 0 for any number.
// A pool whose door is not limited takes no notice of the budgets.
func (p *Pool) budgetedJobsLocked() int {
	if p.Control.Budget == nil || p.Control.IsObserving() || p.Control.Limit.Workers == 0 {
		return 0
	}
	return p.Control.Budget.Jobs()
}

// fitsLocked reports whether one more job fits in the process's budgets. leftOut is the admitted
// jobs that have not started, and so do not count.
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
	budget := t.entry.pool.Control.Budget
	if t.family == nil || t.scope.outer == nil || budget == nil || t.wait.clearance != unchecked || t.is(started) {
		return false
	}
	t.wait.clearance = unstarted
	budget.Unstarted++
	return t.family.budget.waiting.Load() > 0 && t.postponeLocked()
}

// checkBudgetLocked is called as a task is answered. It reports whether the task was
// postponed, and has given back the worker that it was granted.
func (t *task) checkBudgetLocked(verdict schedule.Verdict) (postponed bool) {
	if t.wait.clearance != unstarted && t.wait.clearance != excused {
		return false
	}
	p := t.entry.pool
	budget := p.Control.Budget
	mustFit := verdict == schedule.Granted && t.wait.clearance == unstarted
	if mustFit && !p.fitsLocked(budget.Unstarted) && t.scope.Err() == nil && t.postponeLocked() {
		t.wait.Stage.Return(0)
		return true
	}
	t.wait.clearance = cleared
	t.family.budget.running.Add(1)
	budget.Unstarted--
	return false
}

// postponeLocked sets the task aside, unless its family has none running.
func (t *task) postponeLocked() bool {
	p, f := t.entry.pool, &t.family.budget
	// A task that ends lowers running and then reads waiting. With the opposite order
	// here, at least one of the two sees what the other has done.
	f.waiting.Add(1)
	if f.running.Load() == 0 {
		f.waiting.Add(-1)
		return false
	}
	o := &overBudget{task: t}
	t.wait.beginLocked(o)
	f.postponed.push(&o.link, o)
	if f.turn.list == nil {
		p.postponed.families.push(&f.turn, f)
	}
	if p.postponed.tasks == 0 {
		p.postponed.stalledAt = p.Clock.Now()
	}
	p.postponed.tasks++
	return true
}

// leaveBudget is called as a task of a family ends. If it was the last one running, the next goes on.
func (t *task) leaveBudget() {
	if t.wait == nil || t.wait.clearance != cleared {
		return
	}
	f := &t.family.budget
	running := f.running.Add(-1)
	if running > 0 || f.waiting.Load() == 0 {
		return
	}
	p := t.entry.pool
	p.Lock()
	defer p.Unlock()
	if f.postponed.len > 0 {
		f.resumeLocked(unstarted)
	}
}

// resumeLocked queues the family's oldest postponed task for a worker again.
func (f *familyBudget) resumeLocked(as clearance) {
	t := f.postponed.first.item.task
	t.wait.clearance, t.wait.next = as, t.wait.stage
	t.wait.Answer(schedule.Granted)
}

// resumePostponedLocked lets go on the tasks that now fit, from each family in turn.
// It is called whenever the pool's lock is released, as it is at each control step.
func (p *Pool) resumePostponedLocked() {
	q := &p.postponed
	if q.tasks == 0 {
		return
	}
	if p.stalledLocked() {
		q.families.first.item.resumeLocked(excused)
	}
	for q.tasks > 0 {
		p.scheduler.Door.Contend() // So that any job that ends from now on takes the lock.
		if !p.fitsLocked(q.tasks) {
			return
		}
		q.families.first.item.resumeLocked(unstarted)
	}
}

// stalledLocked reports whether it is time to start a task that does not fit.
func (p *Pool) stalledLocked() bool {
	q, now := &p.postponed, p.Clock.Now()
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
