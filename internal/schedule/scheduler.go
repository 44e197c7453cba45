package schedule

import (
	"hash/maphash"
	"time"

	"github.com/tandem-pool/tandem/internal/gate"
)

// A Clock gives the scheduler its owner's time and timer.
type Clock interface {
	// Now is asked only when a budget or a pace needs it.
	Now() time.Duration
	// Hurry asks for a Tick soon, and DispatchAt for a DispatchAll at the given time.
	Hurry()
	DispatchAt(time.Duration)
}

// A Scheduler admits the jobs of one pool and gives them workers. Whoever
// changes it calls [Scheduler.Dispatch] before letting go of its lock.
type Scheduler struct {
	limitedGroups
	Door   Resource
	Stages []*Stage
	ledger
	kinds
	Surroundings

	// Service is a time within which an admitted job is likely to end.
	Service time.Duration
	Goal    LatencyGoal
	Refused Counts

	clock      Clock
	lowest     lowestRank
	queueLimit int
	callers    int // at the door, that name no first stage
	shedAtDoor int // since the last Tick, of the jobs that named no first stage
	closed     bool
	lastPurge  time.Duration
	lines      []*Line // that have had waiters since the last Tick
}

// New returns a scheduler whose door admits nobody until it is resized.
func New(clock Clock, queueLimit int) *Scheduler {
	s := &Scheduler{clock: clock, queueLimit: queueLimit}
	s.ledger = ledger{classes: map[string]*Class{}, accounts: map[accountKey]*account{}, seed: maphash.MakeSeed(), nextPurge: spareAccounts}
	return s
}

// AddStage adds a stage with no workers.
func (s *Scheduler) AddStage() *Stage {
	stage := &Stage{Index: len(s.Stages)}
	stage.gate.SetContendedLocked(s.closed)
	s.Stages = append(s.Stages, stage)
	return stage
}

// TryAdmit takes a place at the door, and a worker of first if that is not nil,
// if nobody waits for either and no group has a Limit. It needs no lock. If it fails, call Enqueue.
func (s *Scheduler) TryAdmit(first *Stage, shard gate.ShardID) bool {
	return !s.HasLimits() && s.TryAdmitUncounted(first, shard)
}

// TryAdmitUncounted is TryAdmit for a job to which no group's Limit applies.
func (s *Scheduler) TryAdmitUncounted(first *Stage, shard gate.ShardID) bool {
	if !s.Door.TryTake(shard) {
		return false
	}
	if first != nil && !first.TryTake(shard) {
		s.Door.Return(shard)
		return false
	}
	return true
}

// Force takes a place at the door and a worker whatever the limits, unless the stage would then
// have more than most workers. It needs no lock.
func (s *Scheduler) Force(stage *Stage, most int) bool {
	return stage.gate.Force(1, most) && s.Door.gate.Force(1, gate.Unlimited)
}

// Leave gives up an admitted job's place, and reports whether the caller must
// dispatch. It needs no lock.
func (s *Scheduler) Leave(g *Group, shard gate.ShardID) bool {
	if g != nil {
		g.inFlight.Add(-1)
	}
	return s.Door.Release(shard) || g != nil && s.HasLimits()
}

// Enqueue puts a job at the door and returns Waiting, or else refuses it. patience is the longest
// that a job with a budget would wait. An asynchronous job is always taken, so its owner must check
// [Scheduler.Room] first.
func (s *Scheduler) Enqueue(w *Waiter, id Identity, patience time.Duration) Verdict {
	w.queue = s.queueFor(&s.Door.waiters, w, id)
	w.queue.lane.arrived++
	s.holdToGoal(w, id)
	verdict := w.queue.judge(w, patience)
	switch {
	case w.Retry || w.Async:
	case s.closed:
		verdict = Closed
	case *s.doorCount(w) >= s.queueLimit:
		verdict = QueueFull
	}
	if verdict != Waiting {
		s.count(w.queue.lane, verdict)
		return verdict
	}
	w.place = atDoor
	if *s.doorCount(w)++; w.Async {
		w.Stage.Contend()
	}
	if w.Call != nil {
		w.Call.Kind.count(w.Call, 1)
	}
	s.Door.waiters.push(w, w.queue)
	return Waiting
}

// doorCount returns the count that the queue limit bounds for a waiter at the door.
func (s *Scheduler) doorCount(w *Waiter) *int {
	switch {
	case w.Stage == nil:
		return &s.callers
	case w.Async:
		return &w.Stage.tasks
	}
	return &w.Stage.callers
}

// Refuse counts a job that is turned away without having queued.
func (s *Scheduler) Refuse(id Identity, verdict Verdict) {
	s.Refused[verdict]++
	s.Class(id.Class).Refused[verdict]++
}

func (s *Scheduler) count(l *lane, verdict Verdict) {
	s.Refused[verdict]++
	l.group.Class.Refused[verdict]++
	l.refused++
	if l.kind != nil && l.kind.IsLimited() {
		l.kind.Limiter.Shed(1)
	} else if l.stage != nil {
		l.stage.Limiter.Shed(1)
	} else {
		s.shedAtDoor++
	}
}

// Admit gives a job a place at the door whatever the limit, because one that
// holds a place or a worker is waiting for it. It must not be queued.
func (s *Scheduler) Admit(w *Waiter) {
	s.Door.gate.Force(1, gate.Unlimited)
	w.Admitted, w.queue = true, nil
}

// Park queues a job for a worker alone. Its budget only orders the queue.
func (s *Scheduler) Park(w *Waiter, id Identity) {
	w.place, w.Admitted, w.queue = atStage, true, s.queueFor(&w.Stage.waiters, w, id)
	w.queue.lane.arrived++
	w.Stage.waiters.push(w, w.queue)
	s.DispatchStage(w.Stage)
}

// MoveAhead makes a waiter for a worker the first of its queue.
func (s *Scheduler) MoveAhead(w *Waiter) {
	if w.place == atStage {
		l := w.list
		l.remove(w)
		w.Ahead = true
		l.push(w)
	}
}

// Room returns how many more asynchronous jobs the stage's queue takes.
func (s *Scheduler) Room(stage *Stage) int {
	return s.queueLimit - stage.queuedTasks() - stage.buffered()
}

// AtDoor returns the jobs that wait to be admitted.
func (s *Scheduler) AtDoor() int {
	n := s.Door.waiters.len
	for _, stage := range s.Stages {
		n += stage.buffered()
	}
	return n
}

// Contested reports whether any job that has been enqueued is waiting at the door.
func (s *Scheduler) Contested() bool { return s.Door.waiters.len > 0 }

// Block queues a submitter until its stage has room. Its client then enqueues its job.
func (s *Scheduler) Block(w *Waiter) {
	w.place = blocked
	w.Stage.submitters.push(w)
	s.clock.Hurry()
}

// Remove takes a waiter out of its queue, with no answer.
func (s *Scheduler) Remove(w *Waiter) {
	switch w.place {
	case atDoor:
		*s.doorCount(w)--
		if w.Call != nil {
			w.Call.Kind.count(w.Call, -1)
		}
		s.Door.waiters.remove(w)
	case atStage:
		w.Stage.waiters.remove(w)
	case blocked:
		w.Stage.submitters.remove(w)
	case inLine:
		w.queue.lane.line.remove(w)
	}
	w.place = nowhere
}

// Withdraw ends a wait without giving it a place or a worker, and tells its client.
func (s *Scheduler) Withdraw(w *Waiter, verdict Verdict) {
	if w.place == atDoor && !w.Retry {
		s.count(w.queue.lane, verdict)
	}
	s.Remove(w)
	w.Client.Answer(verdict)
}

// Lend grants a waiter what it wants beyond the limits, unless its stage would
// then have more than most workers.
func (s *Scheduler) Lend(w *Waiter, most int) bool {
	if w.Stage != nil && !w.Stage.gate.Force(1, most) {
		return false
	}
	if s.Remove(w); !w.Admitted {
		s.Admit(w)
	}
	w.Client.Answer(Granted)
	return true
}

// DispatchStage hands a stage's free workers to admitted jobs, which go before
// those at the door. Call it when a worker is released or the stage is resized.
func (s *Scheduler) DispatchStage(stage *Stage) {
	s.Refill(stage)
	for stage.waiters.len > 0 {
		if stage.full = !s.takeWorker(stage); stage.full {
			return
		}
		q, waiting := stage.waiters.next(anyLane)
		s.countStart(&stage.Dependency)
		s.grant(&stage.Resource, q, waiting, s.nowFor(q))
	}
	// A closing pool must hear of every departure.
	stage.gate.SetContendedLocked(s.closed || stage.tasks > 0 || stage.full && stage.callers > 0 || s.paced(&stage.Dependency))
	stage.full = false
}

// Dispatch admits whoever can now go in.
func (s *Scheduler) Dispatch() {
	for s.Door.waiters.len > 0 {
		q, waiting := s.Door.waiters.next(s.isOpen)
		if q == nil {
			break
		}
		if !s.Door.gate.TakeLocked() {
			return
		}
		now, stage := s.nowFor(q), q.lane.stage
		if s.shed(q, now); q.len() == 0 {
			s.Door.Return(0)
			continue
		}
		if stage != nil {
			if stage.full = stage.waiters.len > 0 || !s.takeWorker(stage); stage.full {
				s.Door.Return(0)
				continue
			}
			s.countStart(&stage.Dependency)
		}
		q.lane.group.inFlight.Add(1)
		s.grant(&s.Door, q, waiting, now)
		if stage != nil {
			s.Refill(stage)
			s.uncontendIfClear(stage)
		}
	}
	s.Door.gate.SetContendedLocked(s.closed)
}

// uncontendIfClear lets jobs take the stage's workers without the lock, if none waits for one.
// Otherwise each job of a backlog would have to queue, which would keep the gate contended for the next.
func (s *Scheduler) uncontendIfClear(stage *Stage) {
	if stage.tasks+stage.callers+stage.waiters.len == 0 && !s.closed && !s.paced(&stage.Dependency) {
		stage.gate.SetContendedLocked(false)
	}
}

// DispatchAll hands on whatever a pace was holding back.
func (s *Scheduler) DispatchAll() {
	for _, stage := range s.Stages {
		s.DispatchStage(stage)
	}
	s.Dispatch()
}

// WaitingFor reports whether any job waits for a worker of the stage, and whether
// most of those cannot be refused.
func (s *Scheduler) WaitingFor(stage *Stage) (waiting, backlog bool) {
	all, refusable := stage.Waiting()+stage.AtDoor(), 0
	for _, l := range stage.waiters.active {
		refusable += l.timed
	}
	if stage.callers > 0 {
		for _, l := range s.Door.waiters.active {
			if l.stage == stage {
				refusable += l.timed
			}
		}
	}
	return all > 0, refusable <= all/2
}

// A full queue's submitters are woken once 1/refillPart of it has drained, if no tick comes first.
// Waking one for each place would cost more than a brief job does.
const refillPart = 64

// Refill wakes the stage's submitters if more than 1/refillPart of its queue is free.
func (s *Scheduler) Refill(stage *Stage) { s.unblock(stage, s.queueLimit/refillPart) }

// unblock wakes submitters once there is more room than the given slack.
func (s *Scheduler) unblock(stage *Stage, slack int) {
	for ; stage.submitters.len > 0 && s.Room(stage) > slack; slack = 0 {
		w := stage.submitters.oldest
		s.Remove(w)
		w.Client.Answer(Granted)
	}
}

func (s *Scheduler) isOpen(l *lane) bool {
	if l.kind != nil && !s.hasRoom(l.kind, l.patient) {
		return false
	}
	return (l.stage == nil || !l.stage.full) && (l.group.Limit == 0 || l.group.InFlight() < l.group.Limit)
}

// grant serves the next waiter of q, for which a place of r has been taken.
func (s *Scheduler) grant(r *Resource, q *queue, waiting uint, now time.Duration) {
	unit := r.Unit
	if stage := q.lane.stage; stage != nil && stage.Unit != ByCPU {
		unit = stage.Unit
	}
	r.waiters.charge(q, s.price(q.account, unit), waiting)
	w := q.choose(now)
	s.Remove(w)
	if w.Call != nil {
		s.beginCall(w.Call)
	}
	w.Admitted = true
	w.Client.Answer(Granted)
}

func (s *Scheduler) nowFor(q *queue) time.Duration {
	if q.timed.len == 0 {
		return 0
	}
	return s.clock.Now()
}

func (s *Scheduler) shed(q *queue, now time.Duration) {
	for w, verdict := q.overdue(now); w != nil; w, verdict = q.overdue(now) {
		s.Withdraw(w, verdict)
	}
}
