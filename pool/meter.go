package pool

import (
	"math/bits"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"time"

	"github.com/tandem-pool/tandem/estimator"
	"github.com/tandem-pool/tandem/internal/pacing"
	"github.com/tandem-pool/tandem/model"
)

// What measuring may cost. Counts come free from the gates; times come from a
// sample whose rate is bounded, so that the faster jobs go, the fewer of them
// touch anything shared.
const (
	jobSamplesPerSecond   = 4000
	visitSamplesPerSecond = 12000 // for all the stages of a pool
	leastStageSamples     = 250   // a second
	bufferedSamples       = 1024  // between two control steps
	probesPerStage        = 8     // in flight
)

// A sampler picks one event in 2^shift, at random so that no pattern in the work
// can hide from it.
type sampler struct{ shift atomic.Uint32 }

func (s *sampler) draw() (shift uint32, sampled bool) {
	shift = s.shift.Load()
	return shift, shift == 0 || rand.Uint32()&(1<<shift-1) == 0
}

// tune keeps the samples at or below budget a second, given events in a window.
func (s *sampler) tune(events int, window time.Duration, budget float64) {
	const slack, greatestShift = 16, 20 // A few events in a brief window are no rate.
	excess := uint(float64(events) / (budget*window.Seconds() + slack))
	// Down one at a time, since a pause says little of what follows it.
	shift := min(max(bits.Len(excess), int(s.shift.Load())-1-int(window/calmPeriod)), greatestShift)
	if uint32(shift) != s.shift.Load() {
		s.shift.Store(uint32(shift))
	}
}

// A buffer holds samples until the next control step.
type buffer[T any] struct {
	mu             sync.Mutex
	filling, spare []T
}

func (b *buffer[T]) add(sample T) {
	b.mu.Lock()
	if len(b.filling) < bufferedSamples {
		b.filling = append(b.filling, sample)
	}
	b.mu.Unlock()
}

// take returns the samples, which are valid until it is next called.
func (b *buffer[T]) take() []T {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.filling, b.spare = b.spare[:0], b.filling
	return b.spare
}

type stageMeter struct {
	// Read by every visit, and seldom written.
	sampler       sampler
	outlastsSlice atomic.Bool
	probeSpacing  atomic.Int64
	_             [cacheLine]byte

	lastProbe atomic.Int64
	probing   atomic.Int32
	visits    buffer[estimator.Visit]

	// Guarded by controller.mu.
	finished uint64
}

// claimProbe reports whether a sampled visit that starts now should be probed.
// At most half are, since wall times come from the others.
func (m *stageMeter) claimProbe(now time.Duration) bool {
	last := m.lastProbe.Load()
	if int64(now) < last+m.probeSpacing.Load() || rand.Uint32()&1 == 0 || m.probing.Load() >= probesPerStage ||
		!m.lastProbe.CompareAndSwap(last, int64(now)) {
		return false
	}
	m.probing.Add(1)
	return true
}

// tune sets the rates of sampling and probing for the next window.
func (m *stageMeter) tune(w *estimator.StageWindow, e *estimator.Stage, all *estimator.Estimates, window time.Duration, busyStages int) {
	m.sampler.tune(w.Finished, window, max(leastStageSamples, visitSamplesPerSecond/float64(busyStages)))
	spacing := pacing.ProbeSpacing(e, all, busyStages)
	if m.probeSpacing.Load() != int64(spacing) {
		m.probeSpacing.Store(int64(spacing))
	}
	publish(&m.outlastsSlice, !e.Known || e.CPU.Mean > model.GoSlice/2)
}

type jobMeter struct {
	sampler sampler
	_       [cacheLine]byte

	// Successes are what is left of the door's departures, so they write nothing.
	failed, canceled, panicked atomic.Uint64

	jobs    buffer[estimator.Job]
	latency latencyLog
	_       [cacheLine]byte
}

func (m *jobMeter) count(how outcome) {
	switch how {
	case failed:
		m.failed.Add(1)
	case canceled:
		m.canceled.Add(1)
	case panicked:
		m.panicked.Add(1)
	}
}

func (p *Pool) recordJob(j *job, how outcome, arrived time.Duration, shift uint32) {
	now := p.now()
	service := max(0, now-j.admitted)
	p.meter.jobs.add(estimator.Job{
		Service: service,
		Outside: service - time.Duration(j.inStages.Load()),
		Outcome: how.sample(),
		Last:    int(j.last.Load()) - 1,
	})
	p.meter.latency.add(now, now-arrived, 1<<shift)
	p.stepIfDue(now)
}
