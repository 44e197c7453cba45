package control

import (
	"github.com/tandem-pool/tandem/estimator"
	"github.com/tandem-pool/tandem/internal/schedule"
)

// Constraint names what holds back a stage or the door, or is empty if nothing does.
func Constraint(s *estimator.Stage, e *estimator.Estimates) string {
	// Jobs that queue while little of the budget is in use wait for something else, such as a stage's Max.
	waitForBudget := e.Queued > 0 && e.InFlight >= e.Process.Jobs/2
	switch {
	case s.Constraint != "":
		return s.Constraint
	case e.Process.Jobs > 0 && e.Limit >= e.Process.Jobs*9/10 && (e.Memory.Full || waitForBudget): // The limit in force is a step behind.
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
