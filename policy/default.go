package policy

import (
	"fmt"
	"math"

	"github.com/tandem-pool/tandem/estimator"
	"github.com/tandem-pool/tandem/internal/limiter"
	"github.com/tandem-pool/tandem/model"
)

const (
	// A limit with no measurements yet has coldWorkers for each core, or crowdedWorkers for each
	// core if the CPU is crowded and has no room.
	coldWorkers, crowdedWorkers = 16, 3
	// Sizes are made for the recent peak rate, up to capacity. The peak is remembered for
	// peakMemory seconds, so that a load that comes and goes resizes nothing.
	peakMemory = 20.0
	// commonVisits is the visits for each job from which a stage that no class skips may set the
	// admission limit. It is below 1 since some jobs fail before they reach the stage.
	commonVisits = 0.8
)

// Default returns the policy that a pool has unless it is given another. Every
// size comes from three rules:
//
//  1. Of the sizes that sustain the pool's rate, the admission limit and each stage
//     get those with the least delay that package model predicts. Work beyond
//     capacity waits to be admitted, before it has cost anything.
//  2. A limit that makes jobs queue while the CPU has room grows at once, but only
//     as far as its dependency allows: see [estimator.Stage.Allowed].
//  3. A stage whose dependency is full or pushes back stays at its knee. The pool
//     admits only what that stage can finish, and no more jobs than fit in the
//     process's memory, file descriptors and threads.
func Default() Policy { return new(adaptive) }

type adaptive struct {
	builtin
	advisers []adviser // for estimates that do not come through a pool
	door     limit
	stages   []limit
	peak     float64
	overload overload
	staffing staffing
}

// FollowsLoad tells a pool's predictions that these sizes would grow with the rate.
func (*adaptive) FollowsLoad() {}

func (a *adaptive) Plan(e estimator.Estimates) Plan {
	a.adviseIfMissing(&e)
	for len(a.stages) < len(e.Stages) {
		a.stages = append(a.stages, limit{})
	}
	rate, origin := a.demand(&e)
	capacity, narrowest := doorCapacity(&e)
	if capacity > 0 && (capacity < rate || narrowest != nil && isFull(narrowest)) {
		rate, origin = capacity, "the most that can pass"
	} else {
		narrowest = nil
	}

	door := a.staffing.begin(doorTraffic(&e, rate, narrowest), &e)
	plan := Plan{Stages: make([]Size, len(e.Stages))}
	for i := range e.Stages {
		plan.Stages[i] = a.sizeStage(i, rate, origin, &e)
	}
	plan.Door = a.sizeDoor(&e, door, rate, origin, narrowest)
	plan.Rate, plan.Overloaded = a.outlook(&e)
	a.staffing.explain(&plan, &e)
	a.staffing.join(&e)
	return plan
}

// demand returns the jobs a second to size for, and says where that figure comes from.
func (a *adaptive) demand(e *estimator.Estimates) (rate float64, origin string) {
	a.peak = max(e.RecentRate, a.peak*math.Exp(-e.Elapsed.Seconds()/peakMemory))
	rate, origin = a.peak, "the recent peak"
	if jobTime := e.JobCPU.Mean + e.JobWait.Mean; hasBacklog(e) && jobTime > 0 {
		// Queued jobs with no deadline no longer show in the arrival rate, but would all start now
		// if they could.
		if atOnce := float64(e.InFlight+e.Queued) / jobTime; atOnce > rate {
			rate, origin = atOnce, "to start all that is queued"
		}
	}
	return rate, origin
}

// hasBacklog reports whether jobs with no deadline are queued.
func hasBacklog(e *estimator.Estimates) bool { return e.Queued > 0 && e.Budget == 0 }

// outlook returns the jobs a second that can be admitted, and whether arrivals exceed the pool's
// capacity.
func (a *adaptive) outlook(e *estimator.Estimates) (doorRate float64, overloaded bool) {
	doorRate = e.CPUCapacity()
	narrowest := 0.0
	for i := range e.Stages {
		s := &e.Stages[i]
		own := 0.0
		if s.Ceiling() > 0 || s.Pace > 0 {
			own = stageCapacity(s)
		}
		if narrowest = lesser(narrowest, own); holdsDoor(s) {
			doorRate = lesser(doorRate, own)
		}
	}
	whole := e.MemoryCapacity()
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

// lastingSize is the most workers that a stage may have once any probe is over, or 0 for any number.
func lastingSize(s *estimator.Stage) int {
	size := s.Allowed
	if s.Trial > 0 || size == 0 {
		size = max(s.Knee, size)
	}
	if size >= limiter.Unlimited {
		size = 0
	}
	return int(lesser(float64(size), float64(s.Max)))
}

// stageCapacity is the jobs a second that a stage can pass, or 0 for any number.
func stageCapacity(s *estimator.Stage) float64 {
	lasting := *s
	lasting.Knee, lasting.Trial, lasting.Max = 0, 0, lastingSize(s)
	return lasting.Capacity()
}

// isFull reports whether more jobs at a stage would only queue there.
func isFull(s *estimator.Stage) bool {
	if s.Pace > 0 && s.Queued > 0 {
		return true
	}
	if ceiling := s.Ceiling(); ceiling > 0 && s.Busy >= ceiling {
		return true
	}
	// A backlog's limit is about to double, so the stage is full only once enough jobs are queued
	// to fill the doubled limit.
	return s.Allowed > 0 && s.Busy >= s.Allowed && s.Queued > s.Allowed
}

// doorCapacity returns the jobs a second that can be admitted, and the stage that sets that rate if
// the CPU does not. A stage that many jobs skip is left out, so that it does not hold up those
// jobs.
func doorCapacity(e *estimator.Estimates) (capacity float64, narrowest *estimator.Stage) {
	capacity = e.CPUCapacity()
	for i := range e.Stages {
		s := &e.Stages[i]
		own := stageCapacity(s)
		if holdsDoor(s) && own > 0 && (own < capacity || capacity == 0) && (s.Ceiling() > 0 || s.Pace > 0 || isFull(s)) {
			capacity, narrowest = own, s
		}
	}
	return capacity, narrowest
}

// doorTraffic returns the traffic of whole jobs, less their wait at the narrowest stage if there is
// one. That wait needs no spare places, since sizeDoor adds the jobs that keep the stage full.
func doorTraffic(e *estimator.Estimates, rate float64, narrowest *estimator.Stage) traffic {
	wait := e.JobWait
	if narrowest != nil {
		wait = model.Demand{Mean: max(0, wait.Mean-narrowest.Visits*narrowest.Wait.Mean)}
	}
	return newTraffic(rate, e.JobCPU, wait, e)
}

func holdsDoor(s *estimator.Stage) bool { return s.Visits >= commonVisits && !s.Skipped && !s.Stalled }

func (a *adaptive) sizeStage(index int, rate float64, origin string, e *estimator.Estimates) Size {
	s := &e.Stages[index]
	n := cold(e, s.Min)
	if s.Known {
		visits := rate * s.Visits
		n = need{workers: a.staffing.forStage(index, newTraffic(visits, s.CPU, s.Wait, e)), reason: func() string {
			return explainNeed(visits, "visits", origin, s.CPU, s.Wait)
		}}
	}
	n.workers, n.busy, n.waiting, n.visits = max(n.workers, s.Min), s.Busy, s.Queued+s.AtDoor, s.Visits
	n.exact = s.Known && a.staffing.stages[index].exact
	n.brief, n.most = s.Known && s.Hold() < handOver, lastingSize(s)
	size := least(a.stages[index].follow(n, e), Size{s.Max, "at its Max"}, dependencyBound(s))
	if s.Pace > 0 {
		size.Reason = "its starts are paced, since its dependency refuses more in a second"
	}
	return size
}

// least returns the size that the demand needs, unless one of the bounds is lower. A bound of 0 is
// none.
func least(needed Size, bounds ...Size) Size {
	for _, bound := range bounds {
		if bound.Workers > 0 && bound.Workers <= needed.Workers {
			needed = bound
		}
	}
	return needed
}

// dependencyBound returns the most workers that a stage's dependency allows, and why.
func dependencyBound(s *estimator.Stage) Size {
	switch {
	case s.Trial > 0:
		return Size{max(s.Trial, s.Min), "cut for a moment, to see how long calls take when they do not queue"}
	case s.Knee > 0 && s.Constraint == estimator.ByPushback:
		return Size{max(s.Knee, s.Min), "as many as its dependency accepts"}
	case s.Knee > 0 && (s.Allowed == 0 || s.Knee <= s.Allowed):
		return Size{max(s.Knee, s.Min), "as many as its dependency serves at once: more would only queue there"}
	}
	return Size{s.Allowed, "twice as many as have been seen to finish work without queueing"}
}

func (a *adaptive) sizeDoor(e *estimator.Estimates, workers int, rate float64, origin string, narrowest *estimator.Stage) Size {
	fewest, parked, blocked := 0, 0, false
	for i := range e.Stages {
		s := &e.Stages[i]
		fewest, parked = fewest+s.Min, parked+s.Retrying
		switch {
		case !isFull(s):
		case holdsDoor(s):
			blocked = blocked || s.Queued > 0
		case s.Stalled:
			parked += s.Queued
		default:
			// Jobs queued at a stage that others skip are added to the admission limit. At most
			// parkedJobs or parkedSeconds of work are, whichever is more, so that overload is
			// refused in the end.
			const parkedJobs, parkedSeconds = 1024, 10
			most := max(parkedJobs, int(parkedSeconds*s.Capacity()*s.Visits))
			parked, blocked = parked+min(s.Queued, most), blocked || s.Queued > most
		}
	}

	n := cold(e, fewest)
	switch {
	case narrowest != nil:
		n = need{workers: workers + busyAt(narrowest), reason: func() string {
			return fmt.Sprintf("enough to keep stage %q full, which passes %s jobs/s", narrowest.Name, figure(rate))
		}}
	case e.Known:
		n = need{workers: workers, reason: func() string {
			return explainNeed(rate, "jobs", origin, e.JobCPU, e.JobWait)
		}}
	}
	// Jobs parked at a stage that others skip use nothing, so they take no place.
	n.workers += parked
	n.busy, n.waiting, n.blocked = e.InFlight, e.Queued, blocked
	n.most = e.Process.Jobs
	// Jobs that take over unsharedTime times their CPU time have a wait that has not been measured yet.
	const unsharedTime = 4
	n.exact = a.staffing.door.exact && e.Service.Seconds() < unsharedTime*e.JobCPU.Mean
	return least(a.door.follow(n, e), Size{e.Process.Jobs, "as many as fit in the process's " + e.Process.Constraint})
}

// busyAt returns the jobs that keep a stage at its capacity.
func busyAt(s *estimator.Stage) int {
	workers := float64(lastingSize(s))
	if s.Pace > 0 {
		// Twice what the pace keeps busy, so that one is always ready to start.
		workers = lesser(workers, 2*s.Pace*s.Hold()+1)
	}
	return int(workers)
}

func cold(e *estimator.Estimates, fewest int) need {
	perCore := coldWorkers
	if e.CPU.Crowded && e.CPU.Room <= 1 {
		perCore = crowdedWorkers
	}
	workers := max(fewest, perCore*int(math.Ceil(e.CPU.Cores)), 1)
	return need{workers: workers, reason: func() string { return "not measured yet" }}
}
