package sim

import "github.com/tandem-pool/tandem/internal/admission"

// knock is a job's arrival at the door.
func (s *simulation) knock(j *job) {
	s.control.offered()
	if j.outcome != Done {
		s.finish(j)
		return
	}
	if s.door.queue.Len() > 0 || !s.canAdmit() {
		s.control.keepAwake()
		s.queueAtDoor(j)
		return
	}
	s.takePlace(j)
	s.control.keepAwake()
	j.admitted = s.now
	if s.control.backlogged() && j.expiry.slot != 0 {
		s.cpu.preempt(j) // So that the jobs behind it reach the door, and can be refused.
	} else {
		s.start(j)
	}
}

func (s *simulation) canAdmit() bool {
	return s.door.hasRoom() && (!s.config.Flow || s.stages[0].workers.hasRoom())
}

// takePlace gives a job its place at the door, and in a flow its first worker too.
func (s *simulation) takePlace(j *job) {
	s.door.busy++
	j.step = admitted
	if s.config.Flow {
		j.stage.account(s.now)
		j.stage.workers.busy++
	}
}

func (s *simulation) queueAtDoor(j *job) {
	budget, patience := admission.Budget(s.budget(j), 0, s.control.service())
	if s.world.Shed || s.door.queue.Judge(s.clock(), budget, patience) != admission.Wait {
		j.outcome = Refused
		s.finish(j)
		return
	}
	if patience < budget {
		s.agenda.set(&j.patience, s.now+patience.Seconds())
	}
	s.block(j, &s.door.queue, budget)
	s.admitQueued() // A control step may just have made room.
}

func (s *simulation) admitQueued() {
	for s.door.queue.Len() > 0 && s.canAdmit() {
		if s.shed(); s.door.queue.Len() == 0 {
			return
		}
		j := s.door.queue.pop(s.clock())
		s.agenda.cancel(&j.patience)
		s.takePlace(j)
		s.unblock(j, woken)
	}
}

// shed turns away the jobs that have waited too long at the door.
func (s *simulation) shed() {
	for {
		ticket, _ := s.door.queue.Shed(s.clock())
		if ticket == nil {
			return
		}
		ticket.Value.line = nil
		s.turnAway(ticket.Value, Refused)
	}
}

func (s *simulation) turnAway(j *job, outcome Outcome) {
	if j.line != nil {
		j.leaveLine()
	}
	s.agenda.cancel(&j.patience)
	s.agenda.cancel(&j.expiry)
	j.outcome = outcome
	s.unblock(j, unadmitted)
}

// start takes an admitted job to its first stage.
func (s *simulation) start(j *job) {
	j.started = s.now
	if s.config.Flow {
		s.beginVisit(j)
	} else {
		s.enter(j)
	}
}

// leave ends a job that was admitted.
func (s *simulation) leave(j *job) {
	s.control.jobEnds(j)
	s.door.busy--
	s.admitQueued()
	s.finish(j)
}
