// Package admission decides who in a queue goes next and who is turned away.
// It takes time as an argument and holds no lock, so the pool and the simulator
// run the same discipline.
//
// A queue is first come, first served while it can catch up, which gives the
// shortest tail. While arrivals outrun it, serving in order would make everyone
// late, so the newest go first and the rest keep their place in case it was a
// burst. Once the queue has stood for several budgets it was no burst, and it is
// cut to a small part of the budget. Waiters with no budget are never turned
// away, and get every other turn.
package admission

import (
	"iter"
	"time"
)

const (
	// shortWait is the part of its budget that a job may spend in a queue that
	// is not catching up.
	shortWait = 0.08
	// On a full CPU arrivals come in bunches a time slice or two apart, and a
	// queue that cannot bridge the gap leaves cores idle. That may take up to
	// twice shortWait.
	bunchGap = 20 * time.Millisecond
	// burstWait is the part of its budget for which a job waits out a burst.
	burstWait = 0.7
	// A queue stands once it has lasted standingBudgets budgets, or one budget
	// and standingTime if that is sooner. Cutting it then costs a real burst only
	// a few percent of its jobs.
	standingBudgets = 5
	standingTime    = time.Second
	// A queue that arrivals are not seen to outrun gets this many times as long.
	benefitOfDoubt = 8
)

// A Verdict says why a waiter is turned away.
type Verdict uint8

// The verdicts.
const (
	Wait     Verdict = iota // not turned away
	TooLate                 // its turn would come after its budget
	Standing                // the queue is not draining
)

// Conditions is what the policy knows of the service behind a queue.
type Conditions struct {
	// Rate is the jobs a second that the queue can serve, or 0 if unknown.
	Rate float64
	// Overloaded is whether arrivals outrun that rate.
	Overloaded bool
}

// A Queue orders tickets. The zero value is empty.
type Queue[T any] struct {
	Conditions

	patient, timed list[T]
	timedWentLast  bool
	backlogged     bool
	since          time.Duration // when the backlog began
}

// Budget returns the ticket budget of a job with the given time to its deadline
// and maximum wait, where zero is none, and how long it may usefully wait if
// the work itself takes up to service.
func Budget(untilDeadline, maxWait, service time.Duration) (budget, patience time.Duration) {
	// Jobs differ, so one with a tight deadline still gets half of it.
	patience = max(untilDeadline-service, untilDeadline/2)
	if maxWait > 0 && (untilDeadline == 0 || maxWait < patience) {
		return maxWait, maxWait
	}
	return untilDeadline, patience
}

// Len returns the number of tickets in the queue.
func (q *Queue[T]) Len() int { return q.patient.len + q.timed.len }

// Judge says whether a job that arrives now should wait, given what [Budget]
// returned for it. The owner gives up for a job whose patience runs out.
func (q *Queue[T]) Judge(now, budget, patience time.Duration) Verdict {
	if budget == 0 || q.Rate <= 0 {
		return Wait
	}
	ahead := q.timed.len + min(q.patient.len, q.timed.len+1)
	wait := float64(ahead) / q.Rate * float64(time.Second)
	switch {
	case q.stands(now, budget) && wait > float64(short(budget)):
		return Standing
	case !q.Overloaded && wait > float64(patience):
		return TooLate
	}
	return Wait
}

// Push adds a ticket. Its Arrived is needed only if it has a Budget.
func (q *Queue[T]) Push(t *Ticket[T]) {
	if t.Budget > 0 && !q.backlogged {
		q.backlogged, q.since = true, t.Arrived
	}
	q.listOf(t).push(t)
}

// Remove takes out a ticket that is in the queue.
func (q *Queue[T]) Remove(t *Ticket[T]) {
	q.listOf(t).remove(t)
	q.SetConditions(q.Conditions)
}

// SetConditions replaces the queue's conditions.
func (q *Queue[T]) SetConditions(c Conditions) {
	if c.Overloaded && !q.Overloaded && q.timed.len > 0 {
		q.since = q.timed.newest.Arrived // So far it was catching up.
	}
	q.Conditions = c
	// An overloaded queue that is kept short empties now and then by chance.
	if q.timed.len == 0 && !c.Overloaded {
		q.backlogged = false
	}
}

// Timed reports whether any ticket has a budget. If none has, [Queue.Pop] and
// [Queue.Shed] ignore the time, and the caller can save reading the clock.
func (q *Queue[T]) Timed() bool { return q.timed.len > 0 }

// Pop removes and returns the ticket to serve next, or nil.
func (q *Queue[T]) Pop(now time.Duration) *Ticket[T] {
	next := q.timed.oldest
	switch {
	case next == nil || q.timedWentLast && q.patient.len > 0:
		next = q.patient.oldest
	case now-next.Arrived > short(next.Budget) && q.Overloaded && !q.stands(now, next.Budget):
		next = q.timed.newest
	}
	if next != nil {
		q.timedWentLast = next.Budget > 0
		q.Remove(next)
	}
	return next
}

// Shed removes and returns a ticket to turn away, or nil. Call it until it
// returns nil before each Pop and at each control step.
func (q *Queue[T]) Shed(now time.Duration) (*Ticket[T], Verdict) {
	var verdict Verdict
	oldest := q.timed.oldest
	switch {
	case oldest == nil:
		return nil, Wait
	case q.stands(now, oldest.Budget) && now-oldest.Arrived > 2*short(oldest.Budget):
		// Twice what Judge allows, so that most refusals are made on arrival.
		verdict = Standing
	case q.Overloaded && float64(now-oldest.Arrived) > burstWait*float64(oldest.Budget):
		verdict = TooLate
	default:
		return nil, Wait
	}
	q.Remove(oldest)
	return oldest, verdict
}

// All yields every ticket. The caller may remove the one it was just given.
func (q *Queue[T]) All() iter.Seq[*Ticket[T]] {
	return func(yield func(*Ticket[T]) bool) {
		for _, t := range [...]*Ticket[T]{q.patient.oldest, q.timed.oldest} {
			for t != nil {
				next := t.next
				if !yield(t) {
					return
				}
				t = next
			}
		}
	}
}

func (q *Queue[T]) stands(now, budget time.Duration) bool {
	age := now - q.since
	if !q.Overloaded {
		age /= benefitOfDoubt
	}
	return q.backlogged && (age/standingBudgets > budget || age > max(budget, standingTime))
}

func (q *Queue[T]) listOf(t *Ticket[T]) *list[T] {
	if t.Budget > 0 {
		return &q.timed
	}
	return &q.patient
}

// short returns how long a job may wait in a queue that is not catching up.
func short(budget time.Duration) time.Duration {
	part := time.Duration(shortWait * float64(budget))
	return max(part, min(bunchGap, 2*part))
}
