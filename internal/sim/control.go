package sim

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/tandem-pool/tandem/estimator"
	"github.com/tandem-pool/tandem/internal/admission"
	"github.com/tandem-pool/tandem/policy"
)

// The pace of control follows pool/control.go. Times are in seconds.
const (
	hurriedPeriod  = 4e-3 // while anything queues
	calmPeriod     = 10e-3
	longestPeriod  = 0.5
	periodPerStage = 80e-6
	sleepAfter     = 0.1 // with no job in the pool
	backlogMemory  = 0.1 // for which admitted jobs yield once the run queue was long
)

// A controller does for the simulated pool what a real one's does: it samples
// jobs and visits, feeds the estimator, and applies the policy's plan. A run
// without a policy has a nil controller, which jobs may call all the same.
type controller struct {
	sim    *simulation
	random *rand.Rand

	window      estimator.Window
	meters      []stageMeter
	jobThinning thinning
	cpuBefore   float64

	estimator estimator.Estimator
	estimates estimator.Estimates
	plan      policy.Plan
	resizes   int

	timer                              timer
	awake, hurried, timerLate          bool
	last, due, lastChange, lastBacklog float64

	trajectory []Moment
	nextMoment float64
}

func newController(s *simulation) *controller {
	c := &controller{
		sim:         s,
		random:      s.stream(samplingStream),
		window:      estimator.Window{Stages: make([]estimator.StageWindow, len(s.stages))},
		meters:      make([]stageMeter, len(s.stages)),
		lastBacklog: math.Inf(-1),
	}
	c.timer.fire = c.tick
	return c
}

func (c *controller) keepAwake() {
	if c != nil && !c.awake {
		c.awake = true
		c.step()
	}
}

// hurry brings the next step forward for a job that has to queue.
func (c *controller) hurry() {
	if c != nil && !c.hurried {
		c.hurried = true
		c.sim.agenda.set(&c.timer, c.sim.now+hurriedPeriod/2)
	}
}

func (c *controller) backlogged() bool { return c != nil && c.last-c.lastBacklog < backlogMemory }

// service is the time within which an admitted job is expected to end.
func (c *controller) service() time.Duration {
	if c == nil {
		return 0
	}
	return c.estimates.Service
}

// tick is the timer, which like Go's is noticed only when a core is free or changes hands.
func (c *controller) tick() {
	s := c.sim
	if c.timerLate || s.cpu.running < s.cpu.procs {
		c.step()
		return
	}
	c.timerLate = true
	s.agenda.set(&c.timer, s.now+s.cpu.untilNextBurstEnds())
}

func (c *controller) stepIfDue() {
	if c.sim.now >= c.due {
		c.step()
	}
}

func (c *controller) step() {
	s, w := c.sim, &c.window
	c.closeWindow()
	c.estimates = c.estimator.Observe(*w)
	if w.Arrivals+w.Finished > 0 {
		c.lastChange = s.now
	}
	if w.Limit > 0 && w.CPU.Runnable > w.InFlight+int(4*w.CPU.Cores) {
		c.lastBacklog = s.now
	}
	c.openWindow()

	plan := s.config.Policy.Plan(c.estimates)
	if s.err = checkPlan(plan, len(s.stages)); s.err != nil {
		return
	}
	c.apply(plan)
	s.shed()
	c.recordMoment()
	c.schedule()
}

func checkPlan(plan policy.Plan, stages int) error {
	tooSmall := func(size policy.Size) bool { return size.Workers < 1 }
	if len(plan.Stages) != stages || slices.ContainsFunc(plan.Stages, tooSmall) || plan.Door.Workers < 0 || !sane(plan.Rate) {
		return fmt.Errorf("the policy's plan for %d stages makes no sense: %+v", stages, plan)
	}
	return nil
}

func (c *controller) apply(plan policy.Plan) {
	s, resizesBefore := c.sim, c.resizes
	countResize := func(from, to int) {
		if from != to && c.plan.Stages != nil {
			c.resizes++
		}
	}
	door := admission.Conditions{Rate: plan.Rate, Overloaded: plan.Overloaded}
	if !s.config.Flow {
		s.door.queue.SetConditions(door)
	}
	for i, st := range s.stages {
		workers, known := min(plan.Stages[i].Workers, orNoLimit(st.most)), &c.estimates.Stages[i]
		countResize(st.workers.limit, workers)
		s.resize(st, workers)

		// The queue of a stage that cannot grow moves at that stage's pace.
		own := door
		if known.Known && known.Hold() > 0 && (plan.Door.Workers == 0 || workers == known.Ceiling()) {
			if pace := float64(workers) / known.Hold(); own.Rate == 0 || pace < own.Rate {
				own.Rate = pace
			}
		}
		st.workers.queue.SetConditions(own)
		if s.config.Flow && i == 0 {
			s.door.queue.SetConditions(own)
		}
	}
	countResize(c.plan.Door.Workers, plan.Door.Workers)
	s.door.limit = orNoLimit(plan.Door.Workers)
	s.admitQueued()

	c.plan = plan
	if c.resizes > resizesBefore {
		c.lastChange = s.now
	}
}

// schedule sets the timer for the next step, or goes to sleep.
func (c *controller) schedule() {
	s := c.sim
	queueing := s.door.queue.Len() > 0 || slices.ContainsFunc(s.stages, func(st *stage) bool { return st.workers.queue.Len() > 0 })
	period := calmPeriod
	if queueing {
		period = hurriedPeriod
	}
	period = max(period, periodPerStage*float64(len(s.stages)))
	c.due, c.timerLate = s.now+period, false

	quiet := s.now - c.lastChange
	if quiet >= sleepAfter && !queueing && s.door.busy == 0 {
		c.awake, c.hurried = false, false
		s.agenda.cancel(&c.timer)
		return
	}
	wait := min(max(period, quiet/8), longestPeriod)
	c.hurried = queueing && wait == period
	s.agenda.set(&c.timer, s.now+wait)
}
