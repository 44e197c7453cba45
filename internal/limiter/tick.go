package limiter

import (
	"math/bits"
	"time"
)

const (
	// periodCalls is the call times between ticks, which is rounded up to a power of two in nanoseconds.
	// Replicas whose periods differ then still share every tick of the longer period.
	periodCalls = 24
	// shortestPeriod, 0.54 s, makes a probe outlast the usual differences between clocks.
	shortestPeriod = time.Duration(1) << 29
	// A probe waits drainCalls call times for the dependency's queue to empty, and then measures
	// for probeCalls call times.
	drainCalls, probeCalls = 0.7, 2
)

// A window is the time from a tick of the wall clock in which replicas probe. Its fields are monotonic times.
type window struct {
	drained time.Duration // when the dependency's queue should be empty
	until   time.Duration
}

// periodFor returns the time between ticks, for calls that take so many seconds.
func periodFor(callTime float64) time.Duration {
	const longestShift = 58 // 2^58 ns is nine years
	wanted := duration(periodCalls * callTime)
	return max(shortestPeriod, time.Duration(1)<<min(bits.Len64(uint64(wanted)), longestShift))
}

// windowAt returns the window of the latest tick, and whether at least half of it is still to come.
func windowAt(at Moment, period time.Duration, callTime float64) (w window, open bool) {
	drain := duration(drainCalls * callTime)
	length := min(drain+max(duration(probeCalls*callTime), shortestPeriod/16), period/2)
	late := sinceTick(at.Wall, period)
	tick := at.Now - late
	return window{drained: tick + min(drain, length/2), until: tick + length}, late <= length/2
}

func sinceTick(wall, period time.Duration) time.Duration { return (wall%period + period) % period }
