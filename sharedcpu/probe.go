package sharedcpu

import (
	"runtime"
	"sync"
	"sync/atomic"
	"time"
)

const (
	// maxProbes bounds the threads that probes hold, one each.
	maxProbes = 64
	// coarseClock is the tick beyond which a thread clock cannot time a visit.
	coarseClock = 100 * time.Microsecond
)

var (
	probesInFlight atomic.Int32

	// clockCost is what a probe around no work reads, and whether the clock is
	// fine enough to use.
	clockCost = sync.OnceValues(func() (time.Duration, bool) {
		runtime.LockOSThread()
		defer runtime.UnlockOSThread()
		return calibrate(threadTime)
	})
)

// calibrate returns the least step between readings of clock. A clock that
// ticks with the timer interrupt shows no step in so few readings, or a huge one.
func calibrate(clock func() (time.Duration, bool)) (cost time.Duration, usable bool) {
	const readings = 64
	cost, steps := coarseClock, 0
	last, ok := clock()
	for i := 0; ok && i < readings; i++ {
		var now time.Duration
		if now, ok = clock(); now > last {
			cost, steps = min(cost, now-last), steps+1
		}
		last = now
	}
	return cost, ok && steps > 1 && cost < coarseClock
}

// A Probe measures the CPU time of the goroutine that started it, by locking
// the goroutine to its thread and reading the thread's clock. It misses the
// goroutine's children and background garbage collection.
type Probe struct{ start time.Duration }

// CanProbe reports whether this system has a thread clock fine enough for a [Probe].
func CanProbe() bool {
	_, usable := clockCost()
	return usable
}

// StartProbe starts a probe, which the same goroutine must stop. It returns
// false if the system has no usable clock, or if 64 probes are in flight.
func StartProbe() (Probe, bool) {
	if !CanProbe() {
		return Probe{}, false
	}
	if probesInFlight.Add(1) > maxProbes {
		probesInFlight.Add(-1)
		return Probe{}, false
	}
	runtime.LockOSThread()
	start, _ := threadTime()
	return Probe{start}, true
}

// Stop ends the probe and returns the CPU time used since it started.
func (p Probe) Stop() time.Duration {
	end, _ := threadTime()
	runtime.UnlockOSThread()
	probesInFlight.Add(-1)
	cost, _ := clockCost()
	return max(0, end-p.start-cost)
}

// ProcessTime returns the CPU time that the process has used, or false where
// the system does not say.
func ProcessTime() (time.Duration, bool) { return processTime() }
