package sim

import (
	"context"
	"time"

	"github.com/tandem-pool/tandem/estimator"
	"github.com/tandem-pool/tandem/internal/control"
	"github.com/tandem-pool/tandem/internal/meter"
	"github.com/tandem-pool/tandem/internal/mix"
	"github.com/tandem-pool/tandem/internal/schedule"
)

// knock is a job's arrival at the door.
func (s *simulation) knock(j *job) {
	if j.outcome != Done {
		s.scheduler.Refuse(j.identity, schedule.Abandoned)
		s.finish(j)
		return
	}
	s.sampleJob(j)
	if !s.tryAdmit(j) {
		s.queueAtDoor(j)
		return
	}
	j.step = admitted
	if s.control != nil {
		s.control.KeepAwake()
		if j.expiry.slot != 0 && s.control.ShouldYield(false) {
			s.cpu.preempt(j) // So that the jobs behind it reach the door, and can be refused.
			return
		}
	}
	s.start(j)
}

func (s *simulation) tryAdmit(j *job) bool {
	if kind := s.kindOf(j); kind != nil && kind.Watched() {
		j.call = &schedule.KindCall{Kind: kind, Caller: j.caller(), Leaver: context.Background()}
		return s.scheduler.TryAdmitCall(j.call, 0)
	}
	return s.scheduler.TryAdmit(s.firstStage(j), 0)
}

// kindOf returns the kind of a job that comes as by Pool.Do, or nil.
func (s *simulation) kindOf(j *job) *schedule.Kind {
	if s.control == nil || s.config.Flow {
		return nil
	}
	return s.scheduler.Kind(j.identity.Class, j.identity.Class)
}

func (s *simulation) sampleJob(j *job) {
	if s.control != nil {
		j.sample = meter.Job{Weight: s.control.Meter.SampleJob(), Arrived: s.clock(), Class: j.identity.Class}
	}
}

// firstStage is the stage whose worker a job takes together with its place, if any.
func (s *simulation) firstStage(j *job) *schedule.Stage {
	if s.config.Flow {
		return j.stage.workers
	}
	return nil
}

func (s *simulation) queueAtDoor(j *job) {
	j.waiter = schedule.Waiter{Client: j, Stage: s.firstStage(j), Call: j.call, Arrived: s.clock()}
	patience := j.waiter.SetBudget(s.budget(j), 0, s.scheduler.Service)
	if s.world.Shed || s.scheduler.Enqueue(&j.waiter, j.identity, patience) != schedule.Waiting {
		j.outcome = Refused
		s.finish(j)
		return
	}
	if patience < j.waiter.Budget {
		s.agenda.set(&j.patience, s.now+patience.Seconds())
	}
	s.block(j, woken)
}

// budget is the time to a job's deadline as a queue is told it. Only the queues
// of a pool with a policy look at deadlines.
func (s *simulation) budget(j *job) time.Duration {
	if s.control == nil || j.expiry.slot == 0 {
		return 0
	}
	return max(1, duration(j.expiry.at-s.now))
}

// block takes a job that has queued off its core, until it is answered.
func (s *simulation) block(j *job, next step) {
	j.step, j.delayed = next, true
	s.cpu.yield()
	s.noteQueued(j)
}

func (s *simulation) noteQueued(j *job) {
	s.scheduler.Dispatch()
	if s.control != nil {
		s.control.KeepAwake()
		s.control.HurryLocked(j.stage.control)
	}
}

// Answer ends a job's wait at the door or for a worker.
func (j *job) Answer(verdict schedule.Verdict) {
	s := j.sim
	s.agenda.cancel(&j.patience)
	switch {
	case verdict == schedule.Granted && j.step == woken:
		j.group = j.waiter.Group()
	case verdict == schedule.Granted:
		j.queued += s.now - j.waiter.Arrived.Seconds()
	case j.step != woken:
		j.step, j.cutShort = quitting, true
	default:
		s.agenda.cancel(&j.expiry)
		if j.step = unadmitted; verdict != schedule.Abandoned {
			j.outcome = Refused
		}
	}
	if j.waiter.Stage != nil {
		j.stage.recount(s.now)
	}
	s.cpu.wake(j)
}

// Abandoned is for the jobs of a batch, which have no deadline.
func (*job) Abandoned() bool { return false }

// start takes an admitted job to its first stage.
func (s *simulation) start(j *job) {
	if j.step != yielded && s.control != nil &&
		(s.control.GivesWay(j.identity.Priority, j.async) || j.step == woken && j.expiry.slot != 0 && s.control.ShouldYield(true)) {
		j.step = yielded
		s.cpu.preempt(j)
		return
	}
	s.allocate(j)
	if j.sample.Weight > 0 {
		s.control.Meter.BeginJob(&j.sample)
	}
	if s.config.Flow {
		s.beginVisit(j)
	} else {
		s.enter(j)
	}
}

// leave ends a job that was admitted.
func (s *simulation) leave(j *job) {
	s.free(j)
	if j.sample.Weight > 0 {
		inStages, last := s.clock()-j.sample.Started, j.last
		if s.config.Stageless {
			inStages, last = 0, estimator.Door
		}
		now, cost := s.control.Meter.EndJob(&j.sample, estimator.Job{Outcome: j.sampledOutcome(), Last: last}, inStages)
		s.control.RecordJob(&control.JobSample{
			Kind: s.kindOf(j), Service: now - j.sample.Started, Outside: now - j.sample.Started - inStages,
			Identity: j.identity, Async: j.async, Timed: s.world.Deadline > 0, Latency: cost.Latency,
			Sample: mix.Sample{
				Weight: j.sample.Weight, Outcome: j.sampledOutcome(), Visits: j.visited,
				Held: now - j.sample.Started - duration(j.queued), CPU: cost.CPU, CPUKnown: cost.CPUKnown,
			},
		})
		s.control.StepIfDue(now)
	}
	if j.call != nil {
		s.scheduler.EndCall(j.call, j.callOutcome(), 0)
	}
	if kind := s.kindOf(j); kind != nil && s.config.Stageless {
		s.reportFailure(j, &s.scheduler.Door, &kind.Dependency)
	}
	s.scheduler.Leave(j.group, 0)
	s.scheduler.Dispatch()
	s.feedBatch()
	s.finish(j)
}
