// Package control takes a pool's control steps: samples to estimates, estimates to a plan, and the
// plan into the scheduler. It owns the estimates, the sizes in force and the timing of the steps.
// It starts no goroutine, and the time and the timer are its owner's, so the pool and the simulator
// run the same code.
//
// # Terms
//
//   - The door is the admission limit. Package schedule also defines group, rank and kind.
//   - A step is one pass of the control loop, and its window is the counts and samples since the
//     step before. A controller is asleep while its pool is empty and it takes no steps.
//   - A request is a job of at least normal priority whose caller will wait only so long. A backlog
//     is work that waits as long as it must.
//   - A feeder is a loop that is blocked with more jobs for a stage.
//   - A dependency is watched while each of its calls is reported to its limiter.
//   - A job gives way if it may use only the cores that other jobs leave.
//   - A hint is a flag that a step publishes for jobs to read without a lock.
//   - A pool that is observing enforces only the user's own limits. Its dry run estimates what it
//     would have refused.
package control

import (
	"sync"
	"time"

	"github.com/tandem-pool/tandem/estimator"
	"github.com/tandem-pool/tandem/internal/aligned"
	"github.com/tandem-pool/tandem/internal/forecast"
	"github.com/tandem-pool/tandem/internal/host"
	"github.com/tandem-pool/tandem/internal/meter"
	"github.com/tandem-pool/tandem/internal/schedule"
	"github.com/tandem-pool/tandem/policy"
)

// An Owner is the pool or the simulator.
type Owner interface {
	// The Locker guards the scheduler, and its Unlock dispatches.
	sync.Locker
	// SetTimer asks for a call of Step after d, in place of any earlier request,
	// and StopTimer withdraws it. Both are called under the lock.
	SetTimer(d time.Duration)
	StopTimer()
	// Consult asks the policy for a plan, and returns it. It may instead return
	// nil, and give the plan to Apply when there is one.
	Consult(*estimator.Estimates) *policy.Plan
	// WallOffset is the wall clock's time since 1970, less the pool's time.
	WallOffset() time.Duration
	// Stalled is told, once and under the lock, that a stage is being widened
	// because none of its visits ends. The stage is empty for the door.
	Stalled(stage string)
}

// Neighbours divides the CPU between the pools of a process.
type Neighbours interface {
	Claim(using, wanting, cores float64) (others, share float64)
	Release()
}

// Config is what a controller is made from.
type Config struct {
	Owner       Owner
	Host        meter.Host
	Neighbours  Neighbours    // nil if the pool is alone
	Census      *Census       // nil if the pool is alone
	Budget      *host.Account // nil if what the process holds is not to be watched
	QueueLimit  int
	ObserveOnly bool // at first
	Sizing      forecast.Sizing
	Goal        time.Duration // the p99 to hold, or 0
	// FixedSizes says that the policy takes no notice of failures.
	FixedSizes bool
}

// cacheLine covers the two adjacent lines that processors fetch together.
const cacheLine = 128

// A Controller runs one pool's loop from samples to sizes. A timer runs each
// step, or a sampled job does if the timer is late, as timers are when the CPU
// is full. Methods that end in Locked need the owner's lock.
type Controller struct {
	Config
	Scheduler *schedule.Scheduler
	Meter     *meter.Meter
	hints
	_ [cacheLine]byte

	classes
	due aligned.Duration // the time of the next step

	// Guarded by the owner's lock.
	Stages        []*Stage
	Limit         policy.Size // on jobs in flight
	Resizes       ResizeLog
	DryRun        DryRun
	awakeUntil    time.Duration
	timer         timerState
	callPeriod    time.Duration // the shortest call time divided by stepsPerCall
	reportedStall bool
	counted       bool // among the process's pools that are awake
	queueing      bool // and among those that have jobs queued

	// Mu guards the rest, and is taken before the owner's lock.
	Mu        sync.Mutex
	Estimates estimator.Estimates
	History   []Moment
	estimator estimator.Estimator
	goal      goalState
	steady    steady
	window    estimator.Window
	meters    []*meter.Stage  // as of the window
	rates     []schedule.Rate // the stages' Rates, as of the window
	stopped   bool
	serving   bool // it is counted in the Census

	finished, offered                        uint64
	last, lastChange, lastSweep, lastBacklog time.Duration
}

// New returns a controller, asleep, with a scheduler and a meter of its own.
func New(config Config) *Controller {
	c := &Controller{Config: config, Meter: meter.New(config.Host), lastBacklog: -backlogMemory, callPeriod: hurriedPeriod}
	c.byClass, c.lastRequest = map[*schedule.Class]*Class{}, never
	c.goal.keeper.Goal = config.Goal
	c.Scheduler = schedule.New(schedulerClock{c}, config.QueueLimit)
	c.observing.Store(config.ObserveOnly)
	c.Scheduler.Advisory = config.ObserveOnly
	c.Scheduler.Door.Resize(c.enforced(1, Bounds{}))
	return c
}

// Step takes one control step.
func (c *Controller) Step() {
	c.Mu.Lock()
	defer c.Mu.Unlock()
	c.step(c.Host.Now())
}

// Fire is called when the timer fires. It does nothing unless wanted, which is called with Mu held,
// returns true.
func (c *Controller) Fire(wanted func() bool) {
	c.Mu.Lock()
	defer c.Mu.Unlock()
	now := c.Host.Now()
	if wanted() && !c.stopped && !c.dispatchBeforeStep(now) {
		c.step(now)
	}
}

// StepIfDue takes a step if the timer is late.
func (c *Controller) StepIfDue(now time.Duration) {
	if now >= c.due.Load() && c.Mu.TryLock() {
		defer c.Mu.Unlock()
		if now >= c.due.Load() {
			c.step(c.Host.Now())
		}
	}
}

// MakeStepDue lets the next call of StepIfDue take a step.
func (c *Controller) MakeStepDue() { c.due.Store(0) }

// CatchUp takes a step if the estimates are out of date, as a sleeping pool's
// are. The caller holds Mu.
func (c *Controller) CatchUp() {
	c.Owner.Lock()
	added := len(c.Stages) > len(c.meters)
	c.Owner.Unlock()
	if now := c.Host.Now(); added || now >= c.due.Load() {
		c.step(now)
	}
	c.Owner.Lock()
	defer c.Owner.Unlock()
	c.observeClassesLocked(max(c.Host.Now(), c.last))
}

// Stop takes a last step, and stops the timer for good.
func (c *Controller) Stop() {
	c.Mu.Lock()
	defer c.Mu.Unlock()
	c.step(c.Host.Now())
	c.Owner.Lock()
	defer c.Owner.Unlock()
	c.stopped = true
	c.sleepLocked()
}

func (c *Controller) step(now time.Duration) {
	if c.stopped {
		return
	}
	now = max(now, c.last)
	c.recordMoment(now)
	w := c.collect(now)
	c.Estimates = c.estimator.Observe(*w)
	c.addClassVariance()
	if c.Budget != nil {
		c.Estimates.Memory, c.Estimates.Process = c.Budget.Reserve(w)
	}
	for i, skipped := range c.skipped {
		c.Estimates.Stages[i].Skipped = skipped
	}
	c.Owner.Lock()
	c.readLimitersLocked(now)
	c.Owner.Unlock()
	c.Meter.Tune(w, &c.Estimates, c.meters)
	if w.Arrivals+w.Finished > 0 {
		c.lastChange = now
	}
	c.forecastGoal(now)
	plan := c.Owner.Consult(&c.Estimates)

	c.Owner.Lock()
	defer c.Owner.Unlock()
	c.Scheduler.Service = c.Estimates.Service
	if plan != nil {
		c.applyLocked(plan, &c.Estimates)
	}
	c.observeClassesLocked(now)
	c.followDryRunLocked(now)
	c.keepGoalLocked(now)
	c.tuneHintsLocked(now)
	c.sweepLocked(now)
	c.timer.stepAt, c.timer.pending = 0, false
	c.Scheduler.Tick(now)
	c.Scheduler.Dispatch()
	c.scheduleLocked(now)
}
