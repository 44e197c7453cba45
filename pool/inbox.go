package pool

import "sync"

const (
	// inboxSize bounds the tasks that wait in an inbox.
	inboxSize = 512
	// flushEvery is how many tasks the crew carries between looks at the inboxes.
	flushEvery = 128
)

// An inbox takes a stage's submissions without Pool.mu, which the carriers are
// busy with, and hands them over in batches. It is open only while granted tasks
// are waiting for a carrier, so a task in it is no later than it would be anyway.
type inbox struct {
	mu      sync.Mutex
	room    int // 0 while closed
	tickets []*ticket
	_       [cacheLine]byte

	// Guarded by Pool.mu.
	open  bool
	spare []*ticket
}

func (b *inbox) offer(t *ticket) bool {
	b.mu.Lock()
	taken := b.room > 0
	if taken {
		b.room--
		b.tickets = append(b.tickets, t)
	}
	b.mu.Unlock()
	return taken
}

func (p *Pool) openInboxLocked(s *Stage) {
	room := min(inboxSize, p.backlogLimitLocked()-s.lane.tasks)
	if b := &s.inbox; !b.open && room > 0 && p.ready.Len() > 0 && s.lane.overflow.Len() == 0 {
		b.open, p.inboxes = true, append(p.inboxes, s)
		b.mu.Lock()
		b.room = room
		b.mu.Unlock()
	}
}

// flushLocked closes the inboxes and queues their tasks. Whatever reads or
// searches the queues calls it first.
func (p *Pool) flushLocked() {
	for _, s := range p.inboxes {
		b := &s.inbox
		b.mu.Lock()
		b.room, b.tickets, b.spare = 0, b.spare[:0], b.tickets
		b.mu.Unlock()
		b.open = false
		for _, t := range b.spare {
			p.enqueueLocked(t, atDoor)
		}
		clear(b.spare)
	}
	p.inboxes = p.inboxes[:0]
}
