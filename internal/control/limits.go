package control

import (
	"math"
	"sync/atomic"
	"time"

	"github.com/tandem-pool/tandem/internal/label"
	"github.com/tandem-pool/tandem/internal/schedule"
	"github.com/tandem-pool/tandem/model"
)

// The door's size protects what all jobs use. A group gets a limit of its own for a resource that
// limits only some jobs: a full stage, or the cores that it may use only while they are spare.
const (
	// activeTime is how long a group counts as active after its last job, and a pool as serving
	// requests after its last request.
	activeTime = time.Second
	// rareSkip is the share of the jobs that may skip a full stage and still be
	// refused with the rest. It is the loss that the pool accepts for refusing early.
	rareSkip = 0.005
	// waitingBatches is the extra places for a class whose jobs are batched: one for a batch that
	// is full, and one for a batch that is filling.
	waitingBatches = 2

	never = time.Duration(math.MinInt64 / 2)
)

// A Census counts the pools of a process that are serving jobs with deadlines, those that have
// jobs queued, and all that are awake.
type Census struct{ serving, queueing, awake atomic.Int32 }

// recount adds a pool to one of the census's counts, or takes it out, if counted says that this is a change.
func recount(total *atomic.Int32, counted *bool, counts bool) {
	switch {
	case counts && !*counted:
		total.Add(1)
	case !counts && *counted:
		total.Add(-1)
	}
	*counted = counts
}

func (c *Controller) noteRequests(serving bool) {
	if c.Census != nil {
		recount(&c.Census.serving, &c.serving, serving)
	}
}

// GivesWay reports whether a job keeps within the cores and yields them between
// its stages. A background job always does, and any that blocks no caller does
// while the process has requests to serve. It needs no lock.
func (c *Controller) GivesWay(priority label.Priority, async bool) bool {
	return priority == label.Background && !c.IsObserving() || async && priority < label.High && c.besideRequests.Load()
}

func (c *Controller) limitClassesLocked(now time.Duration) {
	enforced := c.Limit.Workers > 0 && !c.IsObserving()
	serving := now-c.lastRequest < activeTime
	c.noteRequests(serving && !c.window.CPU.Unmetered)
	publish(&c.besideRequests, enforced && !c.window.CPU.Unmetered && (serving || c.Census != nil && c.Census.serving.Load() > 0))

	cores := c.contendForCores(now, enforced && !c.window.CPU.Unmetered)
	for _, class := range c.Classes {
		limit, conditions := c.limitForStages(class)
		for rank := range schedule.Rank(schedule.Ranks) {
			if !enforced || !class.isActive(rank, now) {
				if class.limits[rank] = 0; class.Groups[rank] != nil {
					class.Groups[rank].Limit = 0
				}
				continue
			}
			g := class.Group(rank)
			g.Limit, g.Conditions = limit, conditions
			if own := c.limitForCores(class, g, cores); own > 0 && (limit == 0 || own < limit) {
				g.Limit, g.Conditions = own, c.Scheduler.Door.Conditions
			}
		}
	}
}

// findSkippedStages notes which stages are skipped by more than rareSkip of the jobs.
func (c *Controller) findSkippedStages() {
	c.skipped = c.skipped[:0]
	for i := range c.Estimates.Stages {
		var all, skipping float64
		for _, class := range c.Classes {
			if _, share := class.Visits(i); class.Known() {
				all, skipping = all+class.Rate(), skipping+(1-share)*class.Rate()
			}
		}
		c.skipped = append(c.skipped, skipping > rareSkip*all)
	}
}

// limitForStages returns the jobs in flight that just keep full the narrowest stage that all of a
// class's jobs visit. The limit is 0 if no such stage is full, or if nearly every job of the pool
// visits that stage, since the door's size then allows for it.
func (c *Controller) limitForStages(class *Class) (limit int, conditions schedule.Conditions) {
	e := &c.Estimates
	class.fullStage = nil
	for i := range e.Stages {
		s, stage := &e.Stages[i], c.Stages[i]
		visits, share := class.Visits(i)
		if !class.Known() || share < 1-rareSkip || s.Visits >= 1-rareSkip && !s.Skipped || !s.Known || stage.Workers != s.Ceiling() || s.Hold() <= 0 {
			continue
		}
		rate := s.Capacity() * s.Visits / visits
		if conditions.Rate > 0 && rate >= conditions.Rate || s.Queued+s.AtDoor == 0 && !class.isLimited() {
			continue
		}
		class.fullStage = stage
		elsewhere := model.Demand{Mean: max(0, class.Wait.Mean-visits*s.Wait.Mean)}
		limit = stage.Workers + model.Staff(rate, class.CPU, elsewhere, e.CPU.Cores)
		if visits < share { // Its jobs share visits, and take a place for each batch.
			limit += waitingBatches
		}
		conditions = schedule.Conditions{Rate: rate, Overloaded: class.Rate() > rate}
	}
	return limit, conditions
}

func (c *Class) isLimited() bool {
	for _, g := range c.Groups {
		if g != nil && g.Limit > 0 {
			return true
		}
	}
	return false
}

func (c *Class) isActive(rank schedule.Rank, now time.Duration) bool {
	return now-c.seen[rank] < activeTime || c.Groups[rank] != nil && c.Groups[rank].InFlight() > 0
}
