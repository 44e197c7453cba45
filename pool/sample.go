package pool

import (
	"context"
	"sync"
	"time"

	"go.uber.org/atomic"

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
func (p *Pool) sampleJob() *timing {
	weight := p.control.Meter.SampleJob()
	if weight == 0 {
		return nil
	}
	return &timing{Job: meter.Job{Weight: weight, Arrived: p.joinNow()}}
}

// noteQueued keeps time in a queue out of the demands of what the scope lies within.
func (sc *scope) noteQueued(waited time.Duration) {
	j, nested := sc.job, sc.nested()
	for outer := sc.outer; nested && outer != nil; outer = outer.outer {
		if w := outer.watch.Load(); w != nil && outer.job == j {
			w.queued.Add(waited)
		}
	}
	if t := j.timing; t != nil {
		t.mu.Lock()
		defer t.mu.Unlock()
		if t.waited += waited; !nested {
			t.inStages += waited
		}
	}
}

func (j *job) recordSample(how outcome) {
	p, t := j.entry.pool, j.timing
	t.mu.Lock()
	inStages, waited, visits, batches := t.inStages, t.waited, t.visits, t.batches
	t.mu.Unlock()
	t.CoreWait = j.coreWait()
	now, cost := p.control.Meter.EndJob(&t.Job, estimator.Job{Outcome: how.sample(), Last: int(j.last.Load()) - 1}, inStages)
	p.control.RecordJob(&control.JobSample{
		Kind: j.kind(), Service: now - t.Started, Outside: now - t.Started - inStages,
		Identity: j.identity(j.labels), Async: j.is(async), Timed: j.hasBudget(),
		Latency: cost.Latency, CoreWait: t.CoreWait, Allowed: t.allowed,
		Sample: mix.Sample{
			Weight: t.Weight, Outcome: how.sample(), Visits: visits, Batches: batches,
			Held: max(0, now-t.Started-waited), CPU: cost.CPU, CPUKnown: cost.CPUKnown,
		},
	})
	p.control.StepIfDue(now)
}

func timeAttempt[I, O any](watch *stopwatch, fn func(context.Context, I) (O, error), in I) (out O, err error) {
	how := panicked
	watch.start()
	defer func() { watch.stop(how) }()
	out, err = fn(watch.scope, in)
	how = outcomeOf(watch.scope, err)
	return out, err
}

// A stopwatch times one visit, for its stage if sampled and for its job if that is.
type stopwatch struct {
	scope   *scope
	stage   *Stage
	from    int
	sampled bool

	visit  meter.Visit
	queued atomic.Duration // that nested visits spent in queues
}

func (w *stopwatch) start() {
	if w.scope.watch.Store(w); w.sampled {
		w.stage.state.Meter.Begin(&w.visit, w.from)
	} else {
		w.stage.state.Meter.Skip(&w.visit)
	}
}

func (w *stopwatch) stop(how outcome) {
	p, j := w.stage.pool, w.scope.job
	var now time.Duration
	switch {
	case !w.sampled:
		now = p.clock.Now()
	case j.is(ended): // Detached, so it says nothing.
		now = w.stage.state.Meter.End(&w.visit, estimator.Canceled, maxDuration)
	default:
		now = w.stage.state.Meter.End(&w.visit, how.sample(), w.queued.Load())
	}
	w.scope.watch.Store(nil)
	for outer := w.scope.outer; w.from == estimator.Nested && outer != nil; outer = outer.outer {
		if outer.job == j && outer.stage.Load() != nil {
			if around := outer.watch.Load(); around != nil {
				around.visit.Add(&w.visit)
			}
			break
		}
	}
	if t := j.timing; t != nil {
		t.mu.Lock()
		if len(t.visits) < mostVisits {
			t.visits = append(t.visits, w.stage.state.Index)
		}
		if w.from != estimator.Nested {
			t.inStages += now - w.visit.Began
			t.Add(&w.visit)
		}
		t.mu.Unlock()
	}
	p.control.StepIfDue(now)
}

// noteBatch records a visit to s that the job shared with others, so many in all.
func (t *timing) noteBatch(s *Stage, jobs int) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if len(t.batches) < mostVisits {
		t.batches = append(t.batches, mix.Batch{Stage: s.state.Index, Jobs: jobs})
	}
}

// mostVisits is how many are kept of a job, which may make any number. These show its way.
const mostVisits = 256

const maxDuration = time.Duration(1<<62 - 1)
