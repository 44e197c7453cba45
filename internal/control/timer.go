package control

import "time"

const (
	// The time between steps: short while anything queues and the CPU can spare
	// it, and longer for as long as nothing happens.
	hurriedPeriod = 4 * time.Millisecond
	calmPeriod    = 10 * time.Millisecond
	longestPeriod = 500 * time.Millisecond
	// periodPerStage keeps control near 1% of a core however many stages there are.
	periodPerStage = 80 * time.Microsecond
	// sleepAfter is how long an empty pool keeps stepping.
	sleepAfter = 100 * time.Millisecond
	// Cancelled jobs are swept up this often, or less if that would be costly.
	sweepPeriod, sweepPeriodPerJob = 50 * time.Millisecond, 10 * time.Microsecond
)

type timerState struct {
	pending bool
	at      time.Duration
	hurried bool // it fires soon enough for a job that queues
}

// KeepAwake is called once a job is in the pool. A step clears awake before it
// looks for jobs, so one of the two sees the other.
func (c *Controller) KeepAwake() {
	if !c.awake.Load() && c.awake.CompareAndSwap(false, true) {
		c.Step()
	}
}

// ForgetTimerLocked is for an owner whose timer will never fire.
func (c *Controller) ForgetTimerLocked() {
	c.timer = timerState{}
	c.awake.Store(false)
}

// HurryLocked brings the next step forward, for a job that has to queue at s,
// or at the door if s is nil.
func (c *Controller) HurryLocked(s *Stage) {
	switch {
	case s != nil && s.Planned.Workers == 0 && !s.hurried:
		s.hurried = true
		c.stepByLocked(c.Host.Now(), 0)
	case !c.timer.hurried:
		c.timer.hurried = true
		c.stepByLocked(c.Host.Now(), hurriedPeriod/2)
	}
}

// stepByLocked sees that a step comes within d.
func (c *Controller) stepByLocked(now, d time.Duration) {
	if t := &c.timer; !t.pending || now+d < t.at {
		t.pending, t.at = true, now+d
		c.Owner.SetTimer(d)
	}
}

// schedulerClock lets the scheduler ask for steps, each of which ticks it.
type schedulerClock struct{ *Controller }

func (c schedulerClock) Now() time.Duration { return c.Host.Now() }

func (c schedulerClock) Hurry() { c.HurryLocked(nil) }

func (c schedulerClock) TickAt(at time.Duration) {
	const soonest = time.Millisecond // No timer is finer.
	now := c.Now()
	c.stepByLocked(now, max(at-now, soonest))
}

// scheduleLocked sets the timer for the next step, or puts the controller to sleep.
func (c *Controller) scheduleLocked(now time.Duration) {
	queued, busy := c.Scheduler.Load()
	period := calmPeriod
	if queued > 0 && !c.Estimates.CPU.Full {
		period = hurriedPeriod
	}
	period = max(period, periodPerStage*time.Duration(len(c.Stages)))
	c.due.Store(now + period)

	quiet := now - max(c.lastChange, c.Resizes.latest)
	asleep := !c.awake.Load()
	if !asleep && quiet >= sleepAfter && queued+busy == 0 {
		c.awake.Store(false)
		// A job that came just now may have missed that.
		busy, _ = c.Scheduler.Door.Read()
		asleep = busy == 0 || !c.awake.CompareAndSwap(false, true)
	}
	if asleep && queued == 0 {
		c.sleepLocked()
		return
	}
	wait := min(max(period, quiet/8), longestPeriod)
	c.stepByLocked(now, wait)
	c.timer.hurried = queued > 0 && wait == period
}

func (c *Controller) sleepLocked() {
	c.timer = timerState{}
	c.Owner.StopTimer()
	c.noteRequests(false)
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
