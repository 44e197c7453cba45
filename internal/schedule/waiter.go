package schedule

import "time"

// A Waiter is a job's place in a queue. Its owner embeds it, so that queueing
// allocates nothing, and does not change it while it is queued.
type Waiter struct {
	Client Client
	// Stage is the one whose worker it wants, or nil for only a place at the door.
	Stage *Stage
	// Call, if not nil, begins as the job is admitted, for which its kind must have room.
	Call *KindCall
	// Arrived is when the wait began. It is needed only with a Budget, which is
	// the time from then to the deadline or the end of the maximum wait.
	Arrived, Budget time.Duration
	// Allowance, if not 0, is how long the latency goal lets it wait at the door.
	Allowance time.Duration
	// ByMaxWait says that the Budget is a maximum wait.
	ByMaxWait bool
	// Async marks a job that has no goroutine while it waits. It has a Budget only at a stage,
	// and if a caller is waiting for it.
	Async bool
	// Retry marks a job that has been admitted before. It goes ahead of others with
	// no Budget, and is never refused.
	Retry bool
	// Admitted is set while it holds a place at the door.
	Admitted bool
	// Ahead puts it first in its queue or, if Behind is in that queue, just after Behind.
	Ahead  bool
	Behind *Waiter

	place      place
	queue      *queue // that it is in, or was last in
	list       *list
	prev, next *Waiter
}

// A Client hears how its wait ended, once it is in no queue. It may queue again.
type Client interface {
	Answer(Verdict)
	// Abandoned reports whether an asynchronous job is no longer wanted.
	Abandoned() bool
}

type place uint8

const (
	nowhere place = iota
	atDoor        // not yet admitted
	atStage       // admitted, and waiting for a worker
	blocked       // a submitter, waiting for room in a stage's queue
	inLine        // see Line
)

// Queued reports whether the waiter has yet to be answered.
func (w *Waiter) Queued() bool { return w.place != nowhere }

// Group returns the group that counts a job just granted its place at the
// door, to be given to [Scheduler.Leave]. It is nil if the job never queued.
func (w *Waiter) Group() *Group {
	if w.queue == nil {
		return nil
	}
	return w.queue.lane.group
}

// list holds waiters, oldest first.
type list struct {
	oldest, newest *Waiter
	len            int
}

func (l *list) push(w *Waiter) {
	w.prev = l.newest
	if w.Retry || w.Ahead {
		w.prev = nil
	}
	if b := w.Behind; b != nil && b != w && b.list == l {
		w.prev = b
	}
	if w.prev == nil {
		w.next, l.oldest = l.oldest, w
	} else {
		w.next, w.prev.next = w.prev.next, w
	}
	if w.next == nil {
		l.newest = w
	} else {
		w.next.prev = w
	}
	w.list, w.Behind = l, nil
	l.len++
}

func (l *list) remove(w *Waiter) {
	if w.prev == nil {
		l.oldest = w.next
	} else {
		w.prev.next = w.next
	}
	if w.next == nil {
		l.newest = w.prev
	} else {
		w.next.prev = w.prev
	}
	w.list, w.prev, w.next = nil, nil, nil
	l.len--
}

// appendIf appends to found the waiters that match.
func (l *list) appendIf(found []*Waiter, match func(*Waiter) bool) []*Waiter {
	for w := l.oldest; w != nil; w = w.next {
		if match(w) {
			found = append(found, w)
		}
	}
	return found
}
