package control

import (
	"time"

	"github.com/tandem-pool/tandem/internal/schedule"
)

const (
	// The time between steps: short while anything queues and the CPU can spare
	// it, and longer for as long as nothing happens.
	hurriedPeriod = 4 * time.Millisecond
	calmPeriod    = 10 * time.Millisecond
	longestPeriod = 500 * time.Millisecond
	// While no size changes and no caller with a deadline queues, the time between steps grows to
	// 1/settledPart of the time since the last change, up to settledPeriod.
	settledPart, settledPeriod = 32, 40 * time.Millisecond
	// Limiters react to each call without a step, so a pool whose jobs mostly wait needs only
	// stepsPerCall steps in a call time. Jobs count as mostly waiting while the CPU has room for
	// more than idleRoom times its present use.
	stepsPerCall, idleRoom = 4, 8
	shortestPeriod         = 200 * time.Microsecond
	// periodPerStage keeps control near 1% of a core however many stages there are.
	periodPerStage = 80 * time.Microsecond
	// periodPerPool bounds the steps that the pools of a process take together. Those with queued
	// jobs have that budget to themselves, so that quiet pools do not slow an overloaded one's steps.
	// Each still takes one a second, for its history.
	periodPerPool, rarestPeriod = time.Millisecond, time.Second
	// sleepAfter is how long an empty pool keeps stepping.
	sleepAfter = 100 * time.Millisecond
	// Cancelled jobs are swept from the queues every sweepPeriod, plus sweepPeriodPerJob for each
	// job in the pool, since a sweep looks at every queued job.
	sweepPeriod, sweepPeriodPerJob = 50 * time.Millisecond, 10 * time.Microsecond
)

// The one timer serves the steps, and the starts that a pace holds back.
type timerState struct {
	pending     bool
	at          time.Duration
	stepAt      time.Duration // or 0 if no step is planned
	growing     bool          // a plan has raised a size since the last step was planned
	doorWasFull bool          // at the last step
}

// KeepAwake is called once a job is in the pool. A step clears awake before it looks for jobs, so
// either the step sees the job, or KeepAwake sees awake cleared and restarts the steps.
func (c *Controller) KeepAwake() {
	if !c.awake.Load() && c.awake.CompareAndSwap(false, true) {
		c.Step()
	}
}

// StayAwakeLocked keeps the steps going until the given time, even if the pool is empty.
func (c *Controller) StayAwakeLocked(until time.Duration) { c.awakeUntil = max(c.awakeUntil, until) }

// ForgetTimerLocked is for an owner whose timer will never fire.
func (c *Controller) ForgetTimerLocked() {
	c.timer = timerState{}
	c.awake.Store(false)
}

// HurryLocked brings the next step forward if a job has to queue at a limit that
// the last step did not find full: that of the door, or of s if it is not nil.
func (c *Controller) HurryLocked(s *Stage) {
	switch {
	case s != nil && s.Planned.Workers == 0 && !s.hurried:
		s.hurried = true
		c.stepByLocked(c.Host.Now(), 0)
	case s != nil && !s.wasFull && isFull(&s.Resource):
		s.wasFull = true
		c.StepSoonLocked()
	case !c.timer.doorWasFull && isFull(&c.Scheduler.Door):
		c.timer.doorWasFull = true
		c.StepSoonLocked()
	}
}

func isFull(r *schedule.Resource) bool {
	busy, _ := r.Read()
	return busy >= r.Size()
}

// StepSoonLocked brings the next step forward.
func (c *Controller) StepSoonLocked() {
	c.stepByLocked(c.Host.Now(), min(hurriedPeriod/2, c.callPeriod))
}

// stepByLocked sees that a step comes within d.
func (c *Controller) stepByLocked(now, d time.Duration) {
	if t := &c.timer; t.stepAt == 0 || now+d < t.stepAt {
		t.stepAt = now + d
	}
	c.fireByLocked(now, c.timer.stepAt)
}

func (c *Controller) fireByLocked(now, at time.Duration) {
	if t := &c.timer; !t.pending || at < t.at {
		t.pending, t.at = true, at
		c.Owner.SetTimer(max(0, at-now))
	}
}

// dispatchBeforeStep reports whether the timer has fired for a paced start, before the next step is
// due. If so, it dispatches and sets the timer again.
func (c *Controller) dispatchBeforeStep(now time.Duration) bool {
	c.Owner.Lock()
	defer c.Owner.Unlock()
	if now >= c.timer.stepAt {
		return false
	}
	c.timer.pending = false
	c.Scheduler.DispatchAll()
	c.fireByLocked(now, c.timer.stepAt)
	return true
}

// schedulerClock lets the scheduler use the timer.
type schedulerClock struct{ *Controller }

func (c schedulerClock) Now() time.Duration { return c.Host.Now() }

func (c schedulerClock) Hurry() { c.StepSoonLocked() }

func (c schedulerClock) DispatchAt(at time.Duration) {
	if !c.timer.pending || at < c.timer.at {
		c.fireByLocked(c.Now(), at)
	}
}

// shortestCallLocked returns the least time that the calls of any limiter take, or 0 if none is known.
func (c *Controller) shortestCallLocked() (shortest time.Duration) {
	note := func(d *schedule.Dependency) {
		if took := d.Limiter.CallTime(); d.Watched() && took > 0 && (shortest == 0 || took < shortest) {
			shortest = took
		}
	}
	for _, s := range c.Stages {
		note(&s.Dependency)
	}
	for _, k := range c.Scheduler.Kinds {
		note(&k.Dependency)
	}
	return shortest
}

// scheduleLocked sets the timer for the next step, or puts the controller to sleep.
func (c *Controller) scheduleLocked(now time.Duration) {
	queued, busy := c.Scheduler.Load()
	cpu, call := &c.Estimates.CPU, c.shortestCallLocked()
	c.callPeriod = hurriedPeriod
	if call > 0 {
		c.callPeriod = min(max(call/stepsPerCall, shortestPeriod), longestPeriod)
	}
	period := calmPeriod
	switch {
	case queued > 0 && c.timer.growing && !cpu.Full:
		period = min(hurriedPeriod, c.callPeriod)
	case cpu.Room > idleRoom && call > 0:
		period = max(calmPeriod, c.callPeriod)
	case queued > 0 && !cpu.Full:
		period = hurriedPeriod
	case queued == 0 || c.Estimates.Budget == 0:
		period = min(max(calmPeriod, (now-c.Resizes.latest)/settledPart), settledPeriod)
	}
	period = max(period, periodPerStage*time.Duration(len(c.Stages)))
	if pools := c.noteAwake(!c.window.CPU.Unmetered, queued > 0); queued == 0 || !c.timer.growing {
		period = max(period, min(periodPerPool*time.Duration(pools), rarestPeriod))
	}
	c.due.Store(now + period)
	c.timer.growing = false
	c.timer.doorWasFull = queued > 0 && isFull(&c.Scheduler.Door)
	for _, s := range c.Stages {
		s.wasFull = s.Waiting()+s.AtDoor() > 0 && isFull(&s.Resource)
	}

	quiet := now - max(c.lastChange, c.Resizes.latest)
	asleep := !c.awake.Load()
	if !asleep && quiet >= sleepAfter && queued+busy == 0 && now >= c.awakeUntil {
		c.awake.Store(false)
		// A job that arrived just now may have seen awake still set.
		busy, _ = c.Scheduler.Door.Read()
		asleep = busy == 0 || !c.awake.CompareAndSwap(false, true)
	}
	if asleep && queued == 0 {
		c.sleepLocked()
		return
	}
	wait := max(period, min(quiet/8, longestPeriod))
	c.stepByLocked(now, wait)
}

// noteAwake returns how many of the process's pools share this one's budget of steps, or 0 if it is not counted.
func (c *Controller) noteAwake(awake, queueing bool) int32 {
	if c.Census == nil {
		return 0
	}
	recount(&c.Census.awake, &c.counted, awake)
	recount(&c.Census.queueing, &c.queueing, awake && queueing)
	switch {
	case !awake:
		return 0
	case queueing:
		return c.Census.queueing.Load()
	}
	return c.Census.awake.Load()
}

func (c *Controller) sleepLocked() {
	c.timer = timerState{}
	c.Owner.StopTimer()
	c.noteRequests(false)
	c.noteAwake(false, false)
	if c.Neighbours != nil {
		c.Neighbours.Release()
	}
	if c.Budget != nil {
		c.Budget.Release()
	}
}

func (c *Controller) sweepLocked(now time.Duration) {
	if now-c.lastSweep >= sweepPeriod+sweepPeriodPerJob*time.Duration(c.window.Queued+c.window.InFlight) {
		c.lastSweep = now
		c.Scheduler.Sweep()
	}
}
