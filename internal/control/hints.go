package control

import (
	"sync/atomic"
	"time"

	"github.com/tandem-pool/tandem/internal/gate"
)

const (
	// backlogMemory is how long admitted jobs yield after a backlog was seen in
	// the run queue.
	backlogMemory = 100 * time.Millisecond
	// harmlessBacklog is the time to clear a run queue that is too short for anyone to be refused.
	// Moving such a queue to the door would only cost each job two more turns on a core.
	harmlessBacklog = 2 * time.Millisecond
	// shardingRate, in departures a second, is where cores begin to spend more
	// time passing a gate's cache line around than on their jobs.
	shardingRate = 100_000
)

// hints are what jobs read on their way through the pool, with no lock. A step
// writes one only if it has changed, since every core has them cached.
type hints struct {
	awake          atomic.Bool
	observing      atomic.Bool
	backlogged     atomic.Bool // goroutines stand in the run queue that are not yet in the pool
	waitsFirst     atomic.Bool // most jobs begin with a wait
	besideRequests atomic.Bool
	pressed        atomic.Bool // the latency goal would be missed if no job were refused
	sharded        atomic.Bool
	breadth        atomic.Int32
}

// Breadth returns about how many jobs the pool can use at once.
func (h *hints) Breadth() int { return int(h.breadth.Load()) }

// Shard returns the shard by which a new caller's job passes the gates.
func (h *hints) Shard() gate.ShardID {
	if h.sharded.Load() {
		return gate.LocalShard()
	}
	return 0
}

// ShouldYield reports whether a job just admitted, if it is one that could have
// been refused, should let other goroutines reach the door before it starts.
//
// A brief job that never blocks ends before the next one's goroutine starts, so
// overload piles up in Go's run queue, where nothing can be refused, while the
// door looks empty. And jobs woken at the door jump that queue: if they go
// straight on to compute, they keep new arrivals from running for tens of
// milliseconds. If all of those yield they move together, and leave the cores
// idle during their waits, so half of them do. Under a latency goal that is
// hard to hold all do, since the wait in the run queue counts against it.
func (c *Controller) ShouldYield(queued bool) bool {
	if c.pressed.Load() {
		return true
	}
	if queued {
		return !c.waitsFirst.Load() && c.Host.Random()&1 == 0
	}
	return c.backlogged.Load()
}

func (c *Controller) tuneHintsLocked(now time.Duration) {
	w := &c.window
	const runnablePerCore = 4 // beyond the pool's own jobs; fewer come by chance
	outside := float64(w.CPU.Runnable-w.InFlight) / w.CPU.Cores
	isLong := !c.Estimates.Known || outside*c.Estimates.JobCPU.Mean > harmlessBacklog.Seconds()
	if w.Limit > 0 && !c.IsObserving() && outside > runnablePerCore && isLong {
		c.lastBacklog = now
	}
	publish(&c.backlogged, now-c.lastBacklog < backlogMemory)
	waiting := 0.0
	for i := range c.Estimates.Stages {
		if s := &c.Estimates.Stages[i]; s.Wait.Mean > s.CPU.Mean {
			waiting += s.Entry
		}
	}
	publish(&c.waitsFirst, waiting > 0.5)

	hot := func(departures int) bool {
		const leastEvidence = 100
		return float64(departures) > max(leastEvidence, shardingRate*w.Length.Seconds())
	}
	sharded := c.Scheduler.Door.Shard(hot(w.Finished))
	for i := range w.Stages {
		s := c.Stages[i]
		s.SetHot(hot(w.Stages[i].Finished))
		sharded = s.Shard(s.hot.Load()) || sharded
	}
	publish(&c.sharded, sharded)
}

func publish(flag *atomic.Bool, value bool) {
	if flag.Load() != value {
		flag.Store(value)
	}
}
