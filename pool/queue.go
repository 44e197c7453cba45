package pool

import "github.com/tandem-pool/tandem/internal/admission"

// A claim is a job's business in a queue. It is guarded by Pool.mu.
type claim struct {
	who   claimant
	stage *Stage // whose worker it wants; nil if only a place at the door
	place place
	// admitted is set once a task holds a place at the door, and begun once it has run.
	admitted, begun bool
	nested          bool // it is listed in Pool.nesting
}

type ticket = admission.Ticket[claim]

// A claimant is a blocked *caller or a queued runner.
type claimant interface {
	// base returns the claimant's task, or nil for a caller.
	base() *task
}

// A place is the queue that a ticket is in.
type place uint8

const (
	nowhere    place = iota
	atDoor           // in a lane
	atStage          // admitted, and waiting for a worker
	inOverflow       // a submitter, waiting for room in a lane
)

// A lane holds the jobs at the door that will start at one stage. A job leaves
// it with a place at the door and a worker at once, so jobs bound for a stuck
// stage take nothing from the rest.
type lane struct {
	admission.Queue[claim]
	stage    *Stage
	tasks    int // how many of the tickets are asynchronous
	overflow admission.Queue[claim]

	next   *lane
	inRing bool
}

// A laneRing gives lanes their turns at the door.
type laneRing struct{ first, last *lane }

func (r *laneRing) push(l *lane) {
	if l.inRing || l.Len() == 0 {
		return
	}
	l.inRing = true
	if r.last == nil {
		r.first = l
	} else {
		r.last.next = l
	}
	r.last = l
}

func (r *laneRing) pop() {
	l := r.first
	if r.first, l.next, l.inRing = l.next, nil, false; r.first == nil {
		r.last = nil
	}
}

func (p *Pool) laneOf(s *Stage) *lane {
	if s == nil {
		return &p.lane
	}
	return &s.lane
}

// enqueueLocked puts a ticket in the given place of its stage.
func (p *Pool) enqueueLocked(t *ticket, where place) {
	s := t.Value.stage
	t.Value.place = where
	switch l := p.laneOf(s); where {
	case atStage:
		s.waiting.Push(t)
		p.dispatchStageLocked(s)
	case inOverflow:
		l.overflow.Push(t)
	case atDoor:
		if t.Value.who.base() != nil {
			l.tasks++
		}
		// A lane that had jobs already is in the ring, or waiting for its stage.
		if l.Push(t); l.Len() == 1 {
			p.turns.push(l)
			p.dispatchDoorLocked()
		}
	}
	if t.Value.place != nowhere {
		p.hurryLocked(s)
	}
}

// withdrawLocked takes a ticket out of its queue.
func (p *Pool) withdrawLocked(t *ticket) {
	switch l := p.laneOf(t.Value.stage); t.Value.place {
	case atStage:
		t.Value.stage.waiting.Remove(t)
	case inOverflow:
		l.overflow.Remove(t)
	case atDoor:
		l.Remove(t)
	}
	p.dequeuedLocked(t)
}

// dequeuedLocked accounts for a ticket that has just left its queue.
func (p *Pool) dequeuedLocked(t *ticket) {
	was := t.Value.place
	t.Value.place = nowhere
	if t.Value.nested {
		p.nesting.forget(t)
	}
	if was != atDoor || t.Value.who.base() == nil {
		return
	}
	l := &t.Value.stage.lane
	if l.tasks--; l.overflow.Len() > 0 {
		p.unblockSubmittersLocked(l)
	}
}

// unblockSubmittersLocked gives the room in a lane to those blocked longest.
func (p *Pool) unblockSubmittersLocked(l *lane) {
	for l.overflow.Len() > 0 && l.tasks < p.backlogLimitLocked() {
		submitter := l.overflow.Pop(0).Value.who.(*caller)
		submitter.ticket.Value.place, submitter.task.ticket.Value.place = nowhere, atDoor
		l.tasks++
		l.Push(&submitter.task.ticket)
		submitter.answer <- nil
	}
}

// grantLocked tells a claimant, now out of its queue, that it has what it wanted.
func (p *Pool) grantLocked(t *ticket) {
	p.dequeuedLocked(t)
	if task := t.Value.who.base(); task != nil {
		t.Value.admitted = true
		task.job.scope.stage.Store(t.Value.stage)
		p.ready.Push(t)
		return
	}
	t.Value.who.(*caller).answer <- nil
}

// dispatch hands on what was just freed: a worker of s, if not nil, and any
// place at the door.
func (p *Pool) dispatch(s *Stage) {
	p.mu.Lock()
	if s != nil {
		p.dispatchStageLocked(s)
	}
	p.unlock()
}

func (p *Pool) dispatchStageLocked(s *Stage) {
	for s.waiting.Len() > 0 {
		if !s.gate.enterOrContendLocked() {
			return
		}
		p.grantLocked(s.waiting.Pop(p.nowFor(&s.waiting)))
	}
	if !p.closed { // A closing pool must hear of every departure.
		s.gate.relaxLocked()
	}
	p.turns.push(&s.lane)
}

func (p *Pool) dispatchDoorLocked() {
	for l := p.turns.first; l != nil; l = p.turns.first {
		if l.Len() == 0 {
			p.turns.pop()
			continue
		}
		if !p.door.enterOrContendLocked() {
			return
		}
		now := p.nowFor(&l.Queue)
		p.shedLocked(l, now)
		// If the stage is full it is now contended, and its next departure brings
		// the lane back to the ring.
		if l.Len() == 0 || l.stage != nil && !l.stage.enterFromLaneLocked() {
			p.door.backOut(0)
			p.turns.pop()
			continue
		}
		if p.grantLocked(l.Pop(now)); l.next != nil {
			p.turns.pop()
			p.turns.push(l)
		}
	}
	if !p.closed {
		p.door.relaxLocked()
	}
}

func (s *Stage) enterFromLaneLocked() bool {
	return s.waiting.Len() == 0 && s.gate.enterOrContendLocked()
}
