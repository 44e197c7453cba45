package worker

import (
	"slices"
	"sync"
	"sync/atomic"
)

// cacheLine covers the two adjacent lines that processors fetch together.
const cacheLine = 128

// A Queue holds submitted jobs of one kind until they are given a worker. They
// leave it in chunks with a lock each, so that submitters and goroutines seldom meet.
//
// It follows the leader/followers pattern. While it holds anything it has one
// leader, which sees to the first job: a goroutine that has yet to start, or a job
// that waits in the scheduler. The leader hands on that duty before it runs any
// job. A goroutine that ends a job may take the next as a follower.
type Queue[Kind comparable, Job any] struct {
	set   *Set
	owner Owner
	lead  func()               // the owner's Run
	kind  atomic.Pointer[Kind] // written under mu
	_     [cacheLine]byte
	head  Cursor[Job] // the leader's
	_     [cacheLine]byte

	mu   sync.Mutex  // taken before a chunk's
	room int         // pushes that need not ask the owner
	led  atomic.Bool // also read without the lock
	// The jobs are in open, full and filling, oldest first.
	open        []*chunk[Job]
	full, spare [][]Job
	filling     []Job
	_           [cacheLine]byte
}

// An Owner is the stage that a queue is for.
type Owner interface {
	// Task leads the queue.
	Task
	// Sharded reports whether jobs are so brief, and workers so ample, that each
	// follower should have a chunk to itself. Jobs then start only roughly in order.
	Sharded() bool
}

// Jobs are stored in slices of chunkSize, since growing one slice for a long backlog would cost
// more than its jobs do. Up to spareChunks empty slices are kept for reuse, so that a backlog that
// rises and falls by a few thousand jobs makes no garbage.
const chunkSize, spareChunks = 128, 40

// A chunk is a run of jobs that goroutines have begun to take. It is padded to 64 bytes on 64-bit
// systems, so that two chunks do not share a cache line.
type chunk[Job any] struct {
	mu   sync.Mutex
	jobs []Job
	left []Job // the tail of jobs that has not been taken
	_    [8]byte
}

// A Cursor is where a goroutine last took a job. The zero value is the head of the queue.
type Cursor[Job any] struct {
	chunk *chunk[Job]
	more  bool // the chunk had jobs left after the last Pop
}

// IsAtEnd reports whether the next Pop will need another chunk.
func (c *Cursor[Job]) IsAtEnd() bool { return !c.more }

// Init makes the queue start its owner, as part of set, whenever it needs a leader.
func (q *Queue[K, J]) Init(set *Set, owner Owner) {
	q.set, q.owner, q.lead = set, owner, owner.Run
	q.kind.Store(new(K))
}

// Kind returns the kind of the jobs, if there are any.
func (q *Queue[K, J]) Kind() K { return *q.kind.Load() }

// IsLed reports whether the queue has a leader, as it does while it holds anything.
func (q *Queue[K, J]) IsLed() bool { return q.led.Load() }

// Head returns the cursor that the leader is to use.
func (q *Queue[K, J]) Head() *Cursor[J] { return &q.head }

// TryPush adds a job if it is of the queue's kind and there is room.
func (q *Queue[K, J]) TryPush(kind K, job *J) bool {
	q.mu.Lock()
	if q.room == 0 || q.Kind() != kind {
		q.mu.Unlock()
		return false
	}
	q.room--
	q.pushAndUnlock(job)
	return true
}

// Push adds a job unless the queue is in use for another kind. room is how many more jobs TryPush
// may then add.
func (q *Queue[K, J]) Push(kind K, job J, room int) bool {
	q.mu.Lock()
	if q.Kind() != kind {
		if q.led.Load() {
			q.mu.Unlock()
			return false
		}
		q.kind.Store(new(kind))
	}
	q.room = max(0, room)
	q.pushAndUnlock(&job)
	return true
}

func (q *Queue[K, J]) pushAndUnlock(job *J) {
	if len(q.filling) == chunkSize {
		q.full = append(q.full, q.filling)
		q.filling = slices.Grow(q.takeSpareLocked(), chunkSize)
	}
	q.filling = append(q.filling, *job)
	unled := !q.led.Load()
	if unled {
		q.led.Store(true)
		q.set.running.Add(1)
	}
	q.mu.Unlock()
	if unled {
		start(q.lead)
	}
}

func (q *Queue[K, J]) takeSpareLocked() (empty []J) {
	if last := len(q.spare) - 1; last >= 0 {
		empty, q.spare = q.spare[last], q.spare[:last]
	}
	return empty
}

// Pop moves the next job to into, if admit returns true. admit is called only if there is a job.
func (q *Queue[K, J]) Pop(at *Cursor[J], into *J, admit func() bool) (ok bool) {
	var none J
	for at.chunk != nil || q.seek(at, false) {
		c := at.chunk
		if c.mu.Lock(); len(c.left) > 0 {
			if ok = admit(); ok {
				*into = c.left[0]
				c.left[0] = none
				c.left = c.left[1:]
				at.more = len(c.left) > 0
			}
			c.mu.Unlock()
			break
		}
		if c.mu.Unlock(); !q.seek(at, q.owner.Sharded()) {
			break
		}
	}
	return ok
}

// seek moves a cursor to the oldest chunk or, if apart is set, to a newly opened chunk when there
// are jobs for one. It reports whether the queue has any jobs.
func (q *Queue[K, J]) seek(at *Cursor[J], apart bool) bool {
	if !q.led.Load() {
		return false
	}
	q.mu.Lock()
	defer q.mu.Unlock()
	q.open = slices.DeleteFunc(q.open, q.retireLocked)
	var jobs []J
	switch {
	case len(q.open) > 0 && (!apart || len(q.full)+len(q.filling) == 0):
		at.chunk = q.open[0]
		return true
	case len(q.full) > 0:
		jobs, q.full[0] = q.full[0], nil
		q.full = q.full[1:]
	case len(q.filling) > 0:
		jobs, q.filling = q.filling, q.takeSpareLocked()
	default:
		at.chunk = nil
		return false
	}
	at.chunk = &chunk[J]{jobs: jobs, left: jobs}
	q.open = append(q.open, at.chunk)
	return true
}

// retireLocked reports whether a chunk is empty, and if so keeps its memory.
func (q *Queue[K, J]) retireLocked(c *chunk[J]) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	if len(c.left) == 0 && len(q.spare) < spareChunks {
		q.spare = append(q.spare, c.jobs[:0])
	}
	return len(c.left) == 0
}

// Resign ends the caller's lead if the queue is empty, and reports whether it did.
func (q *Queue[K, J]) Resign() bool {
	q.mu.Lock()
	defer q.mu.Unlock()
	empty := q.lenLocked() == 0
	q.led.Store(!empty)
	return empty
}

// HandOn ends the caller's lead, and starts another leader if one is needed.
func (q *Queue[K, J]) HandOn() {
	if q.head.more || !q.Resign() {
		q.set.running.Add(1)
		start(q.lead)
	}
}

// Drain removes all the jobs. TryPush then fails until the next Push.
func (q *Queue[K, J]) Drain() (jobs []J) {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.eachChunkLocked(func(left *[]J) { jobs, *left = append(jobs, *left...), nil })
	q.open, q.full, q.room = nil, nil, 0
	return jobs
}

// Contains reports whether any job matches.
func (q *Queue[K, J]) Contains(match func(J) bool) (found bool) {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.eachChunkLocked(func(left *[]J) { found = found || slices.ContainsFunc(*left, match) })
	return found
}

func (q *Queue[K, J]) eachChunkLocked(visit func(left *[]J)) {
	for _, c := range q.open {
		c.mu.Lock()
		visit(&c.left)
		c.mu.Unlock()
	}
	for i := range q.full {
		visit(&q.full[i])
	}
	visit(&q.filling)
}

// Len returns the number of jobs.
func (q *Queue[K, J]) Len() int {
	q.mu.Lock()
	defer q.mu.Unlock()
	return q.lenLocked()
}

func (q *Queue[K, J]) lenLocked() int {
	n := chunkSize*len(q.full) + len(q.filling)
	for _, c := range q.open {
		c.mu.Lock()
		n += len(c.left)
		c.mu.Unlock()
	}
	return n
}
