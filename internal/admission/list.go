package admission

import "time"

// A Ticket is a place in a [Queue]. Its owner embeds it, so that queueing
// allocates nothing.
type Ticket[T any] struct {
	Value T
	// Arrived is when the wait began, on the queue's clock.
	Arrived time.Duration
	// Budget is the time from Arrived to the deadline, or to the end of the
	// maximum wait. Zero is no limit. It must not change while the ticket is queued.
	Budget time.Duration

	prev, next *Ticket[T]
}

// list holds tickets, oldest first.
type list[T any] struct {
	oldest, newest *Ticket[T]
	len            int
}

func (l *list[T]) push(t *Ticket[T]) {
	t.prev = l.newest
	if l.newest == nil {
		l.oldest = t
	} else {
		l.newest.next = t
	}
	l.newest = t
	l.len++
}

func (l *list[T]) remove(t *Ticket[T]) {
	if t.prev == nil {
		l.oldest = t.next
	} else {
		t.prev.next = t.next
	}
	if t.next == nil {
		l.newest = t.prev
	} else {
		t.next.prev = t.prev
	}
	t.prev, t.next = nil, nil
	l.len--
}
