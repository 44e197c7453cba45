package sim

import "math/rand/v2"

// A step is what a job does next, once it has a core and no work left.
type step uint8

const (
	arriving   step = iota // ask at the door
	admitted               // ask for a worker at its first stage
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

	burst, wake, expiry timer

	line          *line
	ahead, behind *job

	progress
}

// progress is the part of a job that is cleared when its memory is used again.
type progress struct {
	step      step
	stage     *stage
	arrival   float64
	work      float64 // CPU seconds to go, after the present burst
	sliceLeft float64
	wait      float64 // of the present visit
	outcome   Outcome // as it stands so far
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
		j.burst.fire = func() { s.resume(j) }
		j.wake.fire = func() { s.endWait(j) }
		j.expiry.fire = func() { s.expire(j) }
	}
	j.progress = progress{step: first, arrival: s.now, outcome: Done}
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
	case admitted:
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

// block takes a job off its core and into a queue.
func (s *simulation) block(j *job, queue *line) {
	j.delayed = true
	queue.push(j)
	s.cpu.yield()
}

// unblock makes a job ready for its next step.
func (s *simulation) unblock(j *job, next step) {
	j.step = next
	s.cpu.ready(j)
}

// expire ends whatever a job is blocked on. One that is not blocked finds out at its next step.
func (s *simulation) expire(j *job) {
	j.outcome = Late
	switch st := j.stage; {
	case j.wake.slot != 0 && st.quirks.Servers == 0:
		s.agenda.cancel(&j.wake)
		s.endWait(j)
	case j.line == &st.dependency.queue:
		j.line.remove(j)
		s.unblock(j, returning)
	case j.line == &st.workers.queue:
		st.account(s.now)
		j.line.remove(j)
		s.unblock(j, quitting)
	case j.line == &s.door.queue:
		j.line.remove(j)
		s.unblock(j, unadmitted)
	}
}

func (s *simulation) knock(j *job) {
	switch {
	case j.outcome != Done:
		s.finish(j)
	case s.door.take():
		s.enter(j)
	case s.world.Shed:
		j.outcome = Refused
		s.finish(j)
	default:
		s.block(j, &s.door.queue)
	}
}

func (s *simulation) admitQueued() {
	for j := s.door.grant(); j != nil; j = s.door.grant() {
		s.unblock(j, admitted)
	}
}

// leave ends a job that was admitted.
func (s *simulation) leave(j *job) {
	s.door.busy--
	s.admitQueued()
	s.finish(j)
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
