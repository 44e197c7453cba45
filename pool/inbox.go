package pool

import (
	"context"
	"sync"
)

const (
	// inboxSize bounds the orders that wait in an inbox.
	inboxSize = 512
	// flushEvery is how many tasks the crew carries between looks at the inboxes.
	flushEvery = 128
)

// An inbox takes a stage's submissions without Pool.mu, which the carriers are
// busy with, and hands them over in batches. It is open only while earlier tasks
// are waiting for a carrier, so an order in it is no later than it would be anyway.
type inbox struct {
	mu     sync.Mutex
	room   int // 0 while closed
	orders []order
	// brisk is set while it is open to a brisk crew, which will soon empty it.
	brisk   bool
	emptied chan struct{} // made by a submitter that waits for that
	_       [cacheLine]byte

	// Guarded by Pool.mu.
	open  bool
	spare []order
}

func (b *inbox) offer(o *order) bool {
	b.mu.Lock()
	taken := b.room > 0
	if taken {
		b.room--
		b.orders = append(b.orders, *o)
	}
	b.mu.Unlock()
	return taken
}

// awaitRoom waits for a brisk crew to empty the inbox, and reports whether to
// try again. Queueing the orders as tasks would cost more than running them.
func (b *inbox) awaitRoom(ctx context.Context) bool {
	b.mu.Lock()
	if hasRoom := b.room > 0; hasRoom || !b.brisk {
		b.mu.Unlock()
		return hasRoom
	}
	if b.emptied == nil {
		b.emptied = make(chan struct{})
	}
	emptied := b.emptied
	b.mu.Unlock()
	select {
	case <-emptied:
	case <-ctx.Done():
	}
	return true
}

// takeLocked returns the orders, and leaves the inbox open for as many more as
// keep the two batches within limit.
func (b *inbox) takeLocked(limit int) (orders []order) {
	b.mu.Lock()
	defer b.mu.Unlock()
	orders, b.orders, b.spare = b.orders, b.spare, nil
	b.room = max(0, min(inboxSize, limit-len(orders)))
	b.brisk = b.room > 0
	if b.emptied != nil {
		close(b.emptied)
		b.emptied = nil
	}
	return orders
}

func (b *inbox) recycleLocked(orders []order) {
	clear(orders)
	b.spare = orders[:0]
}

func (p *Pool) openInboxLocked(s *Stage) {
	room := min(inboxSize, p.backlogLimitLocked()-s.lane.tasks)
	if b := &s.inbox; !b.open && room > 0 && p.ready.Len() > 0 && s.lane.overflow.Len() == 0 {
		b.open, p.inboxes = true, append(p.inboxes, s)
		b.mu.Lock()
		b.room, b.brisk = room, p.crew.brisk
		b.mu.Unlock()
	}
}

// flushLocked closes the inboxes and queues their orders. Whatever reads or
// searches the queues calls it first.
func (p *Pool) flushLocked() {
	p.endStreakLocked()
	for _, s := range p.inboxes {
		orders := s.inbox.takeLocked(0)
		s.inbox.open = false
		p.queueOrdersLocked(s, orders)
		s.inbox.recycleLocked(orders)
	}
	p.inboxes = p.inboxes[:0]
}

func (p *Pool) queueOrdersLocked(s *Stage, orders []order) {
	for i := range orders {
		p.enqueueLocked(&orders[i].taskAt(s).ticket, atDoor)
	}
}
