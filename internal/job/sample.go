package job

import (
	"sync"
	"time"

	"github.com/tandem-pool/tandem/estimator"
	"github.com/tandem-pool/tandem/internal/control"
	"github.com/tandem-pool/tandem/internal/meter"
	"github.com/tandem-pool/tandem/internal/mix"
)

// timing is what is measured of a sampled job.
type timing struct {
	meter.Job
	allowed time.Duration // its wait at the door, as far as the latency goal allowed it

	// A job may visit from several goroutines at once.
	mu       sync.Mutex
	inStages time.Duration // in stages and their queues
	waited   time.Duration // in the queues alone
	visits   []int
	batches  []mix.Batch
	parked   time.Duration // when it last queued as data
}

// sampleJob returns the timing of a job that arrives now, if it is to be measured.
func (p *Pool) sampleJob() *timing { return p.newTiming(p.Control.Meter.SampleJob()) }

// sampleTask is sampleJob for a task that will start at the stage.
func (s *Stage) sampleTask() *timing {
	if s.queue.IsLed() {
		return s.pool.newTiming(s.pool.Control.Meter.SampleQueuedJob())
	}
	return s.pool.sampleJob()
}

// newTiming returns the timing of a job that stands for weight jobs, or nil if that is 0.
func (p *Pool) newTiming(weight uint32) *timing {
	if weight == 0 {
		return nil
	}
	return &timing{Job: meter.Job{Weight: weight, Arrived: p.Now()}}
}

// noteQueued keeps time in a queue out of the demands of what the scope lies within.
func (sc *scope) noteQueued(waited time.Duration) {
	if waited == 0 {
		return
	}
	nested := false
	for outer := range sc.enclosing {
		nested = true
		if o := outer.watch.Load(); o != nil {
			o.queued.Add(waited)
			if _, limited := sc.Deadline(); !limited {
				o.patient.Add(waited)
			}
		}
	}
	t := sc.job.timing
	if t == nil {
		return
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	t.waited += waited
	if !nested {
		t.inStages += waited
	}
}

func (j *job) recordSample(how outcome) {
	p, t := j.entry.pool, j.timing
	t.mu.Lock()
	inStages, waited, visits, batches := t.inStages, t.waited, t.visits, t.batches
	t.mu.Unlock()
	t.CoreWait = j.coreWait()
	now, cost := p.Control.Meter.EndJob(&t.Job, estimator.Job{Outcome: how.sample(), Last: int(j.last.Load()) - 1}, inStages)
	p.Control.RecordJob(&control.JobSample{
		Kind: j.kind(), Service: now - t.Started, Outside: now - t.Started - inStages,
		Identity: j.identity(j.labels), Async: j.is(async), Timed: !j.is(async) && j.hasBudget(),
		Latency: cost.Latency, CoreWait: t.CoreWait, Allowed: t.allowed,
		Sample: mix.Sample{
			Weight: t.Weight, Outcome: how.sample(), Visits: visits, Batches: batches,
			Held: max(0, now-t.Started-waited), CPU: cost.CPU, CPUKnown: cost.CPUKnown,
		},
	})
	p.Control.StepIfDue(now)
}

// noteVisit records a visit that has ended.
func (t *timing) noteVisit(o *observation, now time.Duration) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if len(t.visits) < mostVisits {
		t.visits = append(t.visits, o.stage.State.Index)
	}
	if o.from != estimator.Nested {
		t.inStages += now - o.visit.Began
		t.Add(&o.visit)
	}
}

// noteShared records a visit to s that was shared by the given number of jobs, this one included.
func (t *timing) noteShared(s *Stage, jobs int) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if len(t.batches) < mostVisits {
		t.batches = append(t.batches, mix.Batch{Stage: s.State.Index, Jobs: jobs})
	}
}

// mostVisits bounds the visits that are recorded for one sampled job, since a job may make any
// number.
const mostVisits = 256
