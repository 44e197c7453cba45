package family

import (
	"fmt"
	"io"
	"time"
)

// trajectoryRows is about how many rows a run of the expected length prints.
const trajectoryRows = 60

// watch prints the course of a run until stop is called. With no writer it does nothing.
func watch(w io.Writer, expected time.Duration, jobs *tally, state func() string) (stop func()) {
	if w == nil {
		return func() {}
	}
	stopping, stopped := make(chan struct{}), make(chan struct{})
	go func() {
		defer close(stopped)
		began, ticker := time.Now(), time.NewTicker(expected/trajectoryRows)
		defer ticker.Stop()
		var goodBefore, lostBefore int
		for {
			select {
			case <-stopping:
				return
			case <-ticker.C:
			}
			good, lost := jobs.counts()
			// A trajectory that cannot be printed does not spoil the run.
			_, _ = fmt.Fprintf(w, "%8v good %4d lost %4d %s\n", brief(time.Since(began)), good-goodBefore, lost-lostBefore, state())
			goodBefore, lostBefore = good, lost
		}
	}()
	return func() {
		close(stopping)
		<-stopped
	}
}
