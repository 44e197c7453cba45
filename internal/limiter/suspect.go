package limiter

// A suspected limit on calls in flight is confirmed by suspectFailures plain errors, spread over at
// least suspectRounds rounds.
const suspectFailures, suspectRounds = 8, 3

// A suspect is a number of calls in flight at which every call has failed with a plain error.
// Anyone can send bad requests, so for callers who can be refused that is the only proof
// that plain errors are refusals. One success at that number clears it.
type suspect struct {
	level            int32 // 0 is none
	tries            int   // the calls begun at that level or above
	failures, rounds int
	seen             bool // in this round
}

func (s *suspect) begin(call Call) {
	if call.inFlight >= s.level {
		s.tries++
	}
}

func (s *suspect) accept(call Call) {
	if call.inFlight >= s.level {
		s.level = 0
	}
}

func (l *Limiter) suspectCount(call Call) {
	f, s := &l.refusals, &l.refusals.suspect
	if s.level == 0 {
		*s = suspect{level: call.inFlight}
	}
	if int32(l.inFlight) > s.level+2 && f.count.level == 0 {
		s.level = 0 // More calls than that are running, so they were accepted.
	}
	if s.level == 0 || call.inFlight < s.level {
		return
	}
	s.failures++
	if !s.seen {
		s.seen = true
		s.rounds++
	}
	// A slow call that was accepted clears the level only when it ends, so most tries must have failed.
	if s.failures >= suspectFailures && s.rounds >= suspectRounds && 2*s.failures > s.tries {
		// Each retry of the level fails a caller, so the bound is kept for several rounds.
		const keptRounds = 8
		f.count = countAt(float64(max(1, s.level-1)), keptRounds*float64(roundCalls+s.level))
		s.failures -= 2 // Two more failures set the bound again.
		s.tries = s.failures
	}
}
