package schedule

import (
	"time"
)

// Tick does the scheduler's periodic work. It puts the resources' and groups' settings in force,
// and refuses the jobs that have waited too long. Call it every few milliseconds while anything is
// queued.
func (s *Scheduler) Tick(now time.Duration) {
	elapsed := max(0, now-s.time)
	s.time = now
	s.updateLimited(s.Classes)
	s.dropEmptyLines()
	for a := range s.arbiters {
		inUse, leftBelow := 0, [Ranks]float64{}
		for _, l := range a.all {
			if l.len > 0 || l.arrived >= 1 {
				inUse++
			}
			for rank := int(l.group.Rank) + 1; rank < Ranks && l.seconds > 0; rank++ {
				leftBelow[rank] += l.unopposed / l.seconds
			}
		}
		for _, l := range a.all {
			conditions := s.conditionsOf(l)
			l.followHangUps()
			if a.len == 0 && !conditions.Overloaded {
				// The resource has caught up. Counts kept from before would show the lane's own refusals
				// as arrivals that outrun it, and so bring more refusals.
				l.flow = flow{}
			}
			l.review(conditions, inUse > 1, leftBelow[l.group.Rank], now, elapsed)
		}
	}
	var timed []*queue
	for _, l := range s.Door.waiters.active {
		if l.timed > 0 {
			timed = append(timed, l.inspected()...)
			l.cursor += inspectedQueues
		}
	}
	for _, q := range timed {
		s.shed(q, now)
	}
	for _, stage := range s.Stages {
		stage.Limiter.Shed(s.shedAtDoor)
		if stage.Limiter.Age(now) {
			s.follow(stage)
		}
		s.unblock(stage, 0)
		s.DispatchStage(stage)
	}
	for _, k := range s.Kinds {
		k.Limiter.Age(now)
	}
	s.shedAtDoor = 0
	if now-s.lastPurge >= accountLifetime {
		s.lastPurge = now
		s.purge(accountLifetime)
		s.purgeKinds()
	}
}

// inspectedQueues is how many of a lane's tenants one Tick looks at, so that its cost does not grow
// with them. The others' waiters are judged at a later one, at their turn, or by their own timers.
const inspectedQueues = 64

// inspected returns the queues that this Tick looks at.
func (l *lane) inspected() []*queue {
	if l.cursor >= len(l.queues) {
		l.cursor = 0
	}
	return l.queues[l.cursor:min(l.cursor+inspectedQueues, len(l.queues))]
}

// conditionsOf returns the conditions of the resource that holds a lane back.
func (s *Scheduler) conditionsOf(l *lane) Conditions {
	switch {
	case l.kind != nil && l.kind.IsLimited():
		return l.kind.conditions()
	case l.group.Limit > 0:
		return l.group.Conditions
	case l.stage != nil:
		return l.stage.Conditions
	}
	return s.Door.Conditions
}

func (s *Scheduler) arbiters(yield func(*arbiter) bool) {
	if !yield(&s.Door.waiters) {
		return
	}
	for _, stage := range s.Stages {
		if !yield(&stage.waiters) {
			return
		}
	}
	for _, l := range s.lines {
		if !yield(&l.waiters) {
			return
		}
	}
}

// Sweep drops the asynchronous jobs that are no longer wanted. Watching each
// one's context instead would cost more memory than the job itself.
func (s *Scheduler) Sweep() {
	for _, stage := range s.Stages {
		if stage.Buffer != nil {
			stage.Buffer.Sweep()
		}
	}
	var dropped []*Waiter
	for a := range s.arbiters {
		dropped = a.appendIf(dropped, func(w *Waiter) bool { return w.Async && w.Client.Abandoned() })
	}
	for _, w := range dropped {
		s.Withdraw(w, Abandoned)
	}
}

// Close refuses new jobs, and the callers and submitters that are waiting. From
// then on every release asks for a dispatch.
func (s *Scheduler) Close() {
	s.closed = true
	s.Door.gate.SetContendedLocked(true)
	isCaller := func(w *Waiter) bool { return !w.Async && !w.Retry && !w.Admitted }
	refused := s.Door.waiters.appendIf(nil, isCaller)
	for _, stage := range s.Stages {
		stage.gate.SetContendedLocked(true)
		refused = stage.submitters.appendIf(refused, isCaller)
	}
	for _, l := range s.lines {
		refused = l.waiters.appendIf(refused, isCaller)
	}
	for _, w := range refused {
		s.Withdraw(w, Closed)
	}
}

// IsClosed reports whether Close has been called.
func (s *Scheduler) IsClosed() bool { return s.closed }

// Load returns the jobs in all queues, and the places and workers that are held.
// A visit can outlive its job.
func (s *Scheduler) Load() (queued, busy int) {
	queued = s.AtDoor() + s.Door.Retrying
	busy, _ = s.Door.Read()
	for _, stage := range s.Stages {
		workers, _ := stage.Read()
		queued, busy = queued+stage.Waiting()+stage.heldCallers+stage.heldTasks, busy+workers
	}
	return queued, busy
}

// LeastBudget returns the least budget among the next waiters of the lanes, or 0 if none has one.
func (s *Scheduler) LeastBudget() (least time.Duration) {
	for a := range s.arbiters {
		for _, l := range a.active {
			if w := l.queues[0].timed.oldest; w != nil && (least == 0 || w.Budget < least) {
				least = w.Budget
			}
		}
	}
	return least
}
