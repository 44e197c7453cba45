package control

import (
	"cmp"
	"fmt"
	"math"
	"sync/atomic"
	"time"

	"github.com/tandem-pool/tandem/estimator"
	"github.com/tandem-pool/tandem/internal/gate"
	"github.com/tandem-pool/tandem/internal/meter"
	"github.com/tandem-pool/tandem/internal/schedule"
	"github.com/tandem-pool/tandem/policy"
)

// MaxWorkers is the greatest size.
const MaxWorkers = 1 << 20

// Bounds are a stage's Min, Max and Rate, where the zero value is none.
type Bounds struct {
	Min, Max int
	Rate     schedule.Rate
}

func (b Bounds) clamp(workers int) int {
	if b.Max > 0 {
		workers = min(workers, b.Max)
	}
	return min(max(workers, b.Min, 1), MaxWorkers)
}

// A Stage is a scheduler's stage with its meter and its size.
type Stage struct {
	*schedule.Stage
	Meter *meter.Stage
	Name  string
	most  atomic.Int32
	hot   atomic.Bool
	// feeders and nestedFeeders count the loops that are blocked with more jobs for the stage,
	// outside any job and within one.
	feeders, nestedFeeders atomic.Int32

	// Guarded by the owner's lock.
	Bounds     Bounds
	Planned    policy.Size // what the policy asked for; zero until it has
	Workers    int         // Planned, clamped to Bounds
	finished   uint64
	allowed    int           // the limiter's limit, as the plan saw it
	backlog    bool          // the last jobs to wait for it could not be refused
	wasFull    bool          // at the last step
	heldByRate bool          // its Rate has lately kept jobs waiting
	rateBound  time.Duration // when heldByRate lapses
	hurried    bool          // a step was called for to give it its first size
}

// Most returns the most workers that the stage may ever have. It needs no lock.
func (s *Stage) Most() int { return int(s.most.Load()) }

// SetHot says whether the stage passes more than shardingRate.
func (s *Stage) SetHot(hot bool) { publish(&s.hot, hot) }

// IsBrief reports whether the stage's visits are very many, and wait for nothing. It needs no lock.
func (s *Stage) IsBrief() bool { return s.hot.Load() && !s.Watched() }

// Feeders returns the count of the loops that are held back with more jobs for the stage. It needs no lock.
func (s *Stage) Feeders(nested bool) *atomic.Int32 {
	if nested {
		return &s.nestedFeeders
	}
	return &s.feeders
}

// Reason says why the stage has its size.
func (s *Stage) Reason() string {
	switch {
	case s.Bounds.Max > 0 && s.Bounds.Min == s.Bounds.Max:
		return "fixed"
	case s.heldByRate:
		return fmt.Sprintf("at its Rate of %d in %v", s.Cap.N, s.Cap.Per)
	case s.Workers < s.Planned.Workers:
		return "at its Max"
	case s.Workers > s.Planned.Workers:
		return "at its Min"
	}
	return s.Planned.Reason
}

// AddStageLocked adds a stage.
func (c *Controller) AddStageLocked(name string, b Bounds) *Stage {
	s := &Stage{Stage: c.Scheduler.AddStage(), Meter: c.Meter.NewStage(), Name: name, Bounds: b}
	c.Stages = append(c.Stages, s)
	c.resizeLocked(s, "")
	return s
}

// SetBoundsLocked replaces a stage's bounds.
func (c *Controller) SetBoundsLocked(s *Stage, b Bounds) {
	if b == s.Bounds {
		return
	}
	s.Bounds = b
	c.resizeLocked(s, "its bounds were changed")
	if s.Waiting()+s.AtDoor() > 0 {
		c.stepByLocked(c.Host.Now(), 0) // The policy may have been holding it at the old Max.
	}
}

// resizeLocked brings a stage's size into line with its plan and its bounds, and
// logs any change that has a reason.
func (c *Controller) resizeLocked(s *Stage, reason string) {
	from := s.Workers
	s.Workers = s.Bounds.clamp(s.Planned.Workers)
	s.Cap = s.Bounds.Rate
	if s.Cap.N > 0 {
		s.Watch(true, c.Host.Now())
	}
	s.most.Store(int32(s.Bounds.clamp(MaxWorkers)))
	if from != s.Workers && reason != "" {
		c.Resizes.add(Resize{c.Host.Now(), s.Name, from, s.Workers, reason})
	}
	c.Scheduler.SetRange(s.Stage, c.rangeFor(s))
	c.Scheduler.DispatchStage(s.Stage)
}

// enforced returns the limit to enforce for a planned size. While the pool only observes, that is
// the largest that the bounds allow.
func (c *Controller) enforced(size int, b Bounds) int {
	if c.IsObserving() {
		size = MaxWorkers
	}
	return b.clamp(size)
}

// CheckPlan says what, if anything, makes no sense in a plan made from e.
func CheckPlan(plan *policy.Plan, e *estimator.Estimates) error {
	switch {
	case len(plan.Stages) != len(e.Stages):
		return fmt.Errorf("it sized %d stages of %d", len(plan.Stages), len(e.Stages))
	case plan.Door.Workers < 0:
		return fmt.Errorf("it limited the jobs in flight to %d", plan.Door.Workers)
	case !(plan.Rate >= 0) || math.IsInf(plan.Rate, 1):
		return fmt.Errorf("it gave a rate of %v", plan.Rate)
	}
	for i, size := range plan.Stages {
		if size.Workers < 1 {
			return fmt.Errorf("it gave stage %q %d workers", e.Stages[i].Name, size.Workers)
		}
	}
	return nil
}

// Apply puts in force a valid plan, made from e.
func (c *Controller) Apply(plan *policy.Plan, e *estimator.Estimates) {
	c.Owner.Lock()
	defer c.Owner.Unlock()
	c.applyLocked(plan, e)
}

// ApplyToUnplanned takes from a plan only the sizes of stages that have none.
func (c *Controller) ApplyToUnplanned(plan *policy.Plan, e *estimator.Estimates) {
	c.Owner.Lock()
	defer c.Owner.Unlock()
	for i := range plan.Stages {
		if planned := c.Stages[i].Planned; planned.Workers > 0 {
			plan.Stages[i] = planned
		}
	}
	door := &c.Scheduler.Door
	plan.Door, plan.Rate, plan.Overloaded = c.Limit, door.Rate, door.Overloaded
	c.applyLocked(plan, e)
}

func (c *Controller) applyLocked(plan *policy.Plan, e *estimator.Estimates) {
	door := &c.Scheduler.Door
	door.Conditions, door.Unit = schedule.Conditions{Rate: plan.Rate, Overloaded: plan.Overloaded}, unitOf(&e.Door, schedule.ByCPU)
	breadth := 0
	for i, size := range plan.Stages {
		s, reason := c.Stages[i], ""
		if s.Planned.Workers > 0 {
			reason = cmp.Or(size.Reason, "the policy gave no reason")
		}
		c.timer.growing = c.timer.growing || size.Workers > s.Planned.Workers
		s.Planned, s.allowed = size, e.Stages[i].Allowed
		c.resizeLocked(s, reason)
		breadth += s.Workers

		// If a stage cannot grow, its queue drains at the stage's own rate when that is below the
		// door's.
		s.Conditions, s.Unit = door.Conditions, door.Unit
		if known := &e.Stages[i]; known.Known && known.Hold() > 0 && (plan.Door.Workers == 0 || s.Workers == known.Ceiling() || known.Pace > 0) {
			rate := min(float64(s.Size())/known.Hold(), cmp.Or(known.Pace, math.Inf(1)))
			if s.Rate == 0 || rate < s.Rate {
				s.Rate, s.Unit = rate, schedule.ByTime
				s.Overloaded = s.Overloaded || plan.Door.Workers == 0 && e.Rate*known.Visits > rate
			}
		}
		s.Unit = unitOf(&e.Stages[i], s.Unit)
	}

	before := c.Limit
	c.Limit = c.narrowForGoalLocked(policy.Size{Workers: min(plan.Door.Workers, MaxWorkers), Reason: plan.Door.Reason})
	if before != (policy.Size{}) && before.Workers != c.Limit.Workers {
		c.Resizes.add(Resize{c.Host.Now(), "", before.Workers, c.Limit.Workers, c.Limit.Reason})
	}
	c.timer.growing = c.timer.growing || c.Limit.Workers > before.Workers
	c.enforceDoorLocked()
	if c.Limit.Workers > 0 {
		breadth = c.Limit.Workers
	}
	if breadth := int32(min(breadth, MaxWorkers)); c.breadth.Load() != breadth {
		c.breadth.Store(breadth)
	}
}

// enforceDoorLocked puts the planned limit on jobs in flight in force.
func (c *Controller) enforceDoorLocked() {
	c.Scheduler.NewKind.Enforced = c.Limit.Workers > 0 && !c.IsObserving()
	for _, k := range c.Scheduler.Kinds {
		k.Enforced = c.Scheduler.NewKind.Enforced
	}
	enforced := gate.Unlimited
	if c.Limit.Workers > 0 {
		enforced = c.enforced(c.Limit.Workers, Bounds{})
	}
	c.Scheduler.Door.Resize(enforced)
}

// A Resize is one change of a size. Its Stage is empty for the door.
type Resize struct {
	Time     time.Duration
	Stage    string
	From, To int
	Reason   string
}

// A ResizeLog counts resizes and keeps the latest.
type ResizeLog struct {
	Count  uint64
	Recent []Resize
	latest time.Duration
}

func (l *ResizeLog) add(r Resize) {
	const kept = 64
	l.Count++
	l.latest, l.Recent = r.Time, appendBounded(l.Recent, r, kept)
}
