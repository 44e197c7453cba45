package control

import (
	"time"

	"github.com/tandem-pool/tandem/estimator"
	"github.com/tandem-pool/tandem/internal/schedule"
)

// throttleLocked puts in force what the growth rule decides besides sizes.
func (c *Controller) throttleLocked(now time.Duration) {
	if c.ObserveOnly {
		return
	}
	set := func(r *schedule.Resource, index int, s *estimator.Stage, size int) {
		if r.SetPace(s.Pace, now); s.Last.RetryAfter > 0 {
			r.Pause(now + s.Last.RetryAfter)
		}
		// Holding a worker back is of use only if the next plan will take it away.
		if r.Tolerance = schedule.AnyFailures; size > 0 && !c.FixedSizes && (s.Min == 0 || s.Min < size) {
			r.Tolerance = c.governor.Tolerance(index)
		}
	}
	e := &c.Estimates
	set(&c.Scheduler.Door, estimator.Door, &e.Door, c.Limit.Workers)
	for i := range e.Stages {
		set(&c.Stages[i].Resource, i, &e.Stages[i], c.Stages[i].Workers)
	}
}

// Constraint names what holds back a stage or the door, or is empty if nothing does.
func Constraint(s *estimator.Stage, e *estimator.Estimates) string {
	switch {
	case s.Constraint != "":
		return s.Constraint
	case e.Process.Jobs > 0 && e.Limit >= e.Process.Jobs*9/10 && (e.Memory.Full || e.Queued > 0): // The limit in force is a step behind.
		return e.Process.Constraint
	case e.CPU.Room <= 1 && e.Queued+s.Queued > 0 && s.CPU.Mean > 0:
		return estimator.ByCPU
	}
	return ""
}

// DoorConstraint names what holds back the pool as a whole.
func DoorConstraint(e *estimator.Estimates) string {
	if _, i := e.Capacity(); i >= 0 && e.Door.Constraint == "" && e.Stages[i].Constraint != "" {
		return e.Stages[i].Constraint
	}
	return Constraint(&e.Door, e)
}

// unitOf returns what jobs are charged for at a stage or the door.
func unitOf(s *estimator.Stage, otherwise schedule.Unit) schedule.Unit {
	switch s.Constraint {
	case "":
		return otherwise
	case estimator.ByRate:
		return schedule.ByCount
	}
	return schedule.ByTime
}
