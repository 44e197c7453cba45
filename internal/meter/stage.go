package meter

import (
	"time"

	"go.uber.org/atomic"

	"github.com/tandem-pool/tandem/estimator"
	"github.com/tandem-pool/tandem/internal/aligned"
	"github.com/tandem-pool/tandem/model"
)

// longVisit is the mean hold time, in seconds, above which every visit to a stage is timed.
// Such a visit may begin before a burst of tracing and end within the burst, and two clock
// readings add little to its cost.
const longVisit = 1e-3

// A Stage measures the visits to one stage.
type Stage struct {
	// Read by every visit, and seldom written.
	host          Host
	tracer        *Tracer
	account       *account
	sampler       sampler
	known         atomic.Bool
	long          atomic.Bool
	outlastsSlice atomic.Bool
	meanCPU       aligned.Duration
	_             [cacheLine]byte

	visits buffer[estimator.Visit]
}

// NewStage returns the meter of one more stage.
func (m *Meter) NewStage() *Stage {
	return &Stage{host: m.host, tracer: m.tracer, account: new(account)}
}

// Sample reports whether a visit that is about to begin needs Begin and End.
func (s *Stage) Sample() bool { return s.seesAll() || s.sampler.draw(s.host) > 0 }

// seesAll reports whether the tracer needs even the visits that are not samples.
func (s *Stage) seesAll() bool { return s.long.Load() || s.tracer.tracing() }

// SampleWithJob is a cheaper Sample, for a stage with so many visits that those of the sampled jobs
// are enough.
func (s *Stage) SampleWithJob(jobIsSampled bool) bool { return jobIsSampled || s.seesAll() }

// IsFlooded reports whether a stage that is not known yet has far more samples than it needs.
func (s *Stage) IsFlooded() bool { return !s.known.Load() && s.sampler.picked.Load() >= leastSurge/2 }

// A Visit is a measured visit in progress.
type Visit struct {
	Began   time.Duration
	sample  estimator.Visit
	sampled bool
	span    span
	cpu     time.Duration // once it has ended; its stage's mean if it was not traced
}

// Add counts a nested visit that has ended as part of this one.
func (v *Visit) Add(nested *Visit) { v.span.inner.Add(nested.cpu) }

// Begin is called on the visit's goroutine, just before its function.
func (s *Stage) Begin(v *Visit, from int) {
	*v = Visit{sample: estimator.Visit{From: from}, sampled: !s.seesAll() || s.sampler.draw(s.host) > 0}
	if v.sampled && s.outlastsSlice.Load() {
		runnable, _ := s.host.RunQueue()
		v.sample.CrowdedStart = runnable > 0
	}
	v.Began = s.host.Now()
	s.tracer.begin(&v.span, s.account)
}

// Skip replaces Begin and End for a visit that is timed only as part of its job.
func (s *Stage) Skip(v *Visit) { v.Began, v.cpu = s.host.Now(), s.meanCPU.Load() }

// End is called on the visit's goroutine, just after its function. It subtracts excluded,
// the time spent in a nested stage's queue. Counting that time as demand would add workers
// to this stage, which would lengthen that queue and so add more.
func (s *Stage) End(v *Visit, outcome estimator.Outcome, excluded time.Duration) (now time.Duration) {
	now = s.host.Now()
	v.sample.Wall, v.sample.Outcome = max(0, now-v.Began-excluded), outcome
	v.sample.CPU, v.sample.Probed = s.tracer.end(&v.span, s.account, v.sample.Wall, s.host)
	if v.cpu = v.sample.CPU; !v.sample.Probed {
		v.cpu = s.meanCPU.Load()
	}
	if v.sampled {
		v.sample.Runnable, v.sample.Idle = s.host.RunQueue()
		s.visits.add(v.sample)
	}
	return now
}

func (s *Stage) tune(w *estimator.StageWindow, e *estimator.Stage, window time.Duration, budget float64) {
	s.sampler.tune(w.Finished, window, max(leastStageSamples, budget))
	s.meanCPU.Store(time.Duration(e.CPU.Mean * float64(time.Second)))
	s.known.Store(e.Known)
	s.long.Store(s.tracer != nil && e.Hold() > longVisit)
	s.outlastsSlice.Store(!e.Known || e.CPU.Mean > model.GoSlice/2)
}
