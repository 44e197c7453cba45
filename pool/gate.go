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
	_       [cacheLine]byte
	state   atomic.Uint64
	limit   atomic.Int32
	stripes atomic.Pointer[[]stripe]
	lent    int // places in stripes; guarded by Pool.mu
	_       [cacheLine]byte
}

// tryEnter takes a place if one is free and nobody waits for it.
func (g *gate) tryEnter(h home) bool {
	if g.stripeOf(h).tryEnter() {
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

// enterOrContendLocked takes a place for a waiter, or else marks the gate contended.
func (g *gate) enterOrContendLocked() bool {
	for {
		switch state := g.state.Load(); {
		case state&busyMask < uint64(g.limit.Load()):
			if g.state.CompareAndSwap(state, state+1) {
				return true
			}
		case g.lent > 0:
			g.recallLocked()
		case state&contended != 0 || g.state.CompareAndSwap(state, state|contended):
			return false
		}
	}
}

// take takes n places whatever the limit, unless that would make more than most.
func (g *gate) take(n, most int) bool {
	for {
		state := g.state.Load()
		if int(state&busyMask) > most-n {
			return false
		}
		if g.state.CompareAndSwap(state, state+uint64(n)) {
			return true
		}
	}
}

// leave gives up a place, and reports whether the caller must dispatch.
func (g *gate) leave(h home) bool {
	return !g.stripeOf(h).tryLeave(departure) && g.state.Add(departure-1)&contended != 0
}

// mayHandOver reports whether a holder may give its place straight to another
// job: nobody waits for it, and the limit has not shrunk below the holders.
func (g *gate) mayHandOver() bool { return uint32(g.state.Load()) <= uint32(g.limit.Load()) }

func (g *gate) countHandOvers(n int) { g.state.Add(uint64(n) * departure) }

// backOut gives up a place that was never used. The caller must dispatch.
func (g *gate) backOut(h home) {
	if !g.stripeOf(h).tryLeave(0) {
		g.state.Add(^uint64(0))
	}
}

func (g *gate) setLimitLocked(limit int) (changed bool) {
	if changed = int32(limit) != g.limit.Load(); changed {
		g.recallLocked()
		g.limit.Store(int32(limit))
	}
	return changed
}

func (g *gate) contendLocked() {
	g.recallLocked()
	g.state.Or(contended)
}

func (g *gate) relaxLocked() {
	if g.state.Load()&contended != 0 {
		g.state.And(^uint64(contended))
	}
}

func (g *gate) busyLocked() int {
	var departures uint64
	busy, _ := g.readLocked(&departures)
	return busy
}

// readLocked returns the holders, and brings departures up to date. It must be
// called before 2³² more have left, and returns how many have.
func (g *gate) readLocked(departures *uint64) (busy, left int) {
	state, stripes := g.state.Load(), g.allStripes()
	busy, gone := int(state&busyMask)-g.lent, uint32(state/departure)
	for i := range stripes {
		state := stripes[i].state.Load()
		busy, gone = busy+int(state&holdersMask), gone+uint32(state/departure)
	}
	since := gone - uint32(*departures)
	*departures += uint64(since)
	return busy, int(since)
}
