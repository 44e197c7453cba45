// Package meter samples a pool's jobs and visits, and attributes CPU time to them. It owns
// the samples between two control steps, the rates of sampling and the record of latencies.
// It reads time only through a [Host].
//
// The gates count every job at no extra cost. Times come from a sample whose rate is bounded,
// so the faster jobs go, the smaller the share of them that writes to shared memory.
//
// CPU attribution (see [Tracer]) uses these terms:
//
//   - A span is a job or a visit. It is open from its start to its end.
//   - An account is a kind of span: the visits to one stage, or the jobs of one class.
//   - A mark is a reading of a thread's CPU clock at the start or end of a span, and an
//     interval is the time between two marks on one thread.
//   - A run is the CPU time that a goroutine uses without leaving its thread. Go preempts a
//     run after a time slice of about 10 ms.
//   - The head and tail of an interrupted span are its first and last runs. The rest is its middle.
//   - A burst is a period in which every span is marked.
package meter

import (
	"math"
	"sync"
	"sync/atomic"
	"time"

	"github.com/tandem-pool/tandem/estimator"
	"github.com/tandem-pool/tandem/internal/platform"
)

// What measuring may cost, in samples a second.
const (
	jobSamplesPerSecond   = 4000
	visitSamplesPerSecond = 12000 // for all the stages of a pool
	leastStageSamples     = 250
	// A sample costs some microseconds, which a full CPU takes from the jobs. So above a
	// CPU utilization of busyLoad, jobSamplesPerSecond and visitSamplesPerSecond are
	// multiplied by busyBudget.
	busyLoad, busyBudget = 0.85, 0.15
)

// cacheLine covers the two adjacent lines that processors fetch together.
const cacheLine = 128

// A Meter measures one pool. Collect, TakeMutexWait, SleepsPerJob and Tune are for one goroutine at a time,
// and the rest is safe for concurrent use.
type Meter struct {
	host    Host
	tracer  *Tracer
	sampler sampler
	_       [cacheLine]byte

	jobs           buffer[estimator.Job]
	Latency        LatencyLog
	cpuTime        time.Duration
	outside        platform.Outside
	mutexWaitTaken time.Duration
	// Counts of the threads' sleeps and of finished jobs, decayed at the same rate.
	sleeps, finished float64

	accounts sync.Map // by class
	classes  atomic.Int32
}

// New returns a meter that reads the host's clocks.
func New(host Host) *Meter {
	m := &Meter{host: host, tracer: host.Tracer()}
	m.cpuTime, _ = host.ProcessTime()
	m.outside = host.Outside()
	return m
}

// SampleJob draws whether to measure a job that has just arrived. It returns
// how many jobs this one stands for, or 0 if it is not to be measured.
func (m *Meter) SampleJob() (weight uint32) {
	if m.tracer.tracing() {
		return 1
	}
	return m.sampler.draw(m.host)
}

// SampleQueuedJob is SampleJob for a job that joins a backlog. The tracer has no use for it, since a
// burst is over before the job begins.
func (m *Meter) SampleQueuedJob() (weight uint32) { return m.sampler.draw(m.host) }

// A Job is a sampled job in progress.
type Job struct {
	Weight           uint32
	Arrived, Started time.Duration // when the job reached the pool, and when it began to run
	// CoreWait is how long it waited for a core before it arrived.
	CoreWait time.Duration
	// Class is set before BeginJob. Jobs of one class are taken to wait and compute alike.
	Class string

	span    span
	account *account
}

// Add counts a visit that has ended, and was not nested, as part of the job.
func (j *Job) Add(v *Visit) { j.span.inner.Add(v.cpu) }

// BeginJob is called once the job is admitted, just before it runs.
func (m *Meter) BeginJob(j *Job) {
	j.Started, j.account = m.host.Now(), m.accountOf(j.Class)
	m.tracer.begin(&j.span, j.account)
}

func (m *Meter) accountOf(class string) *account {
	const mostClasses = 1024 // At this many classes all accounts are dropped; relearning one takes a few jobs.
	a, ok := m.accounts.Load(class)
	if !ok {
		if m.classes.Add(1)%mostClasses == 0 {
			m.accounts.Clear()
		}
		a, _ = m.accounts.LoadOrStore(class, new(account))
	}
	return a.(*account)
}

// A Cost is what one job was seen to take.
type Cost struct {
	Latency time.Duration // from its arrival to its end
	CPU     time.Duration // if CPUKnown
	// CPUKnown is false if the job's CPU time could not be told from others'.
	CPUKnown bool
}

// EndJob records a job that spent inStages in stages and their queues. The
// caller fills in the Outcome and Last of the sample.
func (m *Meter) EndJob(j *Job, sample estimator.Job, inStages time.Duration) (now time.Duration, cost Cost) {
	now = m.host.Now()
	sample.Service = max(0, now-j.Started)
	sample.Outside = sample.Service - inStages
	if j.account != nil { // BeginJob was called.
		cost.CPU, cost.CPUKnown = m.tracer.end(&j.span, j.account, max(0, sample.Outside), m.host)
		if sample.Last == estimator.Door {
			sample.Whole = estimator.Visit{Wall: sample.Service, CPU: cost.CPU, Probed: cost.CPUKnown, Outcome: sample.Outcome, CrowdedStart: true}
			sample.Whole.Runnable, sample.Whole.Idle = m.host.RunQueue()
		}
	}
	cost.Latency = max(0, now-j.Arrived)
	m.jobs.add(sample)
	m.Latency.Add(now, cost.Latency, j.CoreWait, j.Weight)
	return now, cost
}

// Collect adds the samples and the CPU readings to a window whose counts are already filled
// in. The samples are valid until the next call.
func (m *Meter) Collect(w *estimator.Window, stages []*Stage) {
	w.Jobs = m.jobs.take()
	for i, s := range stages {
		w.Stages[i].Visits = s.visits.take()
	}
	cpu := &w.CPU
	*cpu = estimator.CPUWindow{Unprobed: m.tracer == nil, Unmetered: true}
	cpu.Cores, cpu.Procs = m.host.Cores()
	cpu.Runnable, _ = m.host.RunQueue()
	if cpuTime, ok := m.host.ProcessTime(); ok {
		cpu.Used, cpu.Unmetered, m.cpuTime = max(0, cpuTime-m.cpuTime), false, cpuTime
		outside := m.host.Outside()
		cpu.Used += max(0, outside.Children-m.outside.Children)
		m.countSleeps(outside.Sleeps-m.outside.Sleeps, w)
		cpu.Reaped, cpu.NotInGo, m.outside = max(0, outside.Reaped-m.outside.Reaped), outside.Computing, outside
	}
}

func (m *Meter) countSleeps(sleeps int64, w *estimator.Window) {
	const memory, keptJobs = 8.0, 200 // seconds and jobs, as in the estimator's average of a job's CPU time
	kept := max(math.Exp(-w.Length.Seconds()/memory), min(1, keptJobs/m.finished))
	m.sleeps, m.finished = kept*m.sleeps+float64(sleeps), kept*m.finished+float64(w.Finished)
}

// TakeMutexWait returns how long the process's goroutines have waited for mutexes since it was last called.
func (m *Meter) TakeMutexWait() time.Duration {
	waited := m.outside.MutexWait - m.mutexWaitTaken
	m.mutexWaitTaken = m.outside.MutexWait
	return max(0, waited)
}

// SleepsPerJob returns how often the process's threads have lately gone to sleep for each job.
func (m *Meter) SleepsPerJob() float64 { return m.sleeps / max(1, m.finished) }

// Tune sets the rates of sampling for the window after w.
func (m *Meter) Tune(w *estimator.Window, e *estimator.Estimates, stages []*Stage) {
	budget, busyStages := 1.0, 0
	if e.Throughput*e.JobCPU.Mean > busyLoad*e.CPU.Share {
		budget = busyBudget
	}
	for i := range w.Stages {
		if w.Stages[i].Finished+w.Stages[i].Busy > 0 {
			busyStages++
		}
	}
	for i, s := range stages {
		s.tune(&w.Stages[i], &e.Stages[i], w.Length, budget*visitSamplesPerSecond/float64(max(1, busyStages)))
	}
	m.sampler.tune(w.Finished, w.Length, budget*jobSamplesPerSecond)
	m.tracer.refill(&w.CPU)
}
