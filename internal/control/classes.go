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
	// Latency is from when it reached the pool, after CoreWait. Of that, Allowed was
	// at the door and within what the latency goal allows.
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

	refused   uint64
	fullStage *Stage                        // that it is limited for, if any
	seen      [schedule.Ranks]time.Duration // when a job of each rank last ended
	limits    [schedule.Ranks]float64       // of those that give way
}

// classes follows a pool's classes.
type classes struct {
	samplesMu      sync.Mutex
	filling, spare []JobSample

	// Classes is guarded by Mu, and what it has of the scheduler by the owner's lock too.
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

func (c *Controller) explainRefusal(class *Class) string {
	switch overload := class.Refused.Total() - class.Refused[schedule.Abandoned] - class.Refused[schedule.Closed]; {
	case overload == 0:
		return ""
	case class.fullStage != nil:
		return fmt.Sprintf("stage %q is full: %s", class.fullStage.Name, class.fullStage.Reason())
	}
	return fmt.Sprintf("the pool is full at %d jobs: %s", c.Limit.Workers, c.Limit.Reason)
}

func (c *Controller) estimateClassesLocked(elapsed time.Duration) {
	c.Classes = c.Classes[:0]
	estimates := make([]*mix.Estimate, len(c.Scheduler.Classes))
	for i, scheduled := range c.Scheduler.Classes {
		class := c.classOf(scheduled)
		refused := class.Refused.Total()
		if class.Age(elapsed, refused-class.refused); refused > class.refused {
			class.Reason = c.explainRefusal(class)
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
