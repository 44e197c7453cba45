package pool

import "sync/atomic"

// The state of a gate is one word, so that passing costs one atomic operation
// each way and counting costs nothing more.
const (
	busyMask  = 1<<31 - 1 // holders
	contended = 1 << 31   // someone waits: arrive and leave by way of Pool.mu
	departure = 1 << 32   // the upper half counts those who have left, and wraps
)

// cacheLine covers the two adjacent lines that processors fetch together.
const cacheLine = 128

// A gate is a semaphore whose limit can change. It only counts; waiters queue
// under Pool.mu.
//
// No wake-up is lost because contended is set in the same operation that finds
// the gate full, and every departure after that sees it.
type gate struct {
	_     [cacheLine]byte
	state atomic.Uint64
	limit atomic.Int32
	_     [cacheLine]byte
}

// tryEnter takes a place if one is free and nobody waits for it.
func (g *gate) tryEnter() bool {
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

// enterOrContend takes a place for a waiter, or else marks the gate contended.
func (g *gate) enterOrContend() bool {
	for {
		state := g.state.Load()
		if state&busyMask < uint64(g.limit.Load()) {
			if g.state.CompareAndSwap(state, state+1) {
				return true
			}
		} else if state&contended != 0 || g.state.CompareAndSwap(state, state|contended) {
			return false
		}
	}
}

// force takes a place beyond the limit, unless most are taken already.
func (g *gate) force(most int) bool {
	for {
		state := g.state.Load()
		if state&busyMask >= uint64(most) {
			return false
		}
		if g.state.CompareAndSwap(state, state+1) {
			return true
		}
	}
}

// leave gives up a place, and reports whether the caller must dispatch.
func (g *gate) leave() bool { return g.state.Add(departure-1)&contended != 0 }

// backOut gives up a place that was never used. The caller must dispatch.
func (g *gate) backOut() { g.state.Add(^uint64(0)) }

func (g *gate) contend() { g.state.Or(contended) }

func (g *gate) relax() {
	if g.state.Load()&contended != 0 {
		g.state.And(^uint64(contended))
	}
}

func (g *gate) busy() int { return int(g.state.Load() & busyMask) }

// read returns the holders, and brings departures up to date. It must be called
// before 2³² more have left, and returns how many have.
func (g *gate) read(departures *uint64) (busy, left int) {
	state := g.state.Load()
	since := uint32(state/departure) - uint32(*departures)
	*departures += uint64(since)
	return int(state & busyMask), int(since)
}
