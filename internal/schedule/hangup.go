package schedule

import "time"

// A client that hangs up does not say when it will, so its budget is only a maximum wait. If it is less
// patient than that, a queue that is served in order starts each job just before its client leaves, and
// finishes none. A lane therefore serves the newest first for as long as its class's callers leave.
const (
	// usualHangUps is the share of callers who may leave for reasons of their own, as people do.
	usualHangUps = 0.05
	// fewestHangUps keeps one or two that come by chance from changing the order.
	fewestHangUps = 2
)

// NoteHangUp records that the caller of an admitted job left before it ended.
func (s *Scheduler) NoteHangUp(id Identity) { s.Class(id.Class).hungUp++ }

// followHangUps adds to a lane's flow the callers of its class who have left since it last looked.
func (l *lane) followHangUps() {
	c := l.group.Class
	total := c.hungUp + c.Refused[Abandoned]
	l.left += float64(total - l.leftBefore)
	l.leftBefore = total
}

func (l *lane) losesCallers() bool { return l.left > fewestHangUps+usualHangUps*l.served }

// noteLeft records how long a caller stayed in the lane before hanging up.
func (l *lane) noteLeft(stayed time.Duration) {
	// One caller who stayed long is forgotten after some tens who did not.
	const kept = 0.9
	l.longestStay = max(stayed, time.Duration(kept*float64(l.longestStay)))
}

// mayHangUp reports whether a waiter with no budget could be like the callers who leave. One that has stayed
// twice as long as they did is patient, and must not be passed over for as long as an overload lasts.
func (l *lane) mayHangUp(w *Waiter, now time.Duration) bool {
	return !w.Async && !w.Retry && now-w.Arrived <= 2*l.longestStay
}
