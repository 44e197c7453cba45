package sim

import (
	"math/rand/v2"
	"time"

	"github.com/tandem-pool/tandem/estimator"
	"github.com/tandem-pool/tandem/internal/admission"
)

// A step is what a job does next, once it has a core and no work left.
type step uint8

const (
	arriving   step = iota // ask at the door
	woken                  // it was admitted from the door's queue
	admitted               // go to its first stage
	granted                // begin the visit for which it holds a worker
	computing              // the visit's CPU is spent: wait
	returning              // the wait is over: end the visit
	quitting               // its deadline passed in a stage's queue
	unadmitted             // it is turned away from the door
	burning                // it is no job, and computes on
)

type job struct {
	source rand.PCG
	random *rand.Rand

	burst, wake, expiry, patience timer

	heir   *job  // runs when it leaves its core
	line   *line // that it stands in, if any
	ticket admission.Ticket[*job]

	progress
}

// progress is the part of a job that is cleared when its memory is used again.
type progress struct {
	step      step
	stage     *stage
	last      int     // the index of the stage that it last began to visit
	work      float64 // CPU seconds to go, after the present burst
	sliceLeft float64
	wait      float64 // of the present visit
	watch     stopwatch

	arrival, admitted, started float64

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
		j = &job{}
		j.random = rand.New(&j.source)
		j.burst.fire = func() {
			s.cpu.acting = j
			s.resume(j)
			s.cpu.acting = nil
		}
		j.wake.fire = func() { s.endWait(j) }
		j.expiry.fire = func() { s.expire(j) }
		j.patience.fire = func() { s.turnAway(j, Refused) }
		j.ticket.Value = j
	}
	j.progress = progress{step: first, last: estimator.Door, arrival: s.now, outcome: Done}
	return j
}

// launch starts a job that will enter at the given stage.
func (s *simulation) launch(entry int, seeds *rand.Rand) *job {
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
	s.cpu.ready(j)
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
	case woken:
		j.admitted = s.now
		s.start(j)
	case admitted:
		s.start(j)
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

// block takes a job off its core and into a queue.
func (s *simulation) block(j *job, queue *line, budget time.Duration) {
	j.delayed = true
	queue.push(j, s.clock(), budget)
	s.control.hurry()
	s.cpu.yield()
}

// unblock makes a job ready for its next step.
func (s *simulation) unblock(j *job, next step) {
	j.step = next
	s.cpu.wake(j)
}

// expire ends whatever a job is blocked on. One that is not blocked finds out at its next step.
func (s *simulation) expire(j *job) {
	j.outcome = Late
	switch st := j.stage; {
	case j.wake.slot != 0 && st.quirks.Servers == 0:
		j.cutShort = true
		s.agenda.cancel(&j.wake)
		s.endWait(j)
	case j.line == &st.dependency.queue:
		j.cutShort = true
		j.leaveLine()
		s.unblock(j, returning)
	case j.line == &st.workers.queue:
		j.cutShort = true
		st.account(s.now)
		j.leaveLine()
		s.unblock(j, quitting)
	case j.line == &s.door.queue:
		s.turnAway(j, Late)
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
		s.records[j.record] = Job{Arrival: j.arrival, End: s.now, Outcome: j.outcome}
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
