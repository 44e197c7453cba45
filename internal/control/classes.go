package control

import (
	"fmt"
	"sync"
	"time"

	"github.com/tandem-pool/tandem/estimator"
	"github.com/tandem-pool/tandem/internal/label"
	"github.com/tandem-pool/tandem/internal/meter"
	"github.com/tandem-pool/tandem/internal/mix"
	"github.com/tandem-pool/tandem/internal/schedule"
)

// classPeriod is how often the classes' estimates and limits are worked out.
// There may be hundreds, and they change more slowly than a queue does.
const classPeriod = 20 * time.Millisecond

// A JobSample is a sampled job that has ended.
type JobSample struct {
	schedule.Identity
	mix.Sample
	Kind *schedule.Kind // if it came by Pool.Do
	// Service is its time since it was admitted, and Outside the part of that in no stage or queue.
	Service, Outside time.Duration
	Async            bool
	Timed            bool // it had a deadline or a maximum wait
	// Latency runs from when the job reached the pool, and so leaves out CoreWait. Allowed is the
	// part of Latency that was spent at the door, up to what the latency goal allows.
	Latency, CoreWait, Allowed time.Duration
}

// A Class is what is known of one of the scheduler's classes.
type Class struct {
	*schedule.Class
	mix.Estimate
	mix.Demand
	Latency meter.LatencyLog
	// Reason says what was full when one of its jobs was last refused.
	Reason string

	Refusals Refusals

	refused   uint64
	kind      *schedule.Kind                // of its latest job that a limit of its kind held back
	fullStage *Stage                        // the full stage for which the class is limited, if any
	seen      [schedule.Ranks]time.Duration // when a job of each rank last ended
	limits    [schedule.Ranks]float64       // jobs in flight, as limitForCores last set them
}

// Refusals follows the jobs of a class that were refused for overload.
type Refusals struct {
	Count  uint64
	Latest time.Duration
}

// RefusedRate returns the class's refusals a second, or 0 if there was none in the time that rates look back over.
func (c *Class) RefusedRate(now time.Duration) float64 {
	if c.Refusals.Count == 0 || now-c.Refusals.Latest > meter.RecentSeconds*time.Second {
		return 0
	}
	return max(0, c.Rate()-c.Throughput())
}

// classes follows a pool's classes.
type classes struct {
	samplesMu      sync.Mutex
	filling, spare []JobSample

	// Classes is guarded by Mu. Each embedded schedule.Class also needs the owner's lock.
	Classes                  []*Class
	byClass                  map[*schedule.Class]*Class
	skipped                  []bool // by stage
	lastClasses, lastRequest time.Duration
}

// RecordJob keeps a sample for the next step. It needs no lock.
func (c *classes) RecordJob(s *JobSample) {
	const mostKept = 1024
	c.samplesMu.Lock()
	defer c.samplesMu.Unlock()
	if len(c.filling) < mostKept {
		c.filling = append(c.filling, *s)
	}
}

func (c *Controller) observeClassesLocked(now time.Duration) {
	c.samplesMu.Lock()
	samples := c.filling
	c.filling, c.spare = c.spare[:0], samples
	c.samplesMu.Unlock()
	for i := range samples {
		s := &samples[i]
		class := c.classOf(c.Scheduler.Class(s.Class))
		class.Observe(&s.Sample)
		observeKindLocked(s)
		if s.Kind != nil && (class.kind == nil || !class.kind.IsLimited()) {
			class.kind = s.Kind
		}
		class.Latency.Add(now, s.Latency, s.CoreWait, s.Weight)
		c.observeForGoalLocked(s, class)
		class.seen[schedule.RankOf(s.Priority, s.Async)] = now
		if s.Outcome == estimator.Succeeded {
			c.Scheduler.Observe(class.Class, s.Tenant, s.Held, s.CPU, s.CPUKnown)
		}
		if s.Timed && !s.Async && s.Priority >= label.Normal {
			c.lastRequest = now
		}
	}
	clear(samples)
	if elapsed := now - c.lastClasses; elapsed >= classPeriod || len(c.Classes) != len(c.Scheduler.Classes) {
		c.lastClasses = now
		c.estimateClassesLocked(elapsed)
		c.findSkippedStages()
		c.limitClassesLocked(now)
	}
}

func (c *Controller) classOf(scheduled *schedule.Class) *Class {
	class := c.byClass[scheduled]
	if class == nil {
		class = &Class{Class: scheduled}
		for rank := range class.seen {
			class.seen[rank] = never
		}
		c.byClass[scheduled] = class
	}
	return class
}

// explainRefusal says what is full, and gives the figures that show it.
func (c *Controller) explainRefusal(class *Class) string {
	e := &c.Estimates
	switch k := class.kind; {
	case k != nil && k.IsLimited() && k.Limiter.IsBound() && k.Limiter.Pace() > 0:
		return fmt.Sprintf("something that its jobs call refuses more than about %.3g a second", k.Limiter.Pace())
	case k != nil && k.IsLimited():
		return fmt.Sprintf("something that its jobs wait for is full: %d at once take %v each, and more would only queue there",
			k.Limiter.Limit(false), k.Limiter.CallTime().Round(time.Millisecond))
	case class.fullStage != nil:
		return fmt.Sprintf("stage %q is full with %d workers: %s", class.fullStage.Name, class.fullStage.Workers, class.fullStage.Reason())
	case e.Known && DoorConstraint(e) == estimator.ByCPU && class.Known():
		return explainFullCPU(max(e.CPU.Wanting, e.RecentRate*e.JobCPU.Mean), e.CPU.Share, class.CPU.Mean)
	}
	return fmt.Sprintf("the pool is full at %d jobs: %s", c.Limit.Workers, c.Limit.Reason)
}

// explainFullCPU takes the cores that the jobs need, the cores that the pool has, and a job's seconds of CPU.
func explainFullCPU(needed, cores, jobCPU float64) string {
	demand := fmt.Sprintf("the jobs offered need %.1f cores of %.1f", needed, cores)
	if needed <= cores {
		// The need is an average, so it is still low when a sudden overload begins.
		demand = fmt.Sprintf("a burst of jobs needs more than the pool's %.1f cores", cores)
	}
	each := time.Duration(jobCPU * float64(time.Second)).Round(10 * time.Microsecond)
	return fmt.Sprintf("the CPU is full: %s, and each of this class takes %v of CPU", demand, each)
}

func (c *Controller) estimateClassesLocked(elapsed time.Duration) {
	c.Classes = c.Classes[:0]
	estimates := make([]*mix.Estimate, len(c.Scheduler.Classes))
	for i, scheduled := range c.Scheduler.Classes {
		class := c.classOf(scheduled)
		refused := class.Refused.Total()
		class.Age(elapsed, refused-class.refused)
		forOverload := refused - class.Refused[schedule.Abandoned] - class.Refused[schedule.Closed]
		if forOverload > class.Refusals.Count {
			class.Refusals, class.Reason = Refusals{forOverload, c.lastClasses}, c.explainRefusal(class)
		}
		class.refused = refused
		c.Classes, estimates[i] = append(c.Classes, class), &class.Estimate
	}
	for i, demand := range mix.Demands(estimates, &c.Estimates) {
		c.Classes[i].Demand = demand
	}
	if len(c.byClass) > len(c.Classes) { // The scheduler has forgotten some.
		clear(c.byClass)
		for _, class := range c.Classes {
			c.byClass[class.Class] = class
		}
	}
}
