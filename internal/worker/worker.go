// Package worker has the goroutines that carry asynchronous jobs, and the queue
// through which jobs are submitted to them. It owns those queues and the count
// of the goroutines.
//
// A job gets a goroutine once it has a worker, and never before. It holds up no other job when it
// blocks, and it inherits nothing from the job that made way for it. No goroutine is idle.
//
// A queue's leader is the one goroutine or job that is responsible for starting its first job. A
// follower is a goroutine that has ended a job and takes the next. A chunk is a run of queued jobs
// with a lock of its own. A mark is a number in a goroutine's call stack that says whose job it is
// running.
package worker

import "sync/atomic"

// A Task is work for a goroutine.
type Task interface {
	// Run is called on a new goroutine, and must lead to one call of [Set.Done].
	Run()
}

// A Set is the goroutines of one pool.
type Set struct {
	ready   []Task // its owner serializes Add and Take
	running atomic.Int64
}

// Add notes a task for the next Take.
func (s *Set) Add(t Task) {
	s.ready = append(s.ready, t)
	s.running.Add(1)
}

// Start gives a task its goroutine at once. It is safe for concurrent use.
func (s *Set) Start(t Task) {
	s.running.Add(1)
	start(t.Run)
}

// Done notes that a task is about to end its goroutine.
func (s *Set) Done() { s.running.Add(-1) }

// Running returns how many tasks have been added and are not done.
func (s *Set) Running() int { return int(s.running.Load()) }

// A Batch is tasks to start once the owner has let go of its lock, since
// starting a goroutine may take a system call.
type Batch struct {
	first Task
	rest  []Task
}

// Take returns the tasks added since it was last called.
func (s *Set) Take() (b Batch) {
	switch len(s.ready) {
	case 0:
	case 1: // The common case, which keeps the slice for reuse.
		b.first, s.ready[0] = s.ready[0], nil
		s.ready = s.ready[:0]
	default:
		b.first, b.rest, s.ready = s.ready[0], s.ready[1:], nil
	}
	return b
}

// Start gives each task its goroutine. The Go scheduler runs the newest goroutine first, so the
// task whose turn came first is started last.
func (b Batch) Start() {
	for _, t := range b.rest {
		start(t.Run)
	}
	if b.first != nil {
		start(b.first.Run)
	}
}
