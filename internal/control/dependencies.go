package control

import (
	"math"
	"time"

	"github.com/tandem-pool/tandem/estimator"
	"github.com/tandem-pool/tandem/internal/schedule"
)

// leastWait, in seconds, is the mean wait below which a call is taken to reach no dependency, so
// that its limiter need not be told of it.
const leastWait = 200e-6

// readLimitersLocked decides which limiters are to be told of their calls, and
// puts what they have found into the estimates.
func (c *Controller) readLimitersLocked(now time.Duration) {
	e, scheduler := &c.Estimates, c.Scheduler
	scheduler.WallOffset, scheduler.CPUBound = c.Owner.WallOffset(), e.CPU.Full
	c.rates = c.rates[:0]
	cores, least := int(math.Ceil(e.CPU.Cores)), 0
	for i := range e.Stages {
		s, stage := &e.Stages[i], c.Stages[i]
		least += s.Min
		c.rates = append(c.rates, stage.Cap)
		stage.Limiter.First, stage.Limiter.Least = cores, s.Min
		waiting, backlog := scheduler.WaitingFor(stage.Stage)
		stage.backlog = backlog || stage.Limiter.HasWideBacklog()
		if !waiting {
			stage.backlog = stage.Limiter.ServesBacklog()
		}
		full := waiting && s.Busy >= stage.Size()
		standsStill := full && s.Last.Finished == 0 && e.CPU.Room > 1
		stage.Watch(!s.Known || s.Wait.Mean >= leastWait || standsStill || stage.Limiter.IsRefused() || stage.Cap.N > 0, now)
		if full && (s.Max == 0 || s.Busy < s.Max) && !c.FixedSizes {
			c.widenIfStalled(&stage.Dependency, s.Name, now)
		}
		advise(s, &stage.Dependency, stage.backlog)
		// A rate that allows a burst must not narrow the stage until the burst is spent.
		if stage.RateBinds(stage.Cap, now) && waiting {
			stage.rateBound = now + stage.Cap.Per
		}
		stage.heldByRate = stage.Cap.N > 0 && now < stage.rateBound
		if stage.heldByRate {
			capRate(s, stage.Cap)
		}
	}

	scheduler.NewKind.First = max(cores, least)
	for _, k := range scheduler.Kinds {
		k.Limiter.First = scheduler.NewKind.First
		k.Watch(k.Samples == 0 || k.Outside >= max(leastWait, k.Whole/2) || k.Limiter.IsRefused(), now)
		if waiting, _ := k.Waiting(); waiting > 0 {
			c.widenIfStalled(&k.Dependency, "", now)
		}
	}
	c.adviseDoorLocked()
}

// capRate puts a rate that the user set into a stage's estimates.
func capRate(s *estimator.Stage, r schedule.Rate) {
	if rate := r.PerSecond(); rate > 0 && (s.Pace == 0 || rate < s.Pace) {
		s.Pace, s.Constraint = rate, estimator.ByRate
	}
}

// FollowsLimitersLocked reports whether limiters bound the calls in flight.
func (c *Controller) FollowsLimitersLocked() bool { return !c.IsObserving() && !c.FixedSizes }

func (c *Controller) widenIfStalled(d *schedule.Dependency, stage string, now time.Duration) {
	if d.Watched() && d.Limiter.WidenIfStalled(now) && !c.reportedStall {
		c.reportedStall = true
		c.Owner.Stalled(stage)
	}
}

func advise(s *estimator.Stage, d *schedule.Dependency, backlog bool) {
	s.Allowed = MaxWorkers
	if d.Watched() {
		d.Limiter.Describe(s, backlog)
	}
}

// adviseDoorLocked describes the kinds of job together. The door as a whole has
// a knee or a pace only if every kind in flight has one.
func (c *Controller) adviseDoorLocked() {
	door := &c.Estimates.Door
	var all estimator.Stage
	inFlight, knees, paces := 0, true, true
	for _, k := range c.Scheduler.Kinds {
		waiting, backlog := k.Waiting()
		if c.Estimates.InFlight > 0 && waiting+k.Limiter.InFlight() == 0 {
			continue
		}
		var one estimator.Stage
		advise(&one, &k.Dependency, backlog)
		inFlight += k.Limiter.InFlight()
		knees, paces = knees && one.Knee > 0, paces && one.Pace > 0
		all.Allowed = min(all.Allowed+one.Allowed, MaxWorkers)
		all.Knee += one.Knee
		all.Pace += one.Pace
		if one.Constraint != "" {
			door.Constraint = one.Constraint
		}
	}
	door.Allowed = MaxWorkers
	if all.Allowed == 0 || inFlight < c.Estimates.InFlight/2 {
		return
	}
	door.Allowed = all.Allowed
	if knees {
		door.Knee = all.Knee
	}
	if paces {
		door.Pace = all.Pace
	}
}

// observeKindLocked follows how much of a kind's time passes outside all stages.
func observeKindLocked(s *JobSample) {
	const memory = 16 // jobs
	k := s.Kind
	if k == nil || s.Outcome == estimator.Failed {
		return
	}
	outside := s.Outside
	if s.CPUKnown && len(s.Visits) == 0 {
		outside -= s.CPU
	}
	k.Samples = min(k.Samples+1, memory)
	k.Outside += (outside.Seconds() - k.Outside) / k.Samples
	k.Whole += (s.Service.Seconds() - k.Whole) / k.Samples
}

// rangeFor returns the sizes between which a stage follows its limiter, given its plan.
func (c *Controller) rangeFor(s *Stage) schedule.Range {
	size := c.enforced(s.Workers, s.Bounds)
	r := schedule.Range{Least: s.Bounds.clamp(1), Most: size, Max: s.Bounds.Max, Backlog: s.backlog}
	switch {
	case c.IsObserving() || c.FixedSizes || size > s.allowed: // The size does not follow the limiter.
		r.Least = size
	case size == s.allowed: // Only the limiter holds the stage back, so it may grow between plans.
		r.Most = s.Bounds.clamp(max(2*size, s.Limiter.Finding().Knee))
	}
	return r
}
