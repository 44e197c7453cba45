package schedule

import (
	"sync/atomic"

	"github.com/tandem-pool/tandem/internal/gate"
)

// A Resource is one limit, the door or a stage, and its waiters.
type Resource struct {
	gate gate.Gate
	size atomic.Int32

	// Conditions and Unit are set by the plan, and read at each Tick and grant.
	Conditions
	Unit Unit
	// Retrying is the jobs that have given up their place until they run again.
	Retrying int

	failures Failures
	waiters  arbiter
	exempt   int // holders that do not count against the size
	most     int // caps the holders, exempt ones included; 0 is no cap
}

// A Stage is a resource whose places are workers.
type Stage struct {
	Resource
	Dependency
	sizes Range
	Index int
	// Buffer, if not nil, has more asynchronous jobs that will start here.
	Buffer Buffer

	// callers and tasks count the stage's jobs at the door. They wait there for a place and a
	// worker together, so that jobs bound for a stuck stage hold no place that others need.
	callers, tasks int
	submitters     list // blocked until there is room for another task
	full           bool // no worker is to be had until its next dispatch

	heldCallers, heldTasks         int // in its lines
	carriersAtDoor, carriersParked int
}

// A Buffer holds jobs that its owner enqueues one at a time.
type Buffer interface {
	Len() int
	// Sweep moves at least the cancelled jobs into the scheduler, which then drops them.
	Sweep()
}

// TryTake takes a place if one is free and nobody waits for it. It needs no lock.
func (r *Resource) TryTake(shard gate.ShardID) bool { return r.gate.TryTake(shard) }

// Release gives up a place, and reports whether the caller must dispatch. It needs no lock.
func (r *Resource) Release(shard gate.ShardID) bool { return r.gate.Release(shard) }

// Return gives up a place that was never used. It needs no lock, but the caller must dispatch.
func (r *Resource) Return(shard gate.ShardID) { r.gate.Return(shard) }

// Contend makes TryTake fail until the next dispatch, so that nobody overtakes a job
// that is about to be enqueued.
func (r *Resource) Contend() { r.gate.SetContendedLocked(true) }

// IsContended reports whether anyone waits for a place. It needs no lock.
func (r *Resource) IsContended() bool { return r.gate.IsContended() }

// HasRoom reports whether a waiter could be given a place. It needs no lock.
func (r *Resource) HasRoom() bool { return r.gate.Holders() < r.gate.Limit() }

// Size returns the limit. It needs no lock.
func (r *Resource) Size() int { return int(r.size.Load()) }

// Resize sets the limit. The caller must dispatch.
func (r *Resource) Resize(size int) {
	r.size.Store(int32(size))
	limit := size + min(r.exempt, gate.Unlimited-size)
	if r.most > 0 {
		limit = min(limit, r.most)
	}
	r.gate.ResizeLocked(limit)
}

// ExemptWorkers lets n more workers, or fewer if n is negative, be held beyond the size.
// The caller must dispatch.
func (s *Stage) ExemptWorkers(n int) {
	s.exempt += n
	s.Resize(s.Size())
}

// Holders returns how many hold a place, which is exact while anyone waits. It needs no lock.
func (r *Resource) Holders() int { return r.gate.Holders() }

// Read returns the holders, and all who have left so far.
func (r *Resource) Read() (busy int, departures uint64) { return r.gate.ReadLocked() }

// Shard spreads the resource's count over the cores, or gathers it, and reports
// whether it is spread.
func (r *Resource) Shard(on bool) bool { return r.gate.ShardLocked(on) }

// Sharded reports whether the resource's count is spread over the cores. It needs no lock.
func (r *Resource) Sharded() bool { return r.gate.Sharded() }

// Waiting returns the admitted jobs that want a worker.
func (s *Stage) Waiting() int { return s.waiters.len }

// AtDoor returns the jobs not yet admitted that will start at the stage.
func (s *Stage) AtDoor() int { return s.callers + s.Backlog() }

// Backlog returns the asynchronous jobs not yet admitted that will start at the stage.
func (s *Stage) Backlog() int { return s.tasks + s.buffered() }

func (s *Stage) buffered() int {
	if s.Buffer == nil {
		return 0
	}
	return s.Buffer.Len()
}

// Blocked returns the submitters that wait for room.
func (s *Stage) Blocked() int { return s.submitters.len }
