package pool

import (
	"runtime"
	"sync"
	"sync/atomic"
)

// hotRate, in departures a second, is where cores begin to spend more time
// passing a gate's cache line around than on their jobs.
const hotRate = 100_000

// A stripe is a few of a hot gate's places, lent to the jobs of about one core so
// that they write no memory that other cores do. The gate counts lent places as
// taken, so its limit holds, and takes them back before anyone has to wait.
//
// Places are interchangeable: a job leaves by its stripe if that has any holder,
// and otherwise by the gate.
type stripe struct {
	state atomic.Uint64 // holders, quota and, as in a gate, departures
	_     [cacheLine - 8]byte
}

const (
	quotaOffset = 16
	holdersMask = 1<<quotaOffset - 1
	mostQuota   = 255
	mostStripes = 256
)

// A home picks a job's stripe. Zero is none.
type home uint16

var (
	lastHome atomic.Uint32
	// homes is used for its cache on each core, which Go offers in no other way.
	homes = sync.Pool{New: func() any { return new(home(lastHome.Add(1)%mostStripes + 1)) }}
)

func homeOfThisCore() home {
	h := homes.Get().(*home)
	homes.Put(h)
	return *h
}

func (g *gate) stripeOf(h home) *stripe {
	if h == 0 {
		return nil
	}
	stripes := g.allStripes()
	if len(stripes) == 0 {
		return nil
	}
	return &stripes[int(h)&(len(stripes)-1)]
}

func (g *gate) allStripes() []stripe {
	if stripes := g.stripes.Load(); stripes != nil {
		return *stripes
	}
	return nil
}

func (s *stripe) tryEnter() bool {
	for s != nil {
		state := s.state.Load()
		if state&holdersMask >= state>>quotaOffset&holdersMask {
			break
		}
		if s.state.CompareAndSwap(state, state+1) {
			return true
		}
	}
	return false
}

// tryLeave takes off one holder, if there is any, and adds departed.
func (s *stripe) tryLeave(departed uint64) bool {
	for s != nil {
		state := s.state.Load()
		if state&holdersMask == 0 {
			break
		}
		if s.state.CompareAndSwap(state, state+departed-1) {
			return true
		}
	}
	return false
}

// stripeLocked lends half of the free places while the gate is hot, and reports
// whether any are lent.
func (g *gate) stripeLocked(hot bool) bool {
	if !hot {
		g.recallLocked()
	}
	if !hot || g.lent > 0 {
		return g.lent > 0
	}
	if g.stripes.Load() == nil {
		n := 1
		for n < min(4*runtime.GOMAXPROCS(0), mostStripes) { // So many that cores seldom share one.
			n *= 2
		}
		g.stripes.Store(new(make([]stripe, n)))
	}
	stripes, state := g.allStripes(), g.state.Load()
	quota := min((int(g.limit.Load())-int(state&busyMask))/2/len(stripes), mostQuota)
	if state&contended != 0 || quota < 1 || !g.take(quota*len(stripes), int(g.limit.Load())) {
		return false
	}
	g.lent = quota * len(stripes)
	for i := range stripes {
		stripes[i].state.Or(uint64(quota) << quotaOffset)
	}
	return true
}

// recallLocked takes back the lent places. Their holders become the gate's own.
func (g *gate) recallLocked() {
	if g.lent == 0 {
		return
	}
	stripes, unused := g.allStripes(), g.lent
	for i := range stripes {
		unused -= int(stripes[i].state.And(^uint64(departure-1)) & holdersMask)
	}
	g.state.Add(-uint64(unused))
	g.lent = 0
}
