package limiter

import (
	"math/bits"
	"time"
)

const (
	// periodCalls is the call times between ticks, which is rounded up to a power of two in nanoseconds.
	// Replicas whose periods differ then still share every tick of the longer period.
	periodCalls = 7
	// briefestCall, in seconds, stands in for any quicker call time, so that a window outlasts the usual
	// differences between clocks.
	briefestCall = 0.016
	// A window allows drainCalls call times for the dependency's queue to empty, probeCalls to time
	// the calls, and refillCalls for the queue to form again.
	drainCalls, probeCalls, refillCalls = 1.2, 2, 0.5
)

// A window is the time from a tick of the wall clock in which replicas probe. Its fields are monotonic times.
type window struct{ drained, until, refilled time.Duration }

// periodFor returns the time between ticks, for calls that take so many seconds.
func periodFor(callTime float64) time.Duration {
	const longestShift = 56 // 2^56 ns is two years
	wanted := duration(periodCalls * max(callTime, briefestCall))
	return time.Duration(1) << min(bits.Len64(uint64(wanted)), longestShift)
}

// windowAt returns the window of the latest tick, and whether at least half of it is still to come.
func windowAt(at Moment, period time.Duration, callTime float64) (w window, open bool) {
	callTime = max(callTime, briefestCall)
	tick := at.Now - sinceTick(at.Wall, period)
	w.drained = tick + duration(drainCalls*callTime)
	w.until = w.drained + duration(probeCalls*callTime)
	w.refilled = w.until + duration(refillCalls*callTime)
	return w, at.Now-tick <= w.until-at.Now
}

func sinceTick(wall, period time.Duration) time.Duration { return (wall%period + period) % period }
