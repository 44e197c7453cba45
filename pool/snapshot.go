package pool

import (
	"slices"
	"time"

	"github.com/tandem-pool/tandem/estimator"
)

// Snapshot returns what the pool knows and is doing. It is meant for people and
// for scrapes, not for every job: it works out a prediction.
func (p *Pool) Snapshot() Snapshot {
	c := &p.control
	c.mu.Lock()
	p.catchUpLocked()
	e := c.estimates
	s := Snapshot{
		Name: p.name, Time: time.Now().Round(0), ObserveOnly: p.observeOnly,
		Known: e.Known, Rate: e.Rate, Throughput: e.Throughput, Burstiness: e.Burstiness, Cores: e.CPU.Share,
		PolicyFailures: c.guard.failures,
		History:        slices.Clone(c.history),
	}
	p.readQueues(&s)
	c.mu.Unlock()

	for i := range s.History {
		s.History[i].Workers = slices.Clone(s.History[i].Workers)
	}
	for i := range e.Stages {
		s.Stages[i].describe(&e.Stages[i], &e)
	}
	s.Measured, s.Histogram = p.meter.latency.summary(p.now(), recentSeconds), p.meter.latency.histogram()
	p.forecast(&s, &e)
	return s
}

// catchUpLocked takes a step if the estimates are out of date, as a sleeping
// pool's are. The lock is controller.mu.
func (p *Pool) catchUpLocked() {
	p.mu.Lock()
	added := len(p.stages) > len(p.control.stages)
	p.mu.Unlock()
	if added || int64(p.now()) >= p.control.due.Load() {
		p.stepLocked()
	}
}

// readQueues fills in what is exact. The lock held is controller.mu.
func (p *Pool) readQueues(s *Snapshot) {
	c := &p.control
	p.mu.Lock()
	defer p.unlock()
	p.flushLocked()
	s.Closed, s.Limit, s.Reason, s.Queued = p.closed, p.limit.Workers, p.limit.Reason, p.lane.Len()
	s.Refusals, s.Resizes, s.RecentResizes = p.refusals, p.resizes.count, slices.Clone(p.resizes.recent)
	s.Stages = make([]StageSnapshot, len(p.stages))
	for i, stage := range p.stages {
		out := &s.Stages[i]
		*out = StageSnapshot{
			Name: stage.name, Workers: stage.workers, Queued: stage.waiting.Len() + stage.lane.Len(),
			Min: stage.bounds.min, Max: stage.bounds.max, Visits: stage.meter.finished, Reason: stage.reasonLocked(),
		}
		out.Busy, _ = stage.gate.readLocked(&out.Visits)
		s.Queued += stage.lane.Len()
	}

	// A failure is counted before its departure, so this order can only be short
	// of the successes, and only for a moment.
	ended := c.finished
	s.InFlight, _ = p.door.readLocked(&ended)
	s.Jobs = JobCounts{Failed: p.meter.failed.Load(), Canceled: p.meter.canceled.Load(), Panicked: p.meter.panicked.Load()}
	c.succeeded = max(c.succeeded, ended-min(ended, s.Jobs.Failed+s.Jobs.Canceled+s.Jobs.Panicked))
	s.Jobs.Succeeded = c.succeeded
	s.Jobs.Canceled += p.abandoned
}

func (s *StageSnapshot) describe(stage *estimator.Stage, e *estimator.Estimates) {
	s.Known, s.Knee, s.ErrorRate = stage.Known, stage.Knee, stage.ErrorRate
	s.VisitsPerJob, s.Entry = stage.Visits, stage.Entry
	s.Next = make(map[string]float64, len(stage.Next))
	for to, probability := range stage.Next {
		s.Next[e.Stages[to].Name] = probability
	}
	if stage.Known {
		s.CPU, s.Wait = seconds(stage.CPU.Mean), seconds(stage.Wait.Mean)
		s.Utilization = e.Throughput * stage.Visits * stage.Hold() / float64(s.Workers)
	}
}

// recordMoment adds to the history once a second. The lock is controller.mu.
func (p *Pool) recordMoment(now time.Duration) {
	const kept = 120
	c := &p.control
	if now/time.Second == c.lastMoment/time.Second || !c.awake.Load() {
		return
	}
	c.lastMoment = now
	moment := Moment{
		Time: p.epoch.Add(now).Round(0), Rate: c.estimates.Rate, Throughput: c.estimates.Throughput,
		Limit: c.window.Limit, Workers: make([]int, len(c.stages)), Measured: p.meter.latency.summary(now, 1),
	}
	for i := range moment.Workers {
		moment.Workers[i] = c.window.Stages[i].Workers
	}
	c.history = appendBounded(c.history, moment, kept)
}
