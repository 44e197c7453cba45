package schedule

// A client that hangs up does not say when it will, so its budget is only a maximum wait. If it is less
// patient than that, a queue that is served in order starts each job just before its client leaves, and
// finishes none. A lane therefore serves the newest first for as long as its class's callers leave.
const (
	// usualHangUps is the share of callers who may leave for reasons of their own, as people do.
	usualHangUps = 0.05
	// fewestHangUps keeps one or two that come by chance from changing the order.
	fewestHangUps = 2
	// A caller with no budget is never refused, so the oldest gets one turn in so many. Otherwise a
	// patient one would wait for as long as the overload lasts.
	oldestEvery = 32
)

// NoteHangUp records that the caller of an admitted job left before it ended.
func (s *Scheduler) NoteHangUp(id Identity) { s.Class(id.Class).hungUp++ }

// callersLeft returns how many of the class's callers have hung up, before or after they were admitted.
func (c *Class) callersLeft() uint64 { return c.Refused[Abandoned] + c.hungUp }

// followHangUps adds to a lane's flow the callers of its class who have left since it last looked.
func (l *lane) followHangUps() {
	total := l.group.Class.callersLeft()
	l.left += float64(total - l.leftBefore)
	l.leftBefore = total
}

func (l *lane) losesCallers() bool { return l.left > fewestHangUps+usualHangUps*l.served }
