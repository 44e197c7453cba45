// Package estimator turns a pool's samples into estimates: the arrival rate and its
// burstiness, each stage's CPU demand, wait, routing and error rate, and the cores really
// available. It makes no decisions.
//
// It works online, in memory that does not grow with the number of jobs. It reads no clock
// and starts no goroutine, so a simulation can drive it as a pool does. Most users meet only
// [Estimates], when they write a policy.
//
// These terms recur:
//
//   - The door is the pool's admission limit: how many jobs may be in flight at once.
//   - A visit is one run of a job's function in a stage. Its demands are its CPU time and
//     its wait, the time for which it is blocked.
//   - A visit is probed if its CPU time was measured.
//   - A window is the time between two control steps, at which a pool revises its sizes.
package estimator

import (
	"cmp"
	"math"
	"slices"
	"time"

	"github.com/tandem-pool/tandem/model"
)

// An Estimator follows one pool. The zero value is ready, and knows nothing. It
// is not safe for concurrent use.
type Estimator struct {
	arrivals, departures rate
	bursts               dispersion
	processor            processor

	jobs             float64 // jobs that ended, decayed at the same rate as stage.visits
	completed        float64 // of those, the ones that were not canceled
	service, outside tracker
	overlap          moments // the time by which a job's visits ran side by side
	outsideWait      ratchet
	stageless        stageless
	door             junction
	stages           []*stage

	turnDelay    float64 // the mean time of one turn in the run queue
	sinceRouting float64
	unstaged     occupancyShare
}

type stage struct {
	demand     demand
	wait       ratchet
	activity   Activity
	junction   junction
	succeeded  float64 // of the visits
	visits     float64
	nested     moments
	departures rate
	silence    float64 // seconds for which it has been busy with no visit ending
	last       Occupancy
}

// Observe takes the next window and returns what is now known.
func (e *Estimator) Observe(w Window) Estimates {
	w.Length = max(w.Length, time.Microsecond)
	if !(w.CPU.Cores > 0) {
		w.CPU.Cores = 1
	}
	if e.processor.granted == 0 {
		e.processor.granted = 1
	}
	for len(e.stages) < len(w.Stages) {
		e.stages = append(e.stages, new(stage))
	}
	seconds := w.Length.Seconds()
	e.bursts.observe(w.Arrivals, seconds)
	e.arrivals.observe(w.Arrivals, seconds, e.bursts.index())
	e.departures.observe(w.Finished, seconds, e.bursts.index())
	e.observeRunQueue(&w)

	// Counts fade only as jobs replace them, so that they survive idle hours.
	kept := max(retention(seconds, steadyMemory), min(1, ratio(keptSamples, e.jobs)))
	e.jobs = e.jobs*kept + float64(w.Finished)
	e.completed = e.completed*kept + float64(w.Finished)
	for i := range w.Stages {
		e.stages[i].visits *= kept
		e.stages[i].succeeded *= kept
		e.stages[i].demand.age(seconds, e.processor.stretch(&w.CPU))
		e.observeStage(i, &w.Stages[i], seconds)
	}
	e.observeJobs(&w)
	e.publishRouting(seconds)
	return e.estimates(&w)
}

// observeRunQueue finds the delay of one turn in the run queue by Little's law: the queue's
// length divided by the turns a second. The length is also sampled as visits end, because a
// timer fires late exactly when the queue is long.
func (e *Estimator) observeRunQueue(w *Window) {
	var runnable moments
	runnable.add(float64(w.CPU.Runnable))
	// Starting a job's goroutine counts as 0.8 of a turn, since a new or just admitted
	// goroutine may go to the head of the queue.
	turns := (0.8 + e.stageless.share.mean()*e.stageless.turnsTaken.mean()) * e.departures.recent.rate()
	for i := range w.Jobs {
		if whole := &w.Jobs[i].Whole; whole.Wall > 0 {
			runnable.add(float64(whole.Runnable))
		}
	}
	for i := range w.Stages {
		for _, v := range w.Stages[i].Visits {
			runnable.add(float64(v.Runnable))
		}
		s := e.stages[i]
		turns += s.departures.recent.rate() * s.demand.turnsTaken.mean()
	}
	e.processor.observe(w, runnable.mean())
	// No goroutine ahead in the queue runs for longer than a slice.
	queued := e.processor.runnable
	longest := queued * model.GoSlice / (w.CPU.Cores * e.processor.granted)
	e.turnDelay = min(ratio(queued*e.processor.ownPart(&w.CPU), turns), longest)
}

func (e *Estimator) observeStage(index int, w *StageWindow, seconds float64) {
	s := e.stages[index]
	s.nested.fade(retention(seconds, steadyMemory), keptSamples)
	s.visits += float64(w.Finished)
	if w.Finished > 0 || w.Busy == 0 {
		s.silence = 0
	} else if s.last.Busy > 0 {
		s.silence += seconds
	}
	s.departures.observe(w.Finished, seconds, 1)

	var sample activitySample
	weight := max(1, ratio(float64(w.Finished), float64(len(w.Visits))))
	for i := range w.Visits {
		v := &w.Visits[i]
		sample.add(s.demand.observe(v, e.turnDelay), v.Wall.Seconds(), v.Outcome, s.demand.telling(v.Outcome, v.Wall.Seconds()))
		if v.From == Nested {
			s.nested.add(1)
			continue
		}
		s.nested.add(0)
		e.junctionAt(v.From).observe(index, weight)
	}
	s.demand.endWindow()
	s.activity = sample.describe(Activity{
		Finished: w.Finished, Failed: w.Failed, PushedBack: w.PushedBack, TimedOut: w.TimedOut, RetryAfter: w.RetryAfter,
	})
	s.succeeded += float64(max(0, w.Finished-w.Failed-w.PushedBack-w.TimedOut-s.activity.Canceled))
	s.last = w.Occupancy
}

func (e *Estimator) observeJobs(w *Window) {
	e.service.age(w.Length.Seconds())
	e.outside.age(w.Length.Seconds())
	e.overlap.fade(retention(w.Length.Seconds(), demandMemory), keptSamples)
	weight := max(1, ratio(float64(w.Finished), float64(len(w.Jobs))))
	e.stageless.observe(w, e.processor.stretch(&w.CPU), e.turnDelay)
	for i := range w.Jobs {
		j := &w.Jobs[i]
		e.junctionAt(j.Last).observe(exit, weight)
		if j.Outcome == Canceled {
			e.completed -= weight
		}
		if j.Outcome == Succeeded {
			e.service.observe(j.Service.Seconds(), max(clockError, e.turnDelay))
		}
		if j.Outcome == Succeeded && j.Whole.Wall == 0 {
			// A job that queued at the door took a turn to wake.
			e.outside.observe(j.Outside.Seconds()-e.turnDelay, max(clockError, 2*e.turnDelay))
			e.overlap.add(max(0, -j.Outside.Seconds()))
		}
	}
}

func (e *Estimator) junctionAt(place int) *junction {
	if place < 0 || place >= len(e.stages) {
		return &e.door
	}
	return &e.stages[place].junction
}

func (e *Estimator) publishRouting(seconds float64) {
	const period = 0.25 // seconds
	e.sinceRouting += seconds
	due, kept := e.sinceRouting >= period, 1.0
	if due {
		kept, e.sinceRouting = retention(min(e.sinceRouting, 1), steadyMemory), 0
	}
	for place := Door; place < len(e.stages); place++ {
		if j := e.junctionAt(place); j.novel || due && len(j.counts) > 1 {
			j.publish(kept)
		} else if due {
			// With a single route the probabilities cannot change. The count still decays,
			// so that a new route can outweigh the old one.
			for to, count := range j.counts {
				j.counts[to] = max(count*kept, min(count, keptSamples))
			}
		}
	}
}

func (e *Estimator) estimates(w *Window) Estimates {
	out := Estimates{
		Elapsed: w.Length,
		Rate:    e.arrivals.steady.rate(), RecentRate: e.arrivals.recent.rate(),
		Throughput: e.departures.steady.rate(), Burstiness: e.bursts.index(),
		InFlight: w.InFlight, Queued: w.Queued, Backlog: w.Backlog, Limit: w.Limit, Finished: w.Finished, Budget: w.Budget,
		Known:  e.service.weight >= enoughSamples-1,
		Stages: make([]Stage, len(w.Stages)),
	}
	for i := range out.Stages {
		out.Stages[i].Occupancy = w.Stages[i].Occupancy
		// A job that expired in the stage's queue made no visit, so a count of visits alone
		// would understate the demand for the stage.
		wanted := min(1, ratio(e.stages[i].succeeded, e.completed+float64(w.InFlight-w.Stages[i].Queued)))
		out.Stages[i].Visits = max(visitsPerJob(e.stages[i].visits, e.jobs, w.InFlight), wanted)
		out.Stages[i].Nested = e.stages[i].nested.mean()
	}
	e.shareUnseenCPU(out.Stages, e.processor.unseen(&w.CPU))

	congested := e.processor.runnable+e.processor.inKernel > congestedRunQueue*math.Ceil(w.CPU.Cores)
	var cpu, wait struct{ mean, variance float64 }
	var cpuDoubt float64
	for i := range out.Stages {
		s := &out.Stages[i]
		e.describeStage(i, s, w.CPU.Unprobed)
		s.Wait.Mean = e.stages[i].wait.follow(s.Wait.Mean, s.Known && congested)
		visits := s.Visits * (1 - s.Nested)
		cpu.mean += visits * s.CPU.Mean
		cpu.variance += visits * s.CPU.SCV * s.CPU.Mean * s.CPU.Mean
		cpuDoubt += visits * visits * e.stages[i].demand.cpuDoubt()
		wait.mean += visits * s.Wait.Mean
		wait.variance += visits * s.Wait.SCV * s.Wait.Mean * s.Wait.Mean
		const commonStage = 0.5 // visits a job
		out.Known = out.Known && (s.Known || s.Visits < commonStage)
	}
	e.processor.jobVariance = cpu.variance
	jobCPU, allExplained := e.processor.jobCPU(cpu.mean, math.Sqrt(cpuDoubt), &w.CPU)
	out.JobCPU = describe(jobCPU, cpu.variance)
	out.JobCPUError = math.Sqrt(ratio(out.JobCPU.SCV, e.processor.served))
	stagelessWait, otherCPU := e.stageless.wait(max(0, jobCPU-cpu.mean))
	// Outside is negative for a job that visits stages side by side.
	outside := e.outside.mean() * (1 - e.stageless.share.mean())
	if outside > 0 {
		outside = max(0, outside-otherCPU)
	} else {
		// It is also negative if too much was taken off for the run queue, which shortens no job.
		outside = max(min(0, outside+2*e.turnDelay), -e.overlap.mean())
	}
	outside += stagelessWait
	out.JobWait = describe(wait.mean+e.outsideWait.follow(outside, out.Known && congested), wait.variance)
	out.Service = time.Duration((e.service.mean() + 2*math.Sqrt(e.service.variance())) * float64(time.Second))
	out.CPU = e.processor.state(w, jobCPU, allExplained, e.departures.middle.rate(), e.arrivals.middle.rate())
	out.CPU.Full = e.processor.full(w, &out.CPU)
	e.describeDoor(w, &out)
	return out
}

// congestedRunQueue is the number of runnable goroutines per core above which a rise in a
// visit's wait is more likely due to the run queue than to a dependency.
const congestedRunQueue = 4

// A ratchet is an estimated wait that may fall but not rise while the run queue is long. A higher
// estimate would add workers, which would lengthen the run queue and raise the estimate again. If
// a dependency has really slowed, the run queue soon drains and the estimate may rise.
type ratchet float64

func (r *ratchet) follow(wait float64, congested bool) float64 {
	if !congested || wait < float64(*r) {
		*r = ratchet(wait)
	}
	return float64(*r)
}

func (e *Estimator) describeStage(index int, out *Stage, unprobed bool) {
	s := e.stages[index]
	out.Known = s.demand.known(unprobed)
	out.CPU, out.Wait = s.demand.estimate()
	out.Unsure, out.Interrupted = s.demand.unsure(), s.demand.interrupted.mean()
	out.ErrorRate = s.demand.failures.mean()
	out.Entry, out.Next = e.door.next[index], s.junction.next
	out.Last = s.activity
	const leastStall, stalledHolds = 0.2, 5 // seconds, and multiples of the mean hold time
	out.Stalled = s.silence > max(leastStall, stalledHolds*out.Hold())
}

// shareUnseenCPU shares among the stages a job's CPU time that no visit shows.
// The briefest stages are taken to be all CPU, since a wait is seldom brief. The
// totals, which decide capacity and admission, hold either way.
func (e *Estimator) shareUnseenCPU(stages []Stage, left float64) {
	var order []int
	for i := range stages {
		d := &e.stages[i].demand
		d.unseen = 0
		if left > 0 {
			order = append(order, i)
		} else if d.cpu.weight == 0 && d.held.mean() < clockError {
			d.unseen = d.mostCPU() // With no CPU at all, the stage would seem able to use any number of workers.
		}
	}
	slices.SortStableFunc(order, func(a, b int) int {
		return cmp.Compare(e.stages[a].demand.held.mean(), e.stages[b].demand.held.mean())
	})
	for _, i := range order {
		d := &e.stages[i].demand
		d.unseen = max(0, min(d.mostCPU()-d.cpu.mean(), ratio(left, stages[i].Visits)))
		left -= d.unseen * stages[i].Visits * (1 - stages[i].Nested)
	}
}
