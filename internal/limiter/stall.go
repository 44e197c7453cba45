package limiter

import "time"

const (
	// A backlog in which no call ends is widened only after stallTime, which is longer
	// than nearly any remote call, and after stallCalls call times.
	stallTime, stallCalls = 150 * time.Second, 16
	// stallDoubling is the time between further doublings. Ten of them take a limit of 16 past
	// 16,000 within five minutes, for tasks that all wait for one another.
	stallDoubling = 15 * time.Second
)

// A stall follows a time in which no call ends.
type stall struct {
	since   time.Duration
	widened time.Duration // when the limit was last widened, or 0
}

func (s *stall) restart(now time.Duration) { *s = stall{since: now} }

// WidenIfStalled doubles a limit whose calls have all stood still for very long, since they may be
// waiting for others that it keeps out. It reports whether it has. Call it while calls wait to start.
func (l *Limiter) WidenIfStalled(now time.Duration) bool {
	s := &l.stall
	due := s.since + max(stallTime, stallCalls*l.CallTime())
	if s.widened > 0 {
		due = s.widened + stallDoubling
	}
	if now < due {
		return false
	}
	s.widened = now
	l.trial, l.refusals.count = trial{}, bound{}
	l.dropRounds()
	l.knee = knee{size: max(l.first(), float64(2*l.inFlight), 2*l.size())}
	return true
}

// Silent reports whether no call has ended for far longer than one takes.
func (l *Limiter) Silent(now time.Duration) bool {
	return l.callTime.count > 0 && now-l.stall.since > stallCalls*l.CallTime()
}

// Abandoned is told that a call which began in a silence is still running, though its caller
// has left. That proves an overload without any call having to end.
func (l *Limiter) Abandoned() {
	k := &l.knee
	if !k.proven && k.rounds > 0 && l.inFlight > int(k.size) {
		k.proven, k.calm = true, 0
		l.dropRounds()
	}
}
