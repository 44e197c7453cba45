package sim

import "math"

// A timer is something that happens at a point on some clock.
type timer struct {
	at    float64
	order uint64 // breaks ties, first set first fired, so that a run repeats exactly
	slot  int    // position in the agenda plus one; 0 while not set
	fire  func()
}

// An agenda is a binary heap of timers, earliest first. It is written out
// because a run spends most of its time here, and container/heap would put an
// interface call behind every comparison.
type agenda struct {
	timers []*timer
	issued uint64
}

// next is the time of the earliest timer, or +Inf with none.
func (a *agenda) next() float64 {
	if len(a.timers) == 0 {
		return math.Inf(1)
	}
	return a.timers[0].at
}

// pop removes the earliest timer.
func (a *agenda) pop() *timer {
	t := a.timers[0]
	a.cancel(t)
	return t
}

// set schedules t, in place of any time that it had before.
func (a *agenda) set(t *timer, at float64) {
	a.issued++
	t.at, t.order = at, a.issued
	if t.slot == 0 {
		a.timers = append(a.timers, t)
		t.slot = len(a.timers)
	}
	a.settle(t, t.slot-1)
}

// cancel removes t if it is set.
func (a *agenda) cancel(t *timer) {
	if t.slot == 0 {
		return
	}
	hole, last := t.slot-1, a.timers[len(a.timers)-1]
	a.timers = a.timers[:len(a.timers)-1]
	t.slot = 0
	if last != t {
		a.settle(last, hole)
	}
}

// settle moves t from position i up or down to where it belongs.
func (a *agenda) settle(t *timer, i int) {
	for parent := (i - 1) / 2; i > 0 && t.before(a.timers[parent]); parent = (i - 1) / 2 {
		a.place(a.timers[parent], i)
		i = parent
	}
	for child := 2*i + 1; child < len(a.timers); child = 2*i + 1 {
		if child+1 < len(a.timers) && a.timers[child+1].before(a.timers[child]) {
			child++
		}
		if !a.timers[child].before(t) {
			break
		}
		a.place(a.timers[child], i)
		i = child
	}
	a.place(t, i)
}

func (a *agenda) place(t *timer, i int) {
	a.timers[i], t.slot = t, i+1
}

func (t *timer) before(u *timer) bool {
	return t.at < u.at || t.at == u.at && t.order < u.order
}
