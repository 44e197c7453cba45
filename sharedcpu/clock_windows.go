package sharedcpu

import (
	"time"

	"golang.org/x/sys/windows"
)

// GetThreadTimes ticks every 15.6 ms, which is longer than most visits.
func threadTime() (time.Duration, bool) { return 0, false }

func processTime() (time.Duration, bool) {
	var created, exited, kernel, user windows.Filetime
	err := windows.GetProcessTimes(windows.CurrentProcess(), &created, &exited, &kernel, &user)
	return span(kernel) + span(user), err == nil
}

// span reads a Filetime that counts 100 ns ticks from zero, not from 1601.
func span(t windows.Filetime) time.Duration {
	return time.Duration(int64(t.HighDateTime)<<32|int64(t.LowDateTime)) * 100
}
