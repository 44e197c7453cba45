// Package gate is one limit on concurrency: take, release and resize, with no lock while
// nobody waits. Waiters queue elsewhere, under a lock that the caller must hold for the
// methods ending in Locked.
//
// A place is one unit of the limit, and a holder is whoever has taken one. A departure is
// the release of a place that was used; the gate counts them. A gate is contended while
// someone waits for a place. A shard is a set of places lent to the jobs of about one core.
package gate

import "sync/atomic"

// The state of a gate is one word, so that a take and a release each cost one atomic
// operation, which also does the counting.
const (
	// Unlimited is the greatest limit, and the mask of the holders.
	Unlimited = 1<<31 - 1
	contended = 1 << 31 // someone waits, so arrivals and departures take the lock
	departure = 1 << 32 // the upper half counts those who have left, and wraps
)

// cacheLine covers the two adjacent lines that processors fetch together.
const cacheLine = 128

// A Gate is a semaphore whose limit can change. The zero value admits nobody.
//
// No wake-up is lost because contended is set in the same operation that finds
// the gate full, and every release after that sees it.
type Gate struct {
	_      [cacheLine / 2]byte
	shards atomic.Pointer[[]shard] // apart from state, which every core writes
	_      [cacheLine]byte
	state  atomic.Uint64
	limit  atomic.Int32

	lent       atomic.Int32 // places in shards
	departures uint64
	_          [cacheLine]byte
}

// TryTake takes a place if one is free and nobody waits for it.
func (g *Gate) TryTake(id ShardID) bool {
	if id != 0 && g.shard(id).tryTake() {
		return true
	}
	for {
		state := g.state.Load()
		// With contended set, the lower half exceeds any limit.
		if uint32(state) >= uint32(g.limit.Load()) {
			return false
		}
		if g.state.CompareAndSwap(state, state+1) {
			return true
		}
	}
}

// TakeLocked takes a place for a waiter, or else marks the gate contended.
func (g *Gate) TakeLocked() bool {
	for {
		switch state := g.state.Load(); {
		case state&Unlimited < uint64(g.limit.Load()):
			if g.state.CompareAndSwap(state, state+1) {
				return true
			}
		case g.Sharded():
			g.recallLocked()
		case state&contended != 0 || g.state.CompareAndSwap(state, state|contended):
			return false
		}
	}
}

// Force takes n places whatever the limit, unless the holders would then exceed most. It
// reports whether it took them.
func (g *Gate) Force(n, most int) bool {
	for {
		state := g.state.Load()
		if int(state&Unlimited) > most-n {
			return false
		}
		if g.state.CompareAndSwap(state, state+uint64(n)) {
			return true
		}
	}
}

// Release gives up a place, and reports whether someone waits for it.
func (g *Gate) Release(id ShardID) (wanted bool) {
	return (id == 0 || !g.shard(id).tryRelease(departure)) && g.state.Add(departure-1)&contended != 0
}

// ReleaseLocked gives up n places that Force took.
func (g *Gate) ReleaseLocked(n int) { g.state.Add(uint64(n) * (departure - 1)) }

// Return gives up a place that was never used, and so counts no departure.
// Someone may be waiting for it.
func (g *Gate) Return(id ShardID) {
	if id == 0 || !g.shard(id).tryRelease(0) {
		g.state.Add(^uint64(0))
	}
}

// Holders returns how many places are taken. A place lent to a shard counts as taken.
func (g *Gate) Holders() int { return int(g.state.Load() & Unlimited) }

// IsContended reports whether anyone waits for a place.
func (g *Gate) IsContended() bool { return g.state.Load()&contended != 0 }

// Limit returns how many may hold a place.
func (g *Gate) Limit() int { return int(g.limit.Load()) }

// ResizeLocked sets the limit. Holders above it keep their places.
func (g *Gate) ResizeLocked(limit int) {
	if limit == g.Limit() {
		return
	}
	g.limit.Store(int32(limit))
	if g.Holders() > limit { // The shards would go on reusing their places.
		g.recallLocked()
	}
}

// SetContendedLocked says whether every arrival and departure must take the lock.
func (g *Gate) SetContendedLocked(on bool) {
	switch {
	case on == (g.state.Load()&contended != 0):
	case on:
		g.recallLocked()
		g.state.Or(contended)
	default:
		g.state.And(^uint64(contended))
	}
}

// ReadLocked returns the holders and all the departures so far. It must be
// called at least once in every 2³² departures.
func (g *Gate) ReadLocked() (busy int, departures uint64) {
	state, shards := g.state.Load(), g.allShards()
	busy, left := int(state&Unlimited)-int(g.lent.Load()), uint32(state/departure)
	for i := range shards {
		state := shards[i].state.Load()
		busy, left = busy+int(state&holdersMask), left+uint32(state/departure)
	}
	g.departures += uint64(left - uint32(g.departures))
	return busy, g.departures
}
