package sim

import (
	"math/rand/v2"

	"github.com/tandem-pool/tandem/estimator"
	"github.com/tandem-pool/tandem/internal/limiter"
	"github.com/tandem-pool/tandem/internal/meter"
	"github.com/tandem-pool/tandem/internal/schedule"
)

// A step is what a job does next, once it has a core and no work left.
type step uint8

const (
	arriving   step = iota // ask at the door
	woken                  // it was admitted from the door's queue
	admitted               // go to its first stage
	yielded                // the same, having given way to others
	granted                // begin the visit for which it holds a worker
	computing              // the visit's CPU is spent: wait
	returning              // the wait is over: end the visit
	retrying               // its back-off is over: ask for a worker again
	quitting               // its deadline passed in a stage's queue
	unadmitted             // it is turned away from the door
	burning                // it is no job, and computes on
)

type job struct {
	sim    *simulation
	source rand.PCG
	random *rand.Rand

	burst, wake, expiry, patience, timeout, backOff timer

	heir          *job  // runs when it leaves its core
	line          *line // that it stands in, if any
	ahead, behind *job
	waiter        schedule.Waiter

	progress
}

// progress is the part of a job that is cleared when its memory is used again.
type progress struct {
	step      step
	stage     *stage
	last      int     // the index of the stage that it last began to visit
	work      float64 // CPU seconds to go, after the present burst
	sliceLeft float64
	thread    int     // that it runs on
	wait      float64 // of the present visit
	arrival   float64
	bytes     float64 // that it holds

	stream   *Stream
	identity schedule.Identity
	route    []int // of the stream, still to go
	async    bool
	visited  []int   // if it is sampled
	queued   float64 // seconds, for workers

	group        *schedule.Group
	sample       meter.Job
	visit        meter.Visit
	visitSampled bool
	ticket       limiter.Call       // of a visit to a watched stage
	call         *schedule.KindCall // of a job with no stages

	served  bool // the dependency is working on its call
	refused bool // or has turned it away
	bad     bool // the visit fails whatever the load
	retries int

	outcome   Outcome // as it stands so far
	cutShort  bool    // its deadline has kept it from some of its work
	delayed   bool
	hasCaller bool
	record    int // index in simulation.records
}

func (s *simulation) newJob(first step) *job {
	var j *job
	if last := len(s.spare) - 1; last >= 0 {
		j, s.spare = s.spare[last], s.spare[:last]
	} else {
		j = &job{sim: s}
		j.random = rand.New(&j.source)
		j.burst.fire = func() {
			s.cpu.acting = j
			s.resume(j)
			s.cpu.acting = nil
		}
		j.wake.fire = func() { s.endCall(j) }
		j.timeout.fire = func() { s.timeOut(j) }
		j.backOff.fire = func() { s.cpu.ready(j) }
		j.expiry.fire = func() { s.expire(j) }
		j.patience.fire = func() { s.scheduler.Withdraw(&j.waiter, j.waiter.Late()) }
	}
	j.progress = progress{step: first, last: estimator.Door, arrival: s.now, outcome: Done}
	return j
}

// launch starts a job that will enter at the given stage.
func (s *simulation) launch(entry int, seeds *rand.Rand) *job {
	j := s.createJob(entry, seeds)
	s.cpu.ready(j)
	return j
}

func (s *simulation) createJob(entry int, seeds *rand.Rand) *job {
	j := s.newJob(arriving)
	j.source.Seed(seeds.Uint64(), seeds.Uint64())
	j.stage, j.work = s.stages[entry], s.world.Overhead
	if s.world.Deadline > 0 {
		s.agenda.set(&j.expiry, s.now+s.world.Deadline)
	}
	if s.config.Record {
		j.record = len(s.records)
		s.records = append(s.records, Job{Arrival: s.now})
	}
	return j
}

// resume carries on with a job that holds a core and whose burst has ended.
func (s *simulation) resume(j *job) {
	if j.work > 0 {
		s.compute(j)
		return
	}
	switch j.step {
	case arriving:
		s.knock(j)
	case woken, admitted, yielded:
		s.start(j)
	case retrying:
		j.stage.workers.Retrying--
		s.enter(j)
	case granted:
		s.beginVisit(j)
	case computing:
		s.beginWait(j)
	case returning:
		s.endVisit(j)
	case quitting:
		s.leave(j)
	case unadmitted:
		s.finish(j)
	case burning:
		s.keepBurning(j)
	}
}

func (s *simulation) compute(j *job) {
	if j.sliceLeft > 0 {
		s.cpu.burn(j)
	} else {
		s.cpu.preempt(j)
	}
}

// expire ends whatever a job is blocked on. One that is not blocked finds out at its next step.
func (s *simulation) expire(j *job) {
	j.outcome = Late
	switch st := j.stage; {
	case j.wake.slot != 0 && st.quirks.Servers == 0, j.line == &st.dependency.queue:
		s.timeOut(j)
	case j.waiter.Queued():
		s.scheduler.Withdraw(&j.waiter, schedule.Abandoned)
	}
}

// givesUp is a job's look at its deadline before more work.
func (j *job) givesUp() bool {
	j.cutShort = j.outcome == Late
	return j.outcome != Done
}

func (s *simulation) finish(j *job) {
	s.agenda.cancel(&j.expiry)
	s.tally.add(j, s.now)
	if s.config.Record {
		s.records[j.record] = Job{Arrival: j.arrival, End: s.now, Outcome: j.outcome, Stream: j.stream}
	}
	if j.hasCaller {
		s.thinkAndCall()
	}
	s.retire(j)
}

func (s *simulation) retire(j *job) {
	s.spare = append(s.spare, j)
	s.cpu.yield()
}
