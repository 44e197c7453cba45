//go:build linux || darwin || freebsd

package sharedcpu

import (
	"time"

	"golang.org/x/sys/unix"
)

func threadTime() (time.Duration, bool) { return readClock(unix.CLOCK_THREAD_CPUTIME_ID) }

func processTime() (time.Duration, bool) { return readClock(unix.CLOCK_PROCESS_CPUTIME_ID) }

func readClock(id int32) (time.Duration, bool) {
	var now unix.Timespec
	err := unix.ClockGettime(id, &now)
	return time.Duration(now.Nano()), err == nil
}
