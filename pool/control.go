package pool

import (
	"runtime"
	"sync"
	"sync/atomic"
	"time"

	"github.com/tandem-pool/tandem/estimator"
	"github.com/tandem-pool/tandem/sharedcpu"
)

const (
	// The time between control steps: short while anything queues, and longer
	// for as long as nothing happens.
	hurriedPeriod = 4 * time.Millisecond
	calmPeriod    = 10 * time.Millisecond
	longestPeriod = 500 * time.Millisecond
	// periodPerStage keeps control near 1% of a core however many stages there are.
	periodPerStage = 80 * time.Microsecond
	// sleepAfter is how long an empty pool keeps stepping.
	sleepAfter = 100 * time.Millisecond

	// Cancelled tasks are swept up this often, or less if that would be costly.
	sweepPeriod, sweepPeriodPerJob = 50 * time.Millisecond, 10 * time.Microsecond
	// backlogMemory is how long admitted jobs yield after a backlog was seen in
	// the scheduler.
	backlogMemory = 100 * time.Millisecond
)

// A controller runs the loop from samples to estimates to a plan. It has no
// goroutine: a timer runs each step, or a sampled job does if the timer is late,
// as timers are when the CPU is full.
type controller struct {
	// Read by jobs, and seldom written.
	awake      atomic.Bool
	backlogged atomic.Bool  // goroutines stand in the scheduler that are not yet in the pool
	waitsFirst atomic.Bool  // most jobs begin with a wait
	striped    atomic.Bool  // some gate has lent places to its stripes
	breadth    atomic.Int32 // about how many jobs the pool can use at once
	_          [cacheLine]byte

	due atomic.Int64

	// Guarded by Pool.mu.
	timer   *time.Timer
	hurried bool // the timer fires soon enough for a job that queues

	// mu guards the rest, and is taken before Pool.mu.
	mu        sync.Mutex
	estimator estimator.Estimator
	estimates estimator.Estimates
	window    estimator.Window
	stages    []*Stage // as of the window
	tenant    sharedcpu.Tenant
	guard     guard
	history   []Moment

	last, lastChange, lastSweep, lastBacklog, lastMoment time.Duration

	cpuTime                      time.Duration
	finished, offered, succeeded uint64
	stopped                      bool
}

func (p *Pool) startControl() {
	c := &p.control
	c.lastBacklog = -backlogMemory
	if !p.simulated {
		c.cpuTime, _ = sharedcpu.ProcessTime()
	}
}

func (p *Pool) stopControl() {
	c := &p.control
	c.mu.Lock()
	if !c.stopped {
		p.stepLocked() // Finds the pool drained, and stops.
	}
	consulting := c.guard.consulting
	c.mu.Unlock()
	awaitPolicy(consulting)
}

// keepAwake is called once a job is in the pool. The controller clears awake
// before it looks for jobs, so one of the two sees the other.
func (p *Pool) keepAwake() {
	if c := &p.control; !c.awake.Load() && c.awake.CompareAndSwap(false, true) {
		p.step()
	}
}

func (p *Pool) step() {
	p.control.mu.Lock()
	defer p.control.mu.Unlock()
	p.stepLocked()
}

func (p *Pool) stepIfDue(now time.Duration) {
	if c := &p.control; int64(now) >= c.due.Load() && c.mu.TryLock() {
		defer c.mu.Unlock()
		if int64(now) >= c.due.Load() {
			p.stepLocked()
		}
	}
}

// hurryLocked brings the next step forward, for a job that has to queue at s.
func (p *Pool) hurryLocked(s *Stage) {
	switch {
	case s != nil && s.planned.Workers == 0 && !s.hurried:
		s.hurried = true
		p.stepInLocked(0)
	case !p.control.hurried:
		p.stepInLocked(hurriedPeriod / 2)
	}
}

func (p *Pool) stepInLocked(d time.Duration) {
	c := &p.control
	if c.timer == nil {
		c.timer = time.AfterFunc(d, p.step)
	} else {
		c.timer.Reset(d)
	}
	c.hurried = true
}

// stepLocked takes one control step. The lock is controller.mu.
func (p *Pool) stepLocked() {
	c := &p.control
	if c.stopped {
		return
	}
	now := p.now()
	w := p.collect(now)
	c.estimates = c.estimator.Observe(*w)
	p.tuneMeters()
	if w.Arrivals+w.Finished > 0 {
		c.lastChange = now
	}
	p.tuneYielding(now)
	p.recordMoment(now)
	p.consult()
	p.tidy(now)
	p.tunePaths()
	p.schedule(now)
}

// collect gathers the window that ends now.
func (p *Pool) collect(now time.Duration) *estimator.Window {
	c := &p.control
	w := &c.window
	w.Length, c.last = now-c.last, now

	p.mu.Lock()
	if !p.crew.willReturn() { // Or else the inboxes hold a moment's work, and can be counted next time.
		p.flushLocked()
	}
	c.stages = p.stages
	w.Stages, w.Queued, w.Limit = w.Stages[:0], p.lane.Len(), p.limit.Workers
	w.Backlog = 0
	blocked := 0
	for _, s := range c.stages {
		sw := estimator.StageWindow{Occupancy: estimator.Occupancy{
			Name: s.name, Workers: s.workers, Min: s.bounds.min, Max: s.bounds.max,
			Queued: s.waiting.Len(), AtDoor: s.lane.Len(),
		}}
		sw.Busy, sw.Finished = s.gate.readLocked(&s.meter.finished)
		w.Stages = append(w.Stages, sw)
		w.Queued += sw.AtDoor
		w.Backlog += s.lane.tasks
		blocked += s.lane.overflow.Len()
	}
	w.InFlight, w.Finished = p.door.readLocked(&c.finished)
	offered := c.finished + uint64(w.InFlight+w.Queued+blocked) + p.abandoned + p.refusals.total()
	p.unlock()

	// A job that backs out of the door can make the total dip for a moment.
	offered = max(offered, c.offered)
	w.Arrivals, c.offered = int(offered-c.offered), offered
	w.Jobs = p.meter.jobs.take()
	for i, s := range c.stages {
		w.Stages[i].Visits = s.meter.visits.take()
	}
	p.readCPU(&w.CPU)
	return w
}

func (p *Pool) readCPU(w *estimator.CPUWindow) {
	c := &p.control
	*w = estimator.CPUWindow{Cores: sharedcpu.Cores(), Procs: runtime.GOMAXPROCS(0), Unprobed: p.unprobed, Unmetered: true}
	if p.simulated {
		return
	}
	if cpuTime, ok := sharedcpu.ProcessTime(); ok {
		w.Used, w.Unmetered, c.cpuTime = max(0, cpuTime-c.cpuTime), false, cpuTime
	}
	w.Runnable, _ = sharedcpu.RunQueue()
	if cpu := &c.estimates.CPU; c.awake.Load() {
		cores := cpu.Cores
		if cores == 0 {
			cores = w.Cores
		}
		w.Others, w.Share = c.tenant.Claim(cpu.Using, cpu.Wanting, cores)
		if w.Share >= cores {
			w.Share = 0
		}
	}
}

// tidy does what no job is there to do: it turns away callers that have waited
// too long, drops cancelled tasks, and breaks deadlocks.
func (p *Pool) tidy(now time.Duration) {
	c := &p.control
	sweep := now-c.lastSweep >= sweepPeriod+sweepPeriodPerJob*time.Duration(c.window.Queued+c.window.InFlight)
	if sweep {
		c.lastSweep = now
	}
	p.mu.Lock()
	p.service = c.estimates.Service
	p.shedLocked(&p.lane, now)
	for _, s := range c.stages {
		if p.shedLocked(&s.lane, now); sweep {
			p.sweepLocked(s)
		}
	}
	nested := len(p.nesting.waits) > 0
	p.unlock()
	if nested {
		p.breakDeadlock()
	}
}

// schedule sets the timer for the next step, or puts the controller to sleep.
func (p *Pool) schedule(now time.Duration) {
	c := &p.control
	p.mu.Lock()
	defer p.mu.Unlock()
	queued, busy := p.lane.Len()+p.ready.Len(), 0
	for _, s := range p.stages {
		queued += s.lane.Len() + s.waiting.Len()
		busy += s.gate.busyLocked()
	}
	period := calmPeriod
	if queued > 0 {
		period = hurriedPeriod
	}
	period = max(period, periodPerStage*time.Duration(len(p.stages)))
	c.due.Store(int64(now + period))

	quiet := now - max(c.lastChange, p.resizes.latest)
	c.stopped = p.isDrained()
	asleep := c.stopped || !c.awake.Load()
	if !asleep && quiet >= sleepAfter && queued+busy+p.door.busyLocked() == 0 {
		c.awake.Store(false)
		// A job that came just now may have missed that.
		asleep = p.door.busyLocked() == 0 || !c.awake.CompareAndSwap(false, true)
	}
	if asleep && (queued == 0 || c.stopped) {
		if c.hurried = false; c.timer != nil {
			c.timer.Stop()
		}
		c.tenant.Release()
		return
	}
	wait := min(max(period, quiet/8), longestPeriod)
	p.stepInLocked(wait)
	c.hurried = queued > 0 && wait == period
}
