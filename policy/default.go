package policy

import (
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/tandem-pool/tandem/estimator"
	"github.com/tandem-pool/tandem/internal/growth"
	"github.com/tandem-pool/tandem/model"
)

const (
	// coldWorkers a core is the size of whatever has not been measured, and
	// crowdedWorkers a core its size if that proves too many.
	coldWorkers, crowdedWorkers = 16, 3
	// Sizes are made for this multiple of the recent peak rate, up to capacity.
	// The peak is remembered for peakMemory seconds, so that a load that comes
	// and goes resizes nothing.
	rateHeadroom, peakMemory = 1.5, 20.0
	// A stage holds the door if it has this many visits a job, and the rest fail before it.
	commonVisits = 0.8
	// A stage that was full this many seconds ago still holds the door.
	fullMemory = 0.1
)

// Default returns the policy that a pool has unless it is given another. Every
// size comes from three rules:
//
//  1. Of the sizes that pass the pool's rate, the door and each stage get those
//     with the least delay that package model predicts. Work beyond capacity
//     queues at the door, before it has cost anything.
//  2. A limit that makes jobs queue while the CPU has room grows at once, but only
//     as far as it has earned: see [estimator.Stage.Allowed].
//  3. A stage whose dependency is full or pushes back stays at its knee, and the
//     door admits only what that stage can pass, and no more jobs than fit in memory.
func Default() Policy { return new(adaptive) }

type adaptive struct {
	builtin
	governor growth.Governor // for estimates that do not come through a pool
	door     cappedLimit
	stages   []cappedLimit
	peak     float64
	overload overload
	staffing staffing
}

// FollowsLoad tells a pool's predictions that these sizes would grow with the rate.
func (*adaptive) FollowsLoad() {}

// A cappedLimit is a limit under the ceiling that a dependency or a Max sets.
type cappedLimit struct {
	limit
	capped bool    // the size is the stage's ceiling
	held   bool    // it is full at what it has earned so far, or waits for its pace
	full   float64 // seconds for which it still counts as full
}

func (a *adaptive) Plan(e estimator.Estimates) Plan {
	if growth.Unadvised(&e) {
		e.Stages = slices.Clone(e.Stages)
		a.governor.Advise(&e)
	}
	for len(a.stages) < len(e.Stages) {
		a.stages = append(a.stages, cappedLimit{})
	}
	a.peak = max(e.RecentRate, a.peak*math.Exp(-e.Elapsed.Seconds()/peakMemory))
	capacity, narrowest := doorCapacity(&e)
	rate := rateHeadroom * a.peak
	if capacity > 0 && capacity < rate {
		rate = capacity
	} else {
		narrowest = nil
	}

	door := a.staffing.begin(doorTraffic(&e, rate, narrowest), &e)
	plan := Plan{Stages: make([]Size, len(e.Stages))}
	for i := range e.Stages {
		plan.Stages[i] = a.stages[i].size(i, rate, &e, &a.staffing)
	}
	plan.Door = a.sizeDoor(&e, door, rate, narrowest)
	plan.Rate, plan.Overloaded = a.outlook(&e)
	a.staffing.explain(&plan, &e)
	return plan
}

// outlook returns the rate that can pass the door, and whether arrivals outrun
// the pool.
func (a *adaptive) outlook(e *estimator.Estimates) (doorRate float64, overloaded bool) {
	doorRate = e.CPUCapacity()
	narrowest := 0.0
	for i := range e.Stages {
		s := &e.Stages[i]
		own := s.Capacity()
		if narrowest = lesser(narrowest, own); holdsDoor(s) {
			doorRate = lesser(doorRate, own)
		}
	}
	whole := lesser(e.Door.Capacity(), e.MemoryCapacity())
	doorRate, narrowest = lesser(doorRate, whole), lesser(narrowest, whole)
	return doorRate, a.overload.observe(e, narrowest)
}

// lesser is the minimum of two rates, where 0 is unknown.
func lesser(a, b float64) float64 {
	if a == 0 || b > 0 && b < a {
		return b
	}
	return a
}

// doorCapacity returns the rate that can pass the door, and the stage that sets
// it if the CPU does not. A stage that many jobs skip must not hold those up.
func doorCapacity(e *estimator.Estimates) (capacity float64, narrowest *estimator.Stage) {
	capacity = e.CPUCapacity()
	for i := range e.Stages {
		s := &e.Stages[i]
		own := s.Capacity()
		if s.Known && s.Allowed > 0 && s.Visits*s.Hold() > 0 {
			own = lesser(own, float64(s.Allowed)/(s.Visits*s.Hold()))
		}
		if holdsDoor(s) && own > 0 && (own < capacity || capacity == 0) {
			capacity, narrowest = own, s
		}
	}
	return capacity, narrowest
}

// doorTraffic leaves out the wait at the narrowest stage, if there is one. That
// needs no headroom, since the door keeps it full.
func doorTraffic(e *estimator.Estimates, rate float64, narrowest *estimator.Stage) traffic {
	wait := e.JobWait
	if narrowest != nil {
		wait = model.Demand{Mean: max(0, wait.Mean-narrowest.Visits*narrowest.Wait.Mean)}
	}
	return newTraffic(rate, e.JobCPU, wait, e)
}

func holdsDoor(s *estimator.Stage) bool { return s.Visits >= commonVisits && !s.Skipped && !s.Stalled }

func (l *cappedLimit) size(index int, rate float64, e *estimator.Estimates, staffing *staffing) Size {
	s := &e.Stages[index]
	n := cold(e, s.Min)
	if s.Known {
		visits := rate * s.Visits
		n = need{workers: staffing.forStage(index, newTraffic(visits, s.CPU, s.Wait, e)), reason: func() string {
			return fmt.Sprintf("for %.0f visits/s of %s", visits, describe(s.CPU, s.Wait))
		}}
	}
	n.workers, n.busy, n.waiting, n.visits = max(n.workers, s.Min), s.Busy, s.Queued+s.AtDoor, s.Visits
	return l.followBelowCeiling(n, s, e)
}

func (l *cappedLimit) followBelowCeiling(n need, s *estimator.Stage, e *estimator.Estimates) Size {
	if n.brief = s.Known && s.Hold() < handOver; !n.brief {
		n.allowed = s.Allowed
	}
	// The part of the model's size that is for computing calls no dependency, and needs no earning.
	if n.allowed > 0 && s.Known {
		n.allowed = max(n.allowed, int(float64(n.workers)*s.CPU.Mean/s.Hold()))
	}
	before := l.Size
	l.follow(n, e)

	ceiling := s.Ceiling()
	// A stage that was at its ceiling follows it up, so that a trial is exact.
	wasCapped := l.capped
	l.capped = ceiling > 0 && (l.Workers >= ceiling || wasCapped && s.Knee > 0)
	if l.capped {
		l.boost = min(l.boost, float64(ceiling))
		if l.Size = before; !wasCapped || ceiling != before.Workers || s.Trial == 0 && before.Reason == trialReason {
			l.set(ceiling, ceilingReason(s))
		}
	}
	if l.full -= e.Elapsed.Seconds(); l.capped && s.Busy >= ceiling {
		l.full = fullMemory
	}
	if s.Pace > 0 {
		l.Reason = pacedReason
	}
	l.held = s.Pace > 0 && s.Queued > 0 || s.Allowed > 0 && s.Busy >= max(s.Allowed, n.allowed)
	return l.Size
}

const (
	trialReason = "its visits slowed or failed as it grew: testing whether a dependency is full"
	pacedReason = "its starts are paced, since its dependency pushes back at any size"
)

func ceilingReason(s *estimator.Stage) string {
	switch {
	case s.Ceiling() == s.Max:
		return "at its Max"
	case s.Trial > 0:
		return trialReason
	case s.Constraint == estimator.ByPushback:
		return "as many as its dependency accepts"
	}
	return "at the knee of a full dependency"
}

func (a *adaptive) sizeDoor(e *estimator.Estimates, workers int, rate float64, narrowest *estimator.Stage) Size {
	least, parked, blocked := 0, 0, false
	for i := range e.Stages {
		s := &e.Stages[i]
		least, parked = least+s.Min, parked+s.Retrying
		switch {
		case a.stages[i].full <= 0 && !a.stages[i].held:
		case holdsDoor(s):
			blocked = true
		case s.Stalled:
			parked += s.Queued
		default:
			// Bounded, so that overload is refused in the end.
			const parkedJobs, parkedSeconds = 1024, 10
			most := max(parkedJobs, int(parkedSeconds*s.Capacity()*s.Visits))
			parked, blocked = parked+min(s.Queued, most), blocked || s.Queued > most
		}
	}

	n := cold(e, least)
	switch {
	case narrowest != nil:
		n = need{workers: workers + int(lesser(float64(narrowest.Ceiling()), float64(narrowest.Allowed))), reason: func() string {
			return fmt.Sprintf("for the %.0f jobs/s that stage %q can pass", rate, narrowest.Name)
		}}
	case e.Known:
		n = need{workers: workers, reason: func() string {
			return fmt.Sprintf("for %.0f jobs/s of %s", rate, describe(e.JobCPU, e.JobWait))
		}}
	}
	// Jobs parked at a stage that others skip use nothing, so they take no place.
	n.workers += parked
	n.busy, n.waiting, n.blocked = e.InFlight, e.Queued, blocked
	a.door.followBelowCeiling(n, &e.Door, e)
	if fit := e.Process.Jobs; fit > 0 && a.door.Workers > fit {
		a.door.boost = min(a.door.boost, float64(fit))
		a.door.set(fit, "as many as fit in the process's "+e.Process.Constraint)
	}
	return a.door.Size
}

func cold(e *estimator.Estimates, least int) need {
	perCore := coldWorkers
	if e.CPU.Crowded && e.CPU.Room <= 1 {
		perCore = crowdedWorkers
	}
	workers := max(least, perCore*int(math.Ceil(e.CPU.Cores)), 1)
	return need{workers: workers, reason: func() string { return "not measured yet" }}
}

func describe(cpu, wait model.Demand) string {
	if wait.Mean < cpu.Mean/20 {
		return fmt.Sprintf("%v CPU", brief(cpu))
	}
	return fmt.Sprintf("%v CPU and %v wait", brief(cpu), brief(wait))
}

// brief rounds a demand to two or three digits.
func brief(d model.Demand) time.Duration {
	mean, unit := time.Duration(d.Mean*float64(time.Second)), time.Microsecond
	for mean >= 100*unit {
		unit *= 10
	}
	return mean.Round(unit)
}
