package control

import (
	"math"
	"time"

	"github.com/tandem-pool/tandem/internal/forecast"
	"github.com/tandem-pool/tandem/internal/meter"
)

// steadyChange is the factor by which the load or the jobs must change to outdate the latencies measured.
const steadyChange = 1.25

// steady is the latency measured since the load last changed, to which predictions are anchored.
type steady struct {
	latency    meter.Tally
	rate, hold float64 // the mean throughput, and the mean seconds of CPU and wait for a job
	seconds    float64
	mutex      mutexWaits
	// highest is the greatest mean throughput of any period of steady load.
	highest float64
}

// mutexWaits are sums that outlast a change of load, since Go samples too few waits to start again.
type mutexWaits struct {
	seconds, jobs float64
	rates         float64 // the throughput, summed over the jobs
}

// add notes a second, and keeps the given share of the earlier ones.
func (m *mutexWaits) add(waited time.Duration, throughput, kept float64) {
	m.seconds = kept*m.seconds + waited.Seconds()
	m.jobs = kept*m.jobs + throughput
	m.rates = kept*m.rates + throughput*throughput
}

// noteSecond adds a second that is over.
func (c *Controller) noteSecond(second time.Duration) {
	const memory = 60 // seconds
	const kept = 1 - 1.0/memory
	s, e := &c.steady, &c.Estimates
	if waited := c.Meter.TakeMutexWait(); e.Known {
		s.mutex.add(waited, e.Throughput, kept)
	}
	hold := e.JobCPU.Mean + e.JobWait.Mean
	if !e.Known || hasChanged(s.rate, e.Throughput) || hasChanged(s.hold, hold) {
		// The second of the change is a mix of both loads.
		*s = steady{rate: e.Throughput, hold: hold, highest: s.highest, mutex: s.mutex}
		return
	}
	s.latency.Fade(kept)
	c.Meter.Latency.AddSecondTo(&s.latency, second)
	s.seconds = min(s.seconds+1, memory)
	s.rate += (e.Throughput - s.rate) / s.seconds
	s.hold += (hold - s.hold) / s.seconds
	s.highest = max(s.highest, s.rate)
}

func hasChanged(from, to float64) bool {
	return !(math.Abs(math.Log(to/from)) < math.Log(steadyChange))
}

func (s *steady) measurement() forecast.Measurement {
	summary := s.latency.Summary()
	return forecast.Measurement{
		Jobs: s.latency.Jobs(), Rate: s.rate, Mean: summary.Mean.Seconds(), P99: summary.P99.Seconds(),
		MutexWait: s.mutex.seconds / max(1, s.mutex.jobs), MutexRate: s.mutex.rates / max(1, s.mutex.jobs),
	}
}
