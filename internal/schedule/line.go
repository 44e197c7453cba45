package schedule

import (
	"slices"

	"github.com/tandem-pool/tandem/internal/gate"
)

// A Line holds waiters that want a worker of one stage but may not ask for it:
// they wait for their key, their destination, or a batch to take them. They count against the
// stage's queue limit, and are swept and refused as those at the door are. The policy does not see
// them, since more workers would not serve them.
type Line struct {
	waiters    arbiter
	admitted   int
	companions int
	listed     bool // in Scheduler.lines
}

// Len returns the jobs in the line.
func (l *Line) Len() int { return l.waiters.len + l.companions }

// Weigh makes a waiter count as n more jobs. The owner must undo that, with a negative n, when the
// waiter leaves the line.
func (l *Line) Weigh(w *Waiter, n int) {
	l.companions += n
	l.count(w, n)
}

// Hold puts a waiter in a line.
func (s *Scheduler) Hold(l *Line, w *Waiter, id Identity) {
	if !l.listed {
		l.listed, s.lines = true, append(s.lines, l)
	}
	w.place, w.queue = inLine, s.queueFor(&l.waiters, w, id)
	w.queue.lane.line = l
	l.waiters.push(w, w.queue)
	l.count(w, 1)
}

func (l *Line) count(w *Waiter, n int) {
	if w.Admitted {
		l.admitted += n
	}
	if w.Async {
		w.Stage.heldTasks += n
	} else {
		w.Stage.heldCallers += n
	}
}

func (l *Line) remove(w *Waiter) {
	l.waiters.remove(w)
	l.count(w, -1)
}

// Held reports whether the waiter is in a line.
func (w *Waiter) Held() bool { return w.place == inLine }

// NextInLine returns the waiter of a line that ServeLine would most likely serve. The line must not be empty.
func (s *Scheduler) NextInLine(l *Line) *Waiter {
	q, _ := l.waiters.next(anyLane)
	if q.timed.oldest != nil {
		return q.timed.oldest
	}
	return q.patient.oldest
}

// ServeLine grants the waiter whose turn it is, with no place and no worker.
func (s *Scheduler) ServeLine(l *Line) {
	q, waiting := l.waiters.next(anyLane)
	l.waiters.charge(q, s.price(q.account, ByCount), waiting)
	s.Withdraw(q.choose(s.nowFor(q)), Granted)
}

// AdmitHeld is [Scheduler.Admit] for a waiter in a line, where it keeps its turn.
func (s *Scheduler) AdmitHeld(w *Waiter) {
	q := w.queue
	s.Admit(w)
	w.queue = q
	q.lane.line.admitted++
}

// Exempt lets the door admit n more jobs, or fewer if n is negative, in place of admitted jobs that
// are in a line or a batch. Otherwise those jobs would keep out the jobs with other keys, and the
// inputs that would fill the batch. g may be nil.
func (s *Scheduler) Exempt(g *Group, n int) {
	if g != nil {
		g.inFlight.Add(int32(-n))
	}
	s.Door.exempt += n
	s.Door.Resize(s.Door.Size())
}

// AdmitExempt admits n jobs whose batch has begun, without counting them against the door's size.
func (s *Scheduler) AdmitExempt(n int) {
	s.Door.gate.Force(n, gate.Unlimited)
	s.Exempt(nil, n)
}

// LeaveExempt ends n jobs that had places from AdmitExempt.
func (s *Scheduler) LeaveExempt(n int) {
	s.Door.gate.ReleaseLocked(n)
	s.Exempt(nil, -n)
}

// Exempted returns how many holders do not count against the limit.
func (r *Resource) Exempted() int { return r.exempt }

// CanHoldCaller reports whether the stage's queue takes another caller.
func (s *Scheduler) CanHoldCaller(stage *Stage) bool {
	return stage.callers+stage.heldCallers < s.queueLimit
}

// Jobs returns all the jobs that wait for a worker of the stage. besideDoor is what to add to
// [Scheduler.AtDoor] to count this stage's jobs: the jobs in its lines, less its carriers at the
// door.
func (s *Stage) Jobs() (waiting, besideDoor int) {
	besideDoor = s.heldTasks + s.heldCallers - s.carriersAtDoor
	return s.Waiting() + s.AtDoor() + besideDoor - s.carriersParked, besideDoor
}

// queuedTasks returns what the queue limit bounds for submitters.
func (s *Stage) queuedTasks() int { return s.tasks - s.carriersAtDoor + s.heldTasks }

// dropEmptyLines keeps the scheduler from holding on to flows that are no longer used.
func (s *Scheduler) dropEmptyLines() {
	s.lines = slices.DeleteFunc(s.lines, func(l *Line) bool {
		if l.Len() == 0 {
			*l = Line{}
		}
		return !l.listed
	})
}
