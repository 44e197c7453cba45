package pool

import (
	"sync/atomic"
	"time"
)

// At each control step these set what jobs read on their way through the pool.
// The lock is controller.mu.

func (p *Pool) tuneMeters() {
	c := &p.control
	w, busyStages := &c.window, 0
	for i := range w.Stages {
		if w.Stages[i].Finished+w.Stages[i].Busy > 0 {
			busyStages++
		}
	}
	for i, s := range c.stages {
		s.meter.tune(&w.Stages[i], &c.estimates.Stages[i], &c.estimates, w.Length, max(1, busyStages))
	}
	p.meter.sampler.tune(w.Finished, w.Length, jobSamplesPerSecond)
}

func (p *Pool) tuneYielding(now time.Duration) {
	c := &p.control
	if w := &c.window; w.Limit > 0 && !p.observeOnly && w.CPU.Runnable > w.InFlight+int(4*w.CPU.Cores) {
		c.lastBacklog = now
	}
	publish(&c.backlogged, now-c.lastBacklog < backlogMemory)
	waiting := 0.0
	for i := range c.estimates.Stages {
		if s := &c.estimates.Stages[i]; s.Wait.Mean > s.CPU.Mean {
			waiting += s.Entry
		}
	}
	publish(&c.waitsFirst, waiting > 0.5)
}

// publish writes a flag only if it has changed, since every core has it cached.
func publish(flag *atomic.Bool, value bool) {
	if flag.Load() != value {
		flag.Store(value)
	}
}

// tunePaths switches the fast paths for very brief jobs on and off.
func (p *Pool) tunePaths() {
	c := &p.control
	w := &c.window
	hot := func(departures, times int) bool {
		const leastEvidence = 100
		return float64(departures) > max(leastEvidence, float64(times)*hotRate*w.Length.Seconds())
	}
	p.mu.Lock()
	defer p.unlock()
	striped := p.door.stripeLocked(hot(w.Finished, 1))
	for i, s := range c.stages {
		striped = s.gate.stripeLocked(hot(w.Stages[i].Finished, 1)) || striped
	}
	publish(&c.striped, striped)
	p.crew.brisk = hot(p.crew.carried, briskFactor*min(p.crew.working, int(w.CPU.Cores)))
	p.crew.carried = 0
	for _, s := range c.stages {
		p.unblockSubmittersLocked(&s.lane)
	}
}
