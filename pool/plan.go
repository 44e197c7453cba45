package pool

import (
	"time"

	"github.com/tandem-pool/tandem/estimator"
	"github.com/tandem-pool/tandem/internal/admission"
	"github.com/tandem-pool/tandem/policy"
)

// apply puts in force a valid plan, made from e.
func (p *Pool) apply(plan *policy.Plan, e *estimator.Estimates) {
	p.mu.Lock()
	defer p.unlock()
	door := admission.Conditions{Rate: plan.Rate, Overloaded: plan.Overloaded}
	p.lane.SetConditions(door)
	breadth := 0
	for i, size := range plan.Stages {
		s := p.stages[i]
		first := s.planned.Workers == 0
		s.planned = size
		if from := s.resizeLocked(); !first {
			s.logResizeLocked(from, size.Reason)
		}
		breadth += s.workers

		// A lane moves no faster than its stage, where that cannot grow.
		own := door
		if known := &e.Stages[i]; known.Known && known.Hold() > 0 && (plan.Door.Workers == 0 || s.workers == known.Ceiling()) {
			if rate := float64(s.gate.limit.Load()) / known.Hold(); own.Rate == 0 || rate < own.Rate {
				own.Rate = rate
				own.Overloaded = own.Overloaded || plan.Door.Workers == 0 && e.Rate*known.Visits > rate
			}
		}
		s.lane.SetConditions(own)
		s.waiting.SetConditions(own)
	}

	before := p.limit
	p.limit = policy.Size{Workers: min(plan.Door.Workers, maxWorkers), Reason: plan.Door.Reason}
	if before != (policy.Size{}) && before.Workers != p.limit.Workers {
		p.resizes.add(p, Resize{From: before.Workers, To: p.limit.Workers, Reason: p.limit.Reason})
	}
	enforced := busyMask
	if p.limit.Workers > 0 {
		enforced, breadth = p.enforced(p.limit.Workers, bounds{}), p.limit.Workers
	}
	p.door.setLimitLocked(enforced)
	if breadth := int32(min(breadth, maxWorkers)); p.control.breadth.Load() != breadth {
		p.control.breadth.Store(breadth)
	}
}

// enforced returns the limit to put on a gate that is planned at size.
func (p *Pool) enforced(size int, b bounds) int {
	if p.observeOnly {
		size = maxWorkers
	}
	return b.clamp(size)
}

// resizeLocked brings the stage's size into line with its plan and its bounds,
// and returns the size that it had.
func (s *Stage) resizeLocked() (from int) {
	from, s.workers = s.workers, s.bounds.clamp(s.planned.Workers)
	if s.gate.setLimitLocked(s.pool.enforced(s.workers, s.bounds)) {
		s.pool.dispatchStageLocked(s)
	}
	return from
}

func (s *Stage) logResizeLocked(from int, reason string) {
	if from != s.workers {
		s.pool.resizes.add(s.pool, Resize{Stage: s.name, From: from, To: s.workers, Reason: reason})
	}
}

func (s *Stage) reasonLocked() string {
	switch {
	case s.bounds.max > 0 && s.bounds.min == s.bounds.max:
		return "fixed"
	case s.workers < s.planned.Workers:
		return "at its Max"
	case s.workers > s.planned.Workers:
		return "at its Min"
	}
	return s.planned.Reason
}

// A resizeLog counts resizes and keeps the latest. It is guarded by Pool.mu.
type resizeLog struct {
	count  uint64
	latest time.Duration
	recent []Resize
}

func (l *resizeLog) add(p *Pool, r Resize) {
	const kept = 64
	l.count++
	l.latest = p.now()
	r.Time = p.epoch.Add(l.latest).Round(0)
	l.recent = appendBounded(l.recent, r, kept)
}

// appendBounded appends to a slice that keeps only its latest n elements.
func appendBounded[T any](latest []T, element T, n int) []T {
	if len(latest) == n {
		latest = latest[:copy(latest, latest[1:])]
	}
	return append(latest, element)
}
