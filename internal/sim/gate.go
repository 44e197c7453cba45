package sim

import (
	"math"
	"time"

	"github.com/tandem-pool/tandem/internal/admission"
)

// A line is a queue that any job can leave. It has the pool's own discipline,
// which for jobs without a budget is first come, first served.
type line struct{ admission.Queue[*job] }

func (l *line) push(j *job, now, budget time.Duration) {
	j.line, j.ticket.Arrived, j.ticket.Budget = l, now, budget
	l.Push(&j.ticket)
}

func (l *line) pop(now time.Duration) *job {
	j := l.Pop(now).Value
	j.line = nil
	return j
}

func (j *job) leaveLine() {
	j.line.Remove(&j.ticket)
	j.line = nil
}

// A gate lets a limited number of jobs in, and queues the rest. Whoever frees a
// place or raises the limit hands it on, so none is free while a job queues.
type gate struct {
	limit, busy int
	queue       line
}

func (g *gate) hasRoom() bool { return g.busy < g.limit }

// take claims a place if one is free.
func (g *gate) take() bool {
	if !g.hasRoom() {
		return false
	}
	g.busy++
	return true
}

// grant gives a free place to the next job in the queue, or returns nil.
func (g *gate) grant(now time.Duration) *job {
	if g.queue.Len() == 0 || !g.take() {
		return nil
	}
	return g.queue.pop(now)
}

// orNoLimit reads a limit of 0 as none.
func orNoLimit(limit int) int {
	if limit == 0 {
		return math.MaxInt
	}
	return limit
}

func duration(seconds float64) time.Duration { return time.Duration(seconds * float64(time.Second)) }

func (s *simulation) clock() time.Duration { return duration(s.now) }

// budget is the time to a job's deadline as a queue is told it. Only the queues
// of a pool with a policy look at deadlines.
func (s *simulation) budget(j *job) time.Duration {
	if s.control == nil || j.expiry.slot == 0 {
		return 0
	}
	return max(1, duration(j.expiry.at-s.now))
}
